"""Questions and file choosers. None of them may stand between a hand and STOP."""

from pathlib import Path

from PySide6.QtCore import QEventLoop, QObject, Qt, Signal
from PySide6.QtWidgets import QDialog, QFileDialog, QMessageBox, QWidget


class Guard(QObject):
    """A modal dialog blocks its whole window. So ours are not modal, and disable the rest instead."""

    blocked = Signal(bool)

    def __init__(self, window: QWidget) -> None:
        super().__init__(window)

        self._open: list[QDialog] = []

    def show(self, dialog: QDialog) -> int:

        waiting = QEventLoop()
        dialog.finished.connect(waiting.quit)
        dialog.setWindowModality(Qt.WindowModality.NonModal)
        self._open.append(dialog)
        self.blocked.emit(True)
        dialog.show()
        waiting.exec()
        self._open.remove(dialog)
        self.blocked.emit(bool(self._open))
        return dialog.result()

    def dismiss(self) -> None:
        """Stop answers no to every open question."""
        for dialog in list(self._open):
            dialog.reject()


def _show(parent: QWidget, dialog: QDialog) -> int:
    guard = parent.window().findChild(Guard)
    answer = guard.show(dialog) if guard else dialog.exec()
    dialog.deleteLater()
    return answer


def confirm(parent: QWidget, title: str, question: str) -> bool:
    choices = QMessageBox.StandardButton
    box = QMessageBox(QMessageBox.Icon.Warning, title, question, choices.Yes | choices.Cancel, parent.window())
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setDefaultButton(choices.Cancel)
    return _show(parent, box) == choices.Yes


def _choose(parent: QWidget, dialog: QFileDialog) -> Path | None:
    return Path(dialog.selectedFiles()[0]) if _show(parent, dialog) and dialog.selectedFiles() else None


def choose_file(parent: QWidget, title: str, start: Path, kinds: str = "", *, save: bool = False) -> Path | None:
    dialog = QFileDialog(parent.window(), title, str(start), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave if save else QFileDialog.AcceptMode.AcceptOpen)
    dialog.setFileMode(QFileDialog.FileMode.AnyFile if save else QFileDialog.FileMode.ExistingFile)
    return _choose(parent, dialog)


def choose_folder(parent: QWidget, title: str, start: Path) -> Path | None:
    dialog = QFileDialog(parent.window(), title, str(start))
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    return _choose(parent, dialog)
