"""A table of named columns, and the choice of a column and of its unit."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from formats.units import find_unit, split_unit, to_si, unit_choices
from physics.errors import InputError, Setting
from physics.quantities import Array

_TIME_NAME = re.compile(
    r"(t|tout|x[ _]value|x-axis|secs?|seconds?|ms|us|millis|micros|minutes|date ?time|zeit|temps|tiempo|tempo|tijd)$|"
    r"((elapsed|relative|rel|sample|clock)[ _.]*)?time(?![a-rt-z])|elapsed"
)
_COUNTER_NAME = re.compile(r"(index|sequence|sample|frame|point|row|no|nr|n|i|#)s?\.?( ?(no\.?|number|index|#))?")
_RUN = re.compile(r"\s*\b(run|trial|set) ?#? ?\d+$", re.IGNORECASE)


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
    time_scale: float | None = None
    scale_m: float | None = None
    sensor: Path | str | None = None
    across_lines: bool = False


@dataclass(frozen=True)
class Account:
    """One thing that a file says about when a column's samples were taken: each one's time, or just the step."""

    name: str
    seconds: Array | None = None
    step_s: float | None = None
    start_s: float = 0.0
    """Of its zero, against the other channels of the file."""


@dataclass(frozen=True)
class Column:
    """Missing values are NaN. `accounts` has what the format stores of this column's time, beside any time column."""

    name: str
    unit: str
    values: Array
    accounts: tuple[Account, ...] = ()
    is_clock: bool = False

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def bare_name(self) -> str:
        """Without the group or the run that it belongs to."""
        return _RUN.sub("", self.name.rpartition("/")[2]) or self.name

    @property
    def group(self) -> str:
        run = _RUN.search(self.name)
        return run[0].strip() if run else self.name.rpartition("/")[0]

    @property
    def is_time(self) -> bool:
        unit = find_unit(self.unit)
        named = bool(_TIME_NAME.match(self.bare_name.casefold()))
        return self.is_clock or (unit.dimension == "time" if unit else named)

    @property
    def is_counter(self) -> bool:
        if not _COUNTER_NAME.fullmatch(self.name.casefold()):
            return False
        steps = np.diff(self.values[np.isfinite(self.values)])
        return bool(len(steps) and np.all(steps >= 1) and np.all(steps % 1 == 0))


def _key(name: str) -> str:
    return re.sub(r"[\s_()\[\]/,]+", "", unicodedata.normalize("NFKC", name).casefold())


def listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.heading) for column in columns[:40]) + (" and more" if len(columns) > 40 else "")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    warnings: list[str] = field(default_factory=list)
    kind: str = "table"
    """The format, in words."""
    passed_over: list[str] = field(default_factory=list)
    """What was in the file and is not in the columns."""
    unread: list[Column] = field(default_factory=list)
    """Those with a heading and no numbers. No other column may stand in for one of them."""

    def without_numbers(self, column: Column) -> str:
        return f"{self.path}: column {column.name!r} has no numbers where the data begins: it is empty there, or text"

    def find(self, name: str) -> list[Column]:
        """The columns that answer to a name, in any case, with or without the unit. A number counts from 1."""
        wanted = _key(name)
        bare = _key(split_unit(name)[0])
        for matches in (
            [column for column in self.columns if column.heading == name],
            [column for column in self.columns if wanted in (_key(column.name), _key(column.heading))],
            [column for column in self.columns if not column.unit and _key(column.name) == bare],
            [column for column in self.columns if split_unit(name) == (column.name, column.unit)],
            [column for column in self.columns if _key(column.name.rpartition("/")[2]) == wanted],
            [column for column in self.columns if _key(column.bare_name) == wanted],
            [column for column in self.columns if _key(re.sub(r" CH=\d+$", "", column.name)) == wanted],
            [column for place, column in enumerate(self.columns, 1) if str(place) == name.strip()],
        ):
            if matches:
                return matches
        return []

    def column(self, name: str, setting: Setting) -> Column:
        matches = self.find(name)
        if not matches and (unread := replace(self, columns=self.unread).find(name)):
            raise InputError(self.without_numbers(unread[0]))
        if len(matches) != 1:
            problem = f"{len(matches)} columns are named" if matches else "no column is named"
            raise InputError(
                f"{self.path}: {problem} {name!r}. Give {setting} one of {listed(self.columns)}, or its number"
            )
        return matches[0]

    def choose(self, name: str | None, setting: Setting, among: list[Column], usual: tuple[str, ...] = ()) -> Column:
        """The named column; else the only candidate; else the only one with a usual name."""
        if name is not None:
            return self.column(name, setting)
        usual_keys = set(map(_key, usual))
        named = [column for column in among if _key(column.bare_name) in usual_keys]
        if not named and (unread := [column for column in self.unread if _key(column.bare_name) in usual_keys]):
            raise InputError(f"{self.without_numbers(unread[0])}. To use another, give {setting}")
        if not among:
            raise InputError(f"{self.path}: has no column of values for {setting}, only {listed(self.columns)}")
        likely = among if len(among) == 1 else named
        if len(likely) != 1:
            raise InputError(f"{self.path}: which column? Give {setting} one of {listed(among)}")
        return likely[0]

    def time_columns(self) -> list[Column]:
        if named := [column for column in self.columns if column.is_time]:
            return named
        first = self.columns[0]
        if len(self.columns) > 1 and first.name == "column 1" and len(first.values) > 2:
            steps = np.diff(first.values[np.isfinite(first.values)])
            if len(steps) and (np.mean(steps > 0) > 0.9 or (np.all(steps >= 0) and np.count_nonzero(steps) > 9)):
                return [first]
        return []

    def signals(self, reading: ReadOptions) -> list[Column]:
        """The columns that neither tell the time nor count the rows."""
        times = self.time_columns() + (self.find(reading.time_column) if reading.time_column else [])
        others = [column for column in self.columns if not any(column is time for time in times)]
        return [column for column in others if not column.is_counter] or others

    def whole_rows(self, *columns: Column) -> np.ndarray:
        """Which rows have a value in each of the columns. The others are noted in the warnings."""
        if len({len(column.values) for column in columns}) > 1:
            raise InputError(f"{self.path}: {listed(list(columns))} differ in length")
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
