"""The strip that is always in sight: simulated or real, arm, start, progress, and Stop."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QProgressBar, QSizePolicy, QWidget

from gui.bench import Bench
from gui.widgets import button, row, set_role, text
from hil.control.events import Opened, Resting, Started, Stopped
from hil.prediction.forecast import Forecast, require_safe
from hil.procedures.operator import Update
from hil.setup.plan import Plan, make_plan

_PHASES = {
    Opened: "Waiting for the liquid to rest",
    Stopped: "Stopping",
    Resting: "Coming to rest",
    Started: "",
}


class ControlBar(QWidget):
    def __init__(self, bench: Bench, start: Callable[[Plan], None]) -> None:
        super().__init__()
        self._bench = bench
        self._start = start
        self._phase = ""
        self._armed: Plan | None = None
        self.badge = text(wrap=False)
        self.state = text(wrap=False)
        self.state.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.state.setProperty("grows", True)
        self._armings = 0
        self._blocked = False
        self.arm_button = button("1  Arm", self._arm, "primary", "Check the whole test against the rig's limits.")
        self.start_button = button("2  Start", self._go, "primary")
        self.stop_button = button(
            "STOP  (Esc)", bench.stop, "stop", "Bring the table to rest. This is no hardware emergency stop."
        )
        self.stop_button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.progress = QProgressBar(maximum=1000, textVisible=False)
        self.progress.setMaximumHeight(14)
        self.progress.setProperty("grows", True)
        self.setLayout(
            layout := row(self.badge, self.arm_button, self.start_button, self.progress, self.state, self.stop_button)
        )
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(10)
        bench.changed.connect(self._disarm)
        bench.stopped.connect(self._stop)
        bench.updated.connect(self._show)
        self._disarm()

    def _disarm(self) -> None:
        bench = self._bench
        self._armed = None
        self._phase = "Starting"
        self._armings += 1
        rig = bench.rig_in_use or bench.rig
        real = rig is None or not rig.is_simulated
        self.badge.setText("RIG FILE HAS ERRORS" if rig is None else "REAL HARDWARE" if real else "SIMULATED RIG")
        set_role(self.badge, "real" if real else "simulated")
        self.arm_button.setEnabled(bool(bench.rig and bench.test) and not bench.operator)
        self.start_button.setEnabled(False)
        self.state.setText("Working" if bench.operator else "At rest")
        self.progress.reset()

    def block(self, blocked: bool) -> None:
        """While a dialog is open, only STOP works."""
        self._blocked = blocked

    def _stop(self) -> None:
        if self._armed:
            self._bench.tell("Disarmed. Nothing has moved.")
        if not self._bench.operator:
            self._disarm()

    def _arm(self) -> None:
        if self._blocked:
            return
        bench = self._bench
        rig = self._bench.rig
        test = self._bench.test

        arming = self._armings

        def check() -> tuple[Plan, Forecast]:
            assert rig and test
            return (plan := make_plan(rig, test)), require_safe(plan)

        def armed(outcome: tuple[Plan, Forecast]) -> None:
            plan, expected = outcome
            what = f"up to {1000 * expected.peaks['table_stroke_m']:.0f} mm, for about {expected.duration_s:.0f} s"
            # An edit, another use of the rig, or STOP calls it off, also while the question is open.
            if arming == self._armings and bench.permit(plan.rig, what, plan.own_code()) and arming == self._armings:
                self._armed = plan
                self.start_button.setEnabled(True)
                self.arm_button.setEnabled(False)
                self.state.setText("Armed")
                bench.tell(f"Armed. The table will move {what}. Press Start.")

        bench.in_background("arm", check, armed)

    def _go(self) -> None:
        if self._armed and not self._blocked:
            self._start(self._armed)

    def _show(self, update: Update) -> None:
        for event in update.news:
            self._phase = _PHASES.get(type(event), self._phase)
        self.progress.setValue(int(1000 * update.progress))
        self.state.setText(self._phase or f"Running, {update.time_left_s:.0f} s left")
