"""The last minute of a running test, and its traces on a linked time axis."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Signal

from gui import theme
from gui.widgets import add_plot
from hil.setup.plan import Plan
from physics.quantities import Array

_KEPT_S = 60.0
_KEPT_RATE_HZ = 250.0
_SHOWN_S = 15.0


class Recent:
    """A fixed amount of memory, however long the test. Fast loops are thinned, since this only feeds the eye."""

    def __init__(self, plan: Plan) -> None:
        self._places = {name: place for place, name in enumerate(plan.channels())}
        self._stride = math.ceil(plan.rig.loop.rate_hz / _KEPT_RATE_HZ)
        self._skip = 0
        self._kept = int(_KEPT_S * _KEPT_RATE_HZ)
        self._columns = np.zeros((len(self._places), 2 * self._kept))
        self._end = 0
        self.counts_lost_time = False
        self.lost_s = 0.0

    def __len__(self) -> int:
        return min(self._end, self._kept)

    def add(self, rows: Array) -> None:
        if self.counts_lost_time and len(rows):
            rows = self._on_true_time(rows)
        new = rows[self._skip :: self._stride][-self._kept :]
        self._skip = (self._skip - len(rows)) % self._stride
        if self._end + len(new) > 2 * self._kept:
            self._columns[:, : self._kept] = self._columns[:, self._end - self._kept : self._end]
            self._end = self._kept
        self._columns[:, self._end : self._end + len(new)] = new.T
        self._end += len(new)

    def _on_true_time(self, rows: Array) -> Array:
        lost = self.lost_s + np.cumsum(rows[:, self._places["lost_time"]])
        self.lost_s = float(lost[-1])
        rows = rows.copy()
        rows[:, self._places["time"]] += lost
        return rows

    def __getitem__(self, channel: str) -> Array:
        return self._columns[self._places[channel], self._end - len(self) : self._end]

    def since(self, seconds: float) -> slice:
        time = self["time"]
        return slice(int(np.searchsorted(time, time[-1] - seconds)), None)


class LivePlots(pg.GraphicsLayoutWidget):
    """While paused it holds the whole minute, and the mouse zooms and pans."""

    pointed = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        table = add_plot(self, "Table (mm)")
        level = add_plot(self, "Level (mm)", linked_to=table)
        loss = add_plot(self, "Head loss δ", linked_to=table)
        valve = add_plot(self, "Blocking λ", "Time (s)", table)
        self.plots = table, level, loss, valve
        loss.setLogMode(y=True)
        self.curves = {
            "table_target": table.plot(pen=theme.pen(theme.GREY, dashed=True), name="target"),
            "table_position": table.plot(pen=theme.pen(theme.BLUE), name="measured"),
            "level": level.plot(pen=theme.pen(theme.BLUE)),
            "head_loss_command": loss.plot(pen=theme.pen(theme.GREEN)),
            "valve_command": valve.plot(pen=theme.pen(theme.GREY, dashed=True), name="commanded"),
            "valve_position": valve.plot(pen=theme.pen(theme.ORANGE), name="measured"),
        }
        limit = theme.pen(theme.ORANGE, dashed=True)
        self._limits = [
            level.addLine(y=0, pen=limit, label="limit", labelOpts={"position": 0.03, "color": theme.ORANGE})
            for _ in range(2)
        ]
        self._cursors = [plot.addLine(x=0, pen=theme.pen(theme.GREY)) for plot in self.plots]
        for plot, cursor in zip(self.plots, self._cursors, strict=True):
            cursor.hide()
            plot.hideButtons()
            plot.setMouseEnabled(x=False, y=False)
            plot.getAxis("bottom").setStyle(showValues=plot is valve)
            plot.setRange(xRange=(0, _SHOWN_S), padding=0)
        valve.setYRange(0, 1.2, padding=0)
        valve.getAxis("left").setTicks([[(value, f"{value:g}") for value in (0, 0.5, 1)]])
        self._follows_level = False
        self._drawn: dict[str, Array] = {}
        self._reach = 0.0
        self.scene().sigMouseMoved.connect(self._point)

    def prepare(self, plan: Plan) -> None:
        rig = plan.rig
        (_, level, loss, _) = self.plots
        for line, sign in zip(self._limits, (1, -1), strict=True):
            line.setValue(1000 * sign * rig.limits.level_m)
        level.setYRange(-1000 * rig.limits.level_m, 1000 * rig.limits.level_m, padding=0.12)
        low, high = (math.log10(max(rig.orifice().head_loss(ratio), 0.01)) for ratio in rig.valve.blocking_range)
        loss.setYRange(low, high, padding=0.08)
        loss.getAxis("left").setTicks([[(power, f"{10.0**power:g}") for power in range(-2, 8)]])
        self._reach = 0.0
        self._fit_table(1.0)
        for cursor in self._cursors:
            cursor.hide()
        self.pointed.emit("")

    def follow_level(self, follows: bool) -> None:
        self._follows_level = follows
        limit = abs(self._limits[0].value())
        self.plots[1].setYRange(-limit, limit, padding=0.12)

    def _fit_table(self, reach_mm: float) -> None:
        if reach_mm > self._reach:
            self._reach = 1.15 * reach_mm
            self.plots[0].setYRange(-self._reach, 1.35 * self._reach, padding=0)

    def draw(self, recent: Recent, *, paused: bool = False) -> None:
        part = slice(None) if paused else recent.since(_SHOWN_S)
        stride = 1 if paused else max(len(recent["time"][part]) // 900, 1)
        self._drawn = {name: recent[name][part][::-stride][::-1].copy() for name in ("time", *self.curves)}
        time = self._drawn["time"]
        for name, curve in self.curves.items():
            values = self._drawn[name] * (1000 if name.startswith(("table", "level")) else 1)
            curve.setData(time, np.maximum(values, 0.01) if name == "head_loss_command" else values)
        self._fit_table(1000 * float(np.nanmax(np.abs([self._drawn["table_target"], self._drawn["table_position"]]))))
        if self._follows_level:  # In steps, since each change of range redraws the axis.
            reach = 1.5 ** math.ceil(math.log(1000 * np.abs(np.nan_to_num(self._drawn["level"])).max() + 1, 1.5))
            self.plots[1].setYRange(-reach, reach, padding=0)
        self.plots[0].setXRange(max(time[-1] - _SHOWN_S, 0), max(time[-1], _SHOWN_S), padding=0)
        for plot in self.plots:
            plot.setMouseEnabled(x=paused, y=False)
        self.scene().prepareForPaint()  # Left to the painting itself, this would ask for a second one.

    def _point(self, position: QPointF) -> None:
        if not self._drawn:
            return
        moment = self.plots[0].vb.mapSceneToView(position).x()
        at = {
            name: values[min(int(np.searchsorted(self._drawn["time"], moment)), len(values) - 1)]
            for name, values in self._drawn.items()
        }
        for cursor in self._cursors:
            cursor.setValue(at["time"])
            cursor.show()
        self.pointed.emit(
            f"{at['time']:.2f} s:  table {1000 * at['table_position']:.1f} mm,  level {1000 * at['level']:.1f} mm,  "
            f"δ {at['head_loss_command']:.3g},  λ {at['valve_position']:.3f}"
        )
