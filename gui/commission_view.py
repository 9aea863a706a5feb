"""Commission: live readings, a gauge's scale, a jog, the check with its remedies, and the table's model."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtWidgets import QFormLayout, QLabel, QPushButton, QWidget

from calibration.table import TableCalibration, calibrate_table
from formats.labels import label, shown
from formats.toml_edit import relative
from gui.bench import Bench
from gui.editor import Editor
from gui.file_choices import field_title
from gui.widgets import NumberBox, button, column, panel, row, text
from hil.procedures.commissioning import jog_plan, watch_readings
from hil.procedures.remedies import centred, rescaled
from hil.procedures.running import completed, run_plan
from hil.procedures.small_move import small_move
from hil.setup.channels import reading_channels
from physics.errors import InputError, worded

_SENSORS = ("level", "acceleration", "force", "frame")


def _clear(rows: QFormLayout) -> None:
    while rows.rowCount():
        rows.removeRow(0)


class CommissionView(QWidget):
    def __init__(self, bench: Bench, rig_editor: Editor) -> None:
        super().__init__()
        self._bench = bench
        self._editor = rig_editor
        self._readings: dict[str, float] = {}
        self._zeros: dict[str, float] = {}
        self._points: list[tuple[float, float]] = []
        self._is_watching = False
        self.numbers: dict[str, QLabel] = {}
        self._number_rows = QFormLayout()
        self._finding_rows = QFormLayout()
        self.remedy_buttons: list[QPushButton] = []
        self.watch_button = button("Read live", self._watch, "primary", "Nothing moves. Press again, or Stop, to end.")
        self.zero_button = button("Zero", self._zero, tip="Of this display. Every test zeroes the sensors by itself.")
        self.centre_button = button(
            "The table is centred", self._centre, tip="Take the table's present reading as its zero, in the rig file."
        )
        self.known_level = NumberBox(5000, 10, 1, -5000)
        self.known_level.setSuffix(" mm")
        self.point_button = button("Take this point", self._take_point)
        self.scale_button = button("Apply the scale", self._apply_scale)
        self.gauge_text = text(
            "While it reads live, set the liquid to a known level and type that. Take three or more.", "hint"
        )
        self.position = NumberBox(5000, 1, 1, -5000)
        self.position.setSuffix(" mm")
        self.blocking_ratio = NumberBox(0.999, 0.05, 2)
        self.blocking_ratio.setValue(0.6)
        self.jog_button = button("Go there and back", self._jog)
        self.check_button = button("Check with a small move", self._check, "primary")
        self.identify_button = button("Identify the table", self._identify)
        about = text(
            "Choose drivers under Set up. The arrow in a channel's or a port's field lists what is connected.", "hint"
        )
        readings = panel(
            about,
            row(self.watch_button, self.zero_button, self.centre_button, None),
            self._number_rows,
            None,
            title="1  Readings",
        )
        jog = row(
            text("Table", wrap=False),
            self.position,
            text("Blocking ratio", wrap=False),
            self.blocking_ratio,
            self.jog_button,
            None,
        )
        steps = column(
            panel(
                row(self.known_level, self.point_button, self.scale_button, None),
                self.gauge_text,
                title="2  Level gauge",
            ),
            panel(jog, title="3  Jog"),
            panel(row(self.check_button, None), self._finding_rows, title="4  Signs and scales"),
            panel(
                row(self.identify_button, text("It plays noise for 40 s, and the rig then uses the model.", "hint")),
                title="5  The table",
            ),
            None,
        )
        self.setLayout(layout := row(readings, steps))
        layout.setStretch(0, 1)
        layout.setStretch(1, 1)
        bench.changed.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        bench = self._bench
        self._is_watching = self._is_watching and bool(bench.operator)
        is_free = bool(bench.rig) and not bench.operator
        for widget in (self.jog_button, self.check_button, self.identify_button):
            widget.setEnabled(is_free)
        self.watch_button.setEnabled(is_free or self._is_watching)
        self.watch_button.setText("End reading" if self._is_watching else "Read live")
        self.zero_button.setEnabled(self._is_watching)
        self.point_button.setEnabled(self._is_watching)
        self.centre_button.setEnabled(self._is_watching and bool(bench.rig and centred(bench.rig, 0.0)))
        has_scale = bool(bench.rig and rescaled(bench.rig, "level", 2.0))
        self.scale_button.setEnabled(len({level for _, level in self._points}) >= 3 and has_scale)

    def _watch(self) -> None:
        bench = self._bench
        rig = bench.rig
        if self._is_watching:
            bench.stop()
        elif rig and (not rig.own_drivers() or bench.permit(rig, "nothing: its devices are only read")):
            _clear(self._number_rows)
            self._units = {role: channel.unit for role, channel in reading_channels(rig).items()}
            self.numbers = {role: text("–", wrap=False) for role in self._units}
            for role, number in self.numbers.items():
                number.setStyleSheet("font-size: 34pt; font-weight: 600")
                name = text(label(role), "figure", wrap=False)
                name.setMinimumSize(90, number.sizeHint().height())
                self._number_rows.addRow(name, number)
            self._is_watching = True
            bench.tell("Reading the devices. Nothing moves.")

            def show(readings: dict[str, float]) -> None:
                bench.jobs.post(partial(self._show, readings))

            bench.operate(rig, lambda operator: watch_readings(rig, operator, show), lambda _: None)

    def _show(self, readings: dict[str, float]) -> None:
        self._readings = dict(readings) if self._is_watching and self._is_current() else {}
        for role, number in self.numbers.items():
            value = readings[role] - self._zeros.get(role, 0.0)
            unit = self._units[role]
            number.setText(f"{1000 * value:+z.2f} mm" if unit == "m" else f"{value:z.3f} {unit}")

    def _is_current(self) -> bool:
        """Readings that were taken with other settings must not set a scale or a zero."""
        return self._bench.rig == self._bench.rig_in_use

    def _zero(self) -> None:
        self._zeros = {role: value for role, value in self._readings.items() if role in _SENSORS}

    def _set(self, role: str, values: dict[str, Any]) -> None:
        for key, new in values.items():
            old = getattr(getattr(self._bench.rig, role, None), key, None)
            self._editor.set_key(role, key, new)
            self._bench.tell(f"{role}.{key} was {shown(old):.80}, and is now {shown(new):.80}.")

    def _centre(self) -> None:
        if (rig := self._bench.rig) and "table" in self._readings:
            self._bench.stop()
            self._set("table", centred(rig, self._readings.pop("table")))

    def _take_point(self) -> None:
        if "level" in self._readings:
            self._points.append((self._readings["level"], self.known_level.value() / 1000))
            self.gauge_text.setText(
                "; ".join(f"{1000 * known:g} mm reads {1000 * read:.2f}" for read, known in self._points)
            )
            self._enable()

    def _apply_scale(self) -> None:
        read, known = np.array(self._points).T
        self._points = []
        if np.ptp(read) == 0 or abs(np.corrcoef(read, known)[0, 1]) < 0.999:
            self._bench.complain(
                InputError("those points are not on a line. Take them again, or use `calibrate sensor`")
            )
        elif rig := self._bench.rig:
            self._bench.stop()
            self._set("level", rescaled(rig, "level", float(np.polyfit(read, known, 1)[0])))
        self._enable()

    def _jog(self) -> None:
        bench = self._bench
        rig = bench.rig
        position_m = self.position.value() / 1000
        ratio = self.blocking_ratio.value()
        if rig and bench.permit(rig, f"slowly to {1000 * position_m:g} mm, and back"):
            bench.operate(
                rig,
                lambda operator: completed(
                    run_plan(jog_plan(rig, position_m, ratio), bench.folder, operator, fast=False)
                ),
                lambda _: bench.tell("The table is back at the centre."),
            )

    def _check(self) -> None:
        bench = self._bench
        rig = bench.rig
        if rig and bench.permit(rig, "5 mm or less, for about 15 s"):
            bench.operate(
                rig, lambda operator: small_move(rig, bench.folder, operator, fast=rig.is_simulated), self._checked
            )

    def _checked(self, found: dict[str, Any]) -> None:
        _clear(self._finding_rows)
        self.remedy_buttons = []
        findings = found["findings"]
        for finding in findings or ["✓ Every sign and scale is as expected."]:
            words = worded(finding, field_title)
            self._finding_rows.addRow(text(words[0].upper() + words[1:], "error" if findings else ""))
        for remedy in found["remedies"]:
            self.remedy_buttons.append(widget := button(remedy.title, partial(self._set, remedy.role, remedy.values)))
            widget.clicked.connect(partial(widget.setEnabled, False))
            self._finding_rows.addRow(row(widget, None))
        self._bench.tell("Put the findings right, and check again." if findings else "The check found nothing wrong.")

    def _identify(self) -> None:
        bench = self._bench
        rig = bench.rig

        def done(result: TableCalibration) -> None:
            model = result.identified.model
            self._editor.set_key(
                "damper", "calibration", relative(result.calibration_file, self._editor.location.parent)
            )
            bench.tell(
                f"The table lags {1000 * model.lag_s:.1f} ms. "
                f"Its model holds up to {model.trusted_hz:.3g} Hz, and is in use."
            )

        if rig and bench.permit(rig, "noise up to 25 Hz at 40 % of its limits, for 40 s"):
            bench.operate(
                rig, lambda operator: calibrate_table(rig, bench.folder, operator, fast=rig.is_simulated), done
            )
