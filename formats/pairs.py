"""Lines of `name:value` pairs, as for Arduino's plotter, perhaps behind the serial monitor's time stamp."""

import re
from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from formats import cells
from formats.table import Column, Table
from formats.units import find_unit, split_unit

_STAMP = re.compile(r"\s*\[?(\d{1,2}:\d\d:\d\d(?:\.\d+)?)\]? ?(?:->|>)?")
_NAME = re.compile(r"([^\W\d][^:=,;|\t]{0,40}?) ?[:=]")
_PAIR = re.compile(
    rf"[\s,;|>]*{_NAME.pattern} *([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?|nan|ovf|inf)"
    r"(?: ?([^\d\s:=,;|]{1,6})(?=\s*$|\s*[,;|\t]|\s+[^\s:=]))?(?![\d:])"
)
_REMARKS = re.compile(r"(?:(?:^|(?<=[,;|\t])| *[,;|\t])[^\d,;|\t]*(?=[,;|\t]|$))*")
"""Whole fields with no digit, such as `ok` or `state:RUN`."""
_LONGEST_LINE = 2000
_MOST_NAMES = 64
_ROWS_FOR_NAMES = 100
_CLOCK = "clock"


def _plain(line: str) -> str:
    """Without the quotes that a spreadsheet adds."""
    return line[:_LONGEST_LINE].replace('"', "")


def _past_remarks(line: str, at: int) -> int:
    remarks = _REMARKS.match(line, at)
    return remarks.end() if remarks else at


def _pairs(line: str) -> list[tuple[str, str, str]]:
    """Name, value and unit of each. Nothing, unless the whole line is made of them and of remarks."""
    stamp = _STAMP.match(line)
    at = stamp.end() if stamp else 0
    found = []
    while pair := _PAIR.match(line, at) or _PAIR.match(line, _past_remarks(line, at)):
        has_unit = bool(pair[3] and (find_unit(pair[3]) or not line[pair.end() :].lstrip(" ")[:1].isalpha()))
        found.append((pair[1], pair[2], pair[3] if has_unit else ""))
        at = pair.end() if has_unit else pair.end(2)
    if not found or line[_past_remarks(line, at) :].strip(" \t,;|"):
        return []
    return [(_CLOCK, stamp[1], ""), *found] if stamp else found


def are_pairs(lines: list[str]) -> bool:
    return sum(bool(_pairs(_plain(line))) for line in lines) > 0.7 * len(lines)


def read_pairs(path: Path, lines: Iterable[str]) -> Table:
    """A row ends with a line of several pairs, or where a name comes again."""
    values: dict[str, array[float]] = {}
    places: dict[str, array[int]] = {}
    units: dict[str, str] = {}
    row = 0
    others = 0
    unread_names: set[str] = set()
    for line in lines:
        plain = _plain(line)
        pairs = _pairs(plain)
        others += not pairs and bool(line.strip())
        if pairs and row < _ROWS_FOR_NAMES:
            unread_names.update(_NAME.findall(plain))
        names = [name for name, _, _ in pairs if name != _CLOCK]
        if len(names) > 1 or any(name in places and places[name][-1] == row for name in names):
            row += 1
        for name, text, unit in pairs:
            if name in values or len(values) < _MOST_NAMES:
                value = cells.clock_time(text) if name == _CLOCK else cells.number(text.replace(",", "."), ".")
                values.setdefault(name, array("d")).append(np.nan if value is None else value)
                places.setdefault(name, array("q")).append(row)
                units.setdefault(name, unit)
    first = min(rows[0] for rows in places.values())
    most = max(map(len, places.values()))
    columns = []
    rare = []
    unread_names.update(places)
    for heading, rows in places.items():
        if len(rows) < most / 20:  # A status line, or a name that the start of the log cut in two.
            rare.append(f"{len(rows)} value(s) of {heading!r}")
            continue
        unread_names.discard(heading)
        filled = np.full(row + 1 - first, np.nan)
        filled[np.asarray(rows) - first] = values[heading]
        name, unit = split_unit(heading)
        columns.append(Column(name, units[heading] or unit, filled, is_clock=heading == _CLOCK))
    unread = [Column(*split_unit(heading), np.empty(0)) for heading in sorted(unread_names)]
    passed_over = [f"{others} other line(s)"] * bool(others) + rare
    return Table(path, columns, kind="name:value lines", passed_over=passed_over, unread=unread)
