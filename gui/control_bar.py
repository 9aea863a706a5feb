"""The strip that is always in sight: simulated or real, arm, start, progress, and Stop."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QProgressBar, QWidget

from gui.bench import Bench
from gui.widgets import button, row, set_role, text
from hil.prediction.forecast import Forecast, require_safe
from hil.procedures.running import Update
from hil.setup.plan import Plan, make_plan

_PHASES = {
    "opened": "Waiting for the liquid to rest, and zeroing",
    "stop": "Stopping",
    "rest": "Coming to rest",
    "start": "",
}


class ControlBar(QWidget):
    def __init__(self, bench: Bench, start: Callable[[Plan], None]) -> None:
        super().__init__()
        self._bench, self._start, self._phase = bench, start, ""
        self._armed: Plan | None = None
        self.badge, self.state = text(wrap=False), text(wrap=False)
        self.state.setMinimumWidth(300)
        self.arm_button = button("1  Arm", self._arm, "primary", "Check the whole test against the rig's limits.")
        self.start_button = button("2  Start", self._go, "primary")
        self.stop_button = button(
            "STOP  (Esc)", bench.stop, "stop", "Bring the table to rest. This is no hardware emergency stop."
        )
        self.stop_button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.progress = QProgressBar(maximum=1000, textVisible=False)
        self.progress.setMaximumHeight(14)
        self.setLayout(
            layout := row(self.badge, self.arm_button, self.start_button, self.progress, self.state, self.stop_button)
        )
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(10)
        bench.changed.connect(self._disarm)
        bench.updated.connect(self._show)
        self._disarm()

    def _disarm(self) -> None:
        bench, self._armed, self._phase = self._bench, None, "Starting"
        rig = bench.rig_in_use or bench.rig
        real = rig is None or not rig.is_simulated
        self.badge.setText("RIG FILE HAS ERRORS" if rig is None else "REAL HARDWARE" if real else "SIMULATED RIG")
        set_role(self.badge, "real" if real else "simulated")
        self.arm_button.setEnabled(bool(bench.rig and bench.test) and not bench.operator)
        self.start_button.setEnabled(False)
        self.state.setText("Working" if bench.operator else "At rest")
        self.progress.reset()

    def _arm(self) -> None:
        bench, rig, test = self._bench, self._bench.rig, self._bench.test

        def check() -> tuple[Plan, Forecast]:
            assert rig and test
            return (plan := make_plan(rig, test)), require_safe(plan)

        def armed(outcome: tuple[Plan, Forecast]) -> None:
            plan, expected = outcome
            what = f"up to {1000 * expected.peaks['table_stroke_m']:.0f} mm, for about {expected.duration_s:.0f} s"
            if bench.rig is rig and bench.test is test and not bench.operator and bench.permit(plan.rig, what):
                self._armed = plan
                self.start_button.setEnabled(True)
                self.arm_button.setEnabled(False)
                self.state.setText("Armed")
                bench.tell(f"Armed. The table will move {what}. Press Start.")

        bench.in_background("arm", check, armed)

    def _go(self) -> None:
        if self._armed:
            self._start(self._armed)

    def _show(self, update: Update) -> None:
        for event in update.events:
            self._phase = _PHASES.get(event["kind"], self._phase)
        self.progress.setValue(int(1000 * update.progress))
        self.state.setText(self._phase or f"Running, {update.time_left_s:.0f} s left")
