"""A film's first frame, on which the region and the scale are marked before it is tracked."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QLineEdit, QProgressBar, QWidget

from calibration.film.tracking import Region, Tracked, track_film
from formats.cells import typed_number
from formats.film import frames
from gui import theme
from gui.bench import Bench
from gui.widgets import button, column, row, text
from reports.film import film_picture

_ARROWS: dict[int, tuple[int, int]] = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}


def _first_frame(path: Path) -> np.ndarray:
    return next(frames(path, [])).brightness.copy()


class FilmView(QWidget):
    tracked = Signal(object)
    """The table of levels has been written to this path."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self._path = Path()
        self._points: list[tuple[float, float]] = []
        self.view = pg.GraphicsLayoutWidget()
        self.box = self.view.addViewBox(lockAspect=True, invertY=True, enableMenu=False)
        self._image = pg.ImageItem(axisOrder="row-major")
        self._ruler = pg.PlotDataItem(pen=theme.pen(theme.ORANGE), symbol="+", symbolSize=16, symbolBrush=theme.ORANGE)
        self.leg, self.other_leg, self.marker = (
            pg.RectROI((0, 0), (20, 20), pen=pg.mkPen(colour, width=2))
            for colour in (theme.BLUE, theme.BLUE, theme.ORANGE)
        )
        for item in (self._image, self._ruler, self.leg, self.other_leg, self.marker):
            self.box.addItem(item)
        self.view.scene().sigMouseClicked.connect(self._clicked)
        self.view.keyPressEvent = self._key_pressed
        self._in_hand = self.leg
        self.uses_other_leg = QCheckBox("Second leg")
        self.uses_marker = QCheckBox("Marker on the table")
        for box, region in ((self.uses_other_leg, self.other_leg), (self.uses_marker, self.marker)):
            region.hide()
            box.toggled.connect(region.setVisible)
            box.toggled.connect(partial(self._take_in_hand, region))
        self.distance = QLineEdit(placeholderText="between the two points")
        self.distance.textChanged.connect(self._enable)
        self.track_button = button("Track and fit", self._track, "primary")
        self._progress = QProgressBar(maximum=100, textVisible=False)
        hint = text(
            "Drag the blue box over the inside of one leg. Then click two points a known distance apart. "
            "By keys: arrows move the newest box, Shift sizes it, Ctrl goes faster, and Space marks its corner.",
            "hint",
        )
        choices = row(
            text("Distance (mm)", wrap=False), self.distance, self.uses_other_leg, self.uses_marker, self.track_button
        )
        self.setLayout(column(hint, self.view, choices, self._progress))
        self._enable()

    def open(self, path: Path) -> None:
        self._path = path
        self._bench.in_background("film", lambda: _first_frame(path), self._show)

    def _show(self, picture: np.ndarray) -> None:
        rows, columns = picture.shape
        self._image.setImage(picture, levels=(0, 255))
        places = ((0.2, 0.1, 0.1, 0.6), (0.7, 0.1, 0.1, 0.6), (0.3, 0.85, 0.4, 0.08))
        for region, (x, y, width, height) in zip((self.leg, self.other_leg, self.marker), places, strict=True):
            region.setPos(x * columns, y * rows)
            region.setSize((width * columns, height * rows))
        self._points = []
        self._ruler.clear()
        self.box.autoRange()
        self._enable()

    def _take_in_hand(self, region: pg.RectROI, is_used: bool) -> None:
        self._in_hand = region if is_used else self.leg

    def _key_pressed(self, event: QKeyEvent) -> None:
        region = self._in_hand
        pixels = 10 if event.modifiers() & Qt.KeyboardModifier.ControlModifier else 1
        if event.key() == Qt.Key.Key_Space:
            self._mark(*region.pos())
        elif (arrow := _ARROWS.get(event.key())) is None:
            event.ignore()
        elif event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            region.setSize(np.maximum(region.size() + pixels * pg.Point(arrow), 1).tolist())
        else:
            region.setPos(region.pos() + pixels * pg.Point(arrow))

    def _clicked(self, event: Any) -> None:
        point = self.box.mapSceneToView(event.scenePos())
        self._mark(point.x(), point.y())

    def _mark(self, x: float, y: float) -> None:
        self._points = [*self._points[: len(self._points) % 2], (x, y)]
        self._ruler.setData(np.array(self._points))
        self._enable()

    def _scale(self) -> float | None:
        millimetres = typed_number(self.distance.text())
        pixels = math.dist(*self._points) if len(self._points) == 2 else 0.0
        return millimetres / 1000 / pixels if millimetres and millimetres > 0 and pixels > 5 else None

    def _enable(self) -> None:
        self.track_button.setEnabled(self._scale() is not None)

    def _track(self) -> None:
        bench = self._bench
        path = self._path
        scale = self._scale() or 0.0
        leg, other_leg, marker = (
            Region(*map(round, (*each.pos(), *each.size()))) for each in (self.leg, self.other_leg, self.marker)
        )
        others = (
            other_leg if self.uses_other_leg.isChecked() else None,
            marker if self.uses_marker.isChecked() else None,
        )

        def progress(part: float) -> None:
            bench.jobs.post(lambda: self._progress.setValue(round(100 * part)))

        def work() -> tuple[Tracked, Path, Path]:
            found = track_film(path, leg, scale, *others, progress)
            return found, found.save(bench.folder), film_picture(found, bench.folder)

        def done(outcome: tuple[Tracked, Path, Path]) -> None:
            found, table, picture = outcome
            self._progress.reset()
            bench.tell(" ".join([f"Tracked. {picture.name} shows the line on sample frames.", *found.warnings]))
            self.tracked.emit(table)

        bench.in_background("film", work, done)
