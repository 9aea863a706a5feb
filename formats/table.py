"""A table of named columns, and the choice of a column, its unit and its time axis."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from formats.units import find_unit, split_unit, to_si, unit_choices
from physics.errors import InputError, Setting
from physics.quantities import Array

_TIME_NAME = re.compile(
    r"(t|x[ _]value|x-axis|secs?|seconds?|millis|micros|date ?time|zeit|temps|tiempo|tempo|tijd)$|"
    r"((elapsed|relative|rel|sample|clock)[ _.]*)?time(?![a-rt-z])|elapsed"
)
_DAY_S = 86400.0


@dataclass(frozen=True)
class ReadOptions:
    """The answers to whatever a file leaves open. Each is the `Setting` of the same name."""

    column: str | None = None
    unit: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    dt_s: float | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Column:
    """Missing values are NaN. `time_s` is set where the format gives each column its own time axis."""

    name: str
    unit: str
    values: Array
    time_s: Array | None = None
    is_clock: bool = False

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def is_time(self) -> bool:
        unit = find_unit(self.unit)
        return self.is_clock or (unit.dimension == "time" if unit else bool(_TIME_NAME.match(self.name.casefold())))


def _key(name: str) -> str:
    return re.sub(r"[\s_()\[\]/,]+", "", unicodedata.normalize("NFKC", name).casefold())


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.heading) for column in columns[:40]) + (" and more" if len(columns) > 40 else "")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    warnings: list[str] = field(default_factory=list)

    def find(self, name: str) -> list[Column]:
        """The columns that answer to a name, in any case, with or without the unit. A number counts from 1."""
        wanted, bare = _key(name), _key(split_unit(name)[0])
        for matches in (
            [column for column in self.columns if column.heading == name],
            [column for column in self.columns if wanted in (_key(column.name), _key(column.heading))],
            [column for column in self.columns if not column.unit and _key(column.name) == bare],
            [column for column in self.columns if _key(column.name.rpartition("/")[2]) == wanted],
            [column for column in self.columns if _key(re.sub(r" CH=\d+$", "", column.name)) == wanted],
            [column for place, column in enumerate(self.columns, 1) if str(place) == name.strip()],
        ):
            if matches:
                return matches
        return []

    def column(self, name: str, setting: Setting) -> Column:
        matches = self.find(name)
        if len(matches) != 1:
            problem = f"{len(matches)} columns are named" if matches else "no column is named"
            raise InputError(
                f"{self.path}: {problem} {name!r}. Give {setting} one of {_listed(self.columns)}, or its number"
            )
        return matches[0]

    def choose(self, name: str | None, setting: Setting, among: list[Column], usual: tuple[str, ...] = ()) -> Column:
        """The named column; else the only candidate; else the only one with a usual name."""
        if name is not None:
            return self.column(name, setting)
        if not among:
            raise InputError(f"{self.path}: has no column of values for {setting}, only {_listed(self.columns)}")
        likely = among if len(among) == 1 else [column for column in among if _key(column.name) in map(_key, usual)]
        if len(likely) != 1:
            raise InputError(f"{self.path}: which column? Give {setting} one of {_listed(among)}")
        return likely[0]

    def _time_columns(self, reading: ReadOptions) -> list[Column]:
        if reading.time_column is not None:
            return [self.column(reading.time_column, Setting.TIME_COLUMN)]
        if named := [column for column in self.columns if column.is_time and column.time_s is None]:
            return named
        first = self.columns[0]
        if len(self.columns) > 1 and first.time_s is None and first.name == "column 1" and len(first.values) > 2:
            steps = np.diff(first.values[np.isfinite(first.values)])
            if np.mean(steps > 0) > 0.9:
                return [first]
        return []

    def signals(self, reading: ReadOptions) -> list[Column]:
        """The columns that are not time."""
        times = self._time_columns(reading)
        return [column for column in self.columns if not any(column is time for time in times)]

    def _seconds(self, column: Column, reading: ReadOptions) -> Array:
        values = column.values
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < 2:
            raise InputError(f"{self.path}: the time column {column.heading!r} has fewer than two values")
        if column.is_clock:
            seconds = values - values[known[0]]
            seconds[known[1:]] += _DAY_S * np.cumsum(np.diff(values[known]) < -_DAY_S / 2)
            return seconds
        stated = column.unit or (column.name if find_unit(column.name) else "")
        if reading.time_unit or stated:
            return values * self.factor(
                Column(column.name, stated, values), "time", reading.time_unit, Setting.TIME_UNIT
            )
        step = abs(float(np.median(np.diff(values[known]))))
        if step >= 1:
            raise InputError(
                f"{self.path}: the time column {column.name!r} steps by {step:g} and states no unit. "
                f"Give {Setting.TIME_UNIT} one of {unit_choices('time')}, or give the time step in seconds with "
                f"{Setting.DT_S}"
            )
        return values

    def time_of(self, column: Column, reading: ReadOptions) -> Array:
        """Seconds for each of a column's values. NaN marks a row with no time."""
        even = None if reading.dt_s is None else np.arange(len(column.values)) * reading.dt_s
        if even is not None and not 0 < (reading.dt_s or 0) < 1e6:
            raise InputError(f"{Setting.DT_S}: must be a time step above 0 s, not {reading.dt_s}")
        try:
            time = self._stated_time(column, reading)
        except InputError:
            if even is None or reading.time_column:
                raise
            return even
        known = time[np.isfinite(time)]
        step = abs(float(np.median(np.diff(known)))) if len(known) > 1 else 0.0
        if reading.dt_s is not None and abs(step / reading.dt_s - 1) > 0.02:
            raise InputError(
                f"{self.path}: its own time step is {step:g} s, but {Setting.DT_S} says {reading.dt_s:g} s"
            )
        return time

    def _stated_time(self, column: Column, reading: ReadOptions) -> Array:
        if column.time_s is not None and reading.time_column is None:
            return column.time_s
        candidates = [time for time in self._time_columns(reading) if len(time.values) == len(column.values)]
        if not candidates:
            raise InputError(
                f"{self.path}: states no time step. Give it in seconds with {Setting.DT_S}"
                + (f", or give {Setting.TIME_COLUMN} one of {_listed(self.columns)}" if len(self.columns) > 1 else "")
            )
        if len(candidates) > 1:  # A duration, such as a delay, is in seconds too, but does not run on.
            candidates = [time for time in candidates if np.mean(np.diff(time.values) > 0) > 0.5] or candidates
        if len(candidates) > 1:
            raise InputError(
                f"{self.path}: which column is time? Give {Setting.TIME_COLUMN} one of {_listed(candidates)}"
            )
        time = self._seconds(candidates[0], reading)
        known = time[np.isfinite(time)]
        steps = np.diff(known)
        if np.mean(steps == 0) > 0.2:
            raise InputError(
                f"{self.path}: the times in {candidates[0].name!r} repeat, so they are too coarse. "
                f"Give the time step in seconds with {Setting.DT_S}"
            )
        if np.any(steps < 0) and np.any(steps > 0):
            at = int(np.argmax(steps < 0))
            raise InputError(
                f"{self.path}: time runs backwards, from {known[at]:g} to {known[at + 1]:g} s at data row {at + 2}. "
                f"Split the file there, or give an even time step with {Setting.DT_S}"
            )
        return time

    def whole_rows(self, *columns: Column) -> np.ndarray:
        """Which rows have a value in each of the columns. The others are noted in the warnings."""
        if len({len(column.values) for column in columns}) > 1:
            raise InputError(f"{self.path}: {_listed(list(columns))} differ in length")
        whole = np.isfinite(sum(column.values for column in columns))
        if not whole.all():
            self.warnings.append(f"{self.path.name}: {np.count_nonzero(~whole)} row(s) lack a value, and are left out")
        return whole

    def factor(self, column: Column, dimension: str, given: str | None, setting: Setting) -> float:
        """The factor from a column's values to SI, from its header or else from the user."""
        stated = find_unit(column.unit)
        if stated and stated.dimension != dimension:
            raise InputError(
                f"{self.path}: column {column.name!r} is in {column.unit}, which is {stated.dimension}, not {dimension}"
            )
        if given is None:
            if stated is None:
                found = f"has the unknown unit {column.unit!r}" if column.unit else "states no unit"
                raise InputError(
                    f"{self.path}: column {column.name!r} {found}. Give {setting} one of {unit_choices(dimension)}"
                )
            return stated.to_si
        factor = to_si(given, dimension, setting)
        if stated and stated.to_si != factor:
            raise InputError(f"{self.path}: column {column.name!r} is in {column.unit}, but {setting} says {given}")
        return factor
