"""Ground motions from any file that holds one. A missing unit or time step is asked for, never guessed."""

import re
from pathlib import Path

import numpy as np

from formats.agencies import agency_traces
from formats.files import read_text
from formats.reader import is_binary_table, read_table
from formats.table import Column, ReadOptions, Table
from formats.units import find_unit
from physics.earthquake import GroundMotion, synthetic_earthquake
from physics.errors import InputError, Setting

LARGEST_RECORD_BYTES = 256 * 2**20


def _table(path: Path, reading: ReadOptions) -> Table:
    if is_binary_table(path):
        return read_table(path, reading)
    text = read_text(path, LARGEST_RECORD_BYTES)
    try:
        traces = agency_traces(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if traces is None:
        table = read_table(path, reading)
        count = re.match(r"(?:\D.*\n){0,5}\s*(\d{2,})[ \t]*\n", text[:1000])
        if count and len(table.columns) > 1 and int(count[1]) > len(table.columns[0].values):
            raise InputError(
                f"{path}: it is truncated: it promises {count[1]} rows, and has {len(table.columns[0].values)}"
            )
        return table
    for trace in traces:
        if not 0 < trace.dt_s < 1e3:
            raise InputError(f"{path}: its header gives a time step of {trace.dt_s:g} s")
    return Table(path, [Column(t.name, t.unit, t.values, np.arange(len(t.values)) * t.dt_s) for t in traces])


def _motion(table: Table, column: Column, reading: ReadOptions) -> GroundMotion:
    questions = []
    try:
        time = table.time_of(column, reading)
    except InputError as error:
        questions.append(str(error))
    try:
        values = column.values * table.factor(column, "acceleration", reading.unit, Setting.UNIT)
    except InputError as error:
        questions.append(str(error))
    if questions:
        raise InputError("\n".join(questions))
    gaps = ~(np.isfinite(values) & np.isfinite(time))
    if gaps.any() or len(values) < 4:
        problem = f"has no number in data row {np.argmax(gaps) + 1}" if gaps.any() else "has fewer than 4 samples"
        raise InputError(f"{table.path}: {column.name!r} {problem}. The file may be truncated or damaged")
    if time[-1] < time[0]:
        time, values = time[::-1], values[::-1]
    step = float(f"{(time[-1] - time[0]) / (len(time) - 1):.7g}")
    uneven = np.abs(np.diff(time) - step) > 0.25 * step
    if step <= 0 or uneven.any():
        raise InputError(
            f"{table.path}: the time step is uneven at {time[np.argmax(uneven)]:g} s. A record needs every sample"
        )
    return GroundMotion(column.name, step, values)


def _channels(table: Table, reading: ReadOptions) -> list[Column]:
    if reading.column is not None:
        numbered = dict(enumerate(table.signals(reading), 1))
        if reading.column.isdecimal() and int(reading.column) in numbered:
            return [numbered[int(reading.column)]]
        named = [column for column in numbered.values() if reading.column.casefold() in column.name.casefold()]
        return named if len(named) == 1 else [table.column(reading.column, Setting.CHANNEL)]
    signals = table.signals(reading)
    if len(signals) > 1 and len(signals) == len(table.columns) and re.fullmatch(r"column \d+", signals[-1].name):
        raise InputError(
            f"{table.path}: has {len(signals)} unnamed columns and no time. They may be channels, or one record "
            f"written across the lines. Choose one with {Setting.CHANNEL}, or save the record as a single column"
        )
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
    table = _table(path, reading)
    return [_motion(table, column, reading) for column in _channels(table, reading)]


def load_record(
    path: Path | str, *, channel: str | int | None = None, unit: str | None = None, dt_s: float | None = None
) -> GroundMotion:
    """One channel of a ground motion, in m/s². Give what the file does not state."""
    motions = read_ground_motions(Path(path), ReadOptions(None if channel is None else str(channel), unit, dt_s=dt_s))
    if len(motions) > 1:
        choices = ", ".join(f"{number} ({motion.name})" for number, motion in enumerate(motions, 1))
        raise InputError(f"{path}: which channel? Give {Setting.CHANNEL} one of {choices}")
    return motions[0]
