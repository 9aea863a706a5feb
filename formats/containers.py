"""Tables inside binary files: spreadsheets, MATLAB files, and TDMS files from other programs."""

import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from formats.cells import decimal_mark
from formats.files import first_bytes
from formats.foreign import foreign
from formats.layout import HEAD_ROWS, find_layout
from formats.table import Column, ReadOptions, Table
from formats.tdms import open_tdms
from formats.units import split_unit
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
    return layout.table(layout.parse(rows[layout.start :], layout.start + 1))


def _variables(prefix: str, content: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _variables(f"{prefix}{name}/", value)
        elif not name.startswith("__"):
            yield prefix + name, np.asarray(value)


def read_matlab(path: Path) -> Table:
    """Vectors, and the columns of matrices, also inside structs. A scalar named `dt` or `fs` gives the time step."""
    from scipy.io import loadmat

    if first_bytes(path).startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: MATLAB's -v7.3 format is not read. Save it with save(..., '-v7')")
    with foreign(path, "MATLAB"), path.open("rb") as file:
        found = list(_variables("", loadmat(file, simplify_cells=True)))
    numeric = {name: value.astype(float) for name, value in found if value.dtype.kind in "iuf" and value.ndim <= 2}
    scalars = {name.rpartition("/")[2].lower(): float(v) for name, v in numeric.items() if v.ndim == 0 and v > 0}
    step = scalars.get("dt") or scalars.get("dt_s") or (1 / scalars["fs"] if "fs" in scalars else None)
    columns = []
    for label, value in numeric.items():
        if value.size < 2:
            continue
        time = None if step is None else np.arange(max(value.shape)) * step
        if value.ndim == 1:
            name, unit = split_unit(label)
            is_time = Column(name.rpartition("/")[2], unit, value).is_time
            columns.append(Column(name.rpartition("/")[2] if is_time else name, unit, value, None if is_time else time))
            continue
        for number, values in enumerate(value.T if value.shape[0] >= value.shape[1] else value, 1):
            alone = sum(other.size > 1 for other in numeric.values()) == 1
            columns.append(Column(f"column {number}" if alone else f"{label} {number}", "", values, time))
    if not columns:
        raise InputError(f"{path}: holds no numeric vectors or matrices")
    return Table(path, columns)


def read_tdms(path: Path) -> Table:
    columns = []
    with open_tdms(path) as file:
        for group in file.groups():
            for channel in group.channels():
                values = channel[:]
                name, unit = split_unit(channel.name)
                if len(values) and values.dtype.kind == "M":
                    columns.append(Column(name, "s", (values - values[0]) / np.timedelta64(1, "s")))
                elif len(values) and values.dtype.kind in "iuf":
                    step = channel.properties.get("wf_increment")
                    time = np.arange(len(values)) * float(step) if step else None
                    unit = str(channel.properties.get("unit_string", unit))
                    name = f"{group.name}/{name}" if len(file.groups()) > 1 and name.lower() != "time" else name
                    columns.append(Column(name, unit, values.astype(float), time))
    if not columns:
        raise InputError(f"{path}: holds no numeric channels")
    return Table(path, columns)
