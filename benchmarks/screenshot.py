"""The README's picture: the real window, twenty seconds into the example test. It needs a display."""

import tempfile
from pathlib import Path

from PySide6.QtWidgets import QApplication

from benchmarks.window import open_window, start_test, wait_until
from tests.lab import ROOT


def main():
    application = QApplication([])
    with tempfile.TemporaryDirectory() as name:
        window = open_window(Path(name))
        start_test(window, 20.3)
        window.grab().save(str(ROOT / "docs" / "window.png"))
        window.stop_and_close("stopped by the script")
        wait_until(window.isHidden)
    application.quit()


if __name__ == "__main__":
    main()
