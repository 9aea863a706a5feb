"""What the views share: the rig and the test as edited, the folder for runs, and whatever is using the rig now."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, Signal
from PySide6.QtWidgets import QWidget

from gui.dialogs import confirm
from gui.jobs import Jobs, explain
from hil.control.taking_over import OffCentre
from hil.procedures.operator import Operator, Update, notices
from hil.procedures.running import Aborted
from hil.setup.definition import Test
from hil.setup.rig import Rig
from physics.errors import worded


class Bench(QObject):
    changed = Signal()
    """The rig or the test was edited, or the rig was taken or released."""
    told = Signal(str, bool)
    """A message for the banner, and whether it is bad news."""
    updated = Signal(object)
    recorded = Signal()

    stopped = Signal()
    """STOP was pressed."""

    def __init__(self, window: QWidget, settings: QSettings) -> None:
        super().__init__(window)
        self.settings = settings
        self.jobs = Jobs()
        self._window = window
        self.rig: Rig | None = None
        self.test: Test | None = None
        self.folder = Path(str(settings.value("folder", Path("runs").absolute())))
        self.operator: Operator | None = None
        self.rig_in_use: Rig | None = None
        self._updates: deque[Update] = deque(maxlen=2000)

    def tell(self, message: str) -> None:
        self.told.emit(message, False)

    def complain(self, error: Exception) -> None:
        if isinstance(error, Aborted):
            notes = (f"Note: {text}." for text in error.result.warnings)
            self.told.emit(" ".join([f"Aborted: {error}.", error.result.advice, *notes]), True)
        else:
            self.told.emit(explain(error), True)

    def in_background(self, lane: str, work: Callable[[], Any], done: Callable[[Any], object]) -> None:
        self.jobs.start(lane, work, done, self.complain)

    def permit(self, rig: Rig, what: str, own_code: Sequence[str] | None = None) -> bool:
        told = [f"Note: {notice}." for notice in notices(rig, rig.own_drivers() if own_code is None else own_code)]
        if rig.is_simulated:
            return not told or confirm(self._window, "Your own code", "\n\n".join([*told, "Go on?"]))
        lines = [f"Real hardware will move: {what}.", *told, "Is the table clear, and the emergency stop in reach?"]
        return confirm(self._window, "Real hardware", "\n\n".join(lines))

    def operate(
        self, rig: Rig, work: Callable[[Operator], Any], done: Callable[[Any], object], *, take_over: bool = False
    ) -> None:
        """Give the rig to a procedure that the operator has permitted."""
        if self.operator:
            return
        operator = Operator(
            confirmed=True, watch=self._updates.append, ask=self._ask, keep_responsive=True, take_over=take_over
        )
        self.operator = operator
        self.rig_in_use = rig

        def release(report: Callable[[Any], object], outcome: Any) -> None:
            self._pass_updates()
            self.operator = self.rig_in_use = None
            self.changed.emit()
            self.recorded.emit()
            report(outcome)

        def failed(error: Exception) -> None:
            self.complain(error)
            if isinstance(error, OffCentre) and not operator.stop_reason:
                question = worded(error, lambda _: "Yes") + ".\n\nDoes it really stand there?"
                if confirm(self._window, "The table is off centre", question[0].upper() + question[1:]):
                    self.operate(rig, work, done, take_over=True)

        self.changed.emit()
        self.jobs.start(
            "rig",
            lambda: work(operator),
            lambda result: release(done, result),
            lambda error: release(failed, error),
        )

    def stop(self, reason: str = "stopped by the operator") -> None:
        if self.operator:
            self.operator.stop(reason)
        self.stopped.emit()

    def _ask(self, instruction: str) -> bool:
        """From the procedure's thread, which waits for the answer."""
        answers = []
        answered = threading.Event()

        def ask() -> None:
            answers.append(confirm(self._window, "Change the plate", f"{instruction}. Ready?"))
            answered.set()

        self.jobs.post(ask)
        answered.wait()
        return answers[0]

    def _pass_updates(self) -> None:
        while self._updates:
            self.updated.emit(self._updates.popleft())

    def pulse(self) -> None:
        """Once a frame."""
        self._pass_updates()
        self.jobs.deliver()
