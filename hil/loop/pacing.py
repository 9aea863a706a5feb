"""Absolute deadlines, and an account of how well they were kept."""

import os
import time
from itertools import accumulate

from drivers.station import Station
from hil.control.events import TimingFigures

_BIN_S = 1e-6
_BINS = 20_000

_LONGEST_S = (_BINS - 1) * _BIN_S
SPIN_S = 0.002 if (os.cpu_count() or 1) > 1 else 0.0002
"""Waking from a sleep can take this long on Windows and on virtual machines, so fast loops keep a core to spin on."""


class Deadlines:
    """Sleeps, then spins to each deadline. After a missed tick it starts afresh: a burst would jerk the table."""

    def __init__(self, rate_hz: float) -> None:
        self._period = 1 / rate_hz
        self._deadline = 0.0

    def wait(self) -> float:
        """Return at the next deadline, with the lateness in seconds."""
        now = time.perf_counter()
        deadline = self._deadline or now
        if deadline - now > SPIN_S:
            time.sleep(deadline - now - SPIN_S)
        while (now := time.perf_counter()) < deadline:
            pass
        late = now - deadline
        self._deadline = (now if late > self._period else deadline) + self._period
        return late


class Timing:
    """Histograms in microseconds, so that memory does not grow with the test."""

    def __init__(self) -> None:
        self._compute = [0] * _BINS
        self._lateness = [0] * _BINS
        self.missed = 0

    def add(self, compute_s: float, lateness_s: float, missed: bool) -> None:
        self._compute[int(compute_s / _BIN_S) if compute_s < _LONGEST_S else -1] += 1
        self._lateness[int(lateness_s / _BIN_S) if lateness_s < _LONGEST_S else -1] += 1
        self.missed += missed

    def summary(self) -> TimingFigures:
        ticks = sum(self._compute)

        def quantile(counts: list[int], part: float) -> float:
            """The upper edge of its bin."""
            return round(next(k for k, total in enumerate(accumulate(counts), 1) if total >= part * ticks) * _BIN_S, 6)

        return {
            "ticks": ticks,
            "missed": self.missed,
            "compute_p50_s": quantile(self._compute, 0.5),
            "compute_p99_s": quantile(self._compute, 0.99),
            "lateness_p99_s": quantile(self._lateness, 0.99),
        }


class Pacer:
    """Paces ticks by the hardware's clock where it has one, else by the computer's, or not at all on virtual time."""

    def __init__(self, station: Station, *, fast: bool) -> None:
        self._station = station
        self._period = 1 / station.rate_hz
        self._deadlines = None if fast else Deadlines(station.rate_hz)
        self.lateness_s = 0.0

    def wait(self) -> float:
        """Until the next tick. Where that was missed, returns the time for which none ran."""
        if self._deadlines is None:
            return 0.0
        lost = self._station.wait()
        if lost is None:
            self.lateness_s = late = self._deadlines.wait()
            lost = late if late > self._period else 0.0
        else:
            self.lateness_s = lost
        if lost:
            self._station.pass_time(lost)
        return lost
