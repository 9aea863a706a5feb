"""A form that builds a campaign, and shows its queue and its time as it is typed."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QGroupBox, QListWidget

from formats.files import write_new
from formats.settings import SettingsError, checked
from formats.toml_edit import toml_text
from gui.bench import Bench
from gui.form import Form
from gui.jobs import explain
from gui.widgets import button, column, row, scrolled, text
from hil.procedures import campaign
from physics.errors import InputError


class CampaignBuilder(QGroupBox):
    def __init__(self, bench: Bench, run: Callable[[Path], None]) -> None:
        super().__init__("Campaign")
        self.hide()
        self._bench = bench
        self._run = run
        self.form = Form(
            campaign.Campaign, {"blocking_ratios": [0.4, 0.8], "amplitudes_m": [0.01], "frequencies_hz": [0.47]}
        )
        self.queue = QListWidget()
        self.total = text()
        self.run_button = button("Save and run", self._start, "primary")
        self.setLayout(
            row(
                scrolled(self.form),
                column(self.queue, self.total, row(None, button("Close", self.hide), self.run_button)),
            )
        )
        self.form.edited.connect(self._edited)

    def show(self) -> None:
        super().show()
        self._edited()

    def _edited(self) -> None:
        bench = self._bench
        rig = bench.rig
        values = dict(self.form.values)
        self.run_button.setEnabled(False)

        def prepare() -> tuple[list[campaign.Entry], float]:
            if rig is None:
                raise InputError("the rig has errors. Correct it under Set up")
            wanted = checked(campaign.Campaign, values, "campaign")
            entries = campaign.queue(rig, wanted, bench.folder)
            return entries, campaign.table_time_s(entries, wanted)

        bench.jobs.start("builder", prepare, lambda found: self._show_queue(*found), self._refused)

    def _show_queue(self, entries: list[campaign.Entry], seconds: float) -> None:
        self.form.show_problems({})
        self.queue.clear()
        self.queue.addItems([entry.plan.test.name for entry in entries])
        self.total.setText(f"{len(entries)} tests, in about {seconds / 60:.1f} minutes of table time.")
        self.run_button.setEnabled(True)

    def _refused(self, error: Exception) -> None:
        self.queue.clear()
        self.form.show_problems(error.problems if isinstance(error, SettingsError) else {})
        self.total.setText(explain(error))

    def _start(self) -> None:
        try:
            path = write_new(self._bench.folder / "campaign.toml", toml_text(self.form.values, "A campaign."))
        except InputError as error:
            self._bench.complain(error)
            return
        self.hide()
        self._run(path)
