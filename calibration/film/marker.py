"""Following a marker on the table, from side to side."""

import math

import numpy as np

from physics.quantities import Array

_LEAST_LIKENESS = 0.5


class Marker:
    """The region must hold the marker, on a plain ground, wherever it goes."""

    def __init__(self) -> None:
        self._first: Array | None = None

    def shift(self, region: np.ndarray) -> float:
        """Pixels to the right of where it was in the first frame. NaN where it is lost."""
        from scipy.ndimage import gaussian_filter1d

        edges = gaussian_filter1d(region.mean(axis=0), 2.0, order=1, mode="nearest")
        edges /= np.linalg.norm(edges) + 1e-9
        if self._first is None:
            self._first = edges
        likeness = np.correlate(edges, self._first, "full")
        best = int(np.argmax(likeness[1:-1])) + 1
        left, at, right = likeness[best - 1 : best + 2]
        if at < _LEAST_LIKENESS:
            return math.nan
        return float(best - len(edges) + 1 + (right - left) / (2 * (2 * at - left - right)))
