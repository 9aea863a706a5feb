"""Editors for a range, and for a list or a table of numbers."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QHeaderView, QLineEdit, QTableWidget, QTableWidgetItem, QWidget

from formats.cells import typed_number
from gui.widgets import row, text

_ROW_PX = 22
_MOST_ROWS_IN_SIGHT = 7


def _value_of(words: str) -> float | str:
    """What is no number stays text, for the checks to refuse."""
    number = typed_number(words)
    return words if number is None else number


def _words_of(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class RangeEditor(QWidget):
    """An end that is left empty takes its default."""

    edited = Signal(object)

    def __init__(self, value: Any, default: Sequence[float] | None) -> None:
        super().__init__()
        self._default = default or ("", "")
        given = [*value, "", ""] if isinstance(value, list | tuple) else ["" if value is None else value, ""]
        self.ends = [QLineEdit(_words_of(given[k]), placeholderText=_words_of(self._default[k])) for k in range(2)]
        for end in self.ends:
            end.textChanged.connect(self._changed)
        self.setLayout(layout := row(self.ends[0], text("to", wrap=False), self.ends[1]))
        layout.setContentsMargins(0, 0, 0, 0)
        self.setFocusProxy(self.ends[0])

    def _changed(self) -> None:
        typed = [end.text().strip() for end in self.ends]
        ends = [_value_of(words) if words else usual for words, usual in zip(typed, self._default, strict=True)]
        self.edited.emit(ends if any(typed) else None)


class RowsEditor(QTableWidget):
    """There is always an empty row to type into and, without `headings`, an empty column. Emptied ones are left out."""

    edited = Signal(object)

    def __init__(self, value: Any, headings: Sequence[str] = ()) -> None:
        rows = [each if isinstance(each, list | tuple) else [each] for each in value] if isinstance(value, list) else []
        super().__init__(len(rows), max([len(headings), *map(len, rows)]))
        self._is_wide_open = not headings
        self.setHorizontalHeaderLabels(list(headings))
        self.setTabKeyNavigation(False)
        self.verticalHeader().setDefaultSectionSize(_ROW_PX)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setMinimumSectionSize(64)
        for at, cells in enumerate(rows):
            for place, cell in enumerate(cells):
                self.setItem(at, place, QTableWidgetItem(_words_of(cell)))
        self._make_room()
        self.itemChanged.connect(self._changed)

    def _words(self, at: int, place: int) -> str:
        item = self.item(at, place)
        return item.text().strip() if item else ""

    def _filled(self) -> tuple[list[int], list[int]]:
        """The rows and the columns that hold something."""
        cells = [(at, k) for at in range(self.rowCount()) for k in range(self.columnCount()) if self._words(at, k)]
        return sorted({at for at, _ in cells}), sorted({place for _, place in cells})

    def _make_room(self) -> None:
        rows, columns = self._filled()
        self.setRowCount(max(rows, default=-1) + 2)
        if self._is_wide_open:
            self.setColumnCount(max(columns, default=-1) + 2)
        self.setFixedHeight(_ROW_PX * (min(self.rowCount(), _MOST_ROWS_IN_SIGHT) + 2))

    def _changed(self) -> None:
        self._make_room()
        rows, columns = self._filled()
        self.edited.emit([[_value_of(self._words(at, place)) for place in columns] for at in rows] or None)
