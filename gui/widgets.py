"""Small pieces that every view is built from. Whatever they show is plain text, never markup."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QLocale, Qt, QUrl
from PySide6.QtGui import QDesktopServices, QValidator, QWheelEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QBoxLayout,
    QComboBox,
    QDoubleSpinBox,
    QFrame,
    QGroupBox,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSplitter,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from formats.cells import typed_number
from formats.labels import label, shown

Part = QWidget | QLayout | None
"""None is stretch."""


_READABLE = {
    "ni": "NI DAQ",
    "optoncdt": "optoNCDT laser",
    "text": "Serial text",
    "dynamixel": "Dynamixel servo",
    "none": "None: fixed plates",
    "den_hartog": "Den Hartog",
    "on_off": "On-off",
    "von_karman": "von Kármán",
    "rse": "Single-ended (RSE)",
    "nrse": "Single-ended (NRSE)",
    "diff": "Differential",
    "pseudo_diff": "Pseudo-differential",
}


def text(words: str = "", role: str = "", *, wrap: bool = True) -> QLabel:
    widget = QLabel(words, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    widget.setProperty("role", role)
    return widget


def set_role(widget: QWidget, role: str) -> None:
    widget.setProperty("role", role)
    widget.style().unpolish(widget)
    widget.style().polish(widget)


def button(words: str, action: Callable[[], object], role: str = "", tip: str = "") -> QPushButton:
    widget = QPushButton(words)
    widget.setProperty("role", role)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda: action())
    return widget


def _fill(layout: QBoxLayout, parts: Sequence[Part]) -> Any:
    for part in parts:
        if part is None:
            layout.addStretch()
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(
                part,
                int(
                    isinstance(part, pg.GraphicsLayoutWidget | QScrollArea | QSplitter) or bool(part.property("grows"))
                ),
            )
    return layout


def row(*parts: Part) -> QHBoxLayout:
    return _fill(QHBoxLayout(), parts)


def column(*parts: Part) -> QVBoxLayout:
    return _fill(QVBoxLayout(), parts)


def panel(*parts: Part, title: str = "") -> QWidget:
    widget = QGroupBox(title) if title else QWidget()
    widget.setLayout(layout := column(*parts))
    if not title:
        layout.setContentsMargins(0, 0, 0, 0)
    return widget


def scrolled(widget: QWidget) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(widget)
    return area


def split(name: str, parts: Sequence[QWidget], sizes: Sequence[int]) -> QSplitter:
    """Side by side. The window remembers the sizes by name."""
    splitter = QSplitter(childrenCollapsible=False, handleWidth=10)
    splitter.setObjectName(name)
    for part in parts:
        splitter.addWidget(part)
    splitter.setSizes(list(sizes))
    splitter.setStretchFactor(list(sizes).index(max(sizes)), 1)
    return splitter


class _Axis(pg.AxisItem):
    def logTickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        """Plain numbers, and few enough that they do not run into each other."""
        decades = abs(self.range[1] - self.range[0])
        digits = "1" if decades > 2.5 else "125" if decades > 0.8 else "123456789"
        numbers = [10.0**value * scale for value in values]
        return [f"{number:.3g}" if f"{number:.0e}"[0] in digits else "" for number in numbers]


def add_plot(view: pg.GraphicsLayoutWidget, left: str, bottom: str = "", linked_to: Any = None, **place: int) -> Any:
    """Below the others, unless `place` gives its row and column."""
    axes = {side: _Axis(side) for side in ("left", "bottom")}
    plot = view.addPlot(**(place or {"row": len(view.ci.items), "col": 0}), enableMenu=False, axisItems=axes)
    legend = plot.addLegend(colCount=4, verSpacing=-8)
    legend.setParentItem(plot)  # Into a strip above the traces.
    legend.anchor((1, 0), (1, 0), offset=(0, -9))
    plot.layout.setContentsMargins(1, 14, 6, 1)
    plot.setLabel("left", left)
    plot.setLabel("bottom", bottom)
    plot.showLabel("bottom", bool(bottom))
    plot.getAxis("left").setWidth(58)
    for side in ("left", "bottom"):
        plot.getAxis(side).enableAutoSIPrefix(False)
    plot.setXLink(linked_to)
    return plot


class Choice(QComboBox):
    """Leaves the wheel to the form around it, so that scrolling never changes a driver."""

    def offer(self, values: Sequence[object], chosen: object) -> None:
        """Each under a readable name."""
        for value in values:
            words = str(value)
            self.addItem(_READABLE.get(words) or (words if ":" in words else label(words)), words)
        self.setCurrentText(str(chosen))

    def setCurrentText(self, words: str) -> None:
        """By its readable name, or by the value itself."""
        self.setCurrentIndex(max(self.findData(words), self.findText(words), 0))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class NumberBox(QDoubleSpinBox):
    """Reads 6,5 and 6.5 alike. Qt's own box would drop the mark that is not its locale's, and make it 65."""

    def __init__(self, most: float, step: float, decimals: int, least: float = 0.0) -> None:
        super().__init__(decimals=decimals, minimum=least, maximum=most, singleStep=step)
        self.setLocale(QLocale.c())

    def show_quietly(self, value: float) -> None:
        """Without a signal, for a value that was set somewhere else."""
        self.blockSignals(True)
        self.setValue(value)
        self.blockSignals(False)

    def _number(self, words: str) -> float | None:
        return typed_number(words.removesuffix(self.suffix()))

    def validate(self, words: str, position: int) -> tuple[QValidator.State, str, int]:
        number = self._number(words)
        is_good = number is not None and self.minimum() <= number <= self.maximum()
        return QValidator.State.Acceptable if is_good else QValidator.State.Intermediate, words, position

    def fixup(self, words: str) -> str:
        """What cannot be read is not mended into another number. The last good value comes back."""
        return words

    def valueFromText(self, words: str) -> float:
        number = self._number(words)
        return self.value() if number is None else number


class Records(QTableWidget):
    """A read-only table."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)

    def show_records(self, records: Sequence[Mapping[str, object]]) -> None:
        keys = list(dict.fromkeys(key for record in records for key in record))
        self.setColumnCount(len(keys))
        self.setRowCount(len(records))
        self.setHorizontalHeaderLabels([label(key) for key in keys])
        for at, record in enumerate(records):
            for place, key in enumerate(keys):
                self.setItem(at, place, QTableWidgetItem(shown(record.get(key))))


def open_outside(path: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.absolute())))
