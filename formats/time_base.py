"""The one place that decides when a column's samples were taken, from every account that its file gives."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from formats.table import Account, Column, ReadOptions, Table, listed
from formats.time_column import seconds_in
from physics.errors import InputError, Setting
from physics.quantities import Array

_SAME_STEP = 0.02
_OWN_BOOKKEEPING = ("lost_time", "tick_time")


@dataclass(frozen=True)
class TimeBase:
    seconds: Array
    """For each of the column's values. NaN marks a row with no time."""
    source: str
    start_s: float = 0.0

    @property
    def step_s(self) -> float:
        return _step(Account("", self.seconds))

    @property
    def pauses(self) -> int:
        steps = np.abs(np.diff(self.seconds[np.isfinite(self.seconds)]))
        return int(np.count_nonzero(steps > 1.5 * self.step_s))

    def __str__(self) -> str:
        return f"{self.source}, in steps of {self.step_s:.6g} s" + (
            f", with {self.pauses} gap(s)" if self.pauses else ""
        )


def _step(account: Account) -> float:
    if account.seconds is None:
        return account.step_s or 0.0
    steps = np.diff(account.seconds[np.isfinite(account.seconds)])
    return abs(float(np.median(steps))) if len(steps) else 0.0


def _agree(first: Account, second: Account) -> bool:
    step = max(_step(first), _step(second))
    if first.seconds is None or second.seconds is None:
        return abs(_step(first) - _step(second)) <= _SAME_STEP * step
    apart = (first.seconds - second.seconds)[np.isfinite(first.seconds + second.seconds)]
    span = float(np.nanmax(first.seconds) - np.nanmin(first.seconds))
    return bool(len(apart) and np.ptp(apart) <= max(1.5 * step, 0.003 * span))


def _runs_on(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.count_nonzero(steps > 0) > 9 * np.count_nonzero(steps < 0))


def _partners(table: Table, column: Column) -> list[Column]:
    """The time columns that may be this column's: those of its group or run, or the nearest of a repeated one."""
    times = [
        time
        for time in table.time_columns()
        if len(time.values) == len(column.values) and time is not column and time.name not in _OWN_BOOKKEEPING
    ]
    if related := [time for time in times if time.group and f"{column.group}/".startswith(f"{time.group}/")]:
        times = [time for time in related if len(time.group) == max(len(each.group) for each in related)]
    if len(times) > 1:  # A duration, such as a delay, is in seconds too, but does not run on.
        times = [time for time in times if _runs_on(time.values)] or times
    place = {id(each): index for index, each in enumerate(table.columns)}
    places = [place[id(time)] for time in times]
    is_repeated = len({re.sub(r"[\d_ ]", "", time.bare_name) for time in times}) == 1
    if len(times) > 1 and is_repeated and np.all(np.diff(places) > 1):
        before = [time for time in times if place[id(time)] < place.get(id(column), 0)]
        after = [time for time in times if place[id(time)] > place.get(id(column), 0)]
        return (before[-1:] if places[0] == 0 else after[:1]) or times
    return times


def _from_column(table: Table, time: Column, reading: ReadOptions) -> Account:
    seconds = seconds_in(table, time, reading)
    names = {column.name: column for column in table.columns}
    # An export of format version 1 has the ticks' time, and beside it the time that was lost between them.
    if time.name == "time" and "lost_time" in names and "tick_time" not in names:
        lost = names["lost_time"].values
        if len(lost) == len(seconds):
            return Account(f"{time.heading} plus lost_time", seconds + np.nancumsum(lost))
    return Account(time.heading, seconds)


def _is_default(account: Account) -> bool:
    """A step of exactly 1 is what LabVIEW and others store when nobody has told them."""
    return _step(account) == 1.0


