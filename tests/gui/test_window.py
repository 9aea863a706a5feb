"""The operator's journeys, by clicks and keys, against the real loop process."""

import re
import subprocess
import sys
import time

import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QTimer, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QApplication, QMessageBox
from pytest import approx

from formats.run_file import read_run, runs_in
from gui.dialogs import choose_file
from hil import examples
from hil.control.events import Opened, events_in
from hil.prediction.forecast import require_safe
from hil.procedures.commissioning import connected, jog_plan
from hil.procedures.operator import Update
from hil.review.stretches import upward_crossings
from hil.setup.plan import plan_of
from hil.setup.rig import load_rig
from physics.errors import InputError
from tests import reference
from tests.calibration.trials import TIME, clean
from tests.emulators import ni, own_rig
from tests.emulators.bench import run_beside
from tests.gui.user import LEFT, at_the_window
from tests.lab import (
    assert_no_gap,
    assert_within_limits_and_at_rest,
    make_rig,
    make_test,
    record,
    rig_values,
    wait_for_samples,
    write_toml,
)


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    rig = write_toml(tmp_path / "rig.toml", rig_values(loop={"rate_hz": 100}))
    with at_the_window(qtbot, tmp_path, monkeypatch, rig) as person:
        yield person


def test_setting_up(user):
    setup = user.window.setup
    user.idle()
    assert user.window.bar.badge.text() == "SIMULATED RIG" and "2.9207 rad/s" in setup.frequency.text()
    assert user.window.minimumSizeHint().width() <= 1366 and user.window.minimumSizeHint().height() <= 690
    user.type(setup.rig.form.fields["damper.horizontal_length_m"], "-1")
    assert (
        "greater than" in setup.rig.form.errors["damper.horizontal_length_m"].text()
        and not user.window.bar.arm_button.isEnabled()
    )
    user.type(setup.rig.form.fields["damper.horizontal_length_m"], "0.85")
    assert f"{(2 * 9.81 / 2) ** 0.5:.4f} rad/s" in setup.frequency.text()
    user.type(setup.test.form.fields["excitation.amplitude_m"], "0.2")
    user.idle()
    assert "table_stroke_m" in setup.test.form.errors["excitation.amplitude_m"].text()
    user.click(user.window.bar.arm_button)
    user.idle()
    assert not user.window.bar.start_button.isEnabled() and "largest scale" in user.window.banner.text()
    user.click(setup.rig.save_button)
    assert load_rig(user.rig).damper.horizontal_length_m == 0.85
    user.click(setup.zero_button)
    user.idle()
    assert [setup.devices.item(1, column).text() for column in (0, 2, 3)] == ["level", "zeroed", "0.00000 m"]


def test_running_changing_freezing_and_stopping_with_escape(user):
    run_view = user.window.run
    user.start()
    user.type(run_view.adjust.amplitude, "300\t")
    user.click(run_view.adjust.apply_button)
    user.wait(lambda: "Not changed" in user.window.banner.text())
    user.type(run_view.adjust.amplitude, "20\t")
    user.qtbot.keyClicks(run_view.adjust.law, "envelope")
    user.click(run_view.adjust.apply_button)
    user.wait(lambda: "Changed at" in user.window.banner.text())
    before = run_view.recent["time"][-1]
    time.sleep(5)
    user.wait(lambda: run_view.recent["time"][-1] > before + 4 and run_view.readouts["Damping achieved"].text() != "–")
    user.click(run_view.pause)
    held, level = run_view.plots.curves["level"].getData()[0][-1], run_view.tube.level_m
    user.wait(lambda: run_view.tube.level_m != level)
    assert run_view.plots.curves["level"].getData()[0][-1] == held
    user.qtbot.keyClick(run_view.adjust.amplitude, Qt.Key.Key_Escape)
    run = user.last_run()
    assert run.reason == "stopped by the operator" and "brought to rest" in user.window.banner.text()
    assert run.events_of("change")[0]["to"] == {
        "amplitude": 0.02,
        "valve": {"law": "envelope", "damping_ratio": 0.1, "trim": True},
    }
    assert_no_gap(run)
    assert_within_limits_and_at_rest(run["table_command"], 100)


