"""Run: the live traces, the tube, the response so far, the loop's health, and the procedures of several tests."""

from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QApplication, QCheckBox, QFormLayout, QListWidget, QPushButton, QWidget

from formats.labels import shown
from gui import theme
from gui.adjust import Adjust
from gui.bench import Bench
from gui.campaign_builder import CampaignBuilder
from gui.live import LivePlots, Recent
from gui.procedures import Procedures
from gui.tube import Tube
from gui.widgets import add_plot, column, panel, row, scrolled, split, text
from hil.control.events import Changed, Event, Note, Opened, Rejected, Step, Stopped
from hil.procedures.operator import Update
from hil.review.analysis import measured_damping
from hil.review.stretches import upward_crossings
from hil.review.theory import band_hz, theoretical_response
from hil.setup.plan import Plan

_FRAMES_PER_READOUT = 12
_READOUTS = ("Level", "Amplitude", "Frequency", "Blocking ratio", "Damping achieved", "Valve saturated", "Missed ticks")


class RunView(QWidget):
    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self._fresh = False
        self._frames = 0
        self._plan: Plan | None = None
        self._run_file: Path | None = None
        self.recent: Recent | None = None
        self.plots = LivePlots()
        self.tube = Tube()
        self.adjust = Adjust(bench)
        self.pause = QPushButton("Pause and zoom")
        self.pause.setCheckable(True)
        self.pause.toggled.connect(self._draw)
        self.cursor_text = text(role="hint", wrap=False)
        self.plots.pointed.connect(self.cursor_text.setText)
        self.follow = QCheckBox("Follow the level")
        self.follow.setToolTip("Scale the level's plot to the signal, and not to the limits.")
        self.follow.toggled.connect(self.plots.follow_level)
        self.fast = QCheckBox("Virtual time")
        self.fast.setToolTip("Run a simulated rig as fast as the computer can.")
        self.queue = QListWidget()
        self.queue.hide()
        self.procedures = Procedures(bench, self.queue, self.fast.isChecked)

        view = pg.GraphicsLayoutWidget()
        view.setMinimumHeight(130)
        self._response = add_plot(view, "Amplitude (mm)", "Frequency (Hz)")
        self._theory = self._response.plot(pen=theme.pen(theme.GREY), name="theory")
        self.points = self._response.plot(pen=None, symbol="o", symbolSize=7, symbolBrush=theme.ORANGE, symbolPen=None)
        self._sway = self._response.plot(pen=theme.pen(theme.BLUE))
        self.readouts = {name: text("–", "figure", wrap=False) for name in _READOUTS}
        health = QFormLayout(verticalSpacing=1)
        for name, widget in self.readouts.items():
            health.addRow(name, widget)
        self.builder = CampaignBuilder(bench, self.procedures.run_campaign)
        self.procedures.building.connect(self.builder.show)
        traces = panel(
            self.builder, self.plots, row(self.pause, self.follow, self.cursor_text, None, self.fast, self.procedures)
        )
        self.setLayout(
            column(
                split("run", [traces, scrolled(panel(self.tube, health, self.adjust, view, self.queue))], [970, 360])
            )
        )
        bench.updated.connect(self._take)
        bench.changed.connect(self._follow_setup)
        self._follow_setup()

    def _follow_setup(self) -> None:
        bench = self._bench
        self.adjust.setEnabled(bool(bench.operator) and self.procedures.is_adjustable)
        self.fast.setEnabled(bool(bench.rig and bench.rig.is_simulated) and not bench.operator)
        if bench.rig and not bench.rig.is_simulated:
            self.fast.setChecked(False)
        if bench.rig and bench.test and not bench.operator and self.recent is None:
            self.plots.prepare(Plan(bench.rig, bench.test))
            self._show_plan(Plan(bench.rig, bench.test))

    def _show_plan(self, plan: Plan) -> None:
        self._plan = plan
        self.tube.rig = plan.rig
        self.adjust.show_plan(plan)
        self.tube.update()
        hz = band_hz(plan)

        def draw(curve: np.ndarray | None) -> None:
            self._theory.setData(*(([], []) if curve is None else (hz, 1000 * np.abs(curve))))
            self._response.legend.setVisible(curve is not None)
            self._response.setLabel("left", "Top floor (mm)" if self._shows_sway() else "Amplitude (mm)")
            self._response.setLabel("bottom", "Time (s)" if self._shows_sway() else "Frequency (Hz)")

        self._bench.jobs.start("theory", lambda: theoretical_response(plan, hz), draw, lambda _: draw(None))

    def _shows_sway(self) -> bool:
        return bool(self._plan and self._plan.test.hybrid and "target" in self._plan.waveforms)

    def _take(self, update: Update) -> None:
        if update.run_file != self._run_file or self.recent is None:
            self._run_file = update.run_file
            self.recent = Recent(update.plan)
            self.pause.setChecked(False)
            self.points.clear()
            self._sway.clear()
            self.plots.prepare(update.plan)
        if update.plan is not self._plan:
            self._show_plan(update.plan)
        for event in update.news:
            if isinstance(event, Opened):
                self.recent.counts_lost_time = event.free_running
        self.recent.add(update.rows)
        self._fresh = self._fresh or bool(len(update.rows))
        self.readouts["Missed ticks"].setText(f"{update.missed}")
        for instruction in update.instructions:
            self._bench.tell(f"{instruction}.")
        for alarm in update.alarms:
            QApplication.beep()
            self._bench.told.emit(alarm, True)
        for event in update.news:
            self._notice(event)

    def _notice(self, event: Event) -> None:
        time_s = (event.time_s or 0.0) + (self.recent.lost_s if self.recent else 0.0)
        match event:
            case Step():
                hz, sizes = ([] if values is None else list(values) for values in self.points.getData())
                self.points.setData([*hz, event.frequency_hz], [*sizes, 1000 * event.amplitude_m])
            case Changed():
                self._bench.tell(f"Changed at {time_s:.1f} s: {shown(event.to)}")
            case Note():
                self._bench.tell(f"Noted at {time_s:.1f} s: {event.text}")
            case Stopped() if not (self._plan and self._plan.rig.is_external):
                self._bench.told.emit(f"Stopping: {event.reason}.", True)
            case Rejected():
                self._bench.told.emit(f"Not changed. {event.reason}", True)

    def frame(self) -> None:
        if self._fresh and self.recent and self._plan and self.isVisible():
            self._fresh = False
            self._frames = self._frames + 1
            self.tube.show_state(
                *(float(self.recent[name][-1]) for name in ("table_position", "level", "valve_position"))
            )
            if not self.pause.isChecked():
                self._draw()
            if self._frames % _FRAMES_PER_READOUT == 0 or not self._bench.operator:
                self._read_out(self.recent, self._plan)

    def _draw(self) -> None:
        if self.recent:
            self.plots.draw(self.recent, paused=self.pause.isChecked())

    def _read_out(self, recent: Recent, plan: Plan) -> None:
        damper = plan.rig.model()
        part = recent.since(4 * damper.period_s)
        time = recent["time"][part]
        damping = None
        believed = recent["level_rejected"][part] == 0
        if np.count_nonzero(believed) > 20 and plan.rig.frame is None:
            even, step_s = np.linspace(time[0], time[-1], len(time), retstep=True)
            level = np.interp(even, time[believed], recent["level"][part][believed])
            table = np.interp(even, time, recent["table_position"][part])
            damping = measured_damping(damper, float(step_s), table, level)
        swing = recent["level"][part][believed]
        crossings = upward_crossings(time, recent["table_position"][part])
        is_periodic = len(crossings) > 2 and np.ptp(np.diff(crossings)) < 0.2 * np.mean(np.diff(crossings))
        self.readouts["Level"].setText(f"{1000 * swing[-1]:+.1f} mm" if len(swing) else "–")
        self.readouts["Amplitude"].setText(f"{1000 * np.sqrt(2) * np.std(swing):.1f} mm" if len(swing) else "–")
        self.readouts["Frequency"].setText(f"{1 / np.mean(np.diff(crossings)):.3f} Hz" if is_periodic else "–")
        self.readouts["Blocking ratio"].setText(f"{recent['valve_position'][-1]:.3f}")
        self.readouts["Damping achieved"].setText("–" if damping is None else f"{damping:.3f}")
        self.readouts["Valve saturated"].setText(f"{np.mean(recent['valve_saturation'][part] != 0):.0%} of the time")
        if self._shows_sway():
            self._sway.setData(recent["time"][::10], 1000 * recent[list(plan.channels())[-1]][::10])
