"""LabVIEW measurement files (.lvm)."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from formats import cells
from formats.delimited import split
from formats.files import open_text
from formats.table import Account, Column, Table
from formats.units import split_unit
from physics.errors import InputError
from physics.quantities import Array

MARK = "LabVIEW Measurement"


def _number(text: str) -> float | None:
    return cells.number(text.replace(",", "."), ".")


@dataclass
class _Segment:
    """The rows under one header. A key that it does not repeat keeps its value."""

    header: dict[str, list[str]]
    first_row: int

    def setting(self, key: str, place: int) -> str:
        """Some writers give one value for all the channels."""
        values = self.header.get(key, [])
        own = values[place - 1] if place <= len(values) else ""
        return own or (values[0] if values and key != "Y_Unit_Label" else "")

    def stamp_s(self, place: int) -> float | None:
        seconds = cells.clock_time(self.setting("Time", place)[:30])
        try:
            days = date.fromisoformat(self.setting("Date", place).replace("/", "-")).toordinal()
        except ValueError:
            days = 0
        return None if seconds is None else seconds + 86400.0 * (days - 730_000)


@dataclass
class _Contents:
    names: list[str] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)
    segments: list[_Segment] = field(default_factory=list)


def _contents(path: Path) -> _Contents:
    found = _Contents()
    header: dict[str, list[str]] = {}
    is_new = True
    with open_text(path) as file:
        separator = next((mark for mark in file.readline(200).partition(MARK)[2][:1] if mark in ",;"), "\t")
        for line in file:
            row = split(line.rstrip("\n"), separator)
            if row[0] == "X_Value":
                found.names = row
            elif row[0][:1].isalpha() and not cells.is_missing(row[0]):
                header[row[0]] = row[1:]
                is_new = is_new or row[0] in ("X0", "Delta_X", "Time")
                if row[0] == "Separator" and row[1:2] == ["Comma"]:
                    separator = ","
            elif found.names and any(row) and not row[0].startswith("*"):
                if is_new:
                    found.segments.append(_Segment(dict(header), len(found.rows)))
                    is_new = False
                values = [_number(cell) for cell in row[: len(found.names)]]
                padding = [np.nan] * (len(found.names) - len(row))
                found.rows.append([np.nan if value is None else value for value in values] + padding)
    if not found.rows or len(set(map(len, found.rows))) > 1:
        raise InputError(f"{path}: this LabVIEW file has no data rows under one X_Value line")
    return found


def _continued(x: Array) -> Array:
    """Where X starts again, the block is taken to follow the one before with no pause."""
    rows = np.flatnonzero(np.isfinite(x))
    steps = np.diff(x[rows])
    if not np.any(steps < 0):
        return x
    restarts = np.flatnonzero(steps < 0)
    shifts = np.zeros(len(x))
    shifts[rows[restarts + 1]] = np.maximum(steps[restarts - 1], 0) - steps[restarts]
    return x + np.cumsum(shifts)


def _by_stamps(segments: list[_Segment], x: Array, place: int) -> Array | None:
    """Each segment at the time of day in its header. None where those do not advance."""
    stamps = [segment.stamp_s(place) for segment in segments]
    known = [stamp for stamp in stamps if stamp is not None]
    if len(known) < max(len(stamps), 2) or not np.all(np.diff(known) > 0) or not np.isfinite(x[0]):
        return None
    whole_seconds = all(stamp % 1 == 0 for stamp in known)
    times = []
    next_s = 0.0
    for stamp, part in zip(known, np.split(x, [segment.first_row for segment in segments[1:]]), strict=True):
        own = part - part[0]
        step = float(np.nanmedian(np.diff(own))) if np.isfinite(own).sum() > 1 else 0.0
        start = stamp - known[0]
        if start - next_s < (1.0 if whole_seconds else step / 2):
            start = next_s
        times.append(start + own)
        next_s = float(np.nanmax(times[-1], initial=start, where=np.isfinite(own))) + step
    return np.concatenate(times)


def _accounts(segments: list[_Segment], x: Array, place: int, warnings: list[str]) -> tuple[Account, ...]:
    name = "X_Value"
    if not np.isfinite(x).any():
        name = "Delta_X"
        counts = np.diff([*(segment.first_row for segment in segments), len(x)])
        starts = [_number(segment.setting("X0", place)) or 0.0 for segment in segments]
        steps = [_number(segment.setting("Delta_X", place)) or 0.0 for segment in segments]
        if not all(steps):
            return ()
        x = np.concatenate([a + b * np.arange(count) for a, b, count in zip(starts, steps, counts, strict=True)])
    restarts = bool(np.any(np.diff(x[np.isfinite(x)]) < 0))
    x = _continued(x)
    stamped = _by_stamps(segments, x, place)
    # X0 already tells the channels' starts apart where the writer set it, and the stamps do where it did not.
    same_x0 = _number(segments[0].setting("X0", place)) == _number(segments[0].setting("X0", 1))
    start_s = (segments[0].stamp_s(place) or 0.0) - (segments[0].stamp_s(1) or 0.0) if same_x0 else 0.0
    if stamped is None:
        if restarts:
            warnings.append("its X values start again, so its blocks are taken to follow each other with no pause")
        return (Account(name, x, start_s=start_s),)
    by_stamps = Account("the segments' Time", stamped, start_s=start_s)
    return (by_stamps,) if restarts else (Account(name, x, start_s=start_s), by_stamps)


def read_lvm(path: Path) -> Table:
    """Segments are joined. The sample counts in the headers are often wrong, so the rows alone are counted."""
    found = _contents(path)
    data = np.array(found.rows)
    columns = []
    warnings: list[str] = []
    x = data[:, 0]
    for place, heading in enumerate(found.names):
        if heading == "X_Value":
            x = data[:, place]
        elif heading != "Comment" and np.isfinite(data[:, place]).any():
            name, unit = split_unit(heading)
            unit = found.segments[0].setting("Y_Unit_Label", place) or unit
            columns.append(Column(name, unit, data[:, place], _accounts(found.segments, x, place, warnings)))
    if not columns:
        raise InputError(f"{path}: every channel in this LabVIEW file is empty")
    kind = f"LabVIEW measurement file of {len(found.segments)} segment(s)"
    return Table(path, columns, [f"{path.name}: {warning}" for warning in warnings[:1]], kind)
