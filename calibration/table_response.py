"""How well a table followed its target, from any recording of the two."""

from pathlib import Path
from typing import Any

import numpy as np

from calibration.cleaning import false_readings
from formats.reader import read_table
from formats.run_file import is_run_file, read_run
from formats.table import ReadOptions
from formats.time_base import on_times_of, time_base
from formats.units import find_unit
from hil.review.analysis import target_and_position
from physics.errors import InputError, Setting
from physics.quantities import Array, peak
from physics.tracking import sensor_tracking

_NOTABLE_OFFSET = 0.05
_SI = {"length": "m", "acceleration": "m/s^2", "velocity": "m/s", "voltage": "V", "angle": "rad", "force": "N"}


def _figures(target: Array, measured: Array, dt_s: float, unit: str, warnings: list[str]) -> dict[str, Any]:
    found = sensor_tracking(target, measured, dt_s)
    if found.reversed:
        warnings.append("the measured motion is reversed: its sign is opposite to the target's, and was allowed for")
    if abs(found.offset) > _NOTABLE_OFFSET * peak(target):
        warnings.append(f"the measured motion has an offset of {found.offset:.3g} {unit}, which was allowed for")
    return {**vars(found), "offset_unit": unit, "warnings": warnings}


def file_tracking(path: Path, reading: ReadOptions, target_column: str | None) -> dict[str, Any]:
    if is_run_file(path) and not (target_column or reading.column):
        run = read_run(path)
        return _figures(*target_and_position(run), 1 / run.rate_hz, "m", [])
    table = read_table(path, reading)
    signals = table.signals(reading)
    target = table.choose(target_column, Setting.TARGET_COLUMN, signals, ("target", "command", "table_target"))
    others = [column for column in signals if column is not target]
    achieved = table.choose(reading.column, Setting.COLUMN, others, ("measured", "position", "table_position"))
    target_unit = find_unit(target.unit) or find_unit(achieved.unit)
    achieved_unit = find_unit(achieved.unit) or target_unit
    if target_unit and achieved_unit and target_unit.dimension != achieved_unit.dimension:
        raise InputError(f"{path}: {target.heading!r} and {achieved.heading!r} are not the same kind of signal")
    base = time_base(table, achieved, reading)
    time = base.seconds
    wanted = on_times_of(base, table, target, reading) * (target_unit.to_si if target_unit else 1.0)
    came = achieved.values * (achieved_unit.to_si if achieved_unit else 1.0)
    good = np.flatnonzero(np.isfinite(time + wanted + came))
    good = good[np.argsort(time[good])]
    if len(good) < 8:
        raise InputError(f"{path}: has fewer than eight whole rows")
    warnings = list(table.warnings)
    false = false_readings(time[good], came[good]) & (
        np.abs(came[good] - np.median(came[good])) > 2 * np.ptp(wanted[good])
    )
    if false.any():
        warnings.append(f"{path.name}: {np.count_nonzero(false)} spike(s) or marks for a missing reading were left out")
    even, dt = np.linspace(time[good[0]], time[good[-1]], len(good), retstep=True)
    wanted = np.interp(even, time[good], wanted[good])
    came = np.interp(even, time[good[~false]], came[good[~false]])
    unit = _SI.get(target_unit.dimension, "") if target_unit else achieved.unit
    return _figures(wanted, came, float(dt), unit, warnings)
