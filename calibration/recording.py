"""A level against time, from a run file or from anybody's table, ready to be fitted."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibration.noise import white_size
from calibration.sensor import fit_sensor
from formats.reader import read_table
from formats.run_file import Run, is_run_file, read_run
from formats.table import Column, ReadOptions, Table
from formats.time_base import on_times_of, time_base
from formats.units import find_unit, unit_choices
from hil.review.analysis import support_position
from hil.setup.plan import plan_of
from hil.setup.rig import Rig
from physics.errors import InputError, Setting
from physics.quantities import Array

LEVEL_NAMES = ("level", "liquid level", "water level")
TABLE_NAMES = ("table_position", "table", "table displacement", "table disp", "table_acceleration")


@dataclass(frozen=True)
class Recording:
    """`unit` is "m", "rad", or whatever else the level is in. The optional signals share the level's times."""

    path: Path
    time_s: Array
    level: Array
    unit: str
    support: Array | None = None
    """The support's position in m, or its acceleration in m/s²."""
    support_is_acceleration: bool = False
    vertical_m: Array | None = None
    blocking_ratio: Array | None = None
    rig: Rig | None = None
    at_rest_from_s: float | None = None
    """When the table came to rest for good, where a run file tells."""
    warnings: list[str] = field(default_factory=list)
    read_as: str = ""
    """How the file was understood, in a line."""

    def keep(self, which: np.ndarray | slice) -> "Recording":
        signals = {name: values[which] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, **signals)  # type: ignore[arg-type]

    def between(self, start_s: float | None, stop_s: float | None) -> "Recording":
        first = 0 if start_s is None else int(np.searchsorted(self.time_s, start_s))
        last = len(self.time_s) if stop_s is None else int(np.searchsorted(self.time_s, stop_s, side="right"))
        if last - first < 12:
            span = f"runs from {self.time_s[0]:g} to {self.time_s[-1]:g} s" if len(self.time_s) else "has no samples"
            raise InputError(
                f"{self.path}: fewer than 12 samples are left to fit. "
                f"The recording {span}; check {Setting.FROM_S} and {Setting.TO_S}"
            )
        return self.keep(slice(first, last))

    def _tidy(self) -> "Recording":
        """In order of time, without the rows that lack a value."""
        signals = [values for values in vars(self).values() if isinstance(values, np.ndarray)]
        good = np.logical_and.reduce([np.abs(values) < 1e30 for values in signals])
        tidy = self if good.all() else self.keep(good)
        tidy = tidy.keep(slice(None, None, -1)) if len(tidy.time_s) and tidy.time_s[0] > tidy.time_s[-1] else tidy
        return tidy.between(None, None)


