"""Design: a structure and a brief in, buildable tubes and their effect out."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from pydantic import Field
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QWidget

from design.methods import Brief, Design, design_dampers
from design.model import Model
from design.saving import save_hybrid_test, save_model, save_rig
from design.simulation import Simulation, simulate
from design.study import Ranges, read_folder, run_study
from drivers.custom import plugin
from formats.labels import label
from formats.settings import Section, SettingsError, checked
from gui import theme
from gui.bench import Bench
from gui.dialogs import choose_file, choose_folder
from gui.editor import Editor
from gui.form import Form
from gui.widgets import Records, add_plot, button, column, open_outside, panel, row, scrolled, split, text
from hil.setup.definition import Record
from hil.setup.plan import ground_motion
from physics.errors import InputError
from physics.signals import extremes
from reports.prediction import design_page, study_page


class _Request(Section):
    brief: Brief = Field(default_factory=Brief)
    earthquake: Record | None = None
    """Design for a ground motion, and simulate it. With no file, a synthetic one."""
    study: Ranges | None = None
    """Ranges for a study. Without them, Sadek's."""


class DesignView(QWidget):
    testable = Signal(object)
    """The files of a rig and of its hybrid test have been written."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self.design: Design | None = None
        self.model = Editor(
            bench, "model", Model, lambda values, path: checked(Model, values, path.name, path.parent), ["model"]
        )
        self.request = Form(
            _Request, {"brief": {"method": "den_hartog", "mass_ratio": 0.02}, "earthquake": {"peak_g": 0.05}}
        )
        everything = QCheckBox("All settings")
        everything.toggled.connect(self.request.show_all)
        self.design_button = button("Design", self._design, "primary")
        self.simulate_button = button("Simulate the model", self._simulate)
        self.savers = [
            button("Save as a model…", lambda: self._save(save_model, "model.toml")),
            button("Save as a rig…", lambda: self._save(save_rig, "rig.toml")),
            button("Report", self._report),
            button("Test it", self._test, "primary", "Write a rig and a hybrid test, and open them under Set up."),
        ]
        self.results = Records()
        self.notes = text(role="error")
        self.results.setMaximumHeight(190)
        view = pg.GraphicsLayoutWidget()
        view.setMinimumHeight(230)
        self.results.setMinimumHeight(70)
        plots = (
            add_plot(view, "Steady (m)", "Frequency (Hz)"),
            add_plot(view, "Top floor (m)", "Time (s)"),
        )
        self._curves = [
            [plot.plot(pen=theme.pen(c), name=n) for c, n in ((theme.GREY, "no damper"), (theme.BLUE, "with dampers"))]
            for plot in plots
        ]
        study = button(
            "Study a folder of records…",
            lambda: self.study(choose_folder(self, "A folder of ground motions", Path())),
        )
        middle = panel(
            row(text("What to design", "figure", wrap=False), None, everything),
            scrolled(self.request),
            row(self.design_button, self.simulate_button),
            study,
        )
        self.setLayout(
            column(
                split(
                    "design",
                    [self.model, middle, panel(view, self.notes, self.results, row(None, *self.savers))],
                    [370, 330, 630],
                )
            )
        )
        self._show_design(None)

    def _asked(self) -> _Request | None:
        try:
            request = checked(_Request, self.request.values, "design", Path.cwd())
        except SettingsError as error:
            self.request.show_problems(error.problems)
            return None
        self.request.show_problems({})
        return request

    def _design(self) -> None:
        if (request := self._asked()) and (model := self.model.settings):
            quake = request.earthquake
            self._bench.in_background(
                "design",
                lambda: design_dampers(
                    model.structure, request.brief, ground_motion(quake, "earthquake") if quake else None
                ),
                self._show_design,
            )

    def _simulate(self) -> None:
        def show(result: Simulation) -> None:
            self._show_design(None)
            self._show_history(result)
            peaks = result.summary()
            self.results.show_records(
                [
                    {"peak": label(key), **{case: peaks[case].get(key) for case in ("bare", "damped")}}
                    for key in peaks["damped"]
                ]
            )

        if (request := self._asked()) and (model := self.model.settings):
            for name in model.own_laws():
                self._bench.tell(f"Note: {plugin.notice(name)}.")
            self._bench.in_background(
                "design", lambda: simulate(model, ground_motion(request.earthquake or Record(), "earthquake")), show
            )

    def _show_history(self, result: Simulation) -> None:
        for curve, response in zip(self._curves[1], (result.bare, result.damped), strict=True):
            kept = extremes(response.displacement_m[-1], 4000)
            curve.setData(response.time_s[kept], response.displacement_m[-1][kept])
        self._warn(result.warnings)

    def _warn(self, warnings: list[str]) -> None:
        self.notes.setText(
            "\n".join(
                [f"⚠ {warning}" for warning in warnings[:3]] + ["… and more, in the report"] * (len(warnings) > 3)
            )
        )

    def _show_design(self, design: Design | None) -> None:
        self.design = design
        for widget in self.savers:
            widget.setEnabled(design is not None)
        for curve in (*self._curves[0], *self._curves[1]):
            curve.clear()
        if design:
            for curve, values in zip(self._curves[0], (design.harmonic.bare_m, design.harmonic.damped_m), strict=True):
                curve.setData(design.harmonic.frequency_rad_s / math.tau, values)
            if design.earthquake:
                self._show_history(design.earthquake)
            self._warn(design.warnings)
            self.results.show_records(design.table())

    def _save(self, saver: Callable[[Design, Path], Path], name: str) -> None:
        try:
            if self.design and (wanted := choose_file(self, "Save the design", Path(name), "*.toml", save=True)):
                self._bench.tell(f"Saved {saver(self.design, wanted)}")
        except InputError as error:
            self._bench.complain(error)

    def _test(self) -> None:
        folder = self._bench.folder
        if (design := self.design) and (request := self._asked()):
            earthquake = request.earthquake or Record(peak_g=0.05)
            self._bench.in_background(
                "design", lambda: save_hybrid_test(design, earthquake, folder), self.testable.emit
            )

    def _report(self) -> None:
        design = self.design
        wanted = self._bench.folder / "design.html"
        if design:
            self._bench.in_background("report", lambda: design_page(design).save(wanted), open_outside)

    def study(self, folder: Path | None) -> None:
        bench = self._bench
        request = self._asked()
        wanted = self._bench.folder / "study.html"

        def work() -> Any:
            assert folder and request
            quake = request.earthquake or Record()
            motions, left_out = read_folder(folder, quake.unit, quake.dt_s)
            found = run_study(
                motions,
                request.study or Ranges(),
                lambda part: bench.jobs.post(lambda: bench.tell(f"Study: {part:.0%} done")),
            )
            found.warnings.extend(left_out)
            return study_page(found).save(wanted)

        if folder and request:
            bench.in_background("study", work, open_outside)
