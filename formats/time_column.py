"""Seconds from a column of times, as people and programs print them."""

import numpy as np

from formats.table import Column, ReadOptions, Table
from formats.units import find_unit, unit_choices
from physics.errors import InputError, Setting
from physics.quantities import Array

_DAY_S = 86400.0
_SPREADSHEET_DAYS = (25_000, 80_000)
"""The years 1968 to 2119."""


def _unstated_unit(table: Table, column: Column, known: Array) -> float:
    """Seconds, unless the numbers themselves suggest otherwise."""
    step = abs(float(known[-1] - known[0])) / (len(known) - 1)
    typical = abs(float(np.median(np.diff(known)))) or step
    if _SPREADSHEET_DAYS[0] < known[0] < _SPREADSHEET_DAYS[1] and step < 2e-5:
        return _DAY_S
    steps = np.abs(np.diff(known))
    regular = steps[steps < 2.5 * typical]
    per_second = 1 / (60 * float(regular.mean())) if step else 0.0
    may_be_minutes = 4.5 < per_second <= 1000 and abs(per_second - round(per_second)) < 0.02
    if typical >= 1 or typical < 1e-5 or may_be_minutes:
        raise InputError(
            f"{table.path}: the time column {column.name!r} steps by {typical:g} and states no unit. "
            f"Give {Setting.TIME_UNIT} one of {unit_choices('time')}, or give the time step in seconds with "
            f"{Setting.DT_S}"
        )
    return 1.0


def _unrounded(time: Array) -> Array:
    """Even times that were printed with too few digits are put back on their line. Any others stay as they are."""
    rows = np.flatnonzero(np.isfinite(time))
    known = time[rows]
    steps = np.abs(np.diff(known))
    mean = float(steps.mean())
    if not mean or np.count_nonzero(np.abs(steps - np.median(steps)) > 0.02 * mean) < 5:
        return time
    gaps = np.diff(np.unique(np.r_[0.0, steps[np.diff(rows) == 1]]))
    digit = float(gaps[gaps > 0.02 * mean].min(initial=np.inf))
    changes = np.flatnonzero(steps) + 1
    if digit == np.inf or len(changes) < 5:
        return time
    slope, start = np.polyfit(rows[changes], known[changes] - known[0], 1)
    line = known[0] + start + slope * np.arange(len(time))
    if np.ptp(known - line[rows]) > 1.1 * digit:
        return time
    return np.where(np.isfinite(time), line - line[rows[0]] + known[0], np.nan)


def seconds_in(table: Table, column: Column, reading: ReadOptions) -> Array:
    """NaN marks a row with no time."""
    values = column.values
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 2:
        raise InputError(f"{table.path}: the time column {column.heading!r} has fewer than two values")
    stated = column.unit or (column.bare_name if find_unit(column.bare_name) else "")
    if column.is_clock:
        time = values - values[rows[0]]
        time[rows[1:]] += _DAY_S * np.cumsum(np.diff(values[rows]) < -_DAY_S / 2)
    else:
        if reading.time_unit or stated:
            factor = table.factor(Column(column.name, stated, values), "time", reading.time_unit, Setting.TIME_UNIT)
        else:
            factor = _unstated_unit(table, column, values[rows])
        time = factor * (values - values[rows[0]] if factor == _DAY_S else values)
    known = time[rows]
    steps = np.diff(known)
    if np.any(steps < 0) and np.any(steps > 0):
        at = int(np.argmax(steps < 0))
        raise InputError(
            f"{table.path}: time runs backwards, from {known[at]:g} to {known[at + 1]:g} s at data row {at + 2}. "
            f"Split the file there, or give an even time step with {Setting.DT_S}"
        )
    time = _unrounded(time)
    if np.mean(np.diff(time[rows]) == 0) > 0.2:
        raise InputError(
            f"{table.path}: the times in {column.name!r} repeat, so they are too coarse. "
            f"Give the time step in seconds with {Setting.DT_S}"
        )
    return time
