"""Velocities and amplitudes from noisy positions, without the phase lag of a plain filter."""

import math
from collections import deque

from physics.damper import Damper

_OBSERVER_BANDWIDTH = 6.0
"""In multiples of the damper's frequency."""
_TRACKER_BANDWIDTH_RAD_S = 120.0

_LATE_BANDWIDTH = 4.0
"""Lower, since looking ahead magnifies the noise."""

_SLIGHT_DELAY = 0.2
"""Times the observer's bandwidth. A shorter delay is taken off by the velocity alone."""
_LONGEST_HOLD_S = 0.2


def _gains(bandwidth_rad_s: float, dt_s: float) -> tuple[float, float, float]:
    """Corrections to position, velocity and acceleration that put three poles at the bandwidth."""
    pole = math.exp(-bandwidth_rad_s * dt_s)
    return 1 - pole**3, 1.5 * (1 - pole) ** 2 * (1 + pole) / dt_s, (1 - pole) ** 3 / dt_s**2


class Tracker:
    """The velocity of a cleanly measured position, such as the table's."""

    def __init__(self, dt_s: float) -> None:
        self._dt = dt_s
        self._gains = _gains(_TRACKER_BANDWIDTH_RAD_S, dt_s)
        self._position: float | None = None
        self.velocity = self._acceleration = 0.0

    def update(self, measured: float) -> float:
        dt = self._dt
        (first, second, third) = self._gains
        last = measured if self._position is None else self._position
        predicted = last + dt * (self.velocity + 0.5 * dt * self._acceleration)
        error = measured - predicted
        self._position = predicted + first * error
        self.velocity += dt * self._acceleration + second * error
        self._acceleration += third * error
        return self.velocity


class TrackedAlike:
    """Filters a force just as a `Tracker` filters the acceleration, so that an inertia can be taken off it exactly.

    It is a tracker of the force's double integral, kept as its distance from that integral so that nothing drifts.
    """

    def __init__(self, dt_s: float) -> None:
        self._dt = dt_s
        self._gains = _gains(_TRACKER_BANDWIDTH_RAD_S, dt_s)
        self._ahead = self._faster = self._force = 0.0

    def update(self, measured: float) -> float:
        dt = self._dt
        (first, second, third) = self._gains
        ahead = self._ahead + dt * (self._faster + 0.5 * dt * (self._force - measured))
        filtered = self._force - second * ahead / dt
        self._ahead = (1 - first) * ahead
        self._faster += dt * (filtered - measured)
        self._force -= third * ahead
        return filtered


class LiquidObserver:
    """The damper's equation, driven by the measured support motion and corrected by the measured level.

    The support's motion accounts for the response at any frequency, so the corrections carry only the model's error.
    A third state takes that up, which is what keeps the phase right on a rig that has not been calibrated.
    The state `flow` is ẏ + κẋ, which needs the support's velocity and not its acceleration.
    """

    def __init__(self, damper: Damper, dt_s: float, sensor_delay_s: float) -> None:
        self._omega = omega = damper.natural_frequency_rad_s
        self._stiffness = omega**2
        self._viscous = 2 * damper.viscous_damping_ratio * omega
        self._coupling = damper.coupling
        self._dt = dt_s
        self._delay = sensor_delay_s
        bandwidth = min(_OBSERVER_BANDWIDTH * omega, 1 / max(sensor_delay_s, 1e-9))
        self._gains = _gains(bandwidth, dt_s)
        self.level = self.velocity = self._flow = self._unexplained = 0.0
        self.flow_rate = 0.0
        """ÿ + κẍ over the coming tick."""

    def update(self, measured_level: float, support_velocity: float, quadratic_damping: float) -> None:
        dt = self._dt
        (first, second, third) = self._gains
        before = self.velocity
        half_dt = 0.5 * dt
        carried = self._coupling * support_velocity
        spring = self._unexplained - self._stiffness * (self.level + half_dt * before)
        pushed = self._flow + dt * spring - carried
        velocity = pushed / (1.0 + dt * (self._viscous + quadratic_damping * abs(before)))
        level = self.level + half_dt * (before + velocity)
        error = measured_level - (level - self._delay * velocity)
        self.level = level + first * error
        self.velocity = velocity = velocity + second * error
        self._unexplained += third * error
        flow = velocity + carried
        self.flow_rate = (flow - self._flow) / dt - self._stiffness * velocity * dt
        self._flow = flow

    def expected_reading(self) -> float:
        """What the gauge should read in the coming tick."""
        return self.level + (self._dt - self._delay) * self.velocity

    def allow_for_hold(self, hold_s: float) -> None:
        """Only a `LateObserver` can."""

    def coast(self, lost_s: float) -> None:
        """Let the liquid swing freely through time in which no tick ran, as runs of format version 1 did."""
        cosine = math.cos(self._omega * lost_s)
        sine = math.sin(self._omega * lost_s)
        before = self.velocity
        self.velocity = before * cosine - self._omega * self.level * sine
        self.level = self.level * cosine + before / self._omega * sine
        self._flow += self.velocity - before


