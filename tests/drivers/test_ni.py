"""The NI driver through the real `nidaqmx` package, against an emulator."""

import json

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
from tests.emulators import ni, ni_models
from tests.emulators.bench import run_beside
from tests.lab import assert_no_gap, assert_within_limits_and_at_rest, make_rig, make_test, record

ENVELOPE = make_test({"law": "envelope"}, amplitude_m=0.03, duration_s=36)
SHORT = make_test(amplitude_m=0.03, duration_s=20)

IEPE = {"driver": "ni", "channel": "Mod2/ai0", "iepe_mv_g": 1000}


@pytest.fixture
def device(monkeypatch):
    def install(kind="pcie", truth=None, **options):
        return ni.NiEmulator(truth or make_rig(), kind, **options).install(monkeypatch.setattr)

    return install


def figures(run):
    steady, fit = steady_state(run, plan_of(run)), fit_forced([from_run(run)])
    return steady.amplitude_m, steady.damping_ratio, fit.natural_frequency_rad_s.value, fit.head_loss.value


def table_sent(emulator):
    return np.array([v for volts in emulator.written for name, v in volts.items() if name.endswith("ao0")]) * ni.M_PER_V


def last_volts(emulator):
    return {name[-3:]: v for volts in emulator.written for name, v in volts.items()}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return figures(record(make_rig(), ENVELOPE, tmp_path_factory.mktemp("simulated")))


@pytest.mark.parametrize(("kind", "rate"), [("pcie", 100e3 / 333), ("usb", 100e3 / 333), ("cdaq", 51200 / 31 / 6)])
def test_a_semi_active_test_and_its_calibration_agree_with_the_simulated_rig(tmp_path, device, simulated, kind, rate):
    emulator = device(kind)
    run = run_beside(
        emulator, make_rig(rate_hz=300, **(ni.ON_MODULES if kind == "cdaq" else ni.WIRED)), ENVELOPE, tmp_path
    )
    assert (run.status, run.rate_hz) == ("completed", approx(rate))
    assert figures(run) == approx(simulated, rel=0.02)
    assert last_volts(emulator) == {"ao0": 0, "ao1": approx(2 + 8 * 0.95)}
    assert not emulator.tasks


def test_two_legs_acceleration_force_and_an_extra_channel(tmp_path, device):
    sensors = {
        "level": {
            "driver": "ni",
            "channel": "Dev1/ai7",
            "scale_per_v": 0.1,
            "other_leg": {"channel": "Dev1/ai8", "scale_per_v": 0.1},
        },
        "acceleration": {"driver": "ni", "channel": "Dev1/ai4", "scale_per_v": 9.80665},
        "force": {"driver": "ni", "channel": "Dev1/ai3", "scale_per_v": 20},
        "extra": {"gauge": {"driver": "ni", "channel": "Dev1/ai1", "scale_per_v": 1, "unit": "V"}},
        "valve": {key: value for key, value in ni.VALVE.items() if key != "feedback"},
    }
    test = make_test(amplitude_m=0.04, frequency_hz=0.5, duration_s=40)
    emulator = device()
    run = run_beside(emulator, make_rig(table=ni.TABLE, **sensors), test, tmp_path)
    # ai8 is the negative side of ai0, so with both in use neither is differential.
    assert [emulator.terminals[f"Dev1/ai{k}"] for k in (0, 1, 8)] == [ni_models.RSE, ni_models.DIFF, ni_models.RSE]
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
    run = run_beside(
        emulator, make_rig(**ni.WIRED, ni={"lead_s": 0}), SHORT, tmp_path, {2100: lambda: emulator.stall(0.1)}
    )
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
    assert (emulator.enabled, emulator.expiry_state) == ([False, True, False], ("Dev1/port0/line1", [10214]))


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
        ("pcie", {"table": {**ni.TABLE, "channel": "Dev1/ai8", "terminal": "diff"}}, "has no diff, only rse, nrse"),
        ("usb-6008", {"table": ni.TABLE}, "gives 0 to 5 V, and the stroke needs -8 to 8 V"),
        ("usb-6008", {"valve": ni.VALVE}, "gives 0 to 5 V, and the valve needs 2.4 to 9.6 V"),
        ("usb-6008", {"level": ni.GAUGE, "rate_hz": 11000}, "Maximum Sample Rate: 10000"),
        ("cdaq", {"level": {**ni.ON_MODULES["level"], "range_v": 10}}, "reads ±5 V at most"),
        ("cdaq", {"acceleration": {**IEPE, "iepe_current_a": 0.004}}, "Possible Values: 0.0, 2.0e-3"),
        ("pcie", {"acceleration": {**IEPE, "channel": "Dev1/ai4"}}, "iepe_corner_hz: is needed"),
    ],
)
def test_a_wrong_setting_gets_its_remedy_before_anything_moves(tmp_path, device, kind, tables, remedy):
    emulator = device(kind)
    with pytest.raises(InputError, match=remedy):
        run_beside(emulator, make_rig(**tables), SHORT, tmp_path)
    assert not emulator.written and not emulator.tasks


