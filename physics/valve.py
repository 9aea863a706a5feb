"""How a valve's position follows its command."""

import math


class ValveMotion:
    """A positioner with a dead band, a first-order lag, a speed limit and a limited range.

    It starts to move once the error passes the dead band, and then goes all the way to the command.
    `stroke_time_s` is the time from λ = 0 to 1 at full speed.
    """

    def __init__(
        self, dt_s: float, blocking_range: tuple[float, float], stroke_time_s: float, lag_s: float, dead_band: float
    ) -> None:
        self._low, self._high = blocking_range
        self._most = dt_s / stroke_time_s
        self._share = 1 - math.exp(-dt_s / lag_s) if lag_s > 0 else 1.0
        self._dead_band = dead_band
        self._moving = False
        self.position = self._low

    def step(self, command: float) -> float:
        goal = self._low if command < self._low else self._high if command > self._high else command
        error = goal - self.position
        self._moving = abs(error) > (1e-7 if self._moving else self._dead_band)
        if self._moving:
            move = error * self._share
            most = self._most
            self.position += most if move > most else -most if move < -most else move
        return self.position
