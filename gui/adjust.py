"""Changing a test while it runs. The checks and the smoothing are the loop's."""

from typing import Any

from PySide6.QtWidgets import QFormLayout, QGroupBox, QLineEdit

from gui.bench import Bench
from gui.widgets import Choice, NumberBox, button
from hil.setup.definition import FreeDecay, Harmonic, Sine
from hil.setup.plan import Plan

_SETTING = {"fixed": "blocking_ratio", "instantaneous": "damping_ratio", "envelope": "damping_ratio"}


class Adjust(QGroupBox):
    def __init__(self, bench: Bench) -> None:
        super().__init__("Change while it runs")
        self._bench = bench
        self._per_unit = 1000.0
        self._as_shown = dict[str, Any]()
        self.amplitude = NumberBox(1e9, 1, 1)
        self.frequency = NumberBox(100, 0.005, 4)
        self.law = Choice()
        self.settings = {"damping_ratio": NumberBox(2, 0.01, 3), "blocking_ratio": NumberBox(0.999, 0.05, 3)}
        self.frequency.setSuffix(" Hz")
        self.apply_button = button("Apply", self._apply)
        self._rows = rows = QFormLayout(self)
        rows.setVerticalSpacing(3)
        fields = {"Amplitude": self.amplitude, "Frequency": self.frequency, "Valve law": self.law}
        for name, field in {
            **fields,
            "Target damping": self.settings["damping_ratio"],
            "Blocking ratio λ": self.settings["blocking_ratio"],
        }.items():
            rows.addRow(name, field)
        rows.addRow("", self.apply_button)
        self.specimen = QLineEdit(placeholderText="its name, then Enter", maxLength=200)
        self.specimen.returnPressed.connect(lambda: self._add_note(f"Specimen: {self.specimen.text().strip()}"))
        rows.addRow("Specimen", self.specimen)
        self.note = QLineEdit(placeholderText="a remark, then Enter", maxLength=500)
        self.note.returnPressed.connect(lambda: self._add_note(self.note.text().strip()))
        rows.addRow("Note", self.note)
        self._trim = False
        self.law.currentIndexChanged.connect(self._show_setting)

    def _show_setting(self) -> None:
        for key, field in self.settings.items():
            self._rows.setRowVisible(field, _SETTING.get(self.law.currentData()) == key)

    def show_plan(self, plan: Plan) -> None:
        excitation = plan.test.excitation
        law = plan.test.valve
        self._per_unit = 1000.0 if excitation.amplitude_n is None else 1.0
        self.amplitude.setSuffix(" mm" if excitation.amplitude_n is None else " N")
        self.amplitude.setEnabled(isinstance(excitation, Harmonic))
        self.amplitude.setValue(self._per_unit * getattr(excitation, "amplitude", 0.0))
        self.frequency.setEnabled(isinstance(excitation, Sine | FreeDecay))
        self.frequency.setValue(getattr(excitation, "frequency_hz", None) or plan.centre_hz)
        self.law.clear()
        laws = [*_SETTING, *(["on_off", "lqr"] if plan.structure() else []), law.law]
        self.law.offer(list(dict.fromkeys(laws)), law.law)
        if plan.test.specimen:
            self.specimen.setText(plan.test.specimen)
        self.settings["damping_ratio"].setValue(getattr(law, "damping_ratio", 0.1))
        self.settings["blocking_ratio"].setValue(getattr(law, "blocking_ratio", 0.6))
        self._trim = getattr(law, "trim", False)
        self._as_shown = self._values()

    def _values(self) -> dict[str, Any]:
        key = _SETTING.get(law := self.law.currentData())
        valve: dict[str, Any] = {"law": law, **({key: self.settings[key].value()} if key else {})}
        if key == "damping_ratio":
            valve["trim"] = self._trim
        return {
            "amplitude": self.amplitude.value() / self._per_unit,
            "frequency_hz": self.frequency.value(),
            "valve": valve,
        }

    def _add_note(self, words: str) -> None:
        if self._bench.operator and words:
            self._bench.operator.change(note=words)
            self.note.clear()

    def _apply(self) -> None:
        changes = {key: value for key, value in self._values().items() if value != self._as_shown.get(key)}
        if changes and self._bench.operator:
            self._bench.operator.change(**changes)
