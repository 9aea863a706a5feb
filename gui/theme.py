"""Light and dark looks. Traces use Okabe and Ito's colours, and no state is told by colour alone."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication, QWidget

BLUE = "#2f8fd0"
ORANGE = "#e06c1a"
GREEN = "#12a37a"
PINK = "#CC79A7"
YELLOW = "#d99a00"
GREY = "#8b929a"
TRACES = (BLUE, ORANGE, GREEN, PINK, YELLOW, GREY)
_LIGHT = {
    "Window": "#f3f5f7",
    "Base": "#ffffff",
    "AlternateBase": "#f6f8fa",
    "Button": "#fbfcfd",
    "text": "#1d2329",
    "dim": "#656e78",
}
_DARK = {
    "Window": "#23272d",
    "Base": "#181b1f",
    "AlternateBase": "#20242a",
    "Button": "#343a42",
    "text": "#e4e8ec",
    "dim": "#9aa3ad",
}
_SHEET = """
QGroupBox {{ font-weight: 600; border: 1px solid {line}; border-radius: 6px; margin-top: 10px; padding-top: 8px; }}
QGroupBox::title {{ subcontrol-origin: margin; left: 8px; padding: 0 4px; }}
QTabWidget::pane {{ border: 0; border-top: 1px solid {line}; }}
QTabBar::tab {{ padding: 7px 22px; border: 0; border-bottom: 3px solid transparent; font-weight: 600; color: {dim}; }}
QTabBar::tab:selected {{ border-bottom-color: #2f8fd0; color: {text}; }}
QTableView::item, QHeaderView::section {{ padding: 0 6px; }}
QCheckBox::indicator:unchecked, QGroupBox::indicator:unchecked {{ width: 11px; height: 11px; background: {Base};
    border: 1px solid {dim}; }}
QPushButton {{ padding: 5px 12px; }}
QPushButton[role=primary]:enabled {{ background: #0b67a8; color: white; font-weight: 600; border-radius: 4px;
    padding: 7px 14px; }}
QPushButton[role=stop] {{ background: #c62828; color: white; font-size: 17px; font-weight: 700; border-radius: 6px;
    min-width: 150px; min-height: 34px; }}
QPushButton[role=stop]:pressed {{ background: #8e1b1b; }}
QLabel[role=simulated], QLabel[role=real] {{ font-weight: 700; border-radius: 5px; padding: 8px 12px; }}
QLabel[role=simulated] {{ background: #0b67a8; color: white; }}
QLabel[role=real] {{ background: #f0b429; color: black; }}
QLabel[role=error] {{ color: {error}; }}
QLabel[role=hint] {{ color: {dim}; }}
QLabel[role=figure] {{ font-size: 15px; font-weight: 600; }}
QLabel[role=news], QLabel[role=fault] {{ padding: 6px 10px; border-left: 4px solid #2f8fd0; background: {Base}; }}
QLabel[role=fault] {{ border-left-color: #c62828; color: {error}; font-weight: 600; }}
"""


def system_is_dark() -> bool:
    return QApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark


def apply_theme(window: QWidget, dark: bool) -> None:
    if QApplication.style().name() != "fusion":  # Setting it goes through every widget that there is.
        QApplication.setStyle("Fusion")
    colours = _DARK if dark else _LIGHT
    palette = QPalette(QColor(colours["Button"]), QColor(colours["Window"]))
    for role in ("Window", "Base", "AlternateBase", "Button"):
        palette.setColor(getattr(QPalette.ColorRole, role), QColor(colours[role]))
    for role in ("WindowText", "Text", "ButtonText"):
        palette.setColor(getattr(QPalette.ColorRole, role), QColor(colours["text"]))
        palette.setColor(QPalette.ColorGroup.Disabled, getattr(QPalette.ColorRole, role), QColor(colours["dim"]))
    palette.setColor(QPalette.ColorRole.PlaceholderText, QColor(colours["dim"]))
    palette.setColor(QPalette.ColorRole.Highlight, QColor("#0b67a8"))
    palette.setColor(QPalette.ColorRole.HighlightedText, QColor("white"))
    QApplication.setPalette(palette)
    window.setStyleSheet(
        _SHEET.format(**colours, line="#454c55" if dark else "#d3d9df", error="#ff9088" if dark else "#b3261e")
    )
    for view in window.findChildren(pg.GraphicsLayoutWidget):
        view.setBackground(colours["Base"])
        for plot in (item for item in view.ci.items if isinstance(item, pg.PlotItem)):
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(colours["dim"])
                plot.getAxis(side).setTextPen(colours["text"])
            plot.legend.setLabelTextColor(colours["text"])
            for _, entry in plot.legend.items:
                entry.setText(entry.text)


def pen(colour: str, *, dashed: bool = False) -> Any:
    return pg.mkPen(colour, width=1, style=Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
