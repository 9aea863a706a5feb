"""The tick: check the readings, estimate, run the excitation and the valve law, and give the row to record.

It knows no clock and no device, so the same code runs on hardware, on virtual time, and on a recording.
"""

import math
from collections import deque

from drivers.readings import Readings
from drivers.station import StationTiming
from hil.control.change import Change, law_context
from hil.control.echo_gate import EchoGate
from hil.control.estimator import LiquidObserver, Tracker, make_observer
from hil.control.events import Changed, Note, Resting, ValveFigures
from hil.control.excitation import SineInverse, SineProgram, Waveform, make_program, vertical_program
from hil.control.external import ExternalProgram
from hil.control.faults import ENDS_RECORDING, Fault, FaultKind, Report, Tripped
from hil.control.gauge_watch import GaugeWatch
from hil.control.laws import make_law
from hil.control.leveller import Leveller
from hil.control.owner import Owner
from hil.control.safety import AxisWatch, ReadingWatch, ValveWatch
from hil.control.support import Support
from hil.control.trim import Trim
from hil.control.valve import ValveControl
from hil.hybrid.building import Building
from hil.setup.channels import Row
from hil.setup.definition import TargetDamping
from hil.setup.plan import Plan

_SETTLING_S = 0.3
_LONGEST_VALVE_WAIT_S = 5.0
_CHANGE_CYCLES = 3.0
_LONGEST_BRIDGE_S = 0.5
"""After a fault, no more than this of a pause is worked through, since only the estimates need it."""


