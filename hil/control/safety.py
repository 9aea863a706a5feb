"""The checks of every tick, in every state. Each reports what it finds, and none hides another."""

import math
from collections import deque

from drivers.readings import Readings
from hil.control.faults import Fault, FaultKind, Report
from hil.control.shaker import Shaker
from hil.setup.channels import reading_channels
from hil.setup.rig import Rig

_STROKE_MARGIN = 1.02
_RATE_MARGIN = 1.25
_OFF_TARGET_S = 0.05

_WANDER = 0.2
"""The part of the stroke by which a position that is estimated from an accelerometer may wander."""
_CLIPPED = 0.02
"""The part of the stroke by which the limiter may alter a command before the test counts as spoilt."""
_LEAST_VALVE_READING = -0.1
_MOST_VALVE_READING = 1.1
_VALVE_ERROR = 0.05
_VALVE_PROGRESS = 0.02
_OVERRUN_WINDOW_S = 5.0
_JOLT_RAD_S = 150.0
"""A pause stops the table and starts it again. Its sensors show that as a jolt of about this bandwidth."""
_MOST_JOLT = 3.0


class Overrate:
    """Whether a measured velocity or acceleration is past its limit, by more than a pause of the computer explains.

    A pause may be counted one tick after its jolt is read, so it takes two ticks in a row.
    """

    def __init__(self, limit: float, per_jolt: float, fading: float) -> None:
        self._most = self._most_now = _RATE_MARGIN * limit
        self._per_jolt = per_jolt
        self._fading = fading
        self._jolt = 0.0
        self._was_over = False

    def is_past(self, value: float, lost_s: float) -> bool:
        if lost_s or self._jolt:
            jolt = min(self._jolt * self._fading + _JOLT_RAD_S * lost_s, _MOST_JOLT)
            self._jolt = jolt if jolt > 1e-3 else 0.0
            self._most_now = self._most + self._jolt * self._per_jolt
        was_over = self._was_over
        self._was_over = not abs(value) <= self._most_now
        return was_over and self._was_over


class AxisWatch:
    """A shaker's measured motion, against its limits and against its command."""

    def __init__(self, rig: Rig, axis: str, shaker: Shaker, dt_s: float, report: Report, lead_ticks: int = 0) -> None:
        self._queued: deque[tuple[float, float]] | None = deque(maxlen=lead_ticks + 1) if lead_ticks else None
        settings = getattr(rig, axis)
        limits = rig.limits.of(axis)
        self._axis = axis
        self._shaker = shaker
        self._report = report
        self._stroke = limits.stroke_m
        self._farthest = _STROKE_MARGIN * limits.stroke_m
        self._too_fast = Overrate(
            limits.velocity_m_s, limits.velocity_m_s, math.exp(-dt_s / (settings.max_lag_s + lead_ticks * dt_s))
        )
        self._floor = settings.following_error_m if settings.kind == "position" else math.inf
        if settings.measures == "acceleration":
            self._floor += _WANDER * limits.stroke_m
        self._lag = settings.max_lag_s
        self._fading = math.exp(-dt_s / (4 * settings.max_lag_s))
        self._patience = max(round(_OFF_TARGET_S / dt_s), 2)
        self._recent_speed = 0.0
        self._ticks_off_target = 0

    def check(self, position: float, velocity: float, lost_s: float) -> None:
        axis = self._axis
        shaker = self._shaker
        if not abs(position) <= self._farthest:
            self._passed(f"limits.{axis}_stroke_m was passed: the {axis} is at {position:.4g} m")
        if self._too_fast.is_past(velocity, lost_s):
            self._passed(f"limits.{axis}_velocity_m_s was passed: the {axis} moves at {velocity:.3g} m/s")
        # While it catches up, a test that is itself within the limits may lean on them.
        if shaker.clipped_m and not shaker.clipped_m <= _CLIPPED * self._stroke * (
            5 if shaker.catch_up.ticks_behind else 1
        ):
            self._passed(f"the test asks the {axis} to pass its limits of stroke, velocity or acceleration")
        command = shaker.command
        if command is None:
            return
        speed = abs(shaker.limiter.velocity)
        if self._queued is not None:  # What counts is the command that is leaving the device now.
            self._queued.append((command, speed))
            command, speed = self._queued[0]
        faded = self._recent_speed * self._fading
        self._recent_speed = speed = speed if speed > faded else faded
        if abs(position - command) <= self._floor + self._lag * speed + 0.2 * abs(command):
            self._ticks_off_target = 0
            return
        self._ticks_off_target += 1
        if self._ticks_off_target >= self._patience:
            reason = f"the {axis} does not follow: sent to {command:.4g} m, it is at {position:.4g} m"
            self._report(Fault(FaultKind.NOT_FOLLOWING, reason, axis))

    def _passed(self, reason: str) -> None:
        self._report(Fault(FaultKind.MOTION_LIMIT, reason, self._axis))


