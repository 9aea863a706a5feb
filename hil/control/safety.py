"""The checks of every tick. Each comparison is written so that NaN fails it."""

import math

from hil.setup.plan import reading_channels
from hil.setup.rig import Rig

_STROKE_MARGIN, _RATE_MARGIN = 1.02, 1.25
_FROZEN_S, _CLEAR_MOTION_M = 0.5, 0.005
_VALVE_ERROR, _VALVE_MOVED = 0.05, 0.01
_OVERRUN_WINDOW_S = 5.0


class Fault(Exception):
    """A reason to stop. With `hold`, the table stays where it comes to rest, instead of returning to the centre."""

    def __init__(self, reason: str, *, hold: bool = False) -> None:
        super().__init__(reason)
        self.hold = hold


class AxisWatch:
    """A shaker's measured motion, against its limits and against its command."""

    def __init__(self, rig: Rig, axis: str, dt_s: float) -> None:
        settings = getattr(rig, axis)
        self._axis, (self._stroke, self._velocity, _) = axis, rig.limits.of(axis)
        self._floor = settings.following_error_m if settings.kind == "position" else math.inf
        self._lag, self._fading = settings.max_lag_s, math.exp(-dt_s / (4 * settings.max_lag_s))
        self._patience, self._recent_speed, self._ticks_off_target = max(round(0.05 / dt_s), 2), 0.0, 0

    def check(self, position: float, velocity: float, command: float, command_velocity: float) -> None:
        if not abs(position) <= _STROKE_MARGIN * self._stroke:
            raise Fault(f"limits.{self._axis}_stroke_m was passed: the {self._axis} is at {position:.4g} m")
        if not abs(velocity) <= _RATE_MARGIN * self._velocity:
            raise Fault(f"limits.{self._axis}_velocity_m_s was passed: the {self._axis} moves at {velocity:.3g} m/s")
        self._recent_speed = max(abs(command_velocity), self._recent_speed * self._fading)
        if abs(position - command) <= self._floor + self._lag * self._recent_speed + 0.2 * abs(command):
            self._ticks_off_target = 0
        elif (off_target := self._ticks_off_target + 1) < self._patience:
            self._ticks_off_target = off_target
        else:
            raise Fault(
                f"the {self._axis} does not follow: sent to {command:.4g} m, it is at {position:.4g} m", hold=True
            )


class Watch:
    """Everything else that a reading can show. `noisy_level` says that the level flickered at rest."""

    def __init__(self, rig: Rig, dt_s: float, *, noisy_level: bool) -> None:
        self._names, self._dt, self._level_limit = list(reading_channels(rig)), dt_s, rig.limits.level_m
        places = {role: place for place, role in enumerate(rig.devices())}
        self._contact, self._bounds = places.get("emergency_stop"), list[tuple[int, float, str]]()
        if rig.acceleration:
            most = _RATE_MARGIN * rig.limits.table_acceleration_m_s2
            self._bounds.append((places["acceleration"], most, "table_acceleration_m_s2"))
        if rig.frame and rig.limits.frame_m:
            per_metre = 1.0 if rig.frame.measures == "displacement" else (math.tau * rig.frame.frequency_hz) ** 2
            self._bounds.append((places["frame"], rig.limits.frame_m * per_metre, "frame_m"))
        damper, self._overrun = rig.model(), rig.overrun_fraction
        self._noisy, self._frozen_s = noisy_level, max(_FROZEN_S, 0.5 * damper.period_s * (not noisy_level))
        self._kick_m_s = 2 * _CLEAR_MOTION_M * damper.natural_frequency_rad_s / damper.coupling
        self._last_level, self._same_s, self._velocity_then, self._should_move = math.nan, 0.0, 0.0, False
        self._valve_patience_s = 1.0 + 0.25 * rig.valve.stroke_time_s + 2 * rig.valve.lag_s
        self._valve_was, self._valve_waited_s, self._lost_s = math.nan, 0.0, 0.0

    def check_readings(self, readings: list[float], lost_s: float) -> None:
        if not math.isfinite(sum(readings)):
            name = next((n for n, v in zip(self._names, readings, strict=True) if not math.isfinite(v)), "a reading")
            raise Fault(f"{name} is not a number (NaN or infinite)")
        if self._contact is not None and not readings[self._contact] > 0.5:
            raise Fault("the emergency stop was pressed", hold=True)
        if not abs(readings[1]) <= self._level_limit:
            raise Fault(f"limits.level_m was passed: the level is {readings[1]:.4g} m")
        if not -0.1 <= readings[2] <= 1.1:
            raise Fault(f"valve_position is out of range: {readings[2]:.3g}")
        for place, most, key in self._bounds:
            if not abs(readings[place]) <= most:
                raise Fault(f"limits.{key} was passed: {self._names[place]} is {readings[place]:.4g}")
        if lost_s or self._lost_s:
            self._lost_s = max(self._lost_s + lost_s - self._overrun * self._dt, 0.0)
            if self._lost_s > self._overrun * _OVERRUN_WINDOW_S:
                raise Fault(f"repeated overruns: the loop has lost {self._lost_s:.2f} s. Lower loop.rate_hz")

    def check_level_moves(self, level: float, support_velocity: float) -> None:
        """A noisy sensor never holds still. A quiet one may, unless the liquid is displaced or has been shaken."""
        if level != self._last_level:
            self._last_level, self._same_s, self._velocity_then = level, 0.0, support_velocity
            self._should_move = self._noisy or abs(level) > 4 * _CLEAR_MOTION_M
            return
        self._same_s += self._dt
        self._should_move = self._should_move or abs(support_velocity - self._velocity_then) > self._kick_m_s
        if self._should_move and self._same_s > self._frozen_s:
            raise Fault(f"the level reading is frozen at {level:.4g} m")

    def check_valve_moves(self, position: float, command: float) -> None:
        if not abs(position - self._valve_was) <= _VALVE_MOVED:
            self._valve_was, self._valve_waited_s = position, 0.0
        elif abs(position - command) > _VALVE_ERROR:
            self._valve_waited_s += self._dt
            if self._valve_waited_s > self._valve_patience_s:
                raise Fault(f"the valve is stuck at {position:.3f}, and is sent to {command:.3f}")
