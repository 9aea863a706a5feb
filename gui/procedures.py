"""What can be run from the Run view: one test, a corrected record, a comparison of laws, a campaign."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QListWidget, QMenu, QPushButton

from gui.bench import Bench
from gui.dialogs import choose_file, confirm
from gui.widgets import open_outside
from hil.procedures import campaign
from hil.procedures.comparison import compare_laws
from hil.procedures.correction import run_corrected
from hil.procedures.operator import Operator
from hil.procedures.running import RunResult, completed, run_plan
from hil.review.evaluation import criteria_of
from hil.setup.definition import Test
from hil.setup.plan import Plan, make_plan
from hil.setup.rig import Rig
from reports.series import campaign_report, comparison_page

_CORRECTIONS = 2


class Procedures(QPushButton):
    building = Signal()

    def __init__(self, bench: Bench, queue: QListWidget, is_fast: Callable[[], bool]) -> None:
        super().__init__("Series")
        self._bench = bench
        self._queue = queue
        self._is_fast = is_fast
        self.is_adjustable = False
        """Only a single test may be changed as it runs: a series depends on its plan."""
        self.setMenu(menu := QMenu(self))
        menu.addAction(
            "Run a campaign…", lambda: self.run_campaign(choose_file(self, "Open a campaign", Path(), "*.toml"))
        )
        menu.addAction("Build a campaign…", self.building.emit)
        menu.addAction("Play the record, and correct it twice", self.correct)
        menu.addAction("Compare the valve laws on this hybrid test", self.compare)
        bench.changed.connect(self._follow)

    def _follow(self) -> None:
        self.setEnabled(bool(self._bench.rig and self._bench.test) and not self._bench.operator)
        self.is_adjustable = self.is_adjustable and bool(self._bench.operator)

    def run_one(self, plan: Plan) -> None:
        bench = self._bench
        fast = self._is_fast()
        folder = self._bench.folder

        def work(operator: Operator) -> tuple[RunResult, dict[str, float] | None]:
            result = completed(run_plan(plan, folder, operator, fast=fast))
            return result, criteria_of(result.run_file) if plan.test.hybrid else None

        def done(outcome: tuple[RunResult, dict[str, float] | None]) -> None:
            result, hybrid = outcome
            parts = [
                f"Completed, and recorded as {result.run_file.name}.",
                *(f"Note: {text}." for text in result.warnings),
            ]
            if hybrid:
                parts.append(
                    f"Tracking error {hybrid['j2_tracking_rms']:.2%}. The top floor peaked at "
                    f"{1000 * hybrid['peak_with_damper_m']:.1f} mm, "
                    f"against {1000 * hybrid['peak_without_damper_m']:.1f} mm with no damper."
                )
            bench.tell(" ".join(parts))

        self.is_adjustable = True
        self._queue.hide()
        bench.operate(plan.rig, work, done)

    def _series(
        self, what: str, work: Callable[[Rig, Test, Path, Operator, bool], Any], done: Callable[[Any], object]
    ) -> None:
        bench = self._bench
        fast = self._is_fast()
        rig = bench.rig
        test = bench.test
        folder = bench.folder
        if rig and test and bench.permit(rig, what, Plan(rig, test).own_code()):
            bench.operate(rig, lambda operator: work(rig, test, folder, operator, fast), done)

    def correct(self) -> None:
        def work(rig: Rig, test: Test, folder: Path, operator: Operator, fast: bool) -> str:
            passes = run_corrected(make_plan(rig, test), folder, operator, _CORRECTIONS, fast=fast)
            completed(passes[-1].result)
            return "RMS error of each pass: " + ", ".join(f"{p.tracking.rms_error:.2%}" for p in passes if p.tracking)

        self._series("the record, three times", work, self._bench.tell)

    def compare(self) -> None:
        def work(rig: Rig, test: Test, folder: Path, operator: Operator, fast: bool) -> tuple[str, Path]:
            result = compare_laws(rig, test, folder, operator, fast=fast)
            return result.verdict, comparison_page(result).save(folder / "comparison.html")

        self._series("five hybrid tests", work, self._reported)

    def _reported(self, outcome: tuple[str, Path]) -> None:
        self._bench.tell(f"{outcome[0]} The report is {outcome[1]}")
        open_outside(outcome[1])

    def run_campaign(self, path: Path | None) -> None:
        rig = self._bench.rig
        folder = self._bench.folder

        def prepare() -> tuple[list[campaign.Entry], float]:
            assert rig and path
            entries = campaign.queue(rig, wanted := campaign.load_campaign(path), folder)
            return entries, campaign.table_time_s(entries, wanted)

        if rig and path:
            self._bench.in_background("campaign", prepare, lambda found: self._start_campaign(rig, folder, *found))

    def _start_campaign(self, rig: Rig, folder: Path, entries: list[campaign.Entry], seconds: float) -> None:
        bench = self._bench
        fast = self._is_fast()

        def show(current: int = -1) -> None:
            self._queue.clear()
            marks = ("✓" if entry.run_file else "▶" if k == current else "·" for k, entry in enumerate(entries))
            self._queue.addItems([f"{mark} {entry.plan.test.name}" for mark, entry in zip(marks, entries, strict=True)])
            self._queue.setCurrentRow(current)

        def work(operator: Operator) -> Any:
            try:
                campaign.run_campaign(
                    entries, folder, operator, fast=fast, starting=lambda k: bench.jobs.post(lambda: show(k))
                )
            finally:
                bench.jobs.post(show)
            return "The campaign is complete.", campaign_report(campaign.summary(entries), folder)["report"]

        show()
        self._queue.setMaximumHeight(96)
        self._queue.show()
        what = (
            f"{sum(entry.run_file is None for entry in entries)} tests, "
            f"in about {seconds / 60:.1f} minutes of table time"
        )
        if confirm(self, "Campaign", f"Run {what}?") if rig.is_simulated else bench.permit(rig, what):
            bench.operate(rig, work, self._reported)
