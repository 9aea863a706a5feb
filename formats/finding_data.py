"""Finding the data among the first rows of a sheet or a text file."""

from collections import Counter
from pathlib import Path

from formats import cells
from formats.headings import name_columns, name_from_side_notes
from formats.layout import Cells, Layout
from formats.stated_step import steps_in_header
from physics.errors import InputError, Setting

HEAD_ROWS = 600
_MOST_COLUMNS = 1024
_SHORTEST_COLUMN = 12
_LEAST_EVIDENCE = 5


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
    is_stated = decimal is not None
    decimal = decimal or cells.decimal_mark(cell for row in sample for cell in row)
    if decimal is None:
        raise InputError(
            f"{path}: in numbers such as 1,234 the comma may mark decimals or thousands. Give {Setting.DECIMAL} , or ."
        )
    own_marks = {} if is_stated else _own_marks(rows, sample, decimal)
    numbers = Counter[int]()
    clocks = Counter[int]()
    texts = Counter[int]()
    for row in sample:
        for place, cell in enumerate(row):
            if not cells.is_missing(cell):
                kind = numbers if cells.number(cell, own_marks.get(place, decimal)) is not None else texts
                (clocks if kind is texts and cells.clock_time(cell) is not None else kind)[place] += 1
    usual = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    places = [p for p in range(usual) if numbers[p] + clocks[p] > texts[p]]
    if not places:
        raise InputError(f"{path}: no columns of numbers were found in its first {HEAD_ROWS} rows")
    has_text = any(count > len(sample) / 2 for count in texts.values())
    clock_places = {place for place in places if clocks[place] > numbers[place]}
    layout = Layout(path, decimal, places, clock_places, usual, has_text, suffixes, own_marks)
    layout.start = _first_data_row(layout, rows)
    blank = [place for place in range(usual) if place not in places and not texts[place]]
    layout.places = sorted(places + _ended_early(layout, rows, blank))
    name_columns(layout, [row for row in rows[: layout.start] if any(row)], sample, spaced)
    name_from_side_notes(layout, rows[:30])
    layout.accounts = steps_in_header(rows[: layout.start])
    return layout


def _own_marks(rows: list[Cells], sample: list[Cells], decimal: str) -> dict[int, str]:
    """The columns that plainly use the other mark. Their first rows count too: 0.010 tells what 4.010 cannot."""
    other = "," if decimal == "." else "."
    suspects = {
        place for row in sample for place, cell in enumerate(row) if other in cell and cells.number(cell, other)
    }
    if not suspects:
        return {}

    def numbers(row: Cells) -> int:
        return sum(any(cells.number(cell, mark) is not None for mark in ".,") for cell in row)

    usual = Counter(map(numbers, sample)).most_common(1)[0][0]
    data = [row for row in rows if numbers(row) >= usual]

    def only_by(mark: str, rival: str, place: int) -> int:
        column = (row[place] for row in data if place < len(row))
        return sum(cells.number(cell, mark) is not None and cells.number(cell, rival) is None for cell in column)

    return {
        place: other
        for place in sorted(suspects)
        if only_by(other, decimal, place) >= max(_LEAST_EVIDENCE, 10 * only_by(decimal, other, place))
    }


def _ended_early(layout: Layout, rows: list[Cells], blank: list[int]) -> list[int]:
    """Of the columns that are blank further down, those that begin with the data, as a shorter run's do."""
    first = rows[layout.start : layout.start + _SHORTEST_COLUMN]
    return [place for place in blank if all(layout.has_number(row, place) for row in first)]


def _with_damaged_first_rows(layout: Layout, rows: list[Cells], start: int) -> int:
    """A row that is half numbers, between a header and the data, is data with a bad cell and not a second header."""

    def numbers(row: Cells) -> int:
        return sum(layout.has_number(row, place) for place in layout.places)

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
