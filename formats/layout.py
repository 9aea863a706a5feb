"""Where the numbers of a sheet or a text file are, and reading its rows accordingly."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from formats import cells
from formats.table import Account, Column, Table, listed
from formats.units import split_unit
from physics.errors import InputError
from physics.quantities import Array

Cells = list[str]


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
    own_marks: dict[int, str]
    """The decimal mark of each column that does not use the file's."""
    start: int = 0
    unread: list[Column] = field(default_factory=list)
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
        text = row[place].removesuffix(self.suffixes.get(place, "")).rstrip()
        return cells.number(text, self.own_marks.get(place, self.decimal))

    def has_number(self, row: Cells, place: int) -> bool:
        value = self.value(row, place)
        return value is not None and not math.isnan(value)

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
        passed_over += [f"{listed(self.unread)}, without numbers"] if self.unread else []
        marks = "".join(f", but {mark!r} in column {place + 1}" for place, mark in self.own_marks.items())
        kind = f"{kind}, decimal {self.decimal!r}{marks}"
        return Table(self.path, columns, self.warnings, kind, passed_over, self.unread)
