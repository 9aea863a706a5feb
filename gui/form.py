"""A form for any settings table, built from its types. Each error shows beside its field."""

import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import tomlkit
from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QCheckBox, QFormLayout, QGroupBox, QLabel, QLineEdit, QMenu, QStyle, QVBoxLayout, QWidget

from formats.cells import typed_number
from formats.labels import label
from formats.schema import Key, keys_of
from formats.settings import Section
from gui.dialogs import choose_file
from gui.list_editors import RangeEditor, RowsEditor
from gui.widgets import Choice, button, text
from hil.procedures.commissioning import CONNECTED_KEYS, connected

Values = dict[str, Any]
_ALWAYS_SHOWN = {
    "amplitude_m",
    "frequency_hz",
    "duration_s",
    "blocking_ratio",
    "damping_ratio",
    "excitation.peak_g",
    "dampers",
    "file",
    "method",
    "mass_ratio",
    "length_ratio",
    "start_hz",
    "stop_hz",
    "steps",
    "scale_per_v",
    "mass_kg",
    "stiffness_n_m",
    "hybrid",
    "calibration",
    "specimen",
    "notes",
    "trim",
    "output_channel",
    "output_m_per_v",
}

_HEADINGS = {"curve": ("Volts", "Value"), "schedule": ("Time (s)", "Blocking ratio")}


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_written, value)) + "]"
    return tomlkit.item(value).as_string()


def _text_of(value: Any) -> str:
    if isinstance(value, list | tuple) and value and all(isinstance(item, int | float) for item in value):
        return ", ".join(map(_written, value))
    return "" if value in (None, [], {}) else value if isinstance(value, str) else _written(value)


def _parsed(key: Key, words: str) -> Any:
    """What was typed, as a number or as TOML would read it. Anything else is left as text, for the checks to refuse."""
    if key.kind == "text":
        return words
    is_bare_list = key.kind == "list" and not words.startswith(("[", "{"))
    may_be_one_number = key.kind != "list" or isinstance(key.default, float)
    if "," in words and (number := typed_number(words)) is not None:
        return number if may_be_one_number else words
    if is_bare_list and re.search(r"(?<![\d.])\d+,\d+(?![\d.])", words):  # 6,5 is never taken for 6 and 5.
        return words
    with suppress(ValueError, RecursionError):
        needs_brackets = is_bare_list and ("," in words or not may_be_one_number)
        return tomllib.loads(f"value = [{words}]" if needs_brackets else f"value = {words}")["value"]
    number = typed_number(words)
    return words if number is None else number


def _caption(key: str) -> QLabel:
    caption = text(label(key), wrap=False)
    caption.setMinimumWidth(140)
    return caption


