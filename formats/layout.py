"""Finding the data, the names and the units among the first rows of a sheet or a text file."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from formats import cells
from formats.stated_step import steps_in_header
from formats.table import Account, Column, Table
from formats.units import find_unit, split_unit
from physics.errors import InputError, Setting
from physics.quantities import Array

Cells = list[str]
HEAD_ROWS = 600
_MOST_COLUMNS = 1024


@dataclass
class Layout:
    """Where the numbers are. `start` indexes the first data row, and `places` the numeric columns."""

    path: Path
    decimal: str
    places: list[int]
    clocks: set[int]
    width: int
    has_text: bool
    suffixes: dict[int, str]
    """The unit that a column repeats in each cell."""
    start: int = 0
    headings: dict[int, tuple[str, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    accounts: tuple[Account, ...] = ()
    _damaged: list[int] = field(default_factory=list)
    _short: dict[int, int] = field(default_factory=dict)
    """The line of each data row that lacks a field."""
    _skipped: int = 0
    rows_read: int = 0

    def value(self, row: Cells, place: int) -> float | None:
        """A cell's number, NaN for an empty one, or None for text."""
        if place >= len(row) or cells.is_missing(row[place]):
            return np.nan
        if place in self.clocks:
            return cells.clock_time(row[place])
        return cells.number(row[place].removesuffix(self.suffixes.get(place, "")).rstrip(), self.decimal)

    def parse(self, rows: list[Cells], first_line: int) -> Array:
        """Blank rows, comments and repeated headers are passed over. Damaged cells become gaps, and are counted."""
        parsed: list[list[float]] = []
        for line, row in enumerate(rows, first_line):
            if not any(row) or (row[0].startswith(("#", "//", "```")) and not row[0].endswith(("!", "N/A"))):
                self._skipped += any(row)
                continue
            values = [self.value(row, place) for place in self.places]
            overfull = not self.has_text and any(cells.number(c, self.decimal) is not None for c in row[self.width :])
            if overfull or None in values:
                if tuple(split_unit(c)[0] for c in row[: self.width]) == tuple(n for n, _ in self.headings.values()):
                    self._skipped += 1
                    continue
                self._damaged.append(line)
            elif len(row) <= self.places[-1]:
                self._short[self.rows_read + len(parsed)] = line
            parsed.append([np.nan if value is None or overfull else value for value in values])
        return np.array(parsed, dtype=float).reshape(-1, len(self.places))

    def _blank_short_rows(self, values: Array) -> None:
        """Nobody can tell which field such a row lacks. At the end, though, it is the last columns that ran out."""
        short = list(self._short)
        ran_out = 0
        while ran_out < len(short) and short[-1 - ran_out] == len(values) - 1 - ran_out:
            ran_out += 1
        if short := short[: len(short) - ran_out] if ran_out > 5 else short:
            values[short] = np.nan
            self.warnings.append(
                f"{self.path.name}: {len(short)} row(s) lack a field, first on line {self._short[short[0]]}. "
                "They are treated as gaps"
            )

    def table(self, values: Array, kind: str) -> Table:
        self._blank_short_rows(values)
        filled = np.flatnonzero(np.isfinite(values).any(axis=1))
        values = values[: filled[-1] + 1] if len(filled) else values
        columns = [
            Column(
                *self.headings.get(place, (f"column {k + 1}", "")), values[:, k], self.accounts, place in self.clocks
            )
            for k, place in enumerate(self.places)
        ]
        if len(self._damaged) > max(0.2 * len(values), 5):
            raise InputError(
                f"{self.path}: {len(self._damaged)} rows hold text or extra cells where numbers belong, "
                f"first on line {self._damaged[0]}. Look at how the numbers are written there"
            )
        if self._damaged:
            self.warnings.append(
                f"{self.path.name}: {len(self._damaged)} row(s) hold text or extra cells where numbers belong, "
                f"first on line {self._damaged[0]}. They are treated as gaps"
            )
        counts = {
            "line(s) above the data": self.start,
            "comment(s) or repeated heading(s)": self._skipped,
            "row(s) with text or extra cells": len(self._damaged),
            "row(s) that lack a field": len(self._short),
        }
        passed_over = [f"{count} {what}" for what, count in counts.items() if count]
        return Table(self.path, columns, self.warnings, f"{kind}, decimal {self.decimal!r}", passed_over)


