"""One settings file: its form, with open, save and the recent files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QMenu, QPushButton, QWidget

from formats.settings import Section, SettingsError, read_toml
from formats.toml_edit import save_toml
from gui.bench import Bench
from gui.dialogs import choose_file, confirm
from gui.form import Form, Values
from gui.widgets import button, column, row, scrolled, text
from hil import examples
from physics.errors import InputError

_RECENT = 8


class Editor(QWidget):
    """`settings` is what the form describes, or None while it has an error.

    An example has no `path` until it is saved.
    """

    changed = Signal()

    def __init__(
        self,
        bench: Bench,
        kind: str,
        section: type[Section],
        check: Callable[[Values, Path], Any],
        samples: list[str],
    ) -> None:
        super().__init__()
        self._bench = bench
        self._kind = kind
        self._check = check
        self._samples = samples
        self.path: Path | None = None
        self.settings: Any = None
        self._name = ""
        self._saved = ""
        self.form = Form(section, {})
        self._title = text(role="figure", wrap=False)
        self.menu = QMenu(f"Open a {kind}", self)
        self._title.setMinimumWidth(60)
        self.open_button = QPushButton("Open")
        self.save_button = button("Save", self.save)
        self.open_button.setMenu(self.menu)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.everything = QCheckBox("All settings")
        self.everything.toggled.connect(self.form.show_all)
        self.form.edited.connect(self._edited)
        tools = row(self.open_button, self.save_button, button("Save as…", self.save_as), None)
        self.setLayout(layout := column(row(self._title, None, self.everything), tools, scrolled(self.form)))
        layout.setContentsMargins(0, 0, 0, 0)
        self.open(examples.FOLDER / f"{samples[0]}.toml")

    @property
    def location(self) -> Path:
        return self.path or Path(self._name).absolute()

    @property
    def is_modified(self) -> bool:
        return repr(self.form.values) != self._saved

    def recent(self) -> list[str]:
        return [name for name in str(self._bench.settings.value(f"recent/{self._kind}", "")).split("\n") if name]

    def _fill_menu(self) -> None:
        self.menu.clear()
        self.menu.addAction("File…", self.browse)
        for title, paths in (
            ("Recent", map(Path, self.recent())),
            ("Examples", (examples.FOLDER / f"{n}.toml" for n in self._samples)),
        ):
            self.menu.addSection(title)
            for path in paths:
                name = f"Example: {path.stem}" if title == "Examples" else str(path).replace("&", "&&")
                self.menu.addAction(name, partial(self.try_open, path))

    def browse(self) -> None:
        self.try_open(choose_file(self, f"Open a {self._kind}", self.location.parent, "*.toml"))

    def open(self, path: Path) -> None:
        self.form.values = read_toml(path)
        self._settle(path)
        self.form.rebuild()

    def try_open(self, path: Path | None) -> None:
        try:
            question = f"Open another {self._kind}, and lose the changes to {self._name}?"
            if path and (not self.is_modified or confirm(self, "Unsaved changes", question)):
                self.open(path)
        except InputError as error:
            self._bench.complain(error)

    def _settle(self, path: Path) -> None:
        self._name = path.name
        self._saved = repr(self.form.values)
        self.path = None if path.parent == examples.FOLDER else path.absolute()
        if self.path:
            names = list(dict.fromkeys([str(self.path), *self.recent()]))[:_RECENT]
            self._bench.settings.setValue(f"recent/{self._kind}", "\n".join(names))

    def save(self, path: Path | None = None) -> None:
        if not (path := path or self.path):
            self.save_as()
            return
        try:
            self.form.values = save_toml(path, self.form.values, self.location.parent)
        except InputError as error:
            self._bench.complain(error)
            return
        self._settle(path)
        self.form.rebuild()
        self._bench.tell(f"Saved {path}")

    def set_key(self, table: str, key: str, value: Any) -> None:
        """None removes it. A file that had no unsaved edits is saved at once."""
        was_saved = self.path is not None and not self.is_modified
        keys = self.form.values.setdefault(table, {})
        keys.pop(key, None) if value is None else keys.update({key: value})
        self.save() if was_saved else self.form.rebuild()

    def save_as(self) -> None:
        if path := choose_file(self, f"Save the {self._kind}", self.location, "*.toml", save=True):
            self.save(path)

    def _edited(self) -> None:
        self.settings = None
        problems = {}
        try:
            self.settings = self._check(self.form.values, self.location)
        except InputError as error:
            problems = error.problems if isinstance(error, SettingsError) else {"": str(error)}
        self.form.show_problems(problems)
        self._title.setText(
            f"{self._kind.capitalize()}: {self._name}{'' if self.path else ' (example)'}{' •' * self.is_modified}"
        )
        self.changed.emit()
