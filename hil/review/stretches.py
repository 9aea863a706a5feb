"""Steady stretches in a recording whose excitation we did not choose. Each is a point of a frequency response."""

import math
from dataclasses import dataclass

import numpy as np

from physics.quantities import Array
from physics.signals import fit_sine

_CYCLES = 4
_SAME_FREQUENCY = 0.01
_SAME_SIZE = 0.03


@dataclass(frozen=True)
class Stretch:
    part: slice
    frequency_hz: float
    table: complex
    level: complex


def upward_crossings(time_s: Array, values: Array) -> Array:
    """Through the middle, with a margin, so that noise at rest makes none."""
    values = values - np.median(values)
    clear = np.flatnonzero(np.abs(values) > 0.1 * np.quantile(np.abs(values), 0.999))
    rising = np.flatnonzero((values[clear[:-1]] < 0) & (values[clear[1:]] > 0))
    below = clear[rising]
    above = clear[rising + 1]
    return time_s[below] + (time_s[above] - time_s[below]) * values[below] / (values[below] - values[above])


def _alike(values: Array, within: float) -> bool:
    return bool(np.abs(values - values.mean()).max() <= within * abs(values.mean()))


def steady_stretches(time_s: Array, table: Array, level: Array, *, is_acceleration: bool = False) -> list[Stretch]:
    """The last four cycles of each spell in which the frequency, the table's swing and the level's all hold still."""
    crossings = upward_crossings(time_s, table)
    edges = np.searchsorted(time_s, crossings).tolist()

    def measure(first: int, cycles: int) -> Stretch:
        part = slice(edges[first], edges[first + cycles])
        omega = math.tau * cycles / (crossings[first + cycles] - crossings[first])
        moved, swung = (fit_sine(time_s[part], values[part], omega)[1] for values in (table, level))
        return Stretch(part, omega / math.tau, moved / -(omega**2) if is_acceleration else moved, swung)

    cycles = [measure(first, 1) for first in range(len(crossings) - 1)]
    figures = np.array([(each.frequency_hz, abs(each.table), abs(each.level)) for each in cycles]).reshape(-1, 3)
    found: list[Stretch] = []
    was_steady = False
    for first in range(len(cycles) - _CYCLES + 1):
        hz, tables, levels = figures[first : first + _CYCLES].T
        is_steady = _alike(hz, _SAME_FREQUENCY) and _alike(tables, _SAME_SIZE / 3) and _alike(levels, _SAME_SIZE)
        if is_steady:
            found[len(found) - was_steady :] = [measure(first, _CYCLES)]
        was_steady = is_steady
    return found