class Form(QWidget):
    """Edits `values` in place. Keys that are at their default stay out of sight until all are asked for."""

    edited = Signal()

    def __init__(self, section: type[Section], values: Values) -> None:
        super().__init__()
        self._section = section
        self.values = values
        self._show_all = False
        self.fields: dict[str, Any] = {}
        self.errors: dict[str, QLabel] = {}
        self._layout = QVBoxLayout(self)
        self._body = QWidget()
        self._layout.setContentsMargins(0, 0, 4, 0)
        self._layout.addWidget(self._body)
        self._layout.addStretch()
        self.rebuild()

    def show_all(self, wanted: bool) -> None:
        self._show_all = wanted
        self.rebuild()

    def rebuild(self) -> None:
        old = self._body
        self._body = QWidget()
        self.fields = {}
        self.errors = {}
        rows = self._rows(self._body, "")
        rows.setContentsMargins(0, 0, 0, 0)
        self._add_keys(rows, self._section, lambda: self.values, self.values, "")
        self._layout.replaceWidget(old, self._body)
        old.hide()
        old.deleteLater()
        self.edited.emit()

    def show_problems(self, problems: dict[str, str]) -> None:
        """Each goes to its own field, or else to the nearest table that holds it."""
        found: dict[str, list[str]] = {}
        for key, message in problems.items():
            place = max((p for p in self.errors if not p or key == p or key.startswith((p + ".", p + "["))), key=len)
            found.setdefault(place, []).append(message if place == key else f"{key}: {message}")
        for place, widget in self.errors.items():
            widget.setText("\n".join(f"⚠ {message}" for message in found.get(place, ())))
            widget.parentWidget().layout().setRowVisible(widget, place in found)  # type: ignore[union-attr]

    def _rows(self, holder: QWidget, path: str) -> QFormLayout:
        rows = QFormLayout(holder)
        rows.setVerticalSpacing(4)
        rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._add_error(rows, path)
        return rows

    def _add_error(self, rows: QFormLayout, path: str) -> None:
        self.errors[path] = error = text(role="error")
        rows.addRow(error)
        rows.setRowVisible(error, False)

    def _restructured(self) -> None:
        QTimer.singleShot(0, self, self.rebuild)  # Not at once: the widget that asks is about to be replaced.

    def _add_keys(
        self, rows: QFormLayout, section: type[Section], table: Callable[[], Values], now: Values, path: str
    ) -> None:
        """`now` is the table as it stands. `table` gives it for writing, and creates it if it is absent."""
        for key in keys_of(section):
            usual = (
                key.required
                or key.name in now
                or {key.name, path + key.name} & _ALWAYS_SHOWN
                or (key.variants and key.variants.key and key.default)
            )
            if not (usual or self._show_all) or len(key.options) == 1:
                continue
            if key.kind == "tables":
                self._add_list(rows, key, table, now.get(key.name), path + key.name)
            elif key.variants:
                rows.addRow(self._group(key, table, now.get(key.name), path + key.name))
            else:
                self.fields[path + key.name] = field = self._field(key, table, now.get(key.name))
                field.setToolTip(f"<b>{key.name}</b><br>{escape(key.description)}")
                rows.addRow(_caption(key.name), field)
                self._add_error(rows, path + key.name)

    def _add_list(self, rows: QFormLayout, key: Key, parent: Callable[[], Values], now: Any, path: str) -> None:
        assert key.variants is not None
        entries = [entry for entry in now if isinstance(entry, dict)] if isinstance(now, list) else []
        name = label(key.name).removesuffix("s")

        def replace(new: list[Values]) -> None:
            parent()[key.name] = new
            self._restructured()

        for at, entry in enumerate(entries):
            rows.addRow(group := QGroupBox(f"{name} {at + 1}"))
            inner = self._rows(group, f"{path}[{at + 1}]")
            self._add_keys(
                inner, key.variants.sections[""], partial(entries.__getitem__, at), entry, f"{path}[{at + 1}]."
            )
            inner.addRow("", button("Remove", partial(replace, entries[:at] + entries[at + 1 :])))
        rows.addRow(
            button(f"Add a {name.lower()}", lambda: replace([*entries, deepcopy(entries[-1]) if entries else {}]))
        )

    def _group(self, key: Key, parent: Callable[[], Values], now: Any, path: str) -> QGroupBox:
        assert key.variants is not None
        chooser = key.variants.key
        sections = key.variants.sections
        self.fields[path] = group = QGroupBox(label(key.name))
        rows = self._rows(group, path)
        present = isinstance(now, dict)

        def table() -> Values:
            return parent().setdefault(key.name, {})

        def switch(on: bool) -> None:
            table() if on else parent().pop(key.name, None)
            self._restructured()

        if key.default is None and not key.required:
            group.setCheckable(True)
            group.setChecked(present)
            group.toggled.connect(switch)
            if not present:
                rows.addRow(text(key.description or "Tick to add.", "hint"))
                return group
        now = now if present else {}
        named = str(now.get(chooser, next(iter(sections))))
        variant = named if named in sections else list(sections)[-1 if ":" in named else 0]

        def choose(name: str) -> None:
            known = sections[name].model_fields
            parent()[key.name] = {k: v for k, v in table().items() if k in known} | {chooser: known[chooser].default}
            self._restructured()

        if chooser:
            self.fields[f"{path}.{chooser}"] = choice = Choice()
            choice.offer(list(sections), variant)
            choice.currentIndexChanged.connect(lambda index: choose(list(sections)[index]))
            rows.addRow(_caption(chooser), choice)
        self._add_keys(rows, sections[variant], table, now, path + ".")
        return group

    def _field(self, key: Key, table: Callable[[], Values], value: Any) -> QWidget:
        def store(new: Any) -> None:
            table().pop(key.name, None) if new is None else table().update({key.name: new})
            self.edited.emit()

        shown = key.default if value is None else value
        if key.kind == "switch":
            box = QCheckBox()
            box.setChecked(bool(shown))
            box.toggled.connect(store)
            return box
        if key.kind == "choice":
            choice = Choice()
            choice.offer(key.options, shown)
            choice.currentIndexChanged.connect(lambda index: store(key.options[index]))
            return choice
        if key.kind in ("range", "rows"):
            is_range = key.kind == "range"
            editor = RangeEditor(value, key.default) if is_range else RowsEditor(value, _HEADINGS.get(key.name, ()))
            editor.edited.connect(store)
            return editor
        line = QLineEdit(placeholderText="required" if key.required else _text_of(key.default) or "optional")
        line.setMaxLength(2**20)
        line.setText(_text_of(value))
        line.setCursorPosition(0)
        line.textChanged.connect(lambda words: store(_parsed(key, words.strip()) if words.strip() else None))
        if key.name in ("file", "calibration"):
            self._add_action(line, QStyle.StandardPixmap.SP_DirOpenIcon, "Browse…", lambda: self._browse(line))
        elif key.name in CONNECTED_KEYS:
            self._add_action(
                line, QStyle.StandardPixmap.SP_ArrowDown, "What is connected", lambda: self._pick(line, key)
            )
        elif key.kind == "list" and not isinstance(key.default, dict | str):
            icon = QStyle.StandardPixmap.SP_FileDialogDetailedView
            self._add_action(line, icon, "Edit as a list", lambda: self._edit_as_list(line, key))
        return line

    def _edit_as_list(self, line: QLineEdit, key: Key) -> None:
        def write_back(rows: list[list[float | str]] | None) -> None:
            line.setText(_text_of([cells[0] for cells in rows or ()]))

        now = _parsed(key, line.text().strip()) if line.text().strip() else key.default or []
        editor = RowsEditor(now if isinstance(now, list) else [now], [label(key.name)])
        editor.setParent(line, Qt.WindowType.Popup)
        editor.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        editor.edited.connect(write_back)
        editor.setFixedWidth(max(line.width(), 200))
        editor.move(line.mapToGlobal(line.rect().bottomLeft()))
        editor.show()
        editor.setCurrentCell(editor.rowCount() - 1, 0)
        editor.setFocus()

    def _add_action(self, line: QLineEdit, icon: QStyle.StandardPixmap, words: str, act: Callable[[], None]) -> None:
        action = line.addAction(self.style().standardIcon(icon), QLineEdit.ActionPosition.TrailingPosition)
        action.setToolTip(words)
        action.setShortcut("Alt+Down")
        action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        action.triggered.connect(act)

    def _browse(self, line: QLineEdit) -> None:
        if path := choose_file(self, "Choose a file", Path(line.text()).parent):
            line.setText(path.as_posix())

    def _pick(self, line: QLineEdit, key: Key) -> None:
        menu = QMenu(line)
        for name in connected(key.name):
            menu.addAction(name, partial(line.setText, name))
        if menu.isEmpty():
            menu.addAction("Nothing of that kind is connected").setEnabled(False)
        menu.popup(line.mapToGlobal(line.rect().bottomLeft()))
