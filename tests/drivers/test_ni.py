"""The NI driver through the real `nidaqmx` package, against an emulator."""

import numpy as np
import pytest
from pytest import approx

from calibration.fit import fit_forced
from calibration.recording import from_run
from hil.procedures.check import attached, listen
from hil.review.analysis import steady_state
from hil.review.replay import replay
from hil.setup.plan import plan_of
from physics.errors import InputError
from tests import reference
from tests.emulators import ni
from tests.emulators.bench import run_beside
from tests.lab import assert_no_gap, assert_within_limits_and_at_rest, make_rig, make_test, record

ENVELOPE = make_test({"law": "envelope"}, amplitude_m=0.03, duration_s=36)
SHORT = make_test(amplitude_m=0.03, duration_s=20)


@pytest.fixture
def device(monkeypatch):
    return lambda kind="pcie", truth=None: ni.NiEmulator(truth or make_rig(), kind).install(monkeypatch.setattr)


def figures(run):
    steady, fit = steady_state(run, plan_of(run)), fit_forced([from_run(run)])
    return steady.amplitude_m, steady.damping_ratio, fit.natural_frequency_rad_s.value, fit.head_loss.value


def table_sent(emulator):
    return np.array([volts["Dev1/ao0"] for volts in emulator.written]) * ni.M_PER_V


@pytest.mark.parametrize(
    ("kind", "rate"), [("pcie", 100e3 / 333), ("usb", 100e3 / 333), ("delta_sigma", 51200 / 31 / 6)]
)
def test_a_semi_active_test_and_its_calibration_agree_with_the_simulated_rig(tmp_path, device, kind, rate):
    emulator = device(kind)
    run = run_beside(emulator, make_rig(rate_hz=300, **ni.WIRED), ENVELOPE, tmp_path)
    assert (run.status, run.rate_hz) == ("completed", approx(rate))
    assert figures(run) == approx(figures(record(make_rig(), ENVELOPE, tmp_path)), rel=0.02)
    assert emulator.written[-1] == {"Dev1/ao0": 0, "Dev1/ao1": approx(2 + 8 * 0.95)}
    assert not emulator.tasks


def test_two_legs_iepe_force_and_an_extra_channel(tmp_path, device):
    sensors = {
        "level": {
            "driver": "ni",
            "channel": "Dev1/ai7",
            "scale_per_v": 0.1,
            "other_leg": {"channel": "Dev1/ai8", "scale_per_v": 0.1},
        },
        "acceleration": {"driver": "ni", "channel": "Dev1/ai4", "iepe_mv_g": 1000},
        "force": {"driver": "ni", "channel": "Dev1/ai3", "scale_per_v": 20},
        "extra": {"gauge": {"driver": "ni", "channel": "Dev1/ai1", "scale_per_v": 1, "unit": "V"}},
        "valve": {key: value for key, value in ni.VALVE.items() if key != "feedback"},
    }
    test = make_test(amplitude_m=0.04, frequency_hz=0.5, duration_s=40)
    run = run_beside(device(), make_rig(table=ni.TABLE, **sensors), test, tmp_path)
    part = slice(6000, 8000)
    x, y, a, force = (
        reference.phasor(run["time"][part], run[n][part], np.pi)
        for n in ("table_position", "level", "table_acceleration", "force")
    )
    assert abs(y) == approx(reference.wu_amplitude(np.pi, 0.04, 13.7305), rel=0.015)
    assert a == approx(-(np.pi**2) * x, rel=0.02)
    assert force == approx(51.75 * np.pi**2 * (x + 0.5 * y), rel=0.02)
    assert (run.units["gauge"], run["gauge"].max()) == ("V", approx(ni.gauge_volts(run["level"].max()), rel=0.02))


def test_a_frame_and_a_vertical_shaker_agree_with_the_simulated_rig(tmp_path, device):
    truth = make_rig("rig-frame")
    shaker = {**ni.TABLE, "channel": "Dev1/ai6", "output_channel": "Dev1/ao2"}
    frame = {**truth.frame.model_dump(), "driver": "ni", "channel": "Dev1/ai5", "scale_per_v": 0.01}
    test = make_test(vertical={"amplitude_m": 0.01}, amplitude_m=0.002, frequency_hz=0.9, duration_s=15)
    run = run_beside(
        device(truth=truth), make_rig("rig-frame", **ni.WIRED, frame=frame, vertical=shaker), test, tmp_path
    )
    expected = record(truth, test, tmp_path)
    for name in ("level", "frame_displacement", "vertical_position"):
        assert np.std(run[name]) == approx(np.std(expected[name]), rel=0.02)


