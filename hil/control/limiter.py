"""The last word on where a shaker is sent, and the way that it is brought to rest."""

import math
from collections.abc import Iterator

from physics.signals import smooth_step


class Limiter:
    """Passes a command that is within stroke, velocity and acceleration, and otherwise gives the nearest that is.

    It brakes in time for the end of the stroke. A command that is not a number means "stop".
    """

    def __init__(self, limits: tuple[float, float, float], dt_s: float, position: float = 0.0) -> None:
        self.stroke, self.most_velocity, self.most_acceleration = limits
        self.dt = dt_s
        self.position = self._wanted = min(max(position, -self.stroke), self.stroke)
        self.velocity = 0.0

    def __call__(self, wanted: float) -> float:
        dt, position, most = self.dt, self.position, self.most_acceleration
        if not -1e6 < wanted < 1e6:
            asked, self._wanted = 0.0, position
        else:
            asked, behind = (wanted - self._wanted) / dt, self._wanted - position
            if behind:  # Close the gap no faster than half the acceleration can undo, so as not to overshoot.
                asked += math.copysign(min(abs(behind) / dt, math.sqrt(most * abs(behind))), behind)
            self._wanted = wanted
        change = most * dt
        velocity = min(
            max(asked, self.velocity - change, -self.most_velocity), self.velocity + change, self.most_velocity
        )
        room = self.stroke - (position if velocity > 0 else -position)
        if velocity * velocity + 2 * change * abs(velocity) > 2 * most * room:
            velocity = math.copysign(math.sqrt(change * change + 2 * most * max(room, 0.0)) - change, velocity)
        self.position = position + velocity * dt
        if abs(self.position - wanted) < 1e-15:
            self.position = wanted
        self.velocity = velocity
        return self.position


def come_to_rest(limiter: Limiter, *, centre: bool = True) -> Iterator[float]:
    """Commands that brake within 0.3 s, or sooner where the stroke demands it, and then return slowly to the centre."""
    dt, position, velocity = limiter.dt, limiter.position, limiter.velocity
    room = max(limiter.stroke - math.copysign(1, velocity) * position, 1e-12)
    braking = min(max(abs(velocity) / 0.3, velocity**2 / (1.8 * room)), limiter.most_acceleration)
    while abs(velocity) > braking * dt > 0:
        velocity -= math.copysign(braking * dt, velocity)
        position = min(max(position + velocity * dt, -limiter.stroke), limiter.stroke)
        yield position
    yield position
    if centre and position:
        # A smooth step peaks at 1.875 times its mean speed, and 5.8 d / T² in acceleration: a quarter of each limit.
        distance = abs(position)
        duration = max(
            1.5 * (distance > 1e-6),
            7.5 * distance / limiter.most_velocity,
            math.sqrt(23.2 * distance / limiter.most_acceleration),
        )
        steps = math.ceil(duration / dt) + 1
        yield from (position * (1 - smooth_step(step / steps)) for step in range(1, steps + 1))
