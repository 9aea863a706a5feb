"""Opening the window, or saying plainly why it cannot open."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from physics.errors import InputError

QT_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-image0 libxcb-keysyms1 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0"
)
_PROBE = "from PySide6.QtWidgets import QApplication; QApplication([])"


def require_display() -> None:
    """Qt aborts its process when it cannot start, so it is tried in another one first."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError(
            "there is no display to open the window on. Use a desktop or `ssh -X`, or install xvfb and run "
            "`xvfb-run tlcd-lab gui`. Every other command works without one"
        )
    probe = subprocess.run(
        [sys.executable, "-P", "-c", _PROBE], stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    if probe.returncode:
        lines = [line for line in probe.stderr.splitlines() if "rror" in line or "qt.qpa" in line] or [
            "no reason given"
        ]
        remedy = "Install it again: pip install --force-reinstall PySide6-Essentials"
        if sys.platform == "linux":
            remedy = (
                f"Check the display and, on Debian or Ubuntu, install its libraries: sudo apt-get install {QT_PACKAGES}"
            )
        elif sys.platform == "win32":
            remedy = f"Install Microsoft's Visual C++ Redistributable. If that is there: {remedy}"
        raise InputError(f"Qt cannot start ({lines[0].strip()}). {remedy}")


def launch(rig: Path | None, test: Path | None) -> None:
    require_display()
    from PySide6.QtCore import QSettings
    from PySide6.QtWidgets import QApplication

    from gui.window import Window

    application = QApplication.instance() or QApplication([])
    sys.setswitchinterval(0.001)  # Drawing gets the interpreter back this soon from work in the background.
    window = Window(QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "tlcd-lab", "window"), rig, test)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: window.stop_and_close(f"stopped by {signal.Signals(number).name}"))
    window.show()
    application.exec()