@pytest.mark.parametrize("kind", ["pcie", "usb"])
def test_a_stall_is_counted_and_never_makes_the_table_jump(tmp_path, device, kind):
    emulator = device(kind)
    run = run_beside(emulator, make_rig(**ni.WIRED), SHORT, tmp_path, {2100: lambda: emulator.stall(0.1)})
    assert (run.status, run.events_of("end")[0]["timing"]["missed"]) == ("completed", 1)
    assert run["lost_time"].sum() == approx(0.1, abs=0.01)
    assert np.abs(np.diff(table_sent(emulator))).max() * 250 < 1.21 * 0.03 * 2.93  # It catches up a fifth faster.
    assert replay(run).identical


def test_repeated_overruns_abort(tmp_path, device):
    emulator = device()
    run = run_beside(
        emulator,
        make_rig(**ni.WIRED),
        SHORT,
        tmp_path,
        dict.fromkeys(range(2000, 2400, 10), lambda: emulator.stall(0.04)),
    )
    assert "repeated overruns" in run.reason
    assert_within_limits_and_at_rest(table_sent(emulator), 250)


def test_the_emergency_stop_holds_the_table_where_it_stops(tmp_path, device):
    emulator = device()
    run = run_beside(
        emulator, make_rig(**ni.GUARDED), SHORT, tmp_path, {2000: lambda: setattr(emulator, "released", False)}
    )
    assert (run.status, run.reason) == ("aborted", "the emergency stop was pressed")
    assert_within_limits_and_at_rest(table_sent(emulator), 250)
    assert abs(table_sent(emulator)[-1]) > 0.01
    assert (emulator.enabled, emulator.expiry_state) == ([True, False], ("Dev1/port0/line1", [10214]))


def test_the_watchdog_expires_when_the_loop_is_held_up(tmp_path, device):
    emulator = device()
    rig = make_rig(**{**ni.GUARDED, "ni": {"enable_line": "Dev1/port0/line1", "watchdog_s": 0.1}})
    assert "watchdog expired" in run_beside(emulator, rig, SHORT, tmp_path, {2000: lambda: emulator.stall(0.2)}).reason


def test_a_lost_device_aborts_and_leaves_a_whole_file(tmp_path, device):
    emulator = device()
    run = run_beside(
        emulator, make_rig(rate_hz=100, **ni.WIRED), SHORT, tmp_path, {50: lambda: setattr(emulator, "lost", True)}
    )
    assert run.status == "aborted" and "device was lost" in run.reason
    assert_no_gap(run)


def test_a_voltage_out_of_range_aborts(tmp_path, device):
    emulator = device()
    run = run_beside(emulator, make_rig(**{**ni.WIRED, "level": {**ni.GAUGE, "valid_v": [0.5, 1.5]}}), SHORT, tmp_path)
    assert "level: the reading" in run.reason and "out of range" in run.reason
    assert_within_limits_and_at_rest(table_sent(emulator), 250)


def test_a_table_left_off_centre_is_brought_home_smoothly(tmp_path, device):
    emulator, left = device(), []

    def leave_off_centre():
        emulator.signals["table"].write(0.05)
        left.extend(emulator.rig.commit() for _ in range(100))

    start = emulator.start_task
    emulator.start_task = lambda task: (start(task), emulator.rig and not left and leave_off_centre())
    assert (
        run_beside(emulator, make_rig(**ni.WIRED), make_test(duration_s=3), tmp_path, take_over=True).status
        == "completed"
    )
    assert table_sent(emulator)[0] == approx(0.05, abs=1e-4)
    assert np.abs(np.diff(table_sent(emulator))).max() * 250 < 0.13


@pytest.mark.parametrize(
    ("kind", "tables", "remedy"),
    [
        ("pcie", {"table": {**ni.TABLE, "channel": "Dev1/ai99"}}, r"table\.channel.*no such channel"),
        ("pcie", {"table": {**ni.TABLE, "output_channel": "Dev2/ao0"}}, r"table\.output_channel.*no such NI device"),
        (
            "pcie",
            {"table": ni.TABLE, "level": {**ni.GAUGE, "channel": "Dev1/ai0"}},
            "nothing else in the rig file uses",
        ),
        ("usb", {"table": ni.TABLE, "ni": {"timing": "single_point"}}, 'ni.timing = "continuous"'),
        ("usb", ni.GUARDED, "no watchdog"),
    ],
)
def test_a_wrong_setting_gets_its_remedy_before_anything_moves(tmp_path, device, kind, tables, remedy):
    emulator = device(kind)
    with pytest.raises(InputError, match=remedy):
        run_beside(emulator, make_rig(**tables), SHORT, tmp_path)
    assert not emulator.written and not emulator.tasks


def test_check_lists_and_reads_without_writing(device):
    emulator = device()
    assert attached()["ni_devices"][0]["outputs"] == ["Dev1/ao0", "Dev1/ao1", "Dev1/ao2"]
    level = listen(make_rig(**ni.GUARDED), 0.1).devices[1]
    assert (level.reading, level.noise) == approx((0.002, 0.0005), rel=0.2)
    assert not emulator.written and not emulator.enabled
    emulator.reserved = True
    with pytest.raises(InputError, match="reserved by another program"):
        listen(make_rig(**ni.WIRED), 0.1)
