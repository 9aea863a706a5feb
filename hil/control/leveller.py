"""Amplitude control for an electrodynamic shaker, whose volts do not command a position."""

import math

from hil.control.excitation import Glide
from hil.control.faults import FaultKind, Tripped

_FIRST_GAIN = 0.2
_MOST_GAIN = 5.0
_MOST_GROWTH = 1.6


class Leveller:
    """Starts low, and after each cycle moves the drive's gain towards the one that gives the wanted amplitude."""

    def __init__(self, dt_s: float) -> None:
        self._gain = Glide(_FIRST_GAIN)
        self._dt = dt_s
        self._last = 0.0
        self._clear()

    def _clear(self) -> None:
        self._count = 0
        self._drive_squares = 0.0
        self._sum = 0.0
        self._squares = 0.0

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
        count = self._count
        gain = self._gain.goal
        driven = math.sqrt(self._drive_squares / count)
        moved = math.sqrt(max(self._squares / count - (self._sum / count) ** 2, 1e-24))
        needed = driven / moved
        if needed > 1.5 * _MOST_GAIN and gain >= _MOST_GAIN:
            reason = f"the table does not follow: at {_MOST_GAIN:g} times its nominal drive it still moves too little"
            raise Tripped(FaultKind.NOT_FOLLOWING, reason, "table")
        # Half of the error, in ratio, since a resonant shaker takes some cycles to answer.
        step = min(max(math.sqrt(needed / gain), 1 / _MOST_GROWTH), _MOST_GROWTH)
        self._gain.move(min(gain * step, _MOST_GAIN), time_s, count * self._dt)
