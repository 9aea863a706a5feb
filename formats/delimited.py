"""Delimited text of any separator: CSV, catman, oscilloscopes, Tracker, phyphox, serial logs. Read in pieces."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from formats import cells
from formats.files import open_text
from formats.finding_data import HEAD_ROWS, data_sample, find_layout
from formats.layout import Cells, Layout
from formats.pairs import are_pairs, read_pairs
from formats.stated_step import lift_increment
from formats.table import ReadOptions, Table
from physics.errors import InputError, Setting
from physics.quantities import Array

_PIECE_CHARACTERS = 2**22
_LONGEST_LINE = 100_000


def _pieces(path: Path) -> Iterator[list[str]]:
    with open_text(path) as file:
        rest = ""
        while text := file.read(_PIECE_CHARACTERS):
            *lines, rest = (rest + text).replace("\0", "").replace("\x1a", "").replace("\ufeff", "").split("\n")
            if max(map(len, [rest, *lines])) > _LONGEST_LINE:
                raise InputError(f"{path}: has a line of over {_LONGEST_LINE:,} characters, so it is no table")
            if len(text) < _PIECE_CHARACTERS:
                lines = [*lines, rest]
                rest = ""
            yield lines
        yield [rest]


def split(line: str, separator: str | None) -> Cells:
    """A line's cells. No separator means white space."""
    if '"' in line:
        text = line if separator else line.strip().replace("\t", " ")
        row = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True), [])
    else:
        row = line.split(separator)
    return [cell.strip().removeprefix("=").strip('"') for cell in row]


def _separator(path: Path, lines: list[str], decimal: str | None) -> str | None:
    sample = [row[0].strip(" ") for row in data_sample([[line] for line in lines])]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in sample) > len(sample) / 2

    for separator in ";|":
        if mostly(re.escape(separator)):
            return separator
    if mostly(r",\s") and not mostly(r"\d,\d*\d\t"):
        return ","
    if mostly(r"\S[^\t]*\t.*\S"):
        return "\t" if not mostly(r"^[-+.,\deE]+ +[-+.,\deE]+\s") else None
    if not mostly(","):
        return None
    words = [line.split() for line in sample]
    if sum(len(row) > 1 and all(cells.number(word, ",") is not None for word in row) for row in words) > len(words) / 2:
        return None
    if decimal == "." or not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", line) for line in sample):
        return ","
    # Each line is like 12,5: either two whole numbers or one with a decimal comma.
    heading = next((line for line in reversed(lines) if re.search(r"[^\W\deE]", line)), None)
    if decimal == "," or any(re.search(r",0\d|^-0,", line) for line in sample) or (heading and "," not in heading):
        return None
    if heading is None:
        raise InputError(
            f"{path}: a line such as {sample[0]!r} may be one number or two. Give {Setting.DECIMAL} , or ."
        )
    return ","


def _numbers(layout: Layout, lines: list[str], separator: str | None, first_line: int) -> Array:
    """A piece's values: at numpy's speed where every row is clean, else cell by cell."""
    filled = [line for line in lines if line]
    text = "\n".join(filled)
    regular = text.count(separator) == len(filled) * (layout.width - 1) if separator else not layout.has_text
    has_one_mark = not layout.own_marks and (layout.decimal == "." or "." not in text)
    if regular and text.strip() and not layout.clocks and has_one_mark:
        try:
            plain = text.replace(",", ".").split("\n") if layout.decimal == "," else filled
            columns = layout.places if separator else None
            values = np.loadtxt(plain, delimiter=separator, usecols=columns, comments=None, ndmin=2)
            if values.shape[1] == len(layout.places):
                return np.where(np.isfinite(values), values, np.nan)
        except ValueError:
            pass
    return layout.parse([split(line, separator) for line in lines], first_line)


def read_delimited(path: Path, reading: ReadOptions) -> Table:
    pieces = _pieces(path)
    lines = next(pieces)
    head = lines[:HEAD_ROWS]
    if are_pairs([row[0] for row in data_sample([[line] for line in head])]):
        return read_pairs(path, chain(lines, chain.from_iterable(pieces)))
    separator = _separator(path, head, reading.decimal)
    rows = [[] if line.lower().startswith("sep=") else split(line, separator) for line in head]
    layout = find_layout(path, lift_increment(rows), reading.decimal, spaced=separator is None)
    blocks = []
    line = layout.start + 1
    for piece in chain([lines[layout.start :]], pieces):
        blocks.append(_numbers(layout, piece, separator, line))
        layout.rows_read += len(blocks[-1])
        line += len(piece)
    return layout.table(np.concatenate(blocks), f"text parted by {repr(separator) if separator else 'spaces'}")
