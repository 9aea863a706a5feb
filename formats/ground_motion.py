"""Ground motions from any file that holds one. A missing unit or time step is asked for, never guessed."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from formats import cells
from formats.agencies import KNOWN_FORMATS, agency_traces
from formats.files import read_text
from formats.reader import is_binary_table, read_table
from formats.record_checks import record_doubts
from formats.table import Account, Column, ReadOptions, Table
from formats.time_base import time_base
from formats.units import find_unit
from physics.earthquake import GroundMotion, synthetic_earthquake
from physics.errors import InputError, Setting

LARGEST_RECORD_BYTES = 256 * 2**20


def _across_lines(path: Path, text: str) -> Table:
    """From the first full line of numbers to the last line that has any."""
    rows = [_numbers_in(line) for line in text.split("\n") if line.strip()]
    width = Counter(len(row) for row in rows if row).most_common(1)
    if not width:
        raise InputError(f"{path}: has no lines of numbers")
    first = next(at for at, row in enumerate(rows) if len(row) == width[0][0])
    last = max(at for at, row in enumerate(rows) if row)
    if odd := [at for at in range(first, last) if len(rows[at]) != width[0][0]]:
        raise InputError(
            f"{path}: data line {odd[0] - first + 1} does not have {width[0][0]} numbers, as the others do"
        )
    values = np.array([value for row in rows[first : last + 1] for value in row])
    passed_over = [f"{first} line(s) above the data"] * bool(first)
    return Table(path, [Column("record", "", values)], kind="values across the lines", passed_over=passed_over)


def _numbers_in(line: str) -> list[float]:
    """Nothing, unless the line holds only numbers. They may touch where a minus sign fills the gap."""
    has_commas = "." not in line and bool(re.search(r"\d,\d+([eE][-+]?\d+)?[\s;]+[-+]?\d", line))
    spaced = re.sub(r"(?<=[\d.])-", " -", line.replace(",", "." if has_commas else " ").replace(";", " "))
    numbers = [cells.number(word.upper().replace("D", "E"), ".") for word in spaced.split()]
    return [] if None in numbers else [number for number in numbers if number is not None]


def record_table(path: Path, reading: ReadOptions) -> Table:
    """Any table, or an agency's record as one."""
    if is_binary_table(path):
        return read_table(path, reading)
    text = read_text(path, LARGEST_RECORD_BYTES)
    try:
        traces = agency_traces(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if traces is None:
        return _across_lines(path, text) if reading.across_lines else _plain_table(path, text, reading)
    for trace in traces:
        if not 0 < trace.dt_s < 1e3:
            raise InputError(f"{path}: its header gives a time step of {trace.dt_s:g} s")
    columns = [Column(t.name, t.unit, t.values, (Account("its header", step_s=t.dt_s),)) for t in traces]
    return Table(path, columns, kind="strong-motion record")


def _plain_table(path: Path, text: str, reading: ReadOptions) -> Table:
    try:
        table = read_table(path, reading)
    except InputError as error:
        if error.settings:
            raise
        raise InputError(
            f"{error}. If it is no plain table, its format is unknown. {KNOWN_FORMATS}. "
            f"For one record with several values to a line, give {Setting.ACROSS_LINES}"
        ) from None
    count = re.match(r"(?:\D.*\n){0,5}\s*(\d{2,})[ \t]*\n", text[:1000])
    rows = len(table.columns[0].values)
    if count and len(table.columns) > 1 and table.time_columns() and int(count[1]) > rows:
        raise InputError(f"{path}: it is truncated: it promises {count[1]} rows, and has {rows}")
    return table


def _motion(table: Table, column: Column, reading: ReadOptions) -> GroundMotion:
    questions = []
    try:
        time = time_base(table, column, reading).seconds
    except InputError as error:
        questions.append(str(error))
    try:
        factor = table.factor(column, "acceleration", reading.unit, Setting.UNIT)
    except InputError as error:
        questions.append(str(error))
    if questions:
        raise InputError("\n".join(questions))
    values = column.values
    gaps = np.flatnonzero(~np.isfinite(values + time))
    if len(gaps):
        cause = "It ends there, so it may be truncated" if gaps[0] == len(values) - 1 else "A record needs every sample"
        raise InputError(f"{table.path}: {column.name!r} has no number in data row {gaps[0] + 1}. {cause}")
    if len(values) < 4:
        raise InputError(f"{table.path}: {column.name!r} has fewer than 4 samples")
    if time[-1] < time[0]:
        time = time[::-1]
        values = values[::-1]
    step = float(f"{(time[-1] - time[0]) / (len(time) - 1):.7g}")
    uneven = np.abs(np.diff(time) - step) > 0.25 * step
    if step <= 0 or uneven.any():
        raise InputError(
            f"{table.path}: the time step is uneven at {time[np.argmax(uneven)]:g} s. A record needs every sample"
        )
    doubts = record_doubts(values, column.unit or reading.unit or "", step)
    warnings = (*table.warnings, *(f"{table.path.name}: {column.name!r} {doubt}" for doubt in doubts))
    return GroundMotion(column.name, step, factor * values, warnings)


def _may_run_across(table: Table, signals: list[Column]) -> bool:
    """With no time column: columns that have no names, or where each line goes on from the end of the one before."""
    if len(signals) < 2 or len(signals) < len(table.columns) or not table.kind.startswith(("text", "sheet")):
        return False
    first = np.nan_to_num(signals[0].values)
    last = np.nan_to_num(signals[-1].values)
    goes_on = np.sum((first[1:] - last[:-1]) ** 2) < 0.5 * min(np.sum(np.diff(first) ** 2), np.sum(np.diff(last) ** 2))
    return bool(goes_on or re.fullmatch(r"column \d+", signals[-1].name))


def _channels(table: Table, reading: ReadOptions) -> list[Column]:
    signals = table.signals(reading)
    if _may_run_across(table, signals):
        doubt = (
            f"has {len(signals)} unnamed columns and no time. They may be channels, or one record written across the "
            f"lines, so that each holds one sample in {len(signals)}. For that, give {Setting.ACROSS_LINES}"
        )
        if reading.column is None:
            raise InputError(
                f"{table.path}: {doubt}. For a channel, give {Setting.CHANNEL}. Any other format is unknown"
            )
        table.warnings.append(f"{table.path.name}: {doubt}")
    if reading.column is not None:
        numbered = dict(enumerate(signals, 1))
        if reading.column.isdecimal() and int(reading.column) in numbered:
            return [numbered[int(reading.column)]]
        named = [column for column in numbered.values() if reading.column.casefold() in column.name.casefold()]
        return named if len(named) == 1 else [table.column(reading.column, Setting.CHANNEL)]
    accelerations = [
        column
        for column in signals
        if (unit.dimension == "acceleration" if (unit := find_unit(column.unit)) else not _named_otherwise(column))
    ]
    if not accelerations:
        held = ", ".join(repr(column.heading) for column in table.columns[:20])
        kinds = {unit.dimension for column in signals if (unit := find_unit(column.unit))}
        raise InputError(f"{table.path}: holds {' and '.join(sorted(kinds)) or held}, not acceleration ({held})")
    return accelerations


def _named_otherwise(column: Column) -> bool:
    return bool(re.match("vel|disp", column.name, re.IGNORECASE))


def read_ground_motions(path: Path, reading: ReadOptions = ReadOptions()) -> list[GroundMotion]:
    """Every acceleration channel of a file, or the one that `reading.column` gives by name or number.

    The name `synthetic`, where no file has it, gives the synthetic earthquake.
    """
    if path == Path("synthetic") and not path.exists():
        return [synthetic_earthquake()]
    table = record_table(path, reading)
    return [_motion(table, column, reading) for column in _channels(table, reading)]


def load_record(
    path: Path | str,
    *,
    channel: str | int | None = None,
    unit: str | None = None,
    dt_s: float | None = None,
    across_lines: bool = False,
) -> GroundMotion:
    """One channel of a ground motion, in m/s². Give what the file does not state."""
    motions = read_ground_motions(
        Path(path), ReadOptions(None if channel is None else str(channel), unit, dt_s=dt_s, across_lines=across_lines)
    )
    if len(motions) > 1:
        choices = ", ".join(f"{number} ({motion.name})" for number, motion in enumerate(motions, 1))
        raise InputError(f"{path}: which channel? Give {Setting.CHANNEL} one of {choices}")
    return motions[0]
