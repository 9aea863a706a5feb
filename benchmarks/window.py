"""The window's frame rate and memory beside a 1 kHz loop, and panning an hour's run. It needs a display.

python -m benchmarks.window [SECONDS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from PySide6.QtCore import QEvent, QEventLoop, QObject, QSettings, QSize, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.measuring import show, timed
from benchmarks.timing import beside_empty, serial_tables
from formats.run_file import read_run, runs_in
from gui.window import Window
from hil.procedures.running import run_test
from tests.lab import make_rig, make_test, rig_values, write_toml


class Frames(QObject):
    """When each stretch of the traces was first painted. Painting the same data again is no new frame."""

    def __init__(self, plots):
        super().__init__()
        self._curve, self.times = plots.curves["level"], {}
        plots.viewport().installEventFilter(self)

    def eventFilter(self, _, event):
        if event.type() == QEvent.Type.Paint:
            self.times.setdefault(self._curve.xData[-1], time.perf_counter())
        return False


def wait_until(condition, timeout_s=60):
    loop, timer = QEventLoop(), QTimer(interval=20)
    timer.timeout.connect(lambda: condition() and loop.quit())
    timer.start()
    QTimer.singleShot(1000 * timeout_s, loop, loop.quit)
    loop.exec()
    if not condition():
        raise TimeoutError("the window did not get there. Was the test aborted?")


def open_window(folder):
    sys.setswitchinterval(0.001)
    settings = QSettings(str(folder / "window.ini"), QSettings.Format.IniFormat)
    settings.setValue("folder", str(folder))
    window = Window(settings)
    window.resize(window.screen().availableSize().boundedTo(QSize(1366, 770)) - QSize(0, 70))
    window.show()
    return window


def start_test(window, until_s):
    window.bar.arm_button.click()
    wait_until(window.bar.start_button.isEnabled)
    window.bar.start_button.click()
    wait_until(lambda: window.run.recent and window.run.recent["time"][-1] > until_s, int(2 * until_s) + 20)


def live(title, window, folder, seconds):
    window.run.recent = None
    window.setup.test.form.fields["excitation.duration_s"].setText(str(seconds))
    start_test(window, seconds / 3)
    frames, before = Frames(window.run.plots), psutil.Process().memory_info().rss
    wait_until(lambda: window.run.recent["time"][-1] > seconds - 1, 2 * seconds)
    gaps, after = np.diff(list(frames.times.values())), psutil.Process().memory_info().rss
    show(
        f"live traces, {title}",
        frames_per_s=1 / gaps.mean(),
        longest_gap_s=gaps.max(),
        mib_before=before / 2**20,
        mib_after=after / 2**20,
    )
    wait_until(lambda: not window.bench.operator)
    ending = read_run(runs_in(folder)[-1].path).events_of("end")[0]
    beside_empty(f"1 kHz, window open, {title}", 1000, ending["timing"], ending["status"])


def review(window, folder):
    run_test(make_rig(rate_hz=1000), make_test(amplitude_m=0.04, duration_s=3600), folder, fast=True)
    view = window.review
    window.tabs.setCurrentWidget(view)
    view.refresh()
    wait_until(lambda: view.table.rowCount() == 3)
    _, opening = timed(lambda: (view.table.selectRow(0), wait_until(lambda: view.traces)))

    def pan(start, width):
        view.plot.setXRange(start, start + width)
        QApplication.processEvents()
        view.plot.getViewWidget().viewport().repaint()

    frames = [timed(lambda k=k, width=width: pan(5 * k, width))[1] for width in (3000, 300, 30) for k in range(40)]
    show("an hour's run", opens_in_s=opening, pan_frames_per_s=1 / np.mean(frames), slowest_frame_s=max(frames))


def main(seconds=180):
    application = QApplication([])
    with tempfile.TemporaryDirectory() as name:
        window = open_window(Path(name))
        live("simulated rig", window, Path(name), int(seconds))
        with serial_tables() as tables:
            values = rig_values(loop={"overrun_fraction": 0.5}, **tables)
            window.setup.rig.open(write_toml(Path(name, "rig.toml"), values))
            window.bench.permit = lambda *_: True
            live("serial emulators", window, Path(name), 30)
        review(window, Path(name))
        window.stop_and_close("stopped by the script")
        wait_until(window.isHidden)
    application.quit()


if __name__ == "__main__":
    main(*sys.argv[1:])
