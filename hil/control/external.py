"""Following a table that something else drives: when its test starts, what the operator is told, and when it ends."""

from drivers.readings import Readings
from hil.control.events import Event, Instruction
from hil.control.excitation import Program, told_sine
from hil.control.faults import FaultKind, Tripped
from hil.setup.definition import External
from hil.setup.plan import Plan

_STAND_IN_SWING = 0.05
"""Of the level limit: what a simulated table plays where the test names no amplitude."""


class ExternalProgram(Program):
    """Its value is 0, except on a simulated table, which plays what an operator would."""

    def __init__(self, plan: Plan, dt_s: float, events: list[Event]) -> None:
        settings = plan.test.excitation
        assert isinstance(settings, External)
        rig = plan.rig
        self._settings = settings
        self._events = events
        self._omega = rig.model().natural_frequency_rad_s
        self._period_s = rig.model().period_s
        self._by_velocity = rig.is_inertial
        self._stand_in = None
        if not rig.table.is_physical:
            played = settings.model_copy(
                update={"amplitude_m": settings.amplitude_m or _STAND_IN_SWING * rig.limits.level_m}
            )
            self._stand_in = told_sine(played, plan.centre_hz, dt_s)
        self._started_s = 0.0 if settings.start == "at_once" else None
        self._told_to_stop = False
        self._moved_s = 0.0
        self._anchor_m = 0.0
        self.duration_s = settings.duration_s
        sine = f": a sine of ±{1000 * settings.amplitude_m:.3g} mm at {settings.frequency_hz or plan.centre_hz:.3g} Hz"
        self._first_words = "Start the table now" + sine * bool(settings.amplitude_m)

    def watch(self, time_s: float, readings: Readings, velocity: float) -> None:
        settings = self._settings
        if self._first_words:
            self._events.append(Instruction(self._first_words))
            self._first_words = ""
        moved_m = velocity / self._omega if self._by_velocity else readings.table - self._anchor_m
        if is_moving := abs(moved_m) > settings.start_m:
            self._moved_s = time_s
            self._anchor_m = readings.table
        if self._started_s is None:
            if readings.trigger > 0.5 if settings.start == "trigger" else is_moving:
                self._started_s = time_s
                self._events.append(Instruction("The table has started"))
            elif time_s > settings.wait_s:
                self.done = True
                raise Tripped(
                    FaultKind.NOT_STARTED, f"the table did not start within excitation.wait_s, {time_s:.0f} s"
                )
            return
        elapsed = time_s - self._started_s
        if settings.drive_s is None:
            self.done = elapsed >= settings.duration_s
        elif elapsed >= settings.drive_s:
            if not self._told_to_stop:
                self._told_to_stop = True
                self._events.append(Instruction("Stop the table now"))
            has_rested = time_s - self._moved_s >= max(settings.duration_s - settings.drive_s, self._period_s)
            self.done = self.done or has_rested or elapsed > settings.duration_s + settings.wait_s

    def step(self, time_s: float, response: float, reference: float) -> float:
        return self._stand_in.step(time_s, response, reference) if self._stand_in else 0.0

    def progress(self, time_s: float) -> float:
        return 0.0 if self._started_s is None else super().progress(time_s - self._started_s)