class ValveWatch:
    """A valve that is away from its command must make progress towards it. Noise, which goes both ways, is none."""

    def __init__(self, rig: Rig, dt_s: float, report: Report) -> None:
        self._dt = dt_s
        self._report = report
        self._share = 1 - math.exp(-dt_s / min(0.2, rig.model().period_s / 10))
        self._patience_s = 1.0 + 0.25 * rig.valve.stroke_time_s + 2 * rig.valve.lag_s
        self._position: float | None = None
        self._progress = 0.0
        self._waited_s = 0.0

    def check(self, measured: float, command: float | None) -> None:
        if not _LEAST_VALVE_READING <= measured <= _MOST_VALVE_READING:
            self._report(Fault(FaultKind.BAD_READING, f"valve_position is out of range: {measured:.3g}", "valve"))
        before = measured if self._position is None else self._position
        move = self._share * (measured - before)
        self._position = before + move
        if command is None or abs(command - before) <= _VALVE_ERROR:
            return
        self._progress += move if command > before else -move
        self._waited_s += self._dt
        if self._progress > _VALVE_PROGRESS:
            self._progress = self._waited_s = 0.0
        elif self._waited_s > self._patience_s:
            reason = f"the valve is stuck at {before:.3f}, and is sent to {command:.3f}"
            self._report(Fault(FaultKind.VALVE_STUCK, reason, "valve"))


class ReadingWatch:
    """What a tick's readings show by themselves."""

    def __init__(self, rig: Rig, dt_s: float, report: Report) -> None:
        limits = rig.limits
        self._channels = reading_channels(rig)
        self._report = report
        self._last_sound = Readings(extra=(0.0,) * len(rig.extra))
        self._dt = dt_s
        self._overrun = rig.overrun_fraction
        self._lost_s = 0.0
        self._too_hard = None
        if rig.acceleration or rig.is_inertial:
            fading = math.exp(-dt_s / rig.table.max_lag_s)
            self._too_hard = Overrate(limits.table_acceleration_m_s2, _JOLT_RAD_S * limits.table_velocity_m_s, fading)
        self._most_frame = math.inf
        if rig.frame and limits.frame_m:
            per_metre = 1.0 if rig.frame.measures == "displacement" else (math.tau * rig.frame.frequency_hz) ** 2
            self._most_frame = limits.frame_m * per_metre

    def check(self, readings: Readings, lost_s: float) -> Readings:
        """Returns readings that are all numbers, so that one dead sensor does not blind the checks of the others."""
        if not math.isfinite(sum(readings[:-1] + readings.extra, 0.0)):
            readings = self._mended(readings)
        self._last_sound = readings
        if not readings.emergency_stop > 0.5:
            self._report(Fault(FaultKind.EMERGENCY_STOP, "the emergency stop was pressed", "emergency_stop"))
        if self._too_hard and self._too_hard.is_past(readings.acceleration, lost_s):
            self._passed("table_acceleration_m_s2", "acceleration", readings.acceleration)
        if not abs(readings.frame) <= self._most_frame:
            self._passed("frame_m", "frame", readings.frame)
        if lost_s or self._lost_s:
            self._lost_s = max(self._lost_s + lost_s - self._overrun * self._dt, 0.0)
            if self._lost_s > self._overrun * _OVERRUN_WINDOW_S:
                reason = f"repeated overruns: the loop has lost {self._lost_s:.2f} s. Lower loop.rate_hz"
                self._report(Fault(FaultKind.OVERRUNS, reason))
        return readings

    def _passed(self, key: str, role: str, value: float) -> None:
        reason = f"limits.{key} was passed: {self._channels[role].name} is {value:.4g}"
        self._report(Fault(FaultKind.MOTION_LIMIT, reason, role))

    def _mended(self, readings: Readings) -> Readings:
        roles = list(self._channels)
        values = readings.by_role(roles)
        before = self._last_sound.by_role(roles)
        for role, value in values.items():
            if not abs(value) < 1e300:
                reason = f"{self._channels[role].name} is not a number (NaN or infinite)"
                self._report(Fault(FaultKind.BAD_READING, reason, role))
                values[role] = before[role]
        return Readings.of(values)