def test_closing_during_a_test_asks_and_then_stops_the_rig(user):
    user.start()
    user.answer(QMessageBox.StandardButton.Cancel)
    user.window.close()
    assert user.window.isVisible() and not user.window.bench.operator.stop_reason
    user.answer(QMessageBox.StandardButton.Yes)
    user.window.close()
    user.wait(user.window.isHidden)
    assert read_run(runs_in(user.folder / "runs")[0].path).reason == "stopped by closing the window"


def test_a_stepped_sines_points_appear_and_a_fault_gives_advice(user):
    window = user.window
    window.setup.test.form.fields["excitation.kind"].setCurrentText("stepped_sine")
    user.wait(lambda: "excitation.steps" in window.setup.test.form.fields)
    user.type(window.setup.test.form.fields["excitation.steps"], "3")
    user.view(1)
    user.click(window.run.fast)
    user.start()
    user.idle()
    assert window.run.points.getData()[1][1] == approx(100, rel=0.05) and len(window.run.points.getData()[0]) == 3
    window.setup.rig.open(
        write_toml(user.rig, rig_values(loop={"rate_hz": 100}, simulation={"table_end_stop_m": 0.01}))
    )
    user.start()
    user.idle()
    assert "does not follow" in window.banner.text() and "Check the amplifier" in window.banner.text()


def test_real_hardware_is_shown_and_must_be_confirmed(user):
    user.window.setup.rig.open(write_toml(user.rig, rig_values(table=ni.TABLE)))
    assert user.window.bar.badge.text() == "REAL HARDWARE"
    user.answer(QMessageBox.StandardButton.Cancel)
    user.click(user.window.bar.arm_button)
    user.idle()
    assert not user.window.bar.start_button.isEnabled()


def test_calibrating_a_dropped_file_and_applying_it(user):
    view, path = user.window.calibrate, user.folder / "decay.csv"
    np.savetxt(
        path, np.c_[TIME, TIME * 0, 1000 * clean(False)], delimiter=",", header="t,spare,gauge (mm)", comments=""
    )
    user.view(2)
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(str(path))])
    view.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, dropped, LEFT, Qt.KeyboardModifier.NoModifier))
    user.idle()
    assert "which column? Give “Column”" in view.notes.text()
    user.qtbot.keyClicks(view.choices.fields["column"], "g")
    user.idle()
    assert view.fit.head_loss.value == approx(12.4, rel=0.005)
    plot, box = view.region.getViewWidget(), view.region.getViewBox()
    edge, goal = (plot.mapFromScene(box.mapViewToScene(QPointF(t, 0))) for t in (view.region.getRegion()[0], 10))
    for act, point in (
        ("mouseMove", edge),
        ("mousePress", edge),
        ("mouseMove", (edge + goal) / 2),
        ("mouseMove", goal),
        ("mouseRelease", goal),
    ):
        getattr(user.qtbot, act)(plot.viewport(), *([] if act == "mouseMove" else [LEFT]), pos=point)
        user.qtbot.wait(30)
    user.idle()
    assert view.fit.curves[0].time_s[0] == approx(10, abs=0.3)
    user.type(view.edges[0], "5\r")
    user.idle()
    assert view.fit.curves[0].time_s[0] == approx(5, abs=0.1)
    user.type(view.choices.fields["blocking_ratio"], "0.6")
    user.click(view.apply_button)
    rig = load_rig(user.rig)
    assert (rig.orifice().head_loss(0.6), rig.model().natural_frequency_rad_s) == approx(
        (12.4, reference.OMEGA), rel=0.005
    )


def test_the_automatic_calibration(user, monkeypatch):
    monkeypatch.setattr("calibration.automatic.openings", lambda _: [0.6, 0.8])  # Each starts a process.
    user.view(2)
    user.click(user.window.calibrate.automatic_button)
    user.click(user.window.calibrate.apply_button)
    assert load_rig(user.rig).orifice().head_loss(0.8) == approx(51.64, rel=0.02)
    assert "calibrated" in user.window.setup.frequency.text()