def test_check_lists_and_reads_without_writing(device):
    emulator = device()
    assert attached()["ni_devices"][0]["outputs"] == [f"Dev1/ao{k}" for k in range(4)]
    level = listen(make_rig(**ni.GUARDED), 0.1).devices[1]
    assert (level.reading, level.noise) == approx((0.002, 0.0005), rel=0.2)
    assert not emulator.written and not emulator.enabled
    emulator.reserved = True
    with pytest.raises(InputError, match="reserved by another program"):
        listen(make_rig(**ni.WIRED), 0.1)


def test_the_emulated_products_are_as_the_driver_reports_them(data):
    reported = json.loads((data / "ni/capabilities.json").read_text())
    bits = {"RSE": ni_models.RSE, "NRSE": ni_models.NRSE, "Diff": ni_models.DIFF}
    for name in ("PCIe-6363", "USB-6363", "USB-6008"):
        product, facts = ni_models.PRODUCTS[name], reported[name]
        assert product.terminals == tuple(
            sum(map(bits.get, facts["AI_term_cfg"][f"ai{k}"])) for k in range(facts["num_AI"])
        )
        assert (product.outputs, product.clocked_output) == (facts["num_AO"], facts["supports_buffered_AO"])
        assert list(product.output_ranges[-1]) == facts["AO_range"]


@pytest.mark.parametrize("kind", ["pcie", "usb", "usb-6001", "cdaq"])
def test_a_harmonic_test_and_its_fit_need_only_channels_and_scales(tmp_path, device, kind):
    tables = ni.ON_MODULES if kind == "cdaq" else ni.WIRED
    emulator = device(kind, packet=1 if kind == "pcie" else 16)
    run = run_beside(emulator, make_rig(rate_hz=1000, **tables), SHORT, tmp_path)
    fit = fit_forced([from_run(run)])
    assert (run.status, run["lost_time"].sum(), fit.warnings) == ("completed", 0, [])
    assert (fit.head_loss.value, fit.natural_frequency_rad_s.value) == approx((13.73, reference.OMEGA), rel=0.01)
    assert last_volts(emulator) == {"ao0": 0, "ao1": approx(9.6)}


def test_a_usb_6008_drives_a_table_through_a_level_shifter(tmp_path, device):
    emulator = device("usb-6008")
    drive = emulator._drive
    emulator._drive = lambda volts: drive({name: 4 * (v - 2.5) for name, v in volts.items()})
    table = {**ni.TABLE, "output_m_per_v": 0.05, "output_offset_v": 2.5}
    rig = make_rig(
        rate_hz=100,
        table=table,
        level={"driver": "ni", "channel": "Dev1/ai7", "scale_per_v": 0.1},
        valve={"driver": "none"},
    )
    emulator._truth = make_rig(valve={"blocking_range": [0.6, 0.95]})
    run = run_beside(emulator, rig, SHORT, tmp_path)
    assert fit_forced([from_run(run)]).head_loss.value == approx(13.73, rel=0.02)
    assert "no clock for its outputs" in run.events_of("end")[0]["warnings"][0]


