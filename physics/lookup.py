"""A monotone curve that is cheap to evaluate one number at a time, as a tick needs."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from physics.quantities import Array


class Lookup:
    """Straight lines between dense points with rising `x`. It holds the end values outside them."""

    def __init__(self, x: Array, y: Array) -> None:
        self._x: list[float] = x.tolist()
        self._y: list[float] = y.tolist()
        self._slope: list[float] = (np.diff(y) / np.diff(x)).tolist()
        self._last = len(x) - 1

    def at(self, x: float) -> float:
        index = bisect_right(self._x, x) - 1
        if index < 0:
            return self._y[0]
        if index == self._last:
            return self._y[index] if x == x else x
        return self._y[index] + self._slope[index] * (x - self._x[index])


def smooth_lookup(points: Sequence[Sequence[float]], margin: float) -> Lookup:
    """A shape-preserving curve through points, continued straight for `margin` of their span at each end."""
    from scipy.interpolate import PchipInterpolator

    x, y = np.array(sorted(map(tuple, points))).T
    curve = PchipInterpolator(x, y)
    reach = margin * (x[-1] - x[0])
    dense = np.linspace(x[0], x[-1], 2001)
    ends = y[0] - reach * curve(x[0], 1), y[-1] + reach * curve(x[-1], 1)
    return Lookup(np.r_[x[0] - reach, dense, x[-1] + reach], np.r_[ends[0], curve(dense), ends[1]])