def test_a_campaign_shows_its_queue(user):
    matrix = write_toml(
        user.folder / "c.toml", {"blocking_ratios": [0.4, 0.8], "amplitudes_m": [0.02], "frequencies_hz": [0.47]}
    )
    user.view(1)
    user.click(user.window.run.fast)
    user.answer(QMessageBox.StandardButton.Yes)
    user.window.run.procedures.run_campaign(matrix)
    user.wait(lambda: user.opened)
    assert [user.window.run.queue.item(row).text()[0] for row in range(2)] == ["✓", "✓"]


def test_a_record_is_corrected_and_a_hybrid_test_is_judged(user):
    window = user.window
    user.view(1)
    user.click(window.run.fast)
    window.setup.test.open(examples.FOLDER / "earthquake.toml")
    window.run.procedures.menu().actions()[2].trigger()
    user.idle()
    first, _, last = map(float, re.findall(r"([\d.]+)%", window.banner.text()))
    assert first > 5 and last < 1
    window.setup.test.open(examples.FOLDER / "hybrid.toml")
    user.click(window.bar.arm_button)
    user.click(window.bar.start_button)
    user.wait(lambda: "with no damper" in window.banner.text())


def test_reviewing(user):
    for amplitude in (0.01, 0.02):
        record(make_rig(), make_test(amplitude_m=amplitude, duration_s=20), user.folder / "runs")
    view = user.window.review
    user.view(3)
    view.refresh()
    user.wait(lambda: view.table.rowCount() == 2)
    for row in range(2):
        spot = view.table.visualItemRect(view.table.item(row, 1)).center()
        user.qtbot.mouseClick(view.table.viewport(), LEFT, Qt.KeyboardModifier.ControlModifier, spot)
    user.idle()
    assert sorted(curve.getData()[1].max() for curve, _ in view.traces) == approx([0.04, 0.06], rel=0.15)
    user.click(view.export_button)
    user.click(view.report_button)
    user.idle()
    assert len(list((user.folder / "runs").glob("*.csv"))) == 2 and user.opened[0].endswith(".html")


def test_designing_and_remembering(user):
    view = user.window.design
    user.view(4)
    user.qtbot.keyClicks(view.request.fields["brief.method"], "s")
    user.type(view.request.fields["brief.mass_ratio"], "0.04")
    user.click(view.design_button)
    user.idle()
    assert view.design.groups[0]["length_m"] == approx(2.194, rel=0.001)
    user.click(user.window.dark)
    user.window.close()
    user.window.deleteLater()
    user.window = user.open()
    assert user.window.dark.isChecked() and user.window.setup.rig.recent() == [str(user.rig)]


def test_killing_the_window_brings_the_table_to_rest(tmp_path):
    script = """if True:
        from pathlib import Path
        from PySide6 import QtCore, QtWidgets
        from gui.window import Window
        application = QtWidgets.QApplication(["window", "-platform", "offscreen"])
        window = Window(QtCore.QSettings("w.ini", QtCore.QSettings.Format.IniFormat), Path("rig.toml"))
        window.bar.arm_button.click()
        timer = QtCore.QTimer(interval=50, timeout=window.bar.start_button.click)
        timer.start()
        application.exec()
    """
    write_toml(tmp_path / "rig.toml", rig_values(loop={"rate_hz": 100}))
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.PIPE) as window:
        try:
            path = wait_for_samples(tmp_path / "runs", 200)
        finally:
            window.kill()
        window.communicate(timeout=30)
    run = read_run(path)
    assert run.status == "aborted" and "front end is dead" in run.reason
    assert_within_limits_and_at_rest(run["table_command"], 100)


def test_stop_disarms_works_under_a_dialog_and_stays_on_a_small_screen(user):
    window = user.window
    user.click(window.bar.arm_button)
    user.wait(window.bar.start_button.isEnabled)
    user.click(window.bar.stop_button)
    assert not window.bar.start_button.isEnabled() and "Disarmed" in window.banner.text()
    window.resize(880, 440)  # 1366 by 768 at 150 %, less the frame and the task bar.
    user.start(0.2)
    assert window.width() == 880 and window.rect().contains(window.bar.stop_button.geometry())
    user.type(window.run.adjust.amplitude, "6,5\t")
    assert window.run.adjust.amplitude.value() == 6.5
    seen = []

    def press_stop():
        seen.append((QApplication.activeModalWidget(), window.tabs.isEnabled()))
        user.click(window.bar.stop_button)

    QTimer.singleShot(100, press_stop)
    assert choose_file(window, "A file", user.folder) is None
    assert seen == [(None, False)] and user.last_run().reason == "stopped by the operator"


