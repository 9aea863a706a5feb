"""Review: the runs in a folder, several overlaid, exported or reported."""

from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtWidgets import QAbstractItemView, QComboBox, QLineEdit, QWidget

from formats.labels import shown
from formats.run_file import Run, read_run, runs_in
from gui import theme
from gui.bench import Bench
from gui.dialogs import choose_folder
from gui.long_trace import LongTrace
from gui.run_details import RunDetails
from gui.widgets import Records, add_plot, button, column, open_outside, panel, row, split, text
from reports.run import EXPORT_FORMATS, export_run, run_page

_MOST_OVERLAID = 6


def _load(paths: list[Path], channel: str) -> list[LongTrace]:
    traces = [LongTrace(path, channel) for path in paths]
    return [trace for trace in traces if len(trace.values)]


def _record(run: Run) -> dict[str, Any]:
    return {
        "test": run.setup["test"]["name"],
        "started": run.started[:19].replace("T", " "),
        "status": run.status,
        "length_s": round(run.samples / run.rate_hz),
    }


class ReviewView(QWidget):
    def __init__(self, bench: Bench, calibrate: Callable[[Path], None]) -> None:
        super().__init__()
        self._bench = bench
        self._runs = list[Run]()
        self.traces: list[tuple[Any, LongTrace]] = []
        self.folder_name = text(role="hint")
        self.table = Records()
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.table.itemSelectionChanged.connect(self._selected)
        self.channel = QComboBox(minimumContentsLength=18)
        self.kind = QComboBox()
        self.channel.activated.connect(self._overlay)
        self.kind.addItems(EXPORT_FORMATS)
        self.export_button = button("Export as", self._export)
        self.report_button = button("Open the report", self._report, "primary")
        self.fit_button = button("Calibrate from it", lambda: calibrate(self._chosen()[0].path))
        view = pg.GraphicsLayoutWidget()
        self.plot = add_plot(view, "Choose one or more runs", "Time (s)")
        self.plot.legend.setColumnCount(3)
        self.plot.layout.setContentsMargins(1, 32, 6, 1)
        self.plot.setMouseEnabled(y=False)
        self.plot.sigXRangeChanged.connect(self._redraw)
        self.details = RunDetails(bench, view, self.plot)
        self.filter = QLineEdit(placeholderText="Filter by name, date or status", clearButtonEnabled=True)
        self.filter.textChanged.connect(self._list)
        self._all_runs = list[Run]()
        self._order = (1, True)
        self.table.horizontalHeader().sectionClicked.connect(self._sort)
        self._hint = text(role="hint")
        folder = button(
            "Folder…",
            lambda: self.set_folder(choose_folder(self, "The folder for runs", bench.folder)),
            tip="New runs go here too.",
        )
        left = panel(
            row(folder, button("Refresh", self.refresh), None),
            self.folder_name,
            self.filter,
            self.table,
            self._hint,
        )
        tools = row(
            text("Channel", wrap=False),
            self.channel,
            None,
            self.fit_button,
            self.export_button,
            self.kind,
            self.report_button,
        )
        self.setLayout(column(split("review", [left, panel(tools, view, self.details)], [470, 860])))
        bench.recorded.connect(self.refresh)
        self._selected()
        self.refresh()

    def set_folder(self, folder: Path | None) -> None:
        if folder:
            self._bench.folder = folder
            self._bench.settings.setValue("folder", str(folder))
            self.refresh()

    def refresh(self) -> None:
        folder = self._bench.folder
        self.folder_name.setText(str(folder))
        self._bench.in_background("listing", lambda: runs_in(folder)[::-1], self._listed)

    def _listed(self, runs: list[Run]) -> None:
        self._all_runs = runs
        self._list()

    def _sort(self, place: int) -> None:
        self._order = place, (self._order[0] == place and not self._order[1])
        self._list()

    def _list(self) -> None:
        place, descending = self._order
        words = self.filter.text().casefold()
        matching = [run for run in self._all_runs if words in shown(list(_record(run).values())).casefold()]
        self.table.clearSelection()
        self._runs = sorted(matching, key=lambda run: list(_record(run).values())[place], reverse=descending)
        self.table.show_records([_record(run) for run in self._runs])
        empty = "There are no runs here yet. Run a test, or choose another folder."
        self._hint.setText(
            "Hold Ctrl or Shift to overlay several. Click a heading to sort." if self._all_runs else empty
        )

    def _chosen(self) -> list[Run]:
        return [self._runs[index.row()] for index in self.table.selectionModel().selectedRows()]

    def _selected(self) -> None:
        chosen = self._chosen()
        current = self.channel.currentText() or "level"
        for widget in (self.export_button, self.report_button, self.fit_button):
            widget.setEnabled(bool(chosen))
        self.channel.clear()
        self.channel.addItems(list(dict.fromkeys(name for run in chosen for name in run.units if name != "time")))
        self.channel.setCurrentText(current if self.channel.findText(current) >= 0 else "level")
        self._overlay()

    def _overlay(self) -> None:
        paths = [run.path for run in self._chosen()[:_MOST_OVERLAID]]
        channel = self.channel.currentText()

        def show(loaded: list[LongTrace]) -> None:
            self.plot.clear()
            self.traces = [
                (self.plot.plot(pen=theme.pen(colour), name=escape(trace.run.path.stem)), trace)
                for trace, colour in zip(loaded, theme.TRACES, strict=False)
            ]
            self.details.setEnabled(bool(loaded))
            if not loaded:
                self.plot.setLabel("left", "That run has no samples" if paths else "Choose one or more runs")
            else:
                unit = loaded[0].run.units[channel]
                self.plot.setLabel("left", escape(f"{channel} ({unit})" if unit else channel))
                self.plot.setXRange(0, max(trace.end_s for trace in loaded), padding=0.01)
                self._redraw()
                self.details.show_trace(loaded[0], channel)

        self._bench.in_background("overlay", lambda: _load(paths, channel), show)

    def _redraw(self) -> None:
        for curve, trace in self.traces:
            curve.setData(*trace.between(*self.plot.viewRange()[0]))

    def _export(self) -> None:
        paths = [run.path for run in self._chosen()]
        kind = self.kind.currentText()
        self._bench.tell("Exporting…")
        self._bench.in_background(
            "export",
            lambda: [file for path in paths for file in export_run(read_run(path), path.parent, [kind])],
            lambda files: self._bench.tell(
                f"Wrote {len(files)} file(s), the first of them {files[0]}" if files else "Nothing to export."
            ),
        )

    def _report(self) -> None:
        path = self._chosen()[0].path

        def done(report: Path) -> None:
            self._bench.tell(f"Wrote {report}")
            open_outside(report)

        self._bench.tell("Drawing the report…")
        self._bench.in_background("report", lambda: run_page(read_run(path)).save(path.with_suffix(".html")), done)
