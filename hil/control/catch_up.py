"""Making up for missed ticks, so that the table keeps the test's true time without ever leaving its path."""

from collections import deque

_CLOSING_S = 0.25
_MOST_HURRY = 0.2
"""The path is played at most this much faster than it was meant."""
_LONGEST_S = 10.0


class CatchUp:
    """Holds the points of the path that the table has not reached, and plays them a little fast until none is left."""

    def __init__(self, dt_s: float) -> None:
        self._path: deque[float] = deque([0.0], maxlen=int(_LONGEST_S / dt_s))
        self._closing = dt_s / _CLOSING_S
        self._hurry = 0.0
        self.ticks_behind = 0.0

    def skip(self, last_sent: float, wanted: float) -> None:
        """A point whose tick was missed."""
        if not self.ticks_behind:
            self._path.append(last_sent)
        self._path.append(wanted)
        self.ticks_behind = min(self.ticks_behind + 1, len(self._path) - 1)

    def __call__(self, wanted: float, *, at_a_limit: bool) -> float:
        """The point to send now. The speed changes as a critically damped system's does, so it never jumps."""
        self._path.append(wanted)
        goal = 0.0 if at_a_limit else min(self.ticks_behind * self._closing, _MOST_HURRY)
        self._hurry += min(4 * self._closing, 1.0) * (goal - self._hurry)
        self.ticks_behind -= self._hurry
        if self.ticks_behind < 1e-3:
            self.ticks_behind = self._hurry = 0.0
            self._path.clear()
            return wanted
        whole, part = divmod(self.ticks_behind, 1)
        newer = self._path[-1 - int(whole)]
        older = self._path[max(-2 - int(whole), -len(self._path))]
        return newer + part * (older - newer)
