"""LabVIEW measurement files (.lvm)."""

from pathlib import Path

import numpy as np

from formats import cells
from formats.delimited import split
from formats.files import open_text
from formats.table import Column, Table
from formats.units import split_unit
from physics.errors import InputError

MARK = "LabVIEW Measurement"


def read_lvm(path: Path) -> Table:
    """Segments are joined. The sample counts in the headers are often wrong, so the rows alone are counted."""
    header: dict[str, list[str]] = {}
    names: list[str] = []
    rows: list[list[float]] = []
    with open_text(path) as file:
        separator = next((mark for mark in file.readline(200).partition(MARK)[2][:1] if mark in ",;"), "\t")
        for line in file:
            row = split(line.rstrip("\n"), separator)
            if row[0] == "X_Value":
                names = row
            elif row[0][:1].isalpha() and not cells.is_missing(row[0]):
                header.setdefault(row[0], row[1:])
                if row[0] == "Separator" and row[1:2] == ["Comma"]:
                    separator = ","
            elif names and any(row) and not row[0].startswith("*"):
                values = [cells.number(cell.replace(",", "."), ".") for cell in row[: len(names)]]
                rows.append(
                    [np.nan if value is None else value for value in values] + [np.nan] * (len(names) - len(row))
                )
    if not rows or len(set(map(len, rows))) > 1:
        raise InputError(f"{path}: this LabVIEW file has no data rows under one X_Value line")

    def setting(key: str, place: int) -> str:
        values = header.get(key, [])
        return values[place - 1] if place <= len(values) else ""

    data = np.array(rows)
    columns, time = [], data[:, 0]
    for place, heading in enumerate(names):
        if heading == "X_Value":
            time = data[:, place]
        elif heading != "Comment" and np.isfinite(data[:, place]).any():
            step = cells.number(setting("Delta_X", place).replace(",", "."), ".")
            own_time = time if np.isfinite(time).any() else np.arange(len(data)) * step if step else None
            name, unit = split_unit(heading)
            columns.append(Column(name, setting("Y_Unit_Label", place) or unit, data[:, place], own_time))
    if not columns:
        raise InputError(f"{path}: every channel in this LabVIEW file is empty")
    return Table(path, columns)
