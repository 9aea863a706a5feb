"""Beneath the runs' traces: two cursors, a second plot, and the export of what is in view."""

from html import escape
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QCheckBox, QComboBox, QWidget

from calibration.files import calibrate_decay, calibrate_forced
from formats.export import export_csv
from formats.files import creating
from formats.run_file import read_run
from gui import theme
from gui.bench import Bench
from gui.long_trace import LongTrace
from gui.widgets import NumberBox, add_plot, button, column, row, text
from hil.setup.plan import plan_of
from physics.estimators import power_spectrum
from physics.quantities import Array
from physics.signals import extremes

_NOTHING = "No second plot"
_SPECTRUM = "Spectrum"
_DAMPING = "Damping curve"
_SPECTRUM_WINDOW_S = 60.0


def _second_plot(trace: LongTrace, wanted: str) -> tuple[Array, Array]:
    run = trace.run
    if wanted == _DAMPING:
        fit = (calibrate_decay if plan_of(run).ends_in_free_decay else calibrate_forced)(run.path)
        amplitudes, ratios = np.array(
            [(1000 * point.amplitude, point.damping_ratio.value) for point in fit.damping_curve]
        ).T
        return amplitudes, ratios
    if wanted == _SPECTRUM:
        hz, density = power_spectrum(np.nan_to_num(trace.evenly_spaced()), 1 / run.rate_hz, _SPECTRUM_WINDOW_S)
        return hz[1:], density[1:] + 1e-30
    values = read_run(run.path, only=[wanted])[wanted]
    kept = extremes(values, 40_000)
    return trace.time_of(kept), values[kept]


class RunDetails(QWidget):
    """Of the first of the chosen runs."""

    def __init__(self, bench: Bench, view: pg.GraphicsLayoutWidget, plot: Any) -> None:
        super().__init__(enabled=False)
        self._bench = bench
        self._view = view
        self._plot = plot
        self._trace: LongTrace | None = None
        self._channel = ""
        self.second_plot = add_plot(view, "")
        self.second_plot.hide()
        self.second = QComboBox(minimumContentsLength=16)
        self.second.activated.connect(self._draw_second)
        self.uses_cursors = QCheckBox("Cursors")
        self.uses_cursors.toggled.connect(self._place_cursors)
        self.cursors = [pg.InfiniteLine(movable=True, pen=theme.pen(theme.ORANGE, dashed=True)) for _ in range(2)]
        self.cursor_times = [NumberBox(1e6, 0.1, 3) for _ in self.cursors]
        for cursor, box in zip(self.cursors, self.cursor_times, strict=True):
            cursor.sigPositionChanged.connect(self._measure)
            box.setSuffix(" s")
            box.setKeyboardTracking(False)
            box.valueChanged.connect(cursor.setValue)
            box.hide()
            self.uses_cursors.toggled.connect(box.setVisible)
        self.difference = text(role="hint", wrap=False)
        self.picture_button = button("Save the picture", self._save_picture)
        self.range_button = button("Export this range", self._export_range)
        tools = row(self.second, None, self.picture_button, self.range_button)
        self.setLayout(layout := column(row(self.uses_cursors, *self.cursor_times, self.difference, None), tools))
        layout.setContentsMargins(0, 0, 0, 0)

    def show_trace(self, trace: LongTrace, channel: str) -> None:
        self._trace = trace
        self._channel = channel
        wanted = self.second.currentText()
        self.second.clear()
        self.second.addItems([_NOTHING, _SPECTRUM, _DAMPING, *(name for name in trace.run.units if name != "time")])
        self.second.setCurrentText(wanted)
        self.setEnabled(True)
        self._place_cursors()
        self._draw_second()

    def _draw_second(self) -> None:
        trace = self._trace
        wanted = self.second.currentText()
        channel = self._channel
        lower = self.second_plot
        lower.clear()
        lower.setVisible(wanted != _NOTHING)
        if trace is None or wanted == _NOTHING:
            return
        run = trace.run
        titles = {
            _SPECTRUM: (f"Density ({run.units[channel] or 1})²/Hz", "Frequency (Hz)"),
            _DAMPING: ("Total damping ratio", "Amplitude (mm)"),
        }

        def draw(points: tuple[Array, Array]) -> None:
            upright, across = titles.get(wanted) or (f"{wanted} ({run.units[wanted] or 1})", "Time (s)")
            lower.setXLink(None if wanted in titles else self._plot)
            lower.setLogMode(x=wanted == _SPECTRUM, y=wanted == _SPECTRUM)
            lower.setLabels(left=escape(upright), bottom=across)
            lower.plot(*points, pen=theme.pen(theme.GREEN))
            lower.enableAutoRange(x=wanted in titles, y=True)

        self._bench.in_background("second plot", lambda: _second_plot(trace, wanted), draw)

    def _place_cursors(self) -> None:
        start, stop = self._plot.viewRange()[0]
        for cursor, share in zip(self.cursors, (1 / 3, 2 / 3), strict=True):
            self._plot.removeItem(cursor)
            if self.uses_cursors.isChecked():
                self._plot.addItem(cursor, ignoreBounds=True)
                cursor.setValue(start + share * (stop - start))
        self._measure()

    def _measure(self) -> None:
        trace = self._trace
        if trace is None or not self.uses_cursors.isChecked():
            self.difference.setText("")
            return
        for cursor, box in zip(self.cursors, self.cursor_times, strict=True):
            box.show_quietly(cursor.value())
        samples = np.array([trace.sample_at(cursor.value()) for cursor in self.cursors])
        (apart_s,) = np.diff(trace.time_of(samples))
        (change,) = np.diff(trace.values[samples])
        per_second = f" ({1 / abs(apart_s):.4g} Hz)" if apart_s else ""
        self.difference.setText(f"Δt {apart_s:.3f} s{per_second},  Δ {change:.4g} {trace.run.units[self._channel]}")

    def _save_picture(self) -> None:
        if self._trace:
            run = self._trace.run
            picture = self._view.grab().toImage()

            def write() -> str:
                with creating(run.path.with_suffix(".png")) as path:
                    if not picture.save(str(path)):
                        raise OSError(0, "the picture could not be written")
                return f"Wrote {path}"

            self._bench.in_background("export", write, self._bench.tell)

    def _export_range(self) -> None:
        start, stop = self._plot.viewRange()[0]
        if self._trace:
            run = self._trace.run
            self._bench.in_background(
                "export",
                lambda: export_csv(read_run(run.path, from_s=max(start, 0), to_s=stop), run.path.with_suffix(".csv")),
                lambda path: self._bench.tell(f"Wrote {path}"),
            )
