"""One channel of a run of any length, on its true time."""

from bisect import bisect_right
from dataclasses import replace
from pathlib import Path

import numpy as np

from formats.run_file import is_free_running, read_run
from physics.quantities import Array
from physics.signals import extremes

_POINTS = 2500


class LongTrace:
    """Keeps coarser copies that hold every peak, so that any view is drawn from a few thousand points.

    The time of each sample is not held, which would double the memory: only that of each pause of the loop.
    """

    def __init__(self, path: Path, channel: str) -> None:
        run = read_run(path, only=[channel, "lost_time"])
        self.run = replace(run, channels={})
        self.values = values = run.channels.get(channel, np.empty(0))
        lost = run["lost_time"] if is_free_running(run.events) else np.empty(0)
        self._resumed = np.flatnonzero(lost)
        self._lost_s = np.r_[0.0, np.cumsum(lost[self._resumed])]
        self._levels: list[tuple[Array, Array]] = []
        ticks = None
        while len(values) > 8 * _POINTS:
            kept = extremes(values, len(values) // (8 if self._levels else 100))
            ticks = kept if ticks is None else ticks[kept]
            values = values[kept]
            self._levels.append((self.time_of(ticks), values))

    def time_of(self, samples: np.ndarray) -> Array:
        return samples / self.run.rate_hz + self._lost_s[np.searchsorted(self._resumed, samples, side="right")]

    def _time_at(self, sample: int) -> float:
        return float(self.time_of(np.array(sample)))

    @property
    def end_s(self) -> float:
        return self._time_at(len(self.values))

    def sample_at(self, moment_s: float) -> int:
        """The last one that was taken by then, or else the first."""
        taken = bisect_right(range(len(self.values)), moment_s + 1e-9, key=self._time_at)
        return max(taken - 1, 0)

    def evenly_spaced(self) -> Array:
        if not len(self._resumed):
            return self.values
        even = np.arange(0, self.end_s, 1 / self.run.rate_hz)
        return np.interp(even, self.time_of(np.arange(len(self.values))), self.values)

    def between(self, start_s: float, stop_s: float) -> tuple[Array, Array]:
        first = self.sample_at(start_s)
        last = self.sample_at(stop_s)
        if last - first <= 100 * _POINTS or not self._levels:
            kept = first + extremes(self.values[first : last + 2], _POINTS)
            return self.time_of(kept), self.values[kept]
        fine_enough = (
            level for level in self._levels if np.ptp(np.searchsorted(level[0], (start_s, stop_s))) <= 8 * _POINTS
        )
        time, values = next(fine_enough, self._levels[-1])
        first, last = np.searchsorted(time, (start_s, stop_s))
        part = slice(max(first - 1, 0), last + 1)
        kept = extremes(values[part], _POINTS)
        return time[part][kept], values[part][kept]