def from_run(run: Run, column: str | None = None) -> Recording:
    rig = plan_of(run).rig
    time = run.true_time()
    table = Table(run.path, [Column(name, run.units[name], values) for name, values in run.channels.items()])
    level = table.column(column or "level", Setting.COLUMN)
    moving = np.flatnonzero(np.diff(run["table_command"]))
    accelerometer = "table_acceleration" if rig.is_inertial else "frame_acceleration"
    by_acceleration = accelerometer in run.channels
    if rig.is_external:
        motion = run[accelerometer if rig.is_inertial else "table_position"]
        away = np.abs(motion - np.median(motion[-len(motion) // 20 :]))
        noise = 6 * white_size(time, motion)
        moving = np.flatnonzero(away > max(0.01 * np.nanmax(away, initial=0), noise))
    warnings = [] if run.status == "completed" else [f"{run.path.name}: the run was {run.status}: {run.reason}"]
    rejected = run.channels.get("level_rejected", np.zeros(0)) if level.name == "level" else np.zeros(0)
    if count := np.count_nonzero(np.diff(rejected, prepend=0) > 0):
        warnings.append(f"{run.path.name}: {count} level reading(s) that the loop rejected were left out")
    return Recording(
        path=run.path,
        time_s=time,
        level=np.where(rejected > 0, np.nan, level.values) if count else level.values,
        unit=level.unit,
        support=run[accelerometer] if by_acceleration else support_position(run),
        support_is_acceleration=by_acceleration,
        vertical_m=run.channels.get("vertical_position"),
        blocking_ratio=run["valve_position"],
        rig=rig,
        at_rest_from_s=float(time[moving[-1]]) + rig.table.max_lag_s if len(moving) else None,
        warnings=warnings,
        read_as=f"{run.path.name}: a run file; {level.name} in {level.unit}; its own time, at {run.rate_hz:g} Hz",
    )._tidy()


class _Level(NamedTuple):
    values: Array
    unit: str
    told: str


def _by_sensor(table: Table, column: Column, sensor: Path) -> Array:
    fit = fit_sensor(sensor, ReadOptions())
    volts = column.values * (table.factor(column, "voltage", None, Setting.SENSOR) if column.unit else 1.0)
    return fit.level_at(volts)


def _level_in_si(table: Table, column: Column, reading: ReadOptions, *, forced: bool = False) -> _Level:
    """In a forced fit, `unit` may be meant for the table's column."""
    given = {
        Setting.SCALE_M: reading.scale_m,
        Setting.SENSOR: reading.sensor,
        Setting.UNIT: None if forced else reading.unit,
    }
    if len(ways := [str(setting) for setting, value in given.items() if value is not None]) > 1:
        raise InputError(f"give only one of {' and '.join(ways)}")
    if reading.scale_m is not None:
        if not 1e-15 < abs(reading.scale_m) < 1e6:
            raise InputError(
                f"{Setting.SCALE_M}: must be the metres for each unit of the column, not {reading.scale_m}"
            )
        return _Level(reading.scale_m * column.values, "m", f"times {reading.scale_m:g} m")
    if reading.sensor is not None:
        return _Level(_by_sensor(table, column, Path(reading.sensor)), "m", f"through {Path(reading.sensor).name}")
    unit = reading.unit
    known = find_unit(unit or column.unit)
    if unit and (known is None or known.dimension not in ("length", "angle")):
        raise InputError(
            f"{Setting.UNIT}: {unit!r} is not one of {unit_choices('length')}, {unit_choices('angle')}. "
            f"For volts, counts or pixels, give {Setting.SCALE_M}"
        )
    if known is None or known.dimension not in ("length", "angle"):
        return _Level(column.values, column.unit, "as it is")
    factor = table.factor(column, known.dimension, unit, Setting.UNIT)
    return _Level(factor * column.values, "m" if known.dimension == "length" else "rad", f"in {unit or column.unit}")


def from_table(
    table: Table, reading: ReadOptions, table_column: str | None = None, *, forced: bool = False
) -> Recording:
    signals = table.signals(reading)
    support = None
    if forced:
        others = [c for c in signals if not any(c is named for named in table.find(reading.column or "level"))]
        support = table.choose(table_column, Setting.TABLE_COLUMN, others, TABLE_NAMES)
    level = table.choose(reading.column, Setting.COLUMN, [c for c in signals if c is not support], LEVEL_NAMES)
    base = time_base(table, level, reading)
    values, unit, told = _level_in_si(table, level, reading, forced=forced)
    gaps = np.count_nonzero(~np.isfinite(values + base.seconds))
    parts = [table.kind, f"level from {level.heading!r}, {told}", f"time from {base}", f"{gaps} row(s) with no value"]
    read_as = f"{table.path.name}: {'; '.join(parts + table.passed_over)}"
    recording = Recording(table.path, base.seconds, values, unit, warnings=list(table.warnings), read_as=read_as)
    if support is None:
        return recording._tidy()
    if support is level:
        raise InputError(f"{table.path}: {Setting.TABLE_COLUMN} must be another column than the level")
    stated = find_unit(support.unit)
    by_acceleration = stated is not None and stated.dimension == "acceleration"
    factor = table.factor(
        support, "acceleration" if by_acceleration else "length", None if stated else reading.unit, Setting.UNIT
    )
    return replace(
        recording, support=factor * on_times_of(base, table, support, reading), support_is_acceleration=by_acceleration
    )._tidy()


@dataclass(frozen=True)
class ColumnChoices:
    columns: list[str]
    is_run: bool
    is_forced: bool
    """Whether a forced fit suits it better than a free decay."""


def column_choices(path: Path, reading: ReadOptions) -> ColumnChoices:
    if not is_run_file(path):
        columns = read_table(path, reading).columns
        is_tracked_film = [column.name for column in columns] == ["time", "level", "table"]
        return ColumnChoices([column.heading for column in columns], False, is_tracked_film)
    plan = plan_of(read_run(path, data=False))
    return ColumnChoices([], True, not plan.ends_in_free_decay)


def load_recording(
    path: Path,
    reading: ReadOptions = ReadOptions(),
    table_column: str | None = None,
    *,
    forced: bool = False,
    from_s: float | None = None,
    to_s: float | None = None,
) -> Recording:
    """Of a run file, only the part between the two times is read."""
    if not is_run_file(path):
        return from_table(read_table(path, reading), reading, table_column, forced=forced)
    if reading.unit and find_unit(reading.unit) != find_unit("m"):
        raise InputError(f"{path}: a run file is in metres, but {Setting.UNIT} says {reading.unit}")
    for setting in (Setting.SCALE_M, Setting.SENSOR, Setting.TIME_SCALE):
        if getattr(reading, setting.value) is not None:
            raise InputError(f"{path}: a run file knows its own scales. Leave out {setting}, or fit an export of it")
    if table_column not in (None, "table_position"):
        raise InputError(
            f"{path}: a run file is fitted with its measured table motion. Leave out {Setting.TABLE_COLUMN}"
        )
    return from_run(read_run(path, from_s=from_s, to_s=to_s), reading.column)
