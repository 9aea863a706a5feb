"""The answers to whatever a recording leaves open, as the command line's flags give them."""

from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QFormLayout, QLineEdit, QWidget

from calibration.known import Known
from calibration.recording import ColumnChoices
from formats.cells import typed_number
from formats.labels import label
from formats.table import ReadOptions
from gui.widgets import text
from hil.setup.rig import Rig
from physics.errors import InputError, Setting

_FROM_FILE = "from the file"
_FREE = "free decay"
_FORCED = "forced by the table"
_COMBOS = {
    "motion": ("Motion", [_FREE, _FORCED]),
    "column": ("Column", [_FROM_FILE]),
    "table_column": ("Table column", [_FROM_FILE]),
    "unit": ("Unit", [_FROM_FILE, "m", "cm", "mm", "in", "rad", "deg"]),
    "time_column": ("Time column", [_FROM_FILE]),
    "time_unit": ("Time unit", [_FROM_FILE, "s", "ms", "us", "min"]),
    "decimal": ("Decimal mark", [_FROM_FILE, ".", ","]),
}
_LINES = {
    "dt_s": "Time step (s)",
    "time_scale": "Multiply times by",
    "scale_m": "Scale (m per unit)",
    "sheet": "Sheet",
    "length_m": "Length L (m)",
    "horizontal_length_m": "Horizontal B (m)",
    "blocking_ratio": "Blocking ratio λ",
}


def field_title(setting: Setting) -> str:
    """How the window names a setting."""
    titles = {name: title for name, (title, _) in _COMBOS.items()} | _LINES
    titles |= {"from_s": "the left blue edge", "to_s": "the right blue edge", "fast": "Virtual time"}
    return f"“{titles.get(setting.value, label(setting.value))}”"


class FileChoices(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__(visible=False)
        self.fields: dict[str, Any] = {}
        self._area_ratio = 1.0
        self._is_new = True
        self._rows = QFormLayout(self, verticalSpacing=3)
        self._rows.setContentsMargins(0, 0, 0, 0)
        for name, (title, items) in _COMBOS.items():
            self.fields[name] = combo = QComboBox(minimumContentsLength=12)
            combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            combo.addItems(items)
            combo.activated.connect(self.changed)
            self._rows.addRow(title, combo)
        self._borrowed = text(
            "The lengths are those of the open rig. Change them if this file is of another tube.", "hint"
        )
        self._rows.addRow(self._borrowed)
        for name, title in _LINES.items():
            self.fields[name] = line = QLineEdit(
                placeholderText="to apply its head loss" if name == "blocking_ratio" else _FROM_FILE
            )
            line.editingFinished.connect(self.changed)
            self._rows.addRow(title, line)

    def start_afresh(self, rig: Rig | None) -> None:
        self._is_new = True
        for name in _COMBOS:
            self.fields[name].setCurrentIndex(0)
        for name in _LINES:
            self.fields[name].clear()
        if rig:
            self._area_ratio = rig.damper.area_ratio
            for name in ("length_m", "horizontal_length_m"):
                self.fields[name].setText(f"{getattr(rig.model(), name):g}")
        self.show()

    def offer(self, choices: ColumnChoices) -> None:
        """Once for each file. A run file knows everything but the kind of fit."""
        if not self._is_new:
            return
        self._is_new = False
        for name in ("column", "table_column", "time_column"):
            self.fields[name].clear()
            self.fields[name].addItems([_FROM_FILE, *choices.columns])
        for name, field in self.fields.items():
            self._rows.setRowVisible(field, name == "motion" or not choices.is_run)
        self._rows.setRowVisible(self._borrowed, not choices.is_run and bool(self.fields["length_m"].text()))
        self.fields["motion"].setCurrentText(_FORCED if choices.is_forced else _FREE)

    def _chosen(self, name: str) -> str | None:
        return self.fields[name].currentText() if self.fields[name].currentIndex() > 0 else None

    def _number(self, name: str) -> float | None:
        words = self.fields[name].text().strip()
        number = typed_number(words)
        if words and number is None:
            raise InputError(f"“{_LINES[name]}”: {words!r} is not a number, or could be two. Write it as 1.25 or 1250")
        return number

    def reading(self) -> ReadOptions:
        names = ("column", "unit", "time_column", "time_unit", "decimal")
        chosen: dict[str, Any] = {name: self._chosen(name) for name in names}
        chosen |= {name: self._number(name) for name in ("dt_s", "time_scale", "scale_m")}
        return ReadOptions(**chosen, sheet=self.fields["sheet"].text() or None)

    def table_column(self) -> str | None:
        return self._chosen("table_column")

    def is_forced(self) -> bool:
        return self.fields["motion"].currentText() == _FORCED or self.table_column() is not None

    def known(self) -> Known:
        return Known(self._number("length_m"), self._number("horizontal_length_m"), self._area_ratio)

    def blocking_ratio(self) -> float | None:
        return self._number("blocking_ratio")
