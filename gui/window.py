"""The main window: the control bar, the banner and the views."""

import gc
import logging
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QEvent, QObject, QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QShortcut
from PySide6.QtWidgets import QApplication, QCheckBox, QListWidget, QMenuBar, QSplitter, QTabWidget, QWidget

from design.saving import HybridFiles
from formats.log import log_file
from gui import theme
from gui.bench import Bench
from gui.calibrate_view import CalibrateView
from gui.commission_view import CommissionView
from gui.control_bar import ControlBar
from gui.design_view import DesignView
from gui.dialogs import Guard, confirm
from gui.editor import Editor
from gui.file_choices import field_title
from gui.review_view import ReviewView
from gui.run_view import RunView
from gui.setup_view import SetupView
from gui.widgets import column, scrolled, set_role, text
from hil.setup.plan import Plan
from physics.errors import worded

_log = logging.getLogger("tlcd_lab.window")

_FRAME_MS = 25
_MOST_MESSAGES = 500

_FRAME_PX = 12
"""Room for the window's own border."""
_WELCOME = "Press Arm, then Start, to run the test that is set up. To measure the damper, go to Calibrate."


class _EscapeStops(QObject):
    """Esc stops the rig wherever the focus is, also in a dialog or an open menu, where a shortcut would not."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._bench = bench

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress and event.key() == Qt.Key.Key_Escape:
            self._bench.stop()
        return False


class Window(QWidget):
    def __init__(self, settings: QSettings, rig: Path | None = None, test: Path | None = None) -> None:
        super().__init__(windowTitle="tlcd-lab")
        self.bench = Bench(self, settings)
        self._closing = False
        self.banner = text(_WELCOME, "news")
        self.banner.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.banner.setMaximumHeight(66)
        self.messages = QListWidget()
        self.messages.setMaximumHeight(130)
        self.messages.hide()
        self.bench.told.connect(self._tell)
        self.setup = SetupView(self.bench)
        self.run = RunView(self.bench)
        for editor, path in ((self.setup.rig, rig), (self.setup.test, test)):
            if path:
                editor.open(path)
            elif last := editor.recent()[:1]:
                editor.try_open(Path(last[0]))
        self.calibrate = CalibrateView(
            self.bench, self.setup.rig, lambda run: self.tabs.setCurrentWidget(self.run if run else self.calibrate)
        )
        self.review = ReviewView(self.bench, self._calibrate_from)
        self.design = DesignView(self.bench)
        self.design.testable.connect(self._open_designed)
        self.commission = CommissionView(self.bench, self.setup.rig)
        self.bar = ControlBar(self.bench, self._start)
        self.tabs = QTabWidget()
        for name, view in (
            ("Set up", self.setup),
            ("Run", self.run),
            ("Calibrate", self.calibrate),
            ("Review", self.review),
            ("Design", self.design),
            ("Commission", self.commission),
        ):
            self.tabs.addTab(view, name)
        self.dark = QCheckBox("Dark")
        self.dark.setChecked(str(settings.value("dark", theme.system_is_dark())).lower() == "true")
        self.dark.toggled.connect(lambda dark: theme.apply_theme(self, dark))
        self.tabs.setCornerWidget(self.dark)
        # On a small screen the views scroll, so that they never push STOP out of sight.
        self.setLayout(layout := column(self.bar, self.banner, self.messages, scrolled(self.tabs)))
        self.menus = self._menu_bar()
        layout.setMenuBar(self.menus)
        self._guard = Guard(self)
        self._guard.blocked.connect(self._block)
        self.bench.stopped.connect(self._guard.dismiss)
        QShortcut(Qt.Key.Key_Escape, self, self.bench.stop)
        layout.setStretch(3, 1)
        theme.apply_theme(self, self.dark.isChecked())
        self._restore()
        self._escape = _EscapeStops(self.bench)
        # Qt objects must be destroyed in this thread, so Python's collector runs here on a timer, and nowhere else.
        self._collector = GarbageCollector()
        self._timer = QTimer(self, interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._frame)
        self._timer.start()
        self.bench.changed.connect(self._guard_escape)

    def _menu_bar(self) -> QMenuBar:
        bar = QMenuBar()
        rig = self.setup.rig
        test = self.setup.test
        file = bar.addMenu("&File")
        file.addAction("Open a &rig…", "Ctrl+O", rig.browse)
        file.addAction("Open a &test…", "Ctrl+T", test.browse)
        for editor, title in ((rig, "Recent rigs and examples"), (test, "Recent tests and examples")):
            file.addMenu(editor.menu).setText(title)
        file.addAction("&Save", "Ctrl+S", self._save)
        file.addAction("&Quit", "Ctrl+Q", self.close)
        view = bar.addMenu("&View")
        for place in range(self.tabs.count()):
            view.addAction(self.tabs.tabText(place), f"Ctrl+{place + 1}", partial(self.tabs.setCurrentIndex, place))
        view.addAction("Earlier &messages", "Ctrl+M", lambda: self.messages.setVisible(not self.messages.isVisible()))
        run = bar.addMenu("&Test")
        run.addAction("&Arm", "F5", self.bar.arm_button.click)
        run.addAction("S&tart", "F6", self.bar.start_button.click)
        run.addAction("&Stop\tEsc", self.bench.stop)
        about = (
            f"tlcd-lab {version('tlcd-lab')}. The manual is its docs folder, and each field has a tip. "
            f"The log is {log_file()}"
        )
        bar.addMenu("&Help").addAction("&About", "F1", lambda: self.bench.tell(about))
        return bar

    def _save(self) -> None:
        for editor in self._editors():
            if editor.is_modified:
                editor.save()

    def _editors(self) -> tuple[Editor, ...]:
        return self.setup.rig, self.setup.test, self.design.model

    def _block(self, blocked: bool) -> None:
        self.menus.setEnabled(not blocked)
        self.tabs.setEnabled(not blocked)
        self.bar.block(blocked)

    def _guard_escape(self) -> None:
        """The filter sees every event of the application, so it is there only while the rig is in use."""
        if application := QApplication.instance():
            (application.installEventFilter if self.bench.operator else application.removeEventFilter)(self._escape)

    def _restore(self) -> None:
        settings = self.bench.settings
        self.resize(1340, 700)
        if geometry := settings.value("geometry"):
            self.restoreGeometry(geometry)
        room = self.screen().availableGeometry()
        self.resize(min(self.width(), room.width() - _FRAME_PX), min(self.height(), room.height() - 3 * _FRAME_PX))
        for splitter in self.findChildren(QSplitter):
            if state := settings.value(f"split/{splitter.objectName()}"):
                splitter.restoreState(state)

    def _frame(self) -> None:
        self.bench.pulse()
        self.run.frame()
        if self._closing and not self.bench.operator and not self._is_writing():
            self.close()

    def _tell(self, message: str, bad: bool) -> None:
        message = worded(message, field_title)
        _log.log(logging.WARNING if bad else logging.INFO, "%s", message)
        self.banner.setText(f"⚠ {message}" if bad else message)
        self.messages.insertItem(0, f"{datetime.now():%H:%M:%S}  {self.banner.text()}")
        self.messages.takeItem(_MOST_MESSAGES)
        set_role(self.banner, "fault" if bad else "news")

    def _start(self, plan: Plan) -> None:
        self.tabs.setCurrentWidget(self.run)
        self.bench.tell(f"Running {plan.test.name}. Stop or Esc brings the table to rest.")
        self.run.procedures.run_one(plan)

    def _calibrate_from(self, path: Path) -> None:
        self.tabs.setCurrentWidget(self.calibrate)
        self.calibrate.open(path)

    def _open_designed(self, files: HybridFiles) -> None:
        self.tabs.setCurrentWidget(self.setup)
        self.setup.rig.try_open(files.rig)
        self.setup.test.try_open(files.test)
        notes = (f"Note: {note}." for note in files.notes)
        self.bench.tell(" ".join([f"Wrote {files.rig.name} and {files.test.name} in {files.rig.parent}.", *notes]))

    def stop_and_close(self, reason: str) -> None:
        """The window goes once the table is at rest and the file is whole."""
        self.bench.stop(reason)
        self._closing = True

    def _is_writing(self) -> bool:
        return self.bench.jobs.is_busy("export") or self.bench.jobs.is_busy("report")

    def _may_discard_edits(self) -> bool:
        edited = [editor.location.name for editor in self._editors() if editor.is_modified]
        return (
            self._closing
            or not edited
            or confirm(self, "Unsaved changes", f"Close without saving {' and '.join(edited)}?")
        )

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.bench.operator or not self._may_discard_edits():
            event.ignore()
            if (
                self.bench.operator
                and not self._closing
                and confirm(self, "A test is running", "Stop the rig, and close?")
            ):
                self.stop_and_close("stopped by closing the window")
            return
        if self._is_writing():
            event.ignore()
            self._closing = True
            return
        settings = self.bench.settings
        self._guard.dismiss()
        settings.setValue("geometry", self.saveGeometry())
        settings.setValue("dark", self.dark.isChecked())
        for splitter in self.findChildren(QSplitter):
            settings.setValue(f"split/{splitter.objectName()}", splitter.saveState())
        settings.sync()
        self._timer.stop()
        self._collector.timer.stop()
        gc.enable()
        event.accept()
