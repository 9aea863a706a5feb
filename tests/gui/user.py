"""A person at the window, with a mouse and a keyboard."""

from contextlib import contextmanager

from PySide6.QtCore import QPoint, QSettings, Qt, QTimer
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit, QMessageBox, QToolButton

from formats.run_file import read_run, runs_in
from gui import widgets
from gui.window import Window

LEFT = Qt.MouseButton.LeftButton


class User:
    def __init__(self, qtbot, folder, rig):
        self.qtbot, self.folder, self.rig = qtbot, folder, rig
        self.opened = []
        self.window = self.open()

    def open(self):
        window = Window(QSettings(str(self.folder / "window.ini"), QSettings.Format.IniFormat), self.rig)
        window.show()
        return window

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def banner(self):
        return self.window.banner.text()

    def idle(self):
        self.qtbot.wait(30)
        self.wait(lambda: not self.window.bench.jobs.is_busy())

    def click(self, widget):
        self.wait(widget.isEnabled)
        self.qtbot.mouseClick(widget, LEFT, pos=QPoint(8, widget.height() // 2))

    def view(self, index):
        bar = self.window.tabs.tabBar()
        self.qtbot.mouseClick(bar, LEFT, pos=bar.tabRect(index).center())

    def type(self, field, words):
        field.selectAll()
        self.qtbot.keyClicks(field, words)

    def answer(self, button):
        """Click it in the next question that comes up."""
        box = next((box for box in self.window.findChildren(QMessageBox) if box.isVisible()), None)
        self.qtbot.mouseClick(box.button(button), LEFT) if box else QTimer.singleShot(20, lambda: self.answer(button))

    def name_file(self, name):
        """Type it into the next file dialog that comes up."""
        dialog = next((each for each in self.window.findChildren(QFileDialog) if each.isVisible()), None)
        if dialog is None:
            QTimer.singleShot(20, lambda: self.name_file(name))
        else:
            self.type(field := dialog.findChild(QLineEdit, "fileNameEdit"), name)
            self.qtbot.keyClick(field, Qt.Key.Key_Return)

    def drop_down(self, field):
        """Click the button at the end of a field, and return what pops up."""
        self.click(field.findChild(QToolButton))
        self.wait(QApplication.activePopupWidget)
        return QApplication.activePopupWidget()

    def pick(self, menu, words):
        action = next(each for each in menu.actions() if each.text() == words)
        self.qtbot.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())

    def type_into_cell(self, table, at, place, words):
        table.setCurrentCell(at, place)
        self.qtbot.keyClick(table, Qt.Key.Key_F2)
        self.type(cell := [each for each in table.findChildren(QLineEdit) if not each.isHidden()][-1], words)
        self.qtbot.keyClick(cell, Qt.Key.Key_Return)
        self.qtbot.wait(10)

    def start(self, seconds=1.0):
        self.click(self.window.bar.arm_button)
        self.click(self.window.bar.start_button)
        self.wait(lambda: self.window.run.recent and self.window.run.recent["time"][-1] > seconds)

    def last_run(self):
        self.idle()
        return read_run(runs_in(self.folder / "runs")[-1].path)


@contextmanager
def at_the_window(qtbot, folder, monkeypatch, rig=None):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("gui.window._FRAME_MS", 100)  # Drawing is most of the cost. A benchmark has the true rate.
    person = User(qtbot, folder, rig)
    monkeypatch.setattr(widgets.QDesktopServices, "openUrl", lambda url: person.opened.append(url.toLocalFile()))
    try:
        yield person
    finally:
        person.window.stop_and_close("stopped by the end of the test")
        person.wait(person.window.isHidden)
        person.window.deleteLater()