class Controller:
    """After each `tick`, the owner holds the commands and any news.

    `as_version_1` is for replaying runs of that format: a missed tick puts the test off, and every stop is an order.
    """

    def __init__(self, plan: Plan, timing: StationTiming, *, as_version_1: bool = False) -> None:
        rate_hz = timing.rate_hz
        lead = timing.lead_ticks
        rig = plan.rig
        test = plan.test
        dt = 1 / rate_hz
        context = law_context(plan, timing.valve_delay_s)
        self.owner = Owner(rig, dt)
        self.ticks = 0
        self.finished = False
        self._plan = plan
        self._rate = rate_hz
        self._free_running = timing.free_running
        self._queued = deque([(0.0, 0.0, 0.0 if rig.vertical else None)] * lead) if lead else None
        self._as_version_1 = as_version_1
        self._report: Report = (lambda fault: None) if as_version_1 else self.owner.stop
        self._table = self.owner.shakers["table"]
        self._vertical = self.owner.shakers.get("vertical")

        self._reading_watch = ReadingWatch(rig, dt, self._report)
        self._table_watch = AxisWatch(rig, "table", self._table, dt, self._report, lead)
        self._valve_watch = ValveWatch(rig, dt, self._report)
        self._support = Support(rig, dt)
        if as_version_1:
            self._liquid = LiquidObserver(context.damper, dt, rig.level_delay_s)
        else:
            trims = isinstance(test.valve, TargetDamping) and test.valve.trim
            self._liquid = make_observer(context.damper, dt, rig.level_delay_s, exact_phase=trims)
        self._gate = EchoGate(rig, dt, self._report)
        self._hold_s = 0.0
        self._trim = Trim(rig, test.valve, dt)
        self._head_loss = context.orifice.head_loss
        self._loss_factor = context.damper.loss_factor_per_m
        self._loss = 0.0
        self._valve = ValveControl(context, test.valve, make_law(context, test.valve), dt)
        self.first_opening: float = getattr(test.valve, "blocking_ratio", rig.valve.safe_position)

        self._external = ExternalProgram(plan, dt, self.owner.events) if rig.is_external else None
        self.program = self._external or make_program(
            test.excitation, plan.centre_hz, plan.waveforms.get("target"), dt, self.owner.events
        )
        self._drive = Waveform(plan.waveforms["drive"]) if "drive" in plan.waveforms else None
        model = rig.table_model()
        self._inverse = SineInverse(model) if model and not test.hybrid else None
        self._leveller = Leveller(dt) if rig.table.kind == "electrodynamic" else None
        self._building = Building(plan, dt) if test.hybrid else None
        if self._vertical:
            samples = plan.waveforms.get("vertical")
            self._vertical_program = vertical_program(
                test.vertical, plan.centre_hz, samples, dt, self.program.duration_s
            )
            self._vertical_tracker = Tracker(dt)
            self._vertical_watch = AxisWatch(rig, "vertical", self._vertical, dt, self._report, lead)

        self._last_readings = Readings()
        self._owed_s = 0.0
        self._ticks_made_up = 0
        self._ended = False
        self._ticks_still = 0
        self._settling_ticks = math.ceil(_SETTLING_S * rate_hz) + lead
        self._valve_ticks = math.ceil(min(rig.valve.stroke_time_s, _LONGEST_VALVE_WAIT_S) * rate_hz) * rig.has_valve

    @property
    def time_s(self) -> float:
        """The test's own time. On a rig that does not wait, it includes the missed ticks."""
        return (self.ticks + self._ticks_made_up) / self._rate

    def begin(self, *, noisy_level: bool) -> None:
        """The shakers are centred, and the sensors zeroed."""
        self._gauge_watch = GaugeWatch(self._plan, 1 / self._rate, self._report, noisy=noisy_level)
        self.owner.set_valve(self.first_opening)
        self.owner.begin_driving()

    def tick(self, readings: Readings, lost_s: float) -> Row:
        """`lost_s` is the time for which no tick ran before this one."""
        owner = self.owner
        table = self._table
        target = 0.0
        rejected = 0.0
        try:
            sound = self._reading_watch.check(readings, lost_s)
            if not self._gate.passes(sound.level, self._liquid, lost_s) and not self._as_version_1:
                rejected = 1.0
                sound = sound._replace(level=self._liquid.expected_reading())
            if lost_s and self._free_running:
                self._make_up(lost_s, sound)
            self._last_readings = sound
            self._observe(sound, lost_s)
            if self._external:
                self._external.watch(self.time_s, sound, self._support.table_velocity)
            if not owner.gravest:
                target = self._run(sound)
        except Tripped as trip:
            self._report(trip.fault)
        except Exception as error:
            reason = f"an exception in the controller: {type(error).__name__}: {error}"
            owner.stop(Fault(FaultKind.CONTROLLER_FAILED, reason))
        if not table.is_driving:
            self._rest()
            target = table.limiter.position
        command = table.limiter.position
        lift = self._vertical.limiter.position if self._vertical else None
        if self._queued:  # What is recorded is what leaves the device in this tick.
            self._queued.append((target, command, lift))
            target, command, lift = self._queued.popleft()
        opening = owner.valve or 0.0
        faulted = owner.gravest is not None
        row = (
            self.ticks / self._rate,
            lost_s,
            target,
            command,
            self._head_loss(opening) if faulted else self._valve.head_loss,
            opening,
            0.0 if faulted else self._valve.saturation,
            self._liquid.velocity,
            rejected,
            self._trim.value,
            readings,
            lift,
            self._building.row if self._building else None,
        )
        self.ticks += 1
        return tuple.__new__(Row, row)  # Row(...) would cost a microsecond more, in every tick.

    def _observe(self, readings: Readings, lost_s: float) -> None:
        """Estimate the motion, and check it."""
        support = self._support
        support_velocity = support.update(readings)
        self._table_watch.check(readings.table, support.table_velocity, lost_s)
        if self._vertical:
            self._vertical_watch.check(readings.vertical, self._vertical_tracker.update(readings.vertical), lost_s)
        self._valve_watch.check(readings.valve, self.owner.valve)
        self._loss = loss = self._loss_factor * self._head_loss(readings.valve)
        self._gauge_watch.check(readings.level, support_velocity, loss)
        self._liquid.update(readings.level, support_velocity, loss)
        # A calibrated delay was measured with the hold in it.
        if self._gate.hold_s != self._hold_s and self._plan.rig.calibrated.level_delay_s is None:
            self._hold_s = self._gate.hold_s
            self._liquid.allow_for_hold(self._hold_s)
        if self._trim.is_needed and not self.owner.gravest:
            self._trim.update(self._liquid, support_velocity, self._valve.saturation)
            self._valve.correction = self._trim.factor

    def _make_up(self, lost_s: float, readings: Readings) -> None:
        """Work through the missed ticks on readings between the last and this one. The shakers then catch up."""
        if self._as_version_1:
            self._liquid.coast(lost_s)
            return
        self._owed_s += min(lost_s, _LONGEST_BRIDGE_S) if self.owner.gravest else lost_s
        missed = round(self._owed_s * self._rate)
        self._owed_s -= missed / self._rate
        for count in range(1, missed + 1):
            between = self._last_readings.towards(readings, count / (missed + 1))
            support_velocity = self._support.update(between)
            self._liquid.update(between.level, support_velocity, self._loss)
            if self._vertical:
                self._vertical_tracker.update(between.vertical)
            if self._table.is_driving:
                self._table.skip(self._motion(self.time_s, between, on_time=False)[1])
                if self._vertical:
                    self._vertical.skip(self._vertical_program.step(self.time_s, 0.0, 0.0))
            self._ticks_made_up += 1

    def _motion(self, time: float, readings: Readings, on_time: bool) -> tuple[float, float]:
        """Where the table should be, and the command that puts it there."""
        if self._building:
            return self._building.tick(self.program, time, readings, self._support, self._liquid, on_time=on_time)
        target = self.program.step(time, readings.level, readings.table)
        if self._drive:
            return target, self._drive.step(time, readings.level, readings.table)
        if self._inverse and isinstance(self.program, SineProgram):
            return target, self.program.drive(time, self._inverse)
        return target, self._leveller(time, target, readings.table) if self._leveller else target

    def _run(self, readings: Readings) -> float:
        """The excitation and the valve law. Returns the table's target."""
        time = (self.ticks + self._ticks_made_up) / self._rate
        table = self._table
        building = self._building
        liquid = self._liquid
        on_time = table.catch_up.ticks_behind < 0.5
        target, drive = self._motion(time, readings, on_time)
        structure = building.state if building else self._support.frame_state
        try:
            self.owner.set_valve(self._valve.update(time, liquid.level, liquid.velocity, structure, self._loss))
        except Exception as error:
            reason = f"an exception in the valve law: {type(error).__name__}: {error}"
            raise Tripped(FaultKind.LAW_FAILED, reason) from None
        done = self.program.done
        if self._vertical:
            if done:
                self._vertical_program.finish(time)
            lift = self._vertical_program.step(time, 0.0, 0.0)
            done = done and self._vertical_program.done
            if self._vertical.is_driving:
                self._vertical.follow(lift)
        if done and not self._ended:
            self._ended = True
            self.owner.events.append(Resting())
        if table.is_driving:
            if done and on_time and (building is None or building.has_let_go):
                self.owner.finish()
            else:
                table.follow(drive)
        return target

    def _rest(self) -> None:
        """The run ends a little after the shakers are still and, after a fault, once the valve can have shut."""
        owner = self.owner
        owner.rest()
        if owner.is_still:
            self._ticks_still += 1
            self.finished = self._ticks_still >= self._settling_ticks + (self._valve_ticks if owner.gravest else 0)
        if self._external and not self._external.done and not any(each.kind in ENDS_RECORDING for each in owner.faults):
            self.finished = False

    def change(self, change: Change) -> None:
        settings = change.settings
        if isinstance(sine := self.program, SineProgram):
            span = _CHANGE_CYCLES / min(sine.frequency.goal, settings.frequency_hz or math.inf)
            if settings.amplitude is not None:
                sine.amplitude.move(settings.amplitude, self.time_s, span)
            if settings.frequency_hz is not None:
                sine.frequency.move(settings.frequency_hz, self.time_s, span)
        if settings.valve and change.law:
            self._valve.change(settings.valve, change.law, self.time_s)
            self._trim.change(settings.valve)
            self._valve.correction = self._trim.factor
        if settings.note:
            self.owner.events.append(Note(settings.note))
        if changed := settings.model_dump(mode="json", exclude_none=True, exclude={"note"}):
            self.owner.events.append(Changed(changed, change.code_hash))

    def valve_summary(self) -> ValveFigures:
        summary = self._valve.summary()
        if self._trim.value != 1:
            summary["trim"] = self._trim.value
        return summary

    @property
    def rejected_readings(self) -> int:
        return self._gate.rejections