def test_opening_a_test_runs_none_of_its_code_and_a_comma_is_a_decimal_mark(user):
    (user.folder / "law.py").write_text("open('ran', 'w').close()")
    editor = user.window.setup.test
    editor.open(write_toml(user.folder / "t.toml", {"excitation": {}, "valve": {"law": "law.py:Law"}}))
    user.type(editor.form.fields["excitation.amplitude_m"], "0,025")
    user.idle()
    assert editor.settings.excitation.amplitude_m == 0.025 and not (user.folder / "ran").exists()


def test_a_film_is_marked_tracked_and_fitted(user, qtbot, tmp_path):
    from tests import films  # It skips where PyAV is absent.

    window = user.window
    view = window.calibrate
    window.tabs.setCurrentWidget(view)
    view.open(films.draw(tmp_path / "a.mp4", seconds=20))
    film = view.film
    qtbot.waitUntil(lambda: film.leg.size().y() > 100)
    film.leg.setPos(63, 20)
    film.leg.setSize((56, 259))
    qtbot.keyClick(film.view, Qt.Key.Key_Left)
    qtbot.keyClick(film.view, Qt.Key.Key_Down, Qt.KeyboardModifier.ShiftModifier)
    assert (film.leg.pos().x(), film.leg.size().y()) == (62, 260)
    for y in (10, 310):
        point = film.view.mapFromScene(film.box.mapViewToScene(QPointF(180, y)))
        qtbot.mouseClick(film.view.viewport(), Qt.MouseButton.LeftButton, pos=point)
    qtbot.keyClicks(film.distance, "300")
    film.track_button.click()
    qtbot.waitUntil(lambda: view.fit is not None, timeout=60_000)
    assert view.fit.head_loss.value == approx(12.4, rel=0.04)
    assert list(window.bench.folder.glob("a-frames.png"))


def test_a_gauge_is_picked_read_live_and_given_its_scale(user, monkeypatch):
    volts = [1.0]
    ni.NiEmulator(make_rig(), "usb").install(monkeypatch.setattr)
    assert connected("channel")[:2] == ["Dev1/ai0", "Dev1/ai1"]
    monkeypatch.setattr("drivers.ni.devices._Input.read", lambda _: 0.05 * volts[0])
    user.window.setup.rig.open(
        write_toml(user.rig, rig_values(level={"driver": "ni", "channel": "Dev1/ai1", "scale_per_v": 0.05}))
    )
    page = user.window.commission
    user.view(5)
    user.click(page.watch_button)
    for volts[0] in (1.0, 2.0, 4.0):
        user.wait(lambda: page.numbers["level"].text() == f"+{50 * volts[0]:.2f} mm")
        user.type(page.known_level, f"{-40 * volts[0]:g}")
        user.click(page.point_button)
    user.click(page.scale_button)
    user.idle()
    assert load_rig(user.rig).level.scale_per_v == approx(-0.04) and not user.window.bench.operator


def test_a_jog_stays_within_the_limits():
    assert np.max(jog_plan(make_rig(), 0.03, 0.5).waveforms["target"]) == approx(0.03)
    with pytest.raises(InputError, match="table_stroke_m"):
        require_safe(jog_plan(make_rig(), 0.11, 0.5))


def test_a_campaign_is_built_in_a_form_and_a_run_is_measured_with_cursors(user):
    window = user.window
    user.view(1)
    window.run.procedures.building.emit()
    user.type(window.run.builder.form.fields["amplitudes_m"], "0.01, 0.02")
    user.wait(lambda: window.run.builder.queue.count() == 4 and "4 tests, in about" in window.run.builder.total.text())
    record(make_rig(rate_hz=100), make_test(frequency_hz=0.5, duration_s=30), window.bench.folder)
    user.view(3)
    review, details = window.review, window.review.details
    review.refresh()
    user.wait(lambda: review.table.rowCount() == 1)
    review.table.selectRow(0)
    user.click(details.uses_cursors)
    details.cursors[0].setValue(10), details.cursors[1].setValue(12)
    assert details.difference.text().startswith("Δt 2.000 s (0.5 Hz)")
    user.qtbot.keyClick(details.second, Qt.Key.Key_Down)
    user.wait(details.second_plot.listDataItems)
    hz, density = details.second_plot.listDataItems()[0].getOriginalDataset()
    assert hz[np.argmax(density)] == approx(0.5, abs=0.07)
    user.type(review.filter, "aborted")
    assert review.table.rowCount() == 0
    details.cursor_times[1].selectAll()
    user.qtbot.keyClicks(details.cursor_times[1], "14\r")
    assert details.cursors[1].value() == 14


