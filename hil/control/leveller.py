"""Amplitude control for an electrodynamic shaker, whose volts do not command a position."""

import math

from hil.control.excitation import Glide
from hil.control.faults import FaultKind, Tripped

_FIRST_GAIN, _MOST_GAIN, _MOST_GROWTH = 0.2, 5.0, 1.6


class Leveller:
    """Starts low, and after each cycle moves the drive's gain towards the one that gives the wanted amplitude."""

    def __init__(self, dt_s: float) -> None:
        self._gain, self._dt, self._last = Glide(_FIRST_GAIN), dt_s, 0.0
        self._clear()

    def _clear(self) -> None:
        self._count, self._drive_squares, self._sum, self._squares = 0, 0.0, 0.0, 0.0

    def __call__(self, time_s: float, target: float, measured: float) -> float:
        drive = self._gain.at(time_s) * target
        if self._last < 0 <= target:
            self._adjust(time_s)
            self._clear()
        self._last = target
        self._count += 1
        self._drive_squares += drive * drive
        self._sum += measured
        self._squares += measured * measured
        return drive

    def _adjust(self, time_s: float) -> None:
        count, gain = self._count, self._gain.goal
        driven = math.sqrt(self._drive_squares / count)
        moved = math.sqrt(max(self._squares / count - (self._sum / count) ** 2, 1e-24))
        needed = driven / moved
        if needed > 1.5 * _MOST_GAIN and gain >= _MOST_GAIN:
            reason = f"the table does not follow: at {_MOST_GAIN:g} times its nominal drive it still moves too little"
            raise Tripped(FaultKind.NOT_FOLLOWING, reason, "table")
        # Half of the error, in ratio, since a resonant shaker takes some cycles to answer.
        step = min(max(math.sqrt(needed / gain), 1 / _MOST_GROWTH), _MOST_GROWTH)
        self._gain.move(min(gain * step, _MOST_GAIN), time_s, count * self._dt)
