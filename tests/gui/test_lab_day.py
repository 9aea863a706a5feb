"""From an empty folder to a report by clicks and keys alone, in real time, on emulated NI and serial devices."""

from functools import partial
from pathlib import Path

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QMessageBox
from pytest import approx

from hil.setup.rig import load_rig
from tests.emulators import ni
from tests.emulators.plumbing import LEVEL, VALVE_COMMAND, VALVE_POSITION, PlumbedNi, pipes
from tests.emulators.serial_devices import Laser, Servo
from tests.gui.user import LEFT, at_the_window
from tests.lab import rig_values, write_toml

YES = QMessageBox.StandardButton.Yes
TUBE = {"horizontal_length_m": 0.3, "vertical_length_m": 0.1}
TRUE_HZ = 1.01
WU_AT_A_FIFTH = 3.6  # Wu's Eq. 13 at λ = 0.2.


@pytest.fixture
def devices(tmp_path_factory, monkeypatch):
    """A table on an NI device, a laser and a servo. The laser looks up, where its driver's default is down."""
    folder = tmp_path_factory.mktemp("devices")
    simulation = {"natural_frequency_hz": TRUE_HZ, "level_noise_m": 5e-5}
    truth = write_toml(folder / "truth.toml", rig_values(damper=TUBE, limits={"level_m": 0.09}, simulation=simulation))
    shared = pipes(folder / "pipes")
    for name, value in {**ni.environment(truth), "EMULATED_PIPES": str(folder / "pipes")}.items():
        monkeypatch.setenv(name, value)
    PlumbedNi(load_rig(truth), shared).install(monkeypatch.setattr)
    with (
        Laser(lambda: -shared[LEVEL]) as laser,
        Servo(lambda: shared[VALVE_POSITION], partial(shared.__setitem__, VALVE_COMMAND)) as servo,
    ):
        yield laser, servo


def fill(user, editor, values):
    for key, words in values.items():
        user.wait(lambda key=key: key in editor.form.fields)
        field = editor.form.fields[key]
        user.qtbot.keyClicks(field, words) if hasattr(field, "findText") else user.type(field, words)
        user.qtbot.wait(10)


def describe_the_rig(user, laser, servo):
    rig = user.window.setup.rig
    user.click(rig.everything)
    fill(user, rig, {"table.driver": "N", "level.driver": "o", "valve.driver": "D"})
    for key, channel in (("table.channel", "Dev1/ai0"), ("table.output_channel", "Dev1/ao0")):
        user.pick(user.drop_down(rig.form.fields[key]), channel)
    values = {
        **{f"damper.{key}": value for key, value in TUBE.items()},
        "loop.rate_hz": 100,
        "loop.overrun_fraction": 1,  # Other tests share the computer.
        "table.scale_per_v": ni.M_PER_V,
        "table.output_m_per_v": ni.M_PER_V,
        "level.port": laser.url,
        "level.stale_s": 3,
        "level.rest_m": 0.003,
        "valve.port": servo.url,
        "valve.stale_s": 3,
        "valve.open_count": 1024,
        "valve.shut_count": 3072,
        "limits.level_m": 0.09,
    }
    fill(user, rig, {key: str(value) for key, value in values.items()})
    user.name_file("lab.toml")
    user.click(rig.save_button)


def commission(user):
    page = user.window.commission
    user.view(5)
    user.answer(YES)
    user.click(page.check_button)
    user.idle()
    assert [each.text() for each in page.remedy_buttons] == ["Reverse the level sensor's sign"], user.banner()
    user.click(page.remedy_buttons[0])


def calibrate(user):
    window = user.window
    user.view(0)
    fill(user, window.setup.test, {"excitation.kind": "Fr", "valve.law": "F"})
    values = {"excitation.amplitude_m": "0,008", "excitation.duration_s": "10", "valve.blocking_ratio": "0.2"}
    fill(user, window.setup.test, {**values, "excitation.frequency_hz": "1", "specimen": "Short tube"})
    user.answer(YES)
    user.start(0.1)
    assert user.last_run().status == "completed", user.banner()
    choose_newest_run(user)
    user.click(window.review.fit_button)
    user.click(window.calibrate.apply_button)


def run_a_campaign(user):
    run = user.window.run
    user.view(1)
    QTimer.singleShot(100, lambda: user.pick(QApplication.activePopupWidget(), "Build a campaign…"))
    user.click(run.procedures)
    user.wait(run.builder.isVisible)
    fill(user, run.builder, {"amplitudes_m": "0.005", "frequencies_hz": "1", "duration_s": "6"})
    user.wait(lambda: "2 tests" in run.builder.total.text())
    user.answer(YES)
    user.click(run.builder.run_button)
    user.wait(lambda: user.opened or user.banner().startswith("⚠"))
    assert "The campaign is complete" in user.banner()


def choose_newest_run(user):
    table = user.window.review.table
    user.view(3)
    user.idle()
    spot = table.visualItemRect(table.item(0, 0)).center()
    user.qtbot.mouseClick(table.viewport(), LEFT, Qt.KeyboardModifier.NoModifier, spot)


def test_a_lab_day(qtbot, tmp_path, monkeypatch, devices):
    with at_the_window(qtbot, tmp_path, monkeypatch) as user:
        describe_the_rig(user, *devices)
        assert user.window.bar.badge.text() == "REAL HARDWARE"
        commission(user)
        calibrate(user)
        run_a_campaign(user)
        choose_newest_run(user)
        user.click(user.window.review.report_button)
        user.wait(lambda: len(user.opened) == 2)
    rig = load_rig(tmp_path / "lab.toml")
    assert rig.level.sign == 1 and 1 / rig.model().period_s == approx(TRUE_HZ, rel=0.01)
    assert rig.orifice().head_loss(0.2) == approx(WU_AT_A_FIFTH, rel=0.2)
    report = Path(user.opened[1]).read_text(encoding="utf-8")
    assert "optoncdt" in report and "made on" in report
