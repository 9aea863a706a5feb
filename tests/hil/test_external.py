"""A table that something else drives, and one with only an accelerometer, among a lab's own drivers."""

import math

import numpy as np
import pytest
from pytest import approx

from calibration.automatic import calibrate_rig
from hil.procedures.check import listen
from hil.procedures.operator import Operator, notices
from hil.review.analysis import response_points
from hil.review.replay import replay
from hil.setup.plan import make_plan, plan_of
from physics.errors import InputError
from reports.run import run_page
from tests import reference
from tests.emulators import ni, own_rig
from tests.emulators.bench import run_beside
from tests.hil.test_real_water import law_on
from tests.lab import make_rig, make_test
from tests.real_water import achieved_damping
from tlcd_lab import calibrate_decay, calibrate_forced

OMEGA = math.sqrt(2 * 9.81 / 2.3)


def shaken(monkeypatch, measures, from_s=6.0, to_s=70.0, amplitude=0.02):
    """The world, whose table its maker's software runs, and the rig."""
    world = own_rig.virtual_world(monkeypatch.setattr)
    advance = world.advance

    def with_motion():
        now = world.clock.now
        share = min(max(min(now - from_s, to_s - now) / 4, 0), 1)
        world.command = amplitude * (1 - math.cos(math.pi * share)) / 2 * math.sin(OMEGA * now)
        advance()

    world.advance, places = with_motion, [0.0, 0.0]

    def accelerometer(_):
        places.append(world.table)
        return 1e4 * (places[-1] - 2 * places[-2] + places[-3]) + 0.03 + world.random.gauss(0, 0.001)

    world.spoil["table"] = accelerometer if measures == "acceleration" else lambda position: position + 0.01
    tables = own_rig.tables()
    tables["table"] |= {"kind": "external", "measures": measures}
    return world, make_rig(rate_hz=100, **tables)


@pytest.mark.parametrize("measures", ["position", "acceleration"])
def test_it_gets_no_write_and_its_run_is_fitted(monkeypatch, tmp_path, measures):
    world, rig = shaken(monkeypatch, measures, to_s=40)
    run = run_beside(world, rig, make_test(kind="external", duration_s=55, start="motion"), tmp_path)
    assert run.status == "completed" and world.sent["table"] == [] and replay(run).identical
    assert 58 < run["time"][-1] < 61 and "CANNOT stop" in " ".join(notices(rig, []))
    for fit in (calibrate_forced(run.path), calibrate_decay(run.path)):
        assert fit.head_loss.value == approx(reference.wu_head_loss(0.6), rel=0.03)
    point = response_points(run, plan_of(run))[-1]
    assert point.amplitude_m == approx(reference.wu_amplitude(OMEGA, 0.02, 13.73, OMEGA), rel=0.02)
    assert (point.input_amplitude, point.frequency_hz) == approx((0.02, OMEGA / math.tau), rel=0.01)
    assert measures == "position" or run_page(run)


@pytest.mark.parametrize("measures", ["position", "acceleration"])
def test_the_law_holds(monkeypatch, tmp_path, measures):
    world, rig = shaken(monkeypatch, measures)
    truth = []
    world.spoil["button"] = lambda value: truth.append((world.clock.now, world.table, world.level)) or value
    run_beside(world, rig, make_test({"law": "envelope"}, kind="external", duration_s=55), tmp_path)
    assert achieved_damping(*np.array(truth[-2000:-100]).T, OMEGA, OMEGA)[0] == approx(0.1, rel=0.05)


def test_after_a_fault_the_valve_is_safe_and_the_recording_goes_on(monkeypatch, tmp_path):
    world, rig = shaken(monkeypatch, "position", amplitude=0.11)
    run = run_beside(world, rig, make_test(kind="external", duration_s=20), tmp_path)
    assert "table_stroke_m" in run.reason and run["time"][-1] >= 19.9 and run.events_of("stop")[0]["time_s"] < 8
    assert world.commands("valve")[-1] == 0.95 and world.sent["table"] == []
    assert run.events_of("end")[0]["advice"].startswith("STOP THE TABLE")


def test_a_trigger_starts_it_and_a_fault_drops_the_enable_line(monkeypatch, tmp_path):
    emulator = ni.NiEmulator(make_rig(), "usb").install(monkeypatch.setattr)
    table = {key: value for key, value in ni.TABLE.items() if not key.startswith("output")} | {"kind": "external"}
    line = {"driver": "ni", "line": "Dev1/port0/line0"}
    rig = make_rig(
        rate_hz=100,
        table=table,
        level=ni.GAUGE,
        valve={"driver": "none"},
        trigger=line,
        ni={"enable_line": "Dev1/port0/line1"},
    )
    test = make_test(kind="external", duration_s=30, start="trigger")
    run = run_beside(emulator, rig, test, tmp_path, {100: lambda: emulator.link.ask_stop("stop")})
    assert [event["text"] for event in run.events_of("instruction")] == ["Start the table now", "The table has started"]
    assert emulator.enabled[:3] == [False, True, False] and sum(emulator.enabled) == 1 and run.samples < 200


def test_a_guided_calibration_says_what_to_play(tmp_path):
    told, rig = [], make_rig(rate_hz=50, table={"kind": "external"}, valve={"driver": "none", "plates": [0.4, 0.8]})
    result = calibrate_rig(
        rig, tmp_path, fast=True, operator=Operator(watch=lambda news: told.extend(news.instructions))
    )
    assert [each.head_loss.value for each in result.fit.openings] == approx([6.3473, 51.6413], rel=0.03)
    assert [text[:9] for text in told] == ["Start the", "The table", "Stop the "] * 2 and "mm at 0.465 Hz" in told[0]


def test_a_table_that_we_drive_by_an_accelerometer(tmp_path):
    rig = make_rig(rate_hz=100, table={"measures": "acceleration"})
    run = law_on(rig, tmp_path, 0.02, trim=False, natural=reference.OMEGA)[1]
    assert np.abs(run["table_position"][3000:] - run["table_command"][2996:-4]).max() < 0.012
    assert "estimates" in notices(rig, [])[0] and listen(rig, 0.05).devices[1].unit == "m/s^2"
    hybrid = {"structure": {"mass_kg": [1500.0], "stiffness_n_m": [13000.0]}}
    for test, cause in ((make_test(hybrid=hybrid), "position sensor"), (make_test(kind="record"), "goes down to 0.1")):
        with pytest.raises(InputError, match=cause):
            make_plan(rig, test)


def test_a_guided_calibration_with_a_valve_verifies_the_law(tmp_path, monkeypatch):
    monkeypatch.setattr("calibration.automatic.openings", lambda _: [0.4, 0.8])
    result = calibrate_rig(make_rig(rate_hz=50, table={"kind": "external"}), tmp_path, fast=True)
    assert [each.head_loss.value for each in result.fit.openings] == approx([6.3473, 51.6413], rel=0.03)
    assert result.verification["passed"] and not result.warnings