def data_sample(rows: list[Cells]) -> list[Cells]:
    """Rows that are surely data: the later two thirds of those with a digit."""
    numbered = [row for row in rows if any(character.isdigit() for cell in row for character in cell[:40])]
    return numbered[max(len(numbered) // 3, len(numbered) - 200) :]


def find_layout(path: Path, rows: list[Cells], decimal: str | None, *, spaced: bool = False) -> Layout:
    """`spaced` says that the rows were split at white space, which also splits names."""
    if decimal not in (None, ".", ","):
        raise InputError(f"{Setting.DECIMAL}: must be . or , and not {decimal!r}")
    if max(map(len, rows), default=0) > _MOST_COLUMNS:
        raise InputError(f"{path}: has more than {_MOST_COLUMNS} columns. Put each signal in a column, not a row")
    sample = data_sample(rows)
    suffixes = {place: unit for row in sample[:20] for place, cell in enumerate(row) if (unit := cells.unit_in(cell))}
    if suffixes:
        sample = [[cells.without_unit(cell) for cell in row] for row in sample]
    decimal = decimal or cells.decimal_mark(cell for row in sample for cell in row)
    if decimal is None:
        raise InputError(
            f"{path}: in numbers such as 1,234 the comma may mark decimals or thousands. Give {Setting.DECIMAL} , or ."
        )
    numbers = Counter[int]()
    clocks = Counter[int]()
    texts = Counter[int]()
    for row in sample:
        for place, cell in enumerate(row):
            if not cells.is_missing(cell):
                kind = numbers if cells.number(cell, decimal) is not None else texts
                (clocks if kind is texts and cells.clock_time(cell) is not None else kind)[place] += 1
    usual = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    places = [p for p in range(usual) if numbers[p] + clocks[p] > texts[p]]
    if not places:
        raise InputError(f"{path}: no columns of numbers were found in its first {HEAD_ROWS} rows")
    has_text = any(count > len(sample) / 2 for count in texts.values())
    layout = Layout(path, decimal, places, {p for p in places if clocks[p] > numbers[p]}, usual, has_text, suffixes)
    layout.start = _first_data_row(layout, rows)
    _name_columns(layout, [row for row in rows[: layout.start] if any(row)], sample, spaced)
    _name_from_side_notes(layout, rows[:30])
    layout.accounts = steps_in_header(rows[: layout.start])
    return layout


def _with_damaged_first_rows(layout: Layout, rows: list[Cells], start: int) -> int:
    """A row that is half numbers, between a header and the data, is data with a bad cell and not a second header."""

    def numbers(row: Cells) -> int:
        return sum(value is not None and value == value for value in (layout.value(row, p) for p in layout.places))

    first = start
    while first and len(rows[first - 1]) == layout.width > 1 and 2 * numbers(rows[first - 1]) >= len(layout.places):
        first -= 1
    header = rows[first - 1] if first else []
    return first if sum(map(bool, header)) >= len(layout.places) and not numbers(header) else start


def _first_data_row(layout: Layout, rows: list[Cells]) -> int:
    def is_data(row: Cells) -> bool:
        values = [layout.value(row, place) for place in layout.places]
        known = sum(value is not None and value == value for value in values)
        fits = layout.has_text or not any(row[layout.width :])
        return fits and None not in values and known >= min(2, len(values))

    filled = [(index, is_data(row)) for index, row in enumerate(rows) if any(row)]
    for at, (index, data) in enumerate(filled):
        following = [good for _, good in filled[at + 1 : at + 7]]
        if data and sum(following) >= len(following) / 2:
            return _with_damaged_first_rows(layout, rows, index)
    raise InputError(f"{layout.path}: no run of numeric rows was found in its first {HEAD_ROWS} rows")


def _rejoin(row: Cells, count: int) -> Cells:
    """Names that were split at spaces, with each unit back beside its name."""
    joined: Cells = []
    for word in row:
        if joined and word[0] in "([" and len(row) > count:
            joined[-1] += " " + word
        else:
            joined.append(word)
    return [" ".join(joined)] if count == 1 and not any(word.endswith(",") for word in row) else joined


def _name_columns(layout: Layout, above: list[Cells], sample: list[Cells], spaced: bool) -> None:
    places = layout.places
    count = len(layout.places)
    whole_file_unit = ""
    candidates = []
    for row in above:
        if stated := re.fullmatch(r"[#%\s]*units?\s*[:=]\s*(\S+)\s*", " ".join(row)[:80], re.IGNORECASE):
            whole_file_unit = stated[1]
            continue
        row = [row[0].lstrip("#% "), *row[1:]]
        row = _rejoin([word for word in row if word], layout.width) if spaced else row
        named = [cell for cell in row if cell]
        wordy = any(cells.number(cell, layout.decimal) is None for cell in named)
        if wordy and len(named) >= max(count - 1, min(count, 2)) and not any(row[layout.width + 1 :]):
            candidates.append(row)
    # With no row that names nearly every column, the last may still be a header with too few names.
    fallback = above[-1] if above and sum(map(bool, above[-1])) > 1 and not spaced and len(above[-1]) < count else []
    names = candidates[-1] if candidates else fallback
    units = [""]
    for before, row in pairwise(candidates):
        if sum(find_unit(cell) is not None or cell[:1] in "([" for cell in row if cell) > sum(map(bool, row)) / 2:
            names = before
            units = row
            break
    if spaced and len(names) > layout.width:
        names = []
    if names and len(names) <= places[-1]:
        names = _match_short_header(layout, names, sample)
    for k, place in enumerate(places):
        name, unit = split_unit(names[place]) if place < len(names) else ("", "")
        if place < len(units) and units[place].strip("()[] -"):
            name = name if find_unit(unit) == find_unit(units[place]) or place >= len(names) else names[place]
            unit = units[place].strip("()[] ")
        is_time = k == 0 and count > 1
        layout.headings[place] = (
            name or f"column {k + 1}",
            layout.suffixes.get(place) or unit or ("" if is_time else whole_file_unit),
        )


def _match_short_header(layout: Layout, names: Cells, sample: list[Cells]) -> Cells:
    """Loggers often leave their first column, the time, without a name."""
    if all(cell.lstrip("+-").isdigit() for row in sample for cell in row) and layout.width >= len(names) + 2:
        raise InputError(
            f"{layout.path}: has {len(names)} names for {layout.width} columns of whole numbers, so the comma may be "
            "both separator and decimal mark. Save it with semicolons or tabs"
        )
    first = np.array([layout.value(row, 0) for row in sample], dtype=float)
    rising = np.all(np.diff(first[np.isfinite(first)]) > 0)
    if len(names) == layout.places[-1] and rising and not Column(*split_unit(names[0]), first).is_time:
        layout.warnings.append(f"{layout.path.name}: has one name too few. Its rising first column is taken as time")
        return ["time", *names]
    layout.warnings.append(f"{layout.path.name}: its {len(names)} names do not match its columns, which are numbered")
    return []


def _name_from_side_notes(layout: Layout, rows: list[Cells]) -> None:
    """Tektronix oscilloscopes write their settings beside the data."""
    notes = {row[0]: row[1] for row in rows if len(row) > 3}
    if "Vertical Units" in notes and len(layout.places) >= 2:
        layout.places = layout.places[-2:]
        layout.headings = {
            layout.places[0]: ("time", notes.get("Horizontal Units", "")),
            layout.places[1]: (notes.get("Source", "column 2"), notes["Vertical Units"]),
        }