def test_an_iepe_input_is_corrected_for_its_coupling_and_its_converter(tmp_path, device):
    test = make_test(amplitude_m=0.04, frequency_hz=0.5, duration_s=30)
    run = run_beside(device("cdaq"), make_rig(**ni.ON_MODULES, acceleration=IEPE), test, tmp_path)
    x, a = (
        reference.phasor(run["time"][3000:6000], run[n][3000:6000], np.pi)
        for n in ("table_position", "table_acceleration")
    )
    assert a == approx(-(np.pi**2) * x, rel=0.015) and abs(run["table_acceleration"].mean()) < 0.01


@pytest.mark.parametrize("kind", ["usb", "usb-6001", "cdaq"])
def test_a_short_pause_never_reaches_a_table_that_plays_from_the_devices_clock(tmp_path, device, kind):
    rig = make_rig(rate_hz=250, **(ni.ON_MODULES if kind == "cdaq" else ni.WIRED))
    calm, paused = device(kind), []
    run_beside(calm, rig, SHORT, tmp_path)
    paused = device(kind)
    run = run_beside(paused, rig, SHORT, tmp_path, dict.fromkeys(range(500, 4500, 350), lambda: paused.stall(0.07)))
    assert paused.table_m == calm.table_m and not run["lost_time"].any()
    assert paused.most_queued <= 0.1 * run.rate_hz + 1 and replay(run).identical


def test_a_long_pause_empties_the_queue_and_the_table_goes_on_without_a_step(tmp_path, device):
    emulator = device("usb")
    stalls = {2000: lambda: emulator.stall(0.3), 3000: lambda: emulator.stall(0.096)}
    run = run_beside(emulator, make_rig(**ni.WIRED), SHORT, tmp_path, stalls)
    assert run.status == "completed" and run["lost_time"].sum() == approx(0.3, abs=0.01)
    assert np.abs(np.diff(emulator.table_m)).max() * 250 < 1.21 * 0.03 * 2.93


@pytest.mark.parametrize("error", [-2e-4, 2e-4])
def test_the_lead_stays_bounded_when_the_two_clocks_drift(tmp_path, device, error):
    emulator = device("usb")
    emulator.output_clock_error = error
    run = run_beside(emulator, make_rig(rate_hz=100, **ni.WIRED), make_test(duration_s=300), tmp_path)
    assert run.status == "completed" and emulator.most_queued <= 13
    assert np.abs(np.diff(emulator.table_m[1000:-1000], 2)).max() * 100**2 < 3.5  # No gap, and no sample left out.


def test_a_stop_waits_for_the_lead_and_no_longer(tmp_path, device):
    emulator, asked = device("usb"), []
    stop = {2000: lambda: (emulator.link.ask_stop("stop"), asked.append(emulator.samples))}
    run_beside(emulator, make_rig(**ni.WIRED), SHORT, tmp_path, stop)
    calm = device("usb")
    run_beside(calm, make_rig(**ni.WIRED), SHORT, tmp_path)
    parted = next(k for k, pair in enumerate(zip(emulator.table_m, calm.table_m, strict=False)) if pair[0] != pair[1])
    assert (parted - asked[0]) / 250 == approx(0.1, abs=0.01)


def test_an_enable_line_that_is_active_low_works_without_a_watchdog(tmp_path, device):
    emulator = device("usb-6001")
    rig = make_rig(**ni.WIRED, ni={"enable_line": "Dev1/port0/line1", "enable_active": "low"})
    run = run_beside(emulator, rig, make_test(duration_s=2), tmp_path)
    assert emulator.enabled == [True, False, True] and "no watchdog" in run.events_of("end")[0]["warnings"][0]


def test_a_chassis_has_the_watchdog_and_is_reset_after_it_expires(tmp_path, device):
    emulator = device("cdaq")
    guards = {
        "emergency_stop": {"driver": "ni", "line": "Mod4/port0/line0"},
        "ni": {"enable_line": "Mod4/port0/line1", "watchdog_s": 0.2},
    }
    rig, test = make_rig(rate_hz=100, **ni.ON_MODULES, **guards), make_test(duration_s=3)
    assert "watchdog expired" in run_beside(emulator, rig, test, tmp_path, {20: lambda: emulator.stall(0.3)}).reason
    again = device("cdaq")  # An emulator's clock serves one run.
    again._has_expired = emulator.expired()
    assert (run_beside(again, rig, test, tmp_path).reason, again.resets) == ("", 1)
