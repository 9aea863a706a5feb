"""Absolute deadlines, and an account of how well they were kept."""

import os
import sys
import time
from contextlib import suppress
from itertools import accumulate

_BIN_S, _BINS = 1e-6, 20_000


class Pacer:
    """Sleeps, then spins to each deadline. After a missed tick it starts afresh: a burst would jerk the table."""

    def __init__(self, rate_hz: float) -> None:
        self._period, self._deadline = 1 / rate_hz, 0.0
        # Spinning keeps the caches warm, which halves the slowest ticks. But Linux pauses a real-time process that
        # never sleeps, so each period has a nap. Windows cannot sleep for less than about a millisecond.
        self._spin_s, self._nap_s = (
            (0.0015, 0.0) if sys.platform == "win32" else (0.00085, min(0.15 * self._period, 0.0002))
        )

    def wait(self) -> float:
        """Return at the next deadline, with the lateness in seconds."""
        now = time.perf_counter()
        deadline = self._deadline or now
        if (sleep_s := max(deadline - now - self._spin_s, min(self._nap_s, (deadline - now) / 3))) > 0:
            time.sleep(sleep_s)
        while (now := time.perf_counter()) < deadline:
            pass
        late = now - deadline
        self._deadline = (now if late > self._period else deadline) + self._period
        return late


class Timing:
    """Histograms in microseconds, so that memory does not grow with the test."""

    def __init__(self) -> None:
        self._compute, self._lateness = [0] * _BINS, [0] * _BINS
        self.missed = 0

    def add(self, compute_s: float, lateness_s: float, missed: bool) -> None:
        self._compute[min(int(compute_s / _BIN_S), _BINS - 1)] += 1
        self._lateness[min(int(lateness_s / _BIN_S), _BINS - 1)] += 1
        self.missed += missed

    def summary(self) -> dict[str, float]:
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


def ask_for_priority() -> bool:
    """Real-time priority for the calling thread, where the system allows it."""
    with suppress(OSError, AttributeError):
        if sys.platform == "win32":
            import ctypes

            high_priority_class = 0x80
            return bool(ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), high_priority_class))
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
        return True
    return False
