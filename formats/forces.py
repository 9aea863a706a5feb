"""Force histories from a table: one for a single floor, or a column for each of several."""

import re
from pathlib import Path

import numpy as np

from formats.reader import read_table
from formats.record_checks import record_doubts
from formats.table import Column, ReadOptions
from formats.time_base import on_times_of, time_base
from physics.errors import InputError, Setting
from physics.wind import WindHistory

_FLOOR = re.compile(r"(?:force[ _]?)?(?:floor|storey|story|level)[ _]?(\d{1,3})(?:[ _]?force)?", re.IGNORECASE)


def read_forces(path: Path, reading: ReadOptions) -> WindHistory:
    table = read_table(path, reading)
    signals = table.signals(reading)
    named = [(int(match[1]), column) for column in signals if (match := _FLOOR.fullmatch(column.name))]
    columns: dict[int | None, Column] = dict(named)
    if len(columns) < len(named):
        raise InputError(f"{path}: names a floor twice")
    unread = [column for column in table.unread if _FLOOR.fullmatch(column.name)]
    if unread and reading.column is None:
        raise InputError(f"{table.without_numbers(unread[0])}. For a floor with no force, write zeros or remove it")
    if reading.column is not None or not named:
        columns = {None: table.choose(reading.column, Setting.CHANNEL, signals, ("force", "wind", "load"))}
    base = time_base(table, next(iter(columns.values())), reading)
    time = base.seconds
    if not np.isfinite(time).all():
        raise InputError(f"{path}: has no time in data row {np.argmin(np.isfinite(time)) + 1}")
    if len(time) < 4 or not np.all(np.diff(time) > 0):
        raise InputError(f"{path}: a force history needs four or more rows, each with a later time than the last")
    even, step = np.linspace(time[0], time[-1], round((time[-1] - time[0]) / base.step_s) + 1, retstep=True)
    if len(even) > 4 * len(time):
        raise InputError(f"{path}: has a long gap in its times. A force history needs every sample")
    forces = {}
    warnings = list(table.warnings)
    for floor, column in columns.items():
        values = on_times_of(base, table, column, reading)
        if not np.isfinite(values).all():
            raise InputError(f"{path}: {column.name!r} has no number in data row {np.argmin(np.isfinite(values)) + 1}")
        doubts = record_doubts(values, column.unit, float(step), may_be_offset=True)
        warnings += [f"{path.name}: {column.name!r} {doubt}" for doubt in doubts]
        forces[floor] = table.factor(column, "force", reading.unit, Setting.UNIT) * np.interp(even, time, values)
    return WindHistory(path.name, float(step), forces, tuple(warnings))
