"""The manual's pictures: the real window, on the simulated rig. It needs a display.

python -m benchmarks.screenshot [FOLDER [dark]]
"""

import os
import sys
import tempfile
from pathlib import Path

from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from benchmarks.window import open_window, start_test, wait_until
from tests.lab import ROOT


def tour(window):
    """Yields the name of each picture, when the window shows it."""

    def idle():
        QTest.qWait(200)
        wait_until(lambda: not window.bench.jobs.is_busy(), 300)

    idle()
    yield "set-up"
    window.tabs.setCurrentWidget(page := window.commission)
    page.check_button.click()
    idle()
    page.watch_button.click()
    wait_until(lambda: page.numbers["level"].text() != "–")
    yield "commission"
    page.watch_button.click()
    idle()
    window.tabs.setCurrentWidget(window.calibrate)
    window.calibrate.automatic_button.click()
    idle()
    yield "calibrate"
    window.run.recent = None
    window.setup.test.form.fields["excitation.duration_s"].setText("30")
    start_test(window, 20.3)
    yield "window"
    idle()
    window.tabs.setCurrentWidget(review := window.review)
    idle()
    review.table.selectRow(0)
    idle()
    review.details.uses_cursors.click()
    QTest.keyClicks(review.details.second, "S")
    idle()
    yield "review"
    window.tabs.setCurrentWidget(window.design)
    window.design.design_button.click()
    idle()
    yield "design"


def main(folder=ROOT / "docs", theme="light"):
    application = QApplication([])
    folder = Path(folder).absolute()
    with tempfile.TemporaryDirectory() as name:
        os.chdir(name)
        window = open_window(Path("runs"))
        window.dark.setChecked(theme == "dark")
        for picture in tour(window):
            QTest.qWait(50)
            window.grab().save(str(folder / f"{picture}.png"))
        window.stop_and_close("stopped by the script")
        wait_until(window.isHidden)
        os.chdir(ROOT)
    application.quit()


if __name__ == "__main__":
    main(*sys.argv[1:])
