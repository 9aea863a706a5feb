"""The last word on where a shaker is sent, and the way that it is brought to rest."""

import math
from collections.abc import Iterator

from drivers.hardware import MotionLimits
from physics.signals import smooth_step

_BRAKING_S = 0.3
_HOMING_S = 1.5


class Limiter:
    """Passes a command that is within stroke, velocity and acceleration, and otherwise gives the nearest that is.

    It brakes in time for the end of the stroke. A command that is not a number means "stop".
    """

    def __init__(self, limits: MotionLimits, dt_s: float, position: float = 0.0) -> None:
        self.stroke, self.most_velocity, self.most_acceleration = limits
        self.dt = dt_s
        self.position = self._wanted = min(max(position, -self.stroke), self.stroke)
        self.velocity = 0.0

    def step(self, wanted: float) -> float:
        dt = self.dt
        position = self.position
        most = self.most_acceleration
        if not -1e6 < wanted < 1e6:
            asked = 0.0
            self._wanted = position
        else:
            asked = (wanted - self._wanted) / dt
            behind = self._wanted - position
            if behind:  # Close the gap no faster than half the acceleration can undo, so as not to overshoot.
                asked += math.copysign(min(abs(behind) / dt, math.sqrt(most * abs(behind))), behind)
            self._wanted = wanted
        change = most * dt
        slowest = self.velocity - change
        fastest = self.velocity + change
        velocity = slowest if asked < slowest else fastest if asked > fastest else asked
        speed = abs(velocity)
        if speed > self.most_velocity:
            speed = self.most_velocity
            velocity = math.copysign(speed, velocity)
        room = self.stroke - (position if velocity > 0.0 else -position)
        if speed * speed + 2.0 * change * speed > 2.0 * most * room:
            velocity = math.copysign(math.sqrt(change * change + 2 * most * max(room, 0.0)) - change, velocity)
        self.position = position + velocity * dt
        if abs(self.position - wanted) < 1e-15:
            self.position = wanted
        self.velocity = velocity
        return self.position

    def give_up_gap(self) -> None:
        """Stop making for a command that could not be reached."""
        self._wanted = self.position

    def halt(self) -> None:
        """The shaker has stopped by itself, because no command reached it."""
        self.velocity = 0.0
        self.give_up_gap()


def braking(limiter: Limiter, *, hard: bool = False) -> Iterator[float]:
    """Commands that stop within 0.3 s, or sooner where the stroke demands it. `hard` uses all the acceleration."""
    dt = limiter.dt
    position = limiter.position
    velocity = limiter.velocity
    if hard:
        limiter.give_up_gap()
    room = max(limiter.stroke - math.copysign(1, velocity) * position, 1e-12)
    gentle = max(abs(velocity) / _BRAKING_S, velocity**2 / (1.8 * room))
    rate = limiter.most_acceleration if hard else min(gentle, limiter.most_acceleration)
    while abs(velocity) > rate * dt > 0:
        velocity -= math.copysign(rate * dt, velocity)
        position = min(max(position + velocity * dt, -limiter.stroke), limiter.stroke)
        yield position
    yield position


def homing(limiter: Limiter, position: float) -> Iterator[float]:
    """Commands that return slowly to the centre, from rest."""
    if not position:
        return
    # A smooth step peaks at 1.875 times its mean speed, and 5.8 d / T² in acceleration: a quarter of each limit.
    distance = abs(position)
    duration = max(
        _HOMING_S * (distance > 1e-6),
        7.5 * distance / limiter.most_velocity,
        math.sqrt(23.2 * distance / limiter.most_acceleration),
    )
    steps = math.ceil(duration / limiter.dt) + 1
    yield from (position * (1 - smooth_step(step / steps)) for step in range(1, steps + 1))