class LateObserver(LiquidObserver):
    """For a gauge that is late. No delay is inside its feedback, so it is stable at any.

    The equation runs uncorrected in the present. A plain observer follows its error, as of the reading's own time,
    and that error is then swung forward to the present.
    """

    def __init__(self, damper: Damper, dt_s: float, sensor_delay_s: float) -> None:
        super().__init__(damper, dt_s, sensor_delay_s)
        self._error = LiquidObserver(damper, dt_s, 0.0)
        self._error._gains = _gains(_LATE_BANDWIDTH * self._omega, dt_s)
        self._model_level = 0.0
        self._model_velocity = 0.0
        self._model_flow = 0.0
        length = math.ceil((sensor_delay_s + _LONGEST_HOLD_S) / dt_s) + 2
        self._past_levels = deque([0.0] * length, maxlen=length)
        self._past_drags = deque([0.0] * length, maxlen=length)
        self.allow_for_hold(0.0)

    def allow_for_hold(self, hold_s: float) -> None:
        """A reading that is held is, on average, older by half of the hold."""
        self._age_s = self._delay + min(max(hold_s - self._dt, 0.0) / 2, _LONGEST_HOLD_S)
        ticks, self._fraction = divmod(self._age_s / self._dt, 1)
        self._ticks_late = int(ticks)
        self._cosine = math.cos(self._omega * self._age_s)
        self._sine = math.sin(self._omega * self._age_s)

    def _model_as_read(self) -> float:
        newer = self._past_levels[self._ticks_late]
        return newer + self._fraction * (self._past_levels[self._ticks_late + 1] - newer)

    def expected_reading(self) -> float:
        step = self._past_levels[self._ticks_late] - self._past_levels[self._ticks_late + 1]
        return self._model_as_read() + step + self._error.expected_reading()

    def update(self, measured_level: float, support_velocity: float, quadratic_damping: float) -> None:
        dt = self._dt
        omega = self._omega
        drag = self._viscous + quadratic_damping * abs(self.velocity)
        before = self._model_velocity
        spring = -self._stiffness * (self._model_level + 0.5 * dt * before)
        carried = self._coupling * support_velocity
        self._model_velocity = (self._model_flow + dt * spring - carried) / (1 + dt * drag)
        self._model_level += 0.5 * dt * (before + self._model_velocity)
        self._model_flow = self._model_velocity + carried
        self._past_levels.appendleft(self._model_level)
        self._past_drags.appendleft(drag)

        error = self._error
        error._viscous = self._past_drags[self._ticks_late]
        error.update(measured_level - self._model_as_read(), 0.0, 0.0)
        push = (error._unexplained - drag * error.velocity) / (1 + drag * self._age_s)
        away = error.level - push / self._stiffness
        self.level = self._model_level + error.level + away * (self._cosine - 1) + error.velocity * self._sine / omega
        self.velocity = self._model_velocity + error.velocity * self._cosine - omega * away * self._sine
        flow = self.velocity + carried
        self.flow_rate = (flow - self._flow) / dt - self._stiffness * self.velocity * dt
        self._flow = flow


def make_observer(damper: Damper, dt_s: float, sensor_delay_s: float, *, exact_phase: bool) -> LiquidObserver:
    """The plain one, which is quicker, wherever it will do."""
    is_late = sensor_delay_s * _OBSERVER_BANDWIDTH * damper.natural_frequency_rad_s > _SLIGHT_DELAY
    return (LateObserver if is_late or exact_phase else LiquidObserver)(damper, dt_s, sensor_delay_s)


class VelocityEnvelope:
    """The velocity amplitude √(ẏ² + ω²y²), with ω² measured as mean ẏ² over mean y², so that it holds off resonance."""

    def __init__(self, damper: Damper, dt_s: float) -> None:
        self._slow = dt_s / damper.period_s
        self._quick = 1 - math.exp(-12 * dt_s / damper.period_s)
        self._natural = damper.natural_frequency_rad_s**2
        self._rough_velocity_square = self._velocity_square = 0.0
        self._rough_level_square = self._level_square = 0.0
        self._rough_mean = self._mean = self.amplitude = 0.0

    def update(self, level: float, velocity: float) -> float:
        slow = self._slow
        self._rough_mean += 0.4 * slow * (level - self._rough_mean)
        self._mean += 0.4 * slow * (self._rough_mean - self._mean)
        level -= self._mean
        velocity_square = velocity * velocity
        level_square = level * level
        self._rough_velocity_square += slow * (velocity_square - self._rough_velocity_square)
        self._velocity_square += slow * (self._rough_velocity_square - self._velocity_square)
        self._rough_level_square += slow * (level_square - self._rough_level_square)
        self._level_square += slow * (self._rough_level_square - self._level_square)
        frequency_squared = (self._velocity_square + 1e-9 * self._natural) / (self._level_square + 1e-9)
        swing = math.sqrt(velocity_square + frequency_squared * level * level)
        self.amplitude += self._quick * (swing - self.amplitude)
        return self.amplitude