def _chosen(table: Table, column: Column, reading: ReadOptions) -> Account:
    if reading.time_column is not None:
        stored = [account for account in column.accounts if account.name.casefold() == reading.time_column.casefold()]
        if stored:
            return stored[0]
        time = table.column(reading.time_column, Setting.TIME_COLUMN)
        if len(time.values) != len(column.values):
            raise InputError(f"{table.path}: {listed([time, column])} differ in length")
        return _from_column(table, time, reading)
    accounts = []
    errors = []
    for time in _partners(table, column):
        try:
            accounts.append(_from_column(table, time, reading))
        except InputError as error:
            errors.append(error)
    stored = [account for account in column.accounts if not _is_default(account)]
    accounts += stored
    if not accounts:
        if errors:
            raise errors[0]
        if unread := [each for each in table.unread if each.is_time]:
            raise InputError(f"{table.without_numbers(unread[0])}. Give the time step in seconds with {Setting.DT_S}")
        found = "stores only a step of 1, which is a default" if column.accounts else "states no time step"
        other = f", or give {Setting.TIME_COLUMN} one of {listed(table.columns)}" if len(table.columns) > 1 else ""
        raise InputError(f"{table.path}: {found}. Give it in seconds with {Setting.DT_S}{other}")
    if reading.dt_s is not None:
        accounts = [each for each in accounts if _agree(each, Account("", step_s=reading.dt_s))] or accounts[:1]
    if not all(_agree(accounts[0], other) for other in accounts[1:]):
        told = ", and ".join(f"{each.name!r} steps by {_step(each):.6g} s{_span(each)}" for each in accounts[:6])
        raise InputError(
            f"{table.path}: its accounts of time disagree: {told}. Which column is time? "
            f"Give {Setting.TIME_COLUMN} the name of the right one, or give the step with {Setting.DT_S}"
        )
    return min(accounts, key=lambda each: (each.seconds is None, _is_clock(table, each)))


def _is_clock(table: Table, account: Account) -> bool:
    """A clock says when a reading arrived, and any other column when it was taken."""
    return any(column.is_clock and column.heading == account.name for column in table.columns)


def _span(account: Account) -> str:
    if account.seconds is None:
        return ""
    return f" over {np.nanmax(account.seconds) - np.nanmin(account.seconds):.6g} s"


def _rows(table: Table, column: Column) -> Array:
    """The number of each row. Where a column counts them, it also shows those that were dropped."""
    for counter in table.columns:
        if len(counter.values) == len(column.values) and counter.is_counter:
            return (counter.values - np.nanmin(counter.values)) / _step(Account("", counter.values))
    return np.arange(len(column.values), dtype=float)


def time_base(table: Table, column: Column, reading: ReadOptions) -> TimeBase:
    for setting, value in ((Setting.DT_S, reading.dt_s), (Setting.TIME_SCALE, reading.time_scale)):
        if value is not None and not 0 < value < 1e6:
            raise InputError(f"{setting}: must be {'a time step ' * (setting is Setting.DT_S)}above 0, not {value}")
    scale = reading.time_scale or 1.0
    if reading.dt_s is None or reading.time_column:
        account = _chosen(table, column, reading)
    else:
        account = Account("the step given", step_s=reading.dt_s)
        with suppress(InputError):
            account = _chosen(table, column, reading)
    if reading.dt_s is not None and not _agree(account, Account("", step_s=reading.dt_s)):
        raise InputError(
            f"{table.path}: its own time step is {_step(account):g} s, but {Setting.DT_S} says {reading.dt_s:g} s. "
            f"To overrule the file, as for a slowed film, give {Setting.TIME_SCALE} "
            f"{reading.dt_s / (_step(account) or 1):.6g} in its place"
        )
    seconds = _rows(table, column) * _step(account) if account.seconds is None else account.seconds
    base = TimeBase(seconds, account.name, account.start_s)
    if scale == 1:
        return base
    return replace(
        base, seconds=scale * seconds, source=f"{account.name} times {scale:g}", start_s=scale * base.start_s
    )


def on_times_of(base: TimeBase, table: Table, other: Column, reading: ReadOptions) -> Array:
    """Another column's values at these times, lined up by the start of each. NaN where it has none."""
    own = time_base(table, other, reading)
    times = own.seconds + (own.start_s - base.start_s)
    if np.array_equal(times, base.seconds, equal_nan=True):
        return other.values
    known = np.flatnonzero(np.isfinite(times + other.values))
    known = known[np.argsort(times[known])]
    if len(known) < 2 or times[known[0]] >= np.nanmax(base.seconds) or times[known[-1]] <= np.nanmin(base.seconds):
        raise InputError(f"{table.path}: {other.heading!r} was not recorded at the same time as the other column")
    from scipy.interpolate import CubicSpline

    known = known[np.r_[True, np.diff(times[known]) > 0]]
    return CubicSpline(times[known], other.values[known], extrapolate=False)(base.seconds)