def test_a_stalled_run_is_shown_on_its_true_time(user):
    window = user.window
    test = make_test(amplitude_m=0.03, frequency_hz=0.5, duration_s=40)
    with pytest.MonkeyPatch.context() as patch:
        world = own_rig.virtual_world(patch.setattr)
        own_rig.stall_every(world, 0.6, 0.04)
        run = run_beside(world, make_rig(rate_hz=200, **own_rig.tables()), test, window.bench.folder, None)
    assert run["lost_time"].sum() > 2

    user.view(3)
    review = window.review
    review.refresh()
    user.wait(lambda: review.table.rowCount() == 1)
    review.table.selectRow(0)
    user.wait(lambda: review.traces)
    review.channel.setCurrentText("table_position")
    review.channel.activated.emit(0)
    user.idle()
    seconds, position = review.traces[0][1].between(12, 30)
    assert np.diff(upward_crossings(seconds, position)).mean() == approx(2, rel=0.002)
    user.click(review.details.uses_cursors)
    for cursor, moment in zip(review.details.cursors, (14.5, 25.5), strict=True):
        cursor.setValue(moment)
    assert abs(float(review.details.difference.text().split()[-2])) == approx(0.06, rel=0.05)
    user.qtbot.keyClick(review.details.second, Qt.Key.Key_Down)
    user.wait(review.details.second_plot.listDataItems)
    hz, density = review.details.second_plot.listDataItems()[0].getOriginalDataset()
    assert np.average(hz, weights=density) == approx(0.5, rel=0.01)

    rows = np.array(list(run.channels.values())).T[: 20 * 200]
    window.bench.updated.emit(Update(plan_of(run), run.path, 0.5, 20, 30, rows, events_in(run, Opened)))
    user.view(1)
    user.wait(lambda: window.run.readouts["Frequency"].text().endswith("Hz"))
    assert float(window.run.readouts["Frequency"].text().split()[0]) == approx(0.5, abs=0.003)


def test_ranges_lists_and_tables_have_editors(user):
    rig, test = user.window.setup.rig, user.window.setup.test
    user.type(rig.form.fields["valve.blocking_range"].ends[1], "0,9")
    assert rig.settings.valve.blocking_range == (0.05, 0.9)
    test.open(examples.FOLDER / "hybrid.toml")
    test.form.show_all(True)
    for place, words in enumerate(("12,5", "0.8")):
        user.type_into_cell(test.form.fields["valve.schedule"], 0, place, words)
    assert test.settings.valve.schedule == [(12.5, 0.8)] and test.form.fields["valve.schedule"].rowCount() == 2
    for key, words in (("mass_kg", "900"), ("stiffness_n_m", "8000")):
        editor = user.drop_down(test.form.fields[f"hybrid.structure.{key}"])
        user.type_into_cell(editor, 1, 0, words)
        editor.close()
    assert test.form.fields["hybrid.structure.mass_kg"].text() == "1300.0, 900.0"
    assert test.form.values["hybrid"]["structure"]["stiffness_n_m"] == [11800, 8000]


def test_a_design_becomes_a_rig_and_a_hybrid_test_that_may_run(user):
    window = user.window
    user.view(4)
    user.click(window.design.design_button)
    user.click(window.design.savers[-1])
    user.wait(lambda: window.bench.test.hybrid)
    tube = window.design.design.model.dampers[0]
    assert window.bench.test.hybrid.count == tube.count and window.bench.rig.damper.area_m2 == tube.area_m2
    user.click(window.bar.arm_button)
    user.wait(window.bar.start_button.isEnabled)
