"""Tables inside spreadsheets."""

import datetime
from pathlib import Path

from formats.cells import decimal_mark
from formats.files import first_bytes
from formats.finding_data import HEAD_ROWS, find_layout
from formats.foreign import foreign
from formats.table import ReadOptions, Table
from physics.errors import InputError, Setting

_LARGEST_WORKBOOK_BYTES = 512 * 2**20


def _cell_text(value: object, decimal: str) -> str:
    value = value.total_seconds() if isinstance(value, datetime.timedelta) else value
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return value.isoformat() if isinstance(value, datetime.datetime | datetime.time) else str(value).strip()


def read_workbook(path: Path, reading: ReadOptions) -> Table:
    from python_calamine import CalamineWorkbook

    first_bytes(path, _LARGEST_WORKBOOK_BYTES)
    with foreign(path, "spreadsheet"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    if reading.sheet is None:
        chosen = [name for name, rows in sheets.items() if any(type(v) in (int, float) for r in rows[1:] for v in r)]
        chosen = chosen or [name for name, rows in sheets.items() if rows]
    else:
        chosen = [name for name in sheets if name.casefold() == reading.sheet.casefold()]
    if len(chosen) != 1:
        raise InputError(f"{path}: which sheet? Give {Setting.SHEET} one of {', '.join(map(repr, sheets))}")
    # A number that was typed as text has its writer's decimal mark, so the true numbers are given the same one.
    typed = (value for row in sheets[chosen[0]][:HEAD_ROWS] for value in row if isinstance(value, str))
    decimal = reading.decimal or decimal_mark(typed)
    rows = [[_cell_text(value, decimal or ".") for value in row] for row in sheets[chosen[0]]]
    layout = find_layout(path, rows[:HEAD_ROWS], decimal)
    return layout.table(layout.parse(rows[layout.start :], layout.start + 1), f"sheet {chosen[0]!r} of a workbook")
