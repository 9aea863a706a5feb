"""Calibrate: the automatic procedure, or a fit to any file over a window that can be dragged."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QCheckBox, QStackedWidget, QWidget

from calibration.automatic import RigCalibration, calibrate_rig
from calibration.fit import fit_decay, fit_forced
from calibration.known import Known
from calibration.recording import Recording, column_choices, load_recording
from calibration.result import Fit, Opening
from calibration.saving import save_calibration, with_fit
from formats.film import FILM_SUFFIXES
from formats.labels import label
from formats.toml_edit import relative
from gui import theme
from gui.bench import Bench
from gui.dialogs import choose_file
from gui.editor import Editor
from gui.file_choices import FileChoices, field_title
from gui.film_view import FilmView
from gui.jobs import explain
from gui.widgets import NumberBox, Records, add_plot, button, column, open_outside, panel, row, scrolled, split, text
from physics.errors import InputError, worded
from physics.signals import extremes
from reports.calibration import fit_page, rig_page

_SHOWN = (
    "natural_frequency_rad_s",
    "natural_frequency_hz",
    "head_loss",
    "wu_head_loss",
    "viscous_damping_ratio",
    "quadratic_damping_per_m",
    "equivalent_damping_ratio",
)


class CalibrateView(QWidget):
    def __init__(self, bench: Bench, rig_editor: Editor, show_run: Callable[[bool], None]) -> None:
        super().__init__(acceptDrops=True)
        self._bench = bench
        self._rig_editor = rig_editor
        self._show_run = show_run
        self._path: Path | None = None
        self._dragged_to: tuple[float, float] | None = None
        self._recording: Recording | None = None
        self._automatic: RigCalibration | None = None
        self.fit: Fit | None = None
        self.automatic_button = button("Calibrate the rig", self._calibrate_rig, "primary")
        self.fast = QCheckBox("On virtual time")
        self.fast.setChecked(True)
        self.file_name = text("Drop a recording or a film here, or open one.", "hint")
        self.choices = FileChoices()
        self.choices.changed.connect(self._load)
        opener = button("Open a recording…", lambda: self.open(choose_file(self, "Open a recording", bench.folder)))
        self.notes = text(role="error")
        self.results = Records()
        self.results.setMaximumHeight(140)
        self.apply_button = button("Apply to the rig", self._apply, "primary")
        self.undo_button = button("Undo", self._undo)
        self._undone: list[str | None] = []
        self.changes = text(role="hint")
        self.report_button = button("Report", self._report)

        view = pg.GraphicsLayoutWidget()
        view.setMinimumHeight(200)
        self._damping = add_plot(view, "Total damping ratio", "Amplitude", row=0, col=0, rowspan=2)
        self._top = add_plot(view, "Level", row=0, col=1)
        bottom = add_plot(view, "Residual", "Time (s)", self._top, row=1, col=1)
        bottom.getAxis("left").setTickDensity(0.5)
        view.ci.layout.setRowStretchFactor(0, 3)
        view.ci.layout.setRowStretchFactor(1, 2)
        view.ci.layout.setColumnStretchFactor(0, 2)
        view.ci.layout.setColumnStretchFactor(1, 3)
        self._data, self._fitted = (
            self._top.plot(pen=theme.pen(c), name=n) for c, n in ((theme.GREY, "data"), (theme.BLUE, "fit"))
        )
        self._residual = bottom.plot(pen=theme.pen(theme.ORANGE))
        self.region = pg.LinearRegionItem(
            brush=(47, 143, 208, 22), hoverBrush=(47, 143, 208, 36), pen=pg.mkPen(theme.BLUE, width=3)
        )
        self._top.addItem(self.region, ignoreBounds=True)
        self.region.hide()
        self.region.sigRegionChangeFinished.connect(self._dragged)
        self.edges = NumberBox(1e6, 1, 2, -1e6), NumberBox(1e6, 1, 2, -1e6)
        for edge in self.edges:
            edge.setSuffix(" s")
            edge.setKeyboardTracking(False)
            edge.valueChanged.connect(lambda: self.region.setRegion([each.value() for each in self.edges]))

        about = text(
            "Short bursts at eight blocking ratios, then a closed-loop test: about three minutes of table time.", "hint"
        )
        left = panel(
            panel(about, row(self.automatic_button, self.fast), title="Automatic"),
            panel(
                opener,
                self.file_name,
                self.choices,
                text("The part that is fitted. Drag its blue edges, or type them.", "hint"),
                row(self.edges[0], text("to", wrap=False), self.edges[1], None),
                title="From a file",
            ),
            None,
        )
        right = panel(
            view,
            self.notes,
            self.changes,
            row(self.results, column(self.apply_button, self.undo_button, self.report_button, None)),
        )
        self.film = FilmView(bench)
        self.film.tracked.connect(self.open)
        self._pages = QStackedWidget()
        self._pages.addWidget(right)
        self._pages.addWidget(self.film)
        self.setLayout(column(split("calibrate", [scrolled(left), self._pages], [350, 980])))
        bench.changed.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        rig = self._bench.rig
        free = not self._bench.operator
        self.automatic_button.setEnabled(bool(rig) and free)
        self.fast.setEnabled(bool(rig and rig.is_simulated))
        self.apply_button.setEnabled(bool(rig and self.fit) and free)
        self.report_button.setEnabled(bool(self.fit))
        for edge in self.edges:
            edge.setEnabled(self._recording is not None)
        self.undo_button.setEnabled(bool(self._undone) and free)
        self.changes.setText(self._what_apply_does() if rig and self.fit else "")

    def _what_apply_does(self) -> str:
        rig = self._bench.rig
        assert rig and self.fit
        try:
            new = (
                self._automatic.calibration
                if self._automatic
                else with_fit(rig, self.fit, self.choices.blocking_ratio())
            )
        except InputError as error:
            return f"It cannot be applied: {error}"
        old = rig.model()
        changes = [
            f"ω_d {old.natural_frequency_rad_s:.4f} → {new.natural_frequency_rad_s:.4f} rad/s",
            f"ζ {old.viscous_damping_ratio:.4f} → {new.viscous_damping_ratio:.4f}",
            *(f"η({ratio:g}) {rig.orifice().head_loss(ratio):.3g} → {loss:.3g}" for ratio, loss in new.head_loss or ()),
        ]
        return "Apply changes " + ";  ".join(changes)

    def _undo(self) -> None:
        self._rig_editor.set_key("damper", "calibration", self._undone.pop())
        self._bench.tell("The rig has its earlier calibration again.")
        self._enable()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.open(Path(event.mimeData().urls()[0].toLocalFile()))

    def open(self, path: Path | None) -> None:
        if path and path.suffix.lower() in FILM_SUFFIXES:
            self.file_name.setText(path.name)
            self.choices.hide()
            self._pages.setCurrentWidget(self.film)
            self.film.open(path)
        elif path:
            self._pages.setCurrentIndex(0)
            self._dragged_to = None
            self._path = path
            self.file_name.setText(path.name)
            self.choices.start_afresh(self._bench.rig)
            self._load()

    def _load(self) -> None:
        path = self._path
        choices = self.choices
        if path is None:
            return
        try:
            reading = choices.reading()
            choices.known()
        except InputError as error:
            self._clear(str(error))
            return
        table_column = choices.table_column()
        forced = choices.is_forced()

        def work() -> Recording:
            offer = column_choices(path, reading)
            self._bench.jobs.post(lambda: choices.offer(offer))
            return load_recording(path, reading, table_column, forced=forced)

        self._clear("Reading…")
        self._bench.jobs.start("fit", work, self._loaded, lambda error: self._clear(explain(error)))

    def _clear(self, message: str, *, data: bool = True) -> None:
        self.fit = self._automatic = None
        for curve in (self._fitted, self._residual, *([self._data] if data else [])):
            curve.clear()
        self._damping.clear()
        self.region.setVisible(not data)
        self.results.show_records([])
        self.notes.setText(worded(message, field_title))
        self._enable()

    def _loaded(self, recording: Recording) -> None:
        self._recording = recording
        kept = extremes(recording.level, 8000)
        self._data.setData(recording.time_s[kept], self._scale(recording.unit) * recording.level[kept])
        self._top.autoRange()
        self._set_region(recording.time_s[0], recording.time_s[-1])
        dragged = self._dragged_to
        if dragged and dragged[0] < recording.time_s[-1]:
            self._set_region(*dragged)
            self._refit(*dragged)
        else:
            self._refit(None, None)

    def _scale(self, unit: str) -> float:
        self._top.setLabel(
            "left", "Level (mm)" if unit == "m" else "Level (rad)" if unit == "rad" else "Level, as recorded"
        )
        return 1000.0 if unit == "m" else 1.0

    def _set_region(self, start_s: float, stop_s: float) -> None:
        self.region.blockSignals(True)
        self.region.setRegion((start_s, stop_s))
        self.region.blockSignals(False)
        for edge, time_s in zip(self.edges, (start_s, stop_s), strict=True):
            edge.show_quietly(time_s)

    def _dragged(self) -> None:
        self._dragged_to = self.region.getRegion()
        self._refit(*self.region.getRegion())

    def _refit(self, start_s: float | None, stop_s: float | None) -> None:
        if (recording := self._recording) is None:
            return
        try:
            known = self.choices.known() if recording.unit == "m" and not recording.rig else Known()
        except InputError as error:
            self._clear(str(error), data=False)
            return
        fitter = fit_forced if self.choices.is_forced() else fit_decay
        self._clear("Fitting…", data=False)
        self._bench.jobs.start(
            "fit",
            lambda: fitter([recording], known, start_s, stop_s),
            self._show_fit,
            lambda error: self._clear(explain(error), data=False),
        )

    def _draw(self, fit: Fit) -> None:
        self.fit = fit
        scale = self._scale(fit.unit)
        time, measured, fitted = (
            np.concatenate([getattr(c, name) for c in fit.curves]) for name in ("time_s", "measured", "fitted")
        )
        for curve, values in ((self._fitted, fitted), (self._residual, measured - fitted)):
            kept = extremes(values, 8000)
            curve.setData(time[kept], scale * values[kept])
        self._draw_damping(fit, scale)
        self.notes.setText("\n".join(f"⚠ {worded(warning, field_title)}" for warning in fit.warnings[:4]))
        self._enable()

    def _draw_damping(self, fit: Fit, scale: float) -> None:
        plot = self._damping
        plot.setLabel("bottom", "Amplitude (mm)" if fit.unit == "m" else "Amplitude")
        plot.setLogMode(x=len(fit.openings) > 1, y=len(fit.openings) > 1)
        for number, opening in enumerate(fit.openings):
            amplitudes = np.array([point.amplitude for point in opening.damping_curve])
            ratios = [point.damping_ratio for point in opening.damping_curve]
            names = ("curve", "equation") if number == 0 else (None, None)
            for bound in ([ratio.low for ratio in ratios], [ratio.high for ratio in ratios]):
                plot.plot(scale * amplitudes, bound, pen=theme.pen(theme.GREY))
            values = [ratio.value for ratio in ratios]
            dots = {"symbol": "o", "symbolSize": 5, "symbolBrush": theme.BLUE, "symbolPen": None}
            plot.plot(scale * amplitudes, values, pen=theme.pen(theme.BLUE), name=names[0], **dots)
            if not fit.valve_moved:
                by_equation = fit.by_equation(opening, amplitudes)
                plot.plot(scale * amplitudes, by_equation, pen=theme.pen(theme.ORANGE), name=names[1])
        plot.autoRange()

    def _show_fit(self, fit: Fit) -> None:
        self._draw(fit)
        self._set_region(fit.curves[0].time_s[0], fit.curves[-1].time_s[-1])
        self._list(fit.summary())

    def _list(self, summary: dict[str, Any], openings: Sequence[Opening] = ()) -> None:
        values = {label(key): summary[key] for key in _SHOWN if key in summary}
        values |= {f"Head loss at λ = {each.blocking_ratio:.3g}": each.head_loss for each in openings}
        self.results.show_records([{"quantity": k, "value, with its 95 % interval": v} for k, v in values.items()])

    def _calibrate_rig(self) -> None:
        bench = self._bench
        rig = self._bench.rig
        folder = self._bench.folder
        if rig and bench.permit(rig, "bursts of up to 60 % of its limits, for three to four minutes"):
            fast = self.fast.isChecked() and rig.is_simulated

            def announce(message: str) -> None:
                bench.jobs.post(lambda: bench.tell(f"Calibrating: {message}"))

            bench.operate(
                rig,
                lambda operator: calibrate_rig(rig, folder, fast=fast, operator=operator, announce=announce),
                self._calibrated,
            )
            self._show_run(True)

    def _calibrated(self, result: RigCalibration) -> None:
        self._pages.setCurrentIndex(0)
        self._clear("")
        self._recording = None
        self._automatic = result
        starts = np.cumsum([0, *(c.time_s[-1] for c in result.fit.curves)])
        curves = [
            replace(curve, time_s=curve.time_s + start) for curve, start in zip(result.fit.curves, starts, strict=False)
        ]
        self._data.setData(
            np.concatenate([c.time_s for c in curves]), 1000 * np.concatenate([c.measured for c in curves])
        )
        self._draw(replace(result.fit, curves=curves, warnings=result.warnings))
        self._top.autoRange()
        self._list(result.summary(), result.fit.openings)
        self._bench.tell(f"Calibrated in {result.table_time_s:.0f} s of table time. Press Apply to use it.")
        self._show_run(False)

    def _apply(self) -> None:
        editor = self._rig_editor
        rig = self._bench.rig
        if not (rig and self.fit):
            return
        try:
            if self._automatic:
                path = self._automatic.calibration_file
            else:
                path = save_calibration(with_fit(rig, self.fit, self.choices.blocking_ratio()), self._bench.folder)
        except InputError as error:
            self._bench.complain(error)
            return
        unsaved = editor.is_modified or editor.path is None
        self._undone.append(editor.form.values["damper"].get("calibration"))
        editor.set_key("damper", "calibration", relative(path, editor.location.parent))
        self._bench.tell(f"The rig now uses {path.name}." + " Save the rig under Set up to keep that." * unsaved)

    def _report(self) -> None:
        automatic = self._automatic
        fit = self.fit
        wanted = self._bench.folder / "calibration.html"
        if fit:
            self._bench.in_background(
                "report", lambda: (rig_page(automatic) if automatic else fit_page(fit)).save(wanted), open_outside
            )
