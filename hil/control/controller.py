"""The tick: check the readings, estimate, run the excitation and the valve law, limit, and give the row to record.

It knows no clock and no device, so the same code runs on hardware, on virtual time, and on a recording.
"""

import math
from typing import Any

from formats.run_file import Event
from hil.control.change import Change, law_context
from hil.control.estimator import LiquidObserver, Tracker
from hil.control.excitation import SineProgram, Waveform, make_program, vertical_program
from hil.control.laws import make_law
from hil.control.leveller import Leveller
from hil.control.safety import Fault, Watch
from hil.control.shaker import Shaker
from hil.control.support import Support
from hil.control.valve import ValveControl
from hil.hybrid.building import Building
from hil.setup.plan import Plan

_SETTLING_S = 0.3
_CHANGE_CYCLES = 3.0


class Controller:
    """After each `tick`, `outputs` holds the commands for table, valve and vertical shaker, and `events` any news."""

    def __init__(self, plan: Plan, rate_hz: float, *, free_running: bool) -> None:
        rig, test, dt = plan.rig, plan.test, 1 / rate_hz
        context = law_context(plan)
        self.events: list[Event] = []
        self.ticks, self.finished, self.reason = 0, False, ""
        self._rig, self._rate, self._free_running = rig, rate_hz, free_running
        self._watch = Watch(rig, dt, noisy_level=False)
        self._support, self._liquid = Support(rig, dt), LiquidObserver(context.damper, dt, rig.level_delay_s)
        self._head_loss, self._loss_factor = context.orifice.head_loss, context.damper.loss_factor_per_m
        self._valve = ValveControl(context, test.valve, make_law(context, test.valve), dt)
        self._table = Shaker(rig, "table", dt)
        self.program = make_program(test.excitation, plan.centre_hz, plan.waveforms.get("target"), dt, self.events)
        self._drive = Waveform(plan.waveforms["drive"]) if "drive" in plan.waveforms else None
        self._leveller = Leveller(dt) if rig.table.kind == "electrodynamic" else None
        self._building = Building(plan, dt) if test.hybrid else None
        self._vertical = Shaker(rig, "vertical", dt) if rig.vertical else None
        if rig.vertical:
            samples, duration = plan.waveforms.get("vertical"), self.program.duration_s
            self._vertical_program = vertical_program(test.vertical, plan.centre_hz, samples, dt, duration)
            self._vertical_at, self._vertical_tracker = list(rig.devices()).index("vertical"), Tracker(dt)
        self._ended, self._stopping, self._ticks_left = False, False, math.ceil(_SETTLING_S * rate_hz)
        opening = getattr(test.valve, "blocking_ratio", rig.valve.safe_position)
        self.outputs: tuple[float, ...] = (0.0, opening, *([0.0] if rig.vertical else []))

    def begin(self, *, noisy_level: bool) -> None:
        """Take what was learnt of the sensors at rest."""
        self._watch = Watch(self._rig, 1 / self._rate, noisy_level=noisy_level)

    def tick(self, readings: list[float], lost_s: float) -> tuple[float, ...]:
        """`lost_s` is the time by which this tick was put off. The test waits for it, so the table never jumps."""
        time = self.ticks / self._rate
        if not self.reason:
            try:
                target, head_loss, saturation = self._run(time, readings, lost_s)
            except Fault as fault:
                self.stop(str(fault), hold=fault.hold, by="controller")
            except Exception as error:
                self.stop(f"an exception in the controller: {type(error).__name__}: {error}", by="controller")
        if self.reason:
            head_loss, saturation = self._head_loss(self.outputs[1]), 0.0
        if self._stopping:
            target = self._rest()
        self.ticks += 1
        command, opening, *vertical = self.outputs
        return (
            time,
            lost_s,
            target,
            command,
            head_loss,
            opening,
            saturation,
            self._liquid.velocity,
            *readings,
            *vertical,
            *(self._building.row if self._building else ()),
        )

    def _run(self, time: float, readings: list[float], lost_s: float) -> tuple[float, float, float]:
        watch, liquid, support = self._watch, self._liquid, self._support
        valve, building = self._valve, self._building
        position, level, opening = readings[:3]
        watch.check_readings(readings, lost_s)
        support_velocity = support.update(readings)
        self._table.check(position, support.table_velocity)
        watch.check_level_moves(level, support_velocity)
        watch.check_valve_moves(opening, self.outputs[1])

        if lost_s and self._free_running:
            liquid.coast(lost_s)
        loss = self._loss_factor * self._head_loss(opening)
        liquid.update(level, support_velocity, loss)

        if building:
            target, drive = building.tick(self.program, time, readings, support, liquid)
        else:
            target = drive = self.program.step(time, level, position)
            if self._drive:
                drive = self._drive.step(time, level, position)
            elif self._leveller:
                drive = self._leveller(time, target, position)
        try:
            ratio = valve.update(
                time, liquid.level, liquid.velocity, building.state if building else support.frame_state, loss
            )
        except Exception as error:
            raise Fault(f"an exception in the valve law: {type(error).__name__}: {error}") from None

        vertical: tuple[float, ...] = ()
        done = self.program.done
        if self._vertical:
            height = readings[self._vertical_at]
            self._vertical.check(height, self._vertical_tracker(height))
            if done:
                self._vertical_program.finish(time)
            lift = self._vertical_program.step(time, 0.0, 0.0)
            done = done and self._vertical_program.done
            vertical = () if self._stopping else (self._vertical.follow(lift),)
        if done and not self._ended:
            self._ended = True
            self.events.append({"kind": "rest"})
        if (done and (building is None or building.has_let_go)) or self._stopping:
            self.outputs = (self.outputs[0], ratio, *self.outputs[2:])
            if not self._stopping:
                self._begin_rest(hold=False)
        else:
            self.outputs = (self._table.follow(drive), ratio, *vertical)
        return target, valve.head_loss, valve.saturation

    def _begin_rest(self, *, hold: bool) -> None:
        self._stopping = True
        for shaker in (self._table, self._vertical):
            if shaker:
                shaker.begin_rest(hold=hold)

    def _rest(self) -> float:
        command = self._table.rest()
        self.outputs = (command, self.outputs[1], *((self._vertical.rest(),) if self._vertical else ()))
        if self._table.at_rest and (self._vertical is None or self._vertical.at_rest):
            self._ticks_left -= 1
            self.finished = self._ticks_left <= 0
        return command

    def stop(self, reason: str, *, hold: bool = False, by: str = "loop") -> None:
        """Abort: the table comes to rest and the valve goes to its safe position. Only the first reason counts."""
        if self.reason:
            return
        self.reason = reason = reason[:400]
        self.events.append({"kind": "stop", "reason": reason, "hold": hold, "by": by})
        if self._rig.has_valve:
            self.outputs = (self.outputs[0], self._rig.valve.safe_position, *self.outputs[2:])
            self._ticks_left += math.ceil(min(self._rig.valve.stroke_time_s, 5.0) * self._rate)
        if hold or not self._stopping:
            self._begin_rest(hold=hold)

    def change(self, change: Change) -> None:
        time, settings = self.ticks / self._rate, change.settings
        if isinstance(sine := self.program, SineProgram):
            span = _CHANGE_CYCLES / min(sine.frequency.goal, settings.frequency_hz or math.inf)
            if settings.amplitude is not None:
                sine.amplitude.move(settings.amplitude, time, span)
            if settings.frequency_hz is not None:
                sine.frequency.move(settings.frequency_hz, time, span)
        if settings.valve and change.law:
            self._valve.change(settings.valve, change.law, time)
        self.events.append({"kind": "change", "to": settings.model_dump(mode="json", exclude_none=True)})

    def valve_summary(self) -> dict[str, Any]:
        return self._valve.summary()
