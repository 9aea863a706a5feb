"""A drawing of the U-tube on its table, whose liquid and valve move with the data."""

import math

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from gui import theme
from hil.setup.rig import Rig


class Tube(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(130)
        self.setProperty("grows", True)
        self.rig: Rig | None = None
        self.table_m = self.level_m = self.blocking_ratio = 0.0

    def show_state(self, table_m: float, level_m: float, blocking_ratio: float) -> None:
        if math.isfinite(table_m + level_m + blocking_ratio):
            self.table_m = table_m
            self.level_m = level_m
            self.blocking_ratio = blocking_ratio
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.rig is None:
            return
        tube = self.rig.damper
        limits = self.rig.limits
        painter = QPainter(self)
        half = tube.horizontal_length_m / 2
        filled = tube.vertical_length_m
        angle = math.radians(tube.leg_angle_deg)
        leg = filled + 1.1 * limits.level_m
        bore = 0.13 * tube.horizontal_length_m
        reach = half + leg * math.cos(angle) + bore + min(limits.table_stroke_m, half)
        scale = min(self.width() / (2 * reach), (self.height() - 6) / (leg * math.sin(angle) + 1.6 * bore))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(self.width() / 2, self.height() - 3 - 1.3 * bore * scale)
        painter.scale(scale, -scale)
        ink = self.palette().text().color()
        painter.fillRect(QRectF(-reach, -1.3 * bore, 2 * reach, 0.15 * bore), QColor(theme.GREY))
        painter.translate(self.table_m, 0)
        painter.fillRect(QRectF(-half - bore, -1.05 * bore, 2 * (half + bore), 0.45 * bore), QColor(theme.GREY))

        def column(left: float, right: float, width: float, colour: QColor) -> None:
            path = QPainterPath(QPointF(-half - left * math.cos(angle), left * math.sin(angle)))
            for x, y in ((-half, 0.0), (half, 0.0), (half + right * math.cos(angle), right * math.sin(angle))):
                path.lineTo(x, y)
            painter.strokePath(
                path, QPen(colour, width, Qt.PenStyle.SolidLine, Qt.PenCapStyle.FlatCap, Qt.PenJoinStyle.MiterJoin)
            )

        column(leg, leg, bore + 3 / scale, ink)
        column(leg + 1 / scale, leg + 1 / scale, bore, self.palette().base().color())
        level = min(max(self.level_m, -filled), filled)
        column(filled - level, filled + level, bore, QColor(theme.BLUE))
        gate = bore / 2 * self.blocking_ratio
        for bottom in (-bore / 2 - 0.15 * bore, bore / 2 - gate):
            painter.fillRect(QRectF(-0.14 * bore, bottom, 0.28 * bore, gate + 0.15 * bore), QColor(theme.ORANGE))
        painter.end()
