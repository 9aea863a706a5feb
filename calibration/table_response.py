"""How well a table followed its target, from any recording of the two."""

from pathlib import Path

import numpy as np

from formats.reader import read_table
from formats.run_file import is_run_file, read_run
from formats.table import ReadOptions
from formats.units import find_unit
from hil.review.analysis import run_tracking
from physics.errors import InputError, Setting
from physics.tracking import Tracking, tracking


def file_tracking(path: Path, reading: ReadOptions, target_column: str | None) -> Tracking:
    if is_run_file(path) and not (target_column or reading.column):
        return run_tracking(read_run(path))
    table = read_table(path, reading)
    target = table.choose(
        target_column, Setting.TARGET_COLUMN, table.signals(reading), ("target", "command", "table_target")
    )
    others = [column for column in table.signals(reading) if column is not target]
    achieved = table.choose(reading.column, Setting.COLUMN, others, ("measured", "position", "table_position"))
    units = find_unit(target.unit), find_unit(achieved.unit)
    if len(target.values) != len(achieved.values) or (
        units[0] and units[1] and units[0].dimension != units[1].dimension
    ):
        raise InputError(f"{path}: {target.heading!r} and {achieved.heading!r} are not the same kind of signal")
    factor = units[1].to_si / units[0].to_si if units[0] and units[1] else 1.0
    time = table.time_of(achieved, reading)
    good = np.flatnonzero(np.isfinite(time + target.values + achieved.values))
    good = good[np.argsort(time[good])]
    if len(good) < 8:
        raise InputError(f"{path}: has fewer than eight whole rows")
    even, dt = np.linspace(time[good[0]], time[good[-1]], len(good), retstep=True)
    wanted, came = (np.interp(even, time[good], column.values[good]) for column in (target, achieved))
    return tracking(wanted, factor * came, float(dt))
