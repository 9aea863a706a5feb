"""Set up: the rig and the test as forms, what they are expected to do, and the devices."""

import math
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QTabWidget, QWidget

from drivers.custom import plugin
from formats.labels import label
from formats.settings import SettingsError, checked
from gui import theme
from gui.bench import Bench
from gui.editor import Editor
from gui.form import Values
from gui.jobs import explain
from gui.widgets import Records, add_plot, button, column, panel, row, set_role, split, text
from hil.prediction.forecast import Forecast, forecast, require_safe
from hil.procedures.check import Heard, listen
from hil.setup.definition import Test
from hil.setup.plan import make_plan
from hil.setup.rig import Rig, rig_from
from physics.errors import InputError
from physics.signals import extremes


def _test_from(values: Values, path: Path) -> Test:
    return checked(Test, {"name": path.stem, **values}, path.name, path.parent)


def _preview(rig: Rig, test: Test) -> tuple[Forecast, InputError | None]:
    plan = make_plan(rig, test)
    try:
        return require_safe(plan), None
    except InputError as error:
        return forecast(plan), error


class SetupView(QWidget):
    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self._zeros = dict[str, float]()
        self.rig = Editor(bench, "rig", Rig, rig_from, ["rig", "rig-realistic", "rig-frame", "rig-hardware"])
        self.test = Editor(bench, "test", Test, _test_from, ["test", "decay", "stepped", "earthquake", "hybrid"])
        self.frequency = text(role="figure")
        self.level = text(role="figure")
        self.verdict = text()
        view = pg.GraphicsLayoutWidget()
        table = add_plot(view, "Table (mm)")
        self._plots = table, add_plot(view, "Level (mm)", "Time (s)", table)
        self._curves = [plot.plot(pen=theme.pen(theme.BLUE)) for plot in self._plots]
        limit = theme.pen(theme.ORANGE, dashed=True)
        self._limits = [[plot.addLine(y=0, pen=limit) for _ in range(2)] for plot in self._plots]
        self.devices = Records()
        self.read_button = button(
            "Read", lambda: self._read(zero=False), tip="Open each device and read it. Nothing moves."
        )
        self.zero_button = button(
            "Zero", lambda: self._read(zero=True), tip="Every test also zeroes the sensors, at rest."
        )
        view.setMinimumHeight(170)
        pages = QTabWidget()
        pages.addTab(panel(self.frequency, self.level, self.verdict, view), "Prediction")
        pages.addTab(panel(row(self.read_button, self.zero_button, None), self.devices), "Devices")
        self.setLayout(column(split("setup", [self.rig, self.test, pages], [350, 350, 620])))
        self.rig.changed.connect(self._edited)
        self.test.changed.connect(self._edited)
        bench.changed.connect(self._enable)
        self._edited()

    def _enable(self) -> None:
        for widget in (self.read_button, self.zero_button):
            widget.setEnabled(bool(self._bench.rig) and not self._bench.operator)

    def _edited(self) -> None:
        bench = self._bench
        rig = self.rig.settings
        test = self.test.settings
        if rig != bench.rig:
            self._zeros = {}
            listed = rig.devices().items() if rig else ()
            self.devices.show_records(
                [{"device": role, "driver": d.driver, "state": "not read yet"} for role, d in listed]
            )
        bench.rig = rig
        bench.test = test
        bench.changed.emit()
        self.frequency.setText("")
        if rig:
            omega = rig.model().natural_frequency_rad_s
            basis = "calibrated" if rig.calibrated.natural_frequency_rad_s else "theory"
            self.frequency.setText(f"Natural frequency {omega:.4f} rad/s = {omega / math.tau:.4f} Hz ({basis})")
        if rig and test:
            bench.jobs.start(
                "preview", lambda: _preview(rig, test), lambda outcome: self._show(*outcome), self._refused
            )
        else:
            bench.jobs.start(
                "preview",
                lambda: InputError("Correct the fields marked ⚠ to see a prediction."),
                self._refused,
                self._refused,
            )

    def _refused(self, error: Exception) -> None:
        self.level.setText("")
        for curve in self._curves:
            curve.clear()
        self._give_verdict(error, "")

    def _give_verdict(self, error: Exception | None, otherwise: str) -> None:
        if self.test.settings:
            self.test.form.show_problems(error.problems if isinstance(error, SettingsError) else {})
        set_role(self.verdict, "error" if error else "")
        refusal = "⚠ This test would be refused. The reason is beside its field."
        self.verdict.setText(refusal if isinstance(error, SettingsError) else explain(error) if error else otherwise)

    def _show(self, expected: Forecast, error: InputError | None) -> None:
        peaks = expected.peaks
        limits = expected.limits
        self.level.setText(
            f"Predicted level {1000 * peaks['level_m']:.0f} mm, of {1000 * limits['level_m']:.0f} mm allowed"
        )
        used = ", ".join(f"{label(key).split(' (')[0].lower()} {peaks[key] / limits[key]:.0%}" for key in peaks)
        self._give_verdict(error, " ".join([f"✓ Within the limits: {used}.", *expected.warnings]))
        signals = ((expected.table_m, "table_stroke_m"), (expected.level_m, "level_m"))
        for plot, curve, lines, (values, key) in zip(self._plots, self._curves, self._limits, signals, strict=True):
            kept = extremes(values, 3000)
            curve.setData(expected.time_s[kept], 1000 * np.nan_to_num(values[kept]))
            for line, sign in zip(lines, (1, -1), strict=True):
                line.setValue(1000 * sign * limits[key])
            reach = 1000 * max(limits[key], min(peaks[key], 5 * limits[key]))
            plot.setRange(xRange=(0, expected.time_s[-1]), yRange=(-reach, reach))

    def _read(self, *, zero: bool) -> None:
        def show(found: Heard) -> None:
            self._zeros = found.zeros() if zero else self._zeros
            self.devices.show_records(
                [
                    {
                        "device": each.device,
                        "driver": each.driver,
                        "state": "zeroed" if each.device in self._zeros else "ready",
                        "reading": f"{each.reading - self._zeros.get(each.device, 0):z.5f} {each.unit}",
                        "noise": f"{each.noise:z.5f}",
                    }
                    for each in found.devices
                ]
            )

        if rig := self._bench.rig:
            for name in rig.own_drivers():
                self._bench.tell(f"Note: {plugin.notice(name)}.")
            self._bench.operate(rig, lambda _: listen(rig, rig.model().period_s if zero else 0.5), show)
