"""A file gives the clean file's numbers, or a message that names the cause. It never gives another number."""

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from pytest import approx

from calibration.table_response import file_tracking
from design.model import load_model
from formats.ground_motion import load_record, read_ground_motions
from formats.inspection import inspect_file
from formats.table import ReadOptions
from physics.earthquake import GroundMotion
from physics.errors import InputError
from physics.spectrum import response_spectrum
from tests import reference
from tests.formats import saving
from tests.lab import write_toml
from tlcd_lab import calibrate_decay

DEFECTS = ["none", "pauses", "zeros", "marks", "end of range", "knock", "early knock", "handling"]


def saved(path, writer, unit, defect, rng):
    time = np.arange(1100) * saving.STEP
    if defect == "pauses":
        time = time[(np.arange(1100) % 150) < 143]
    level = saving.level_at(time, rng)
    if defect.endswith("knock"):
        since = time - (rng.uniform(8, 30) if defect == "knock" else rng.uniform(0.5, 4))
        level += np.where(since > 0, rng.uniform(0.03, 0.3) * np.exp(-5 * np.abs(since)) * np.sin(28 * since), 0)
    if defect == "handling":
        moved = np.cumsum(np.cumsum(rng.normal(0, 1, len(time)) * (time > rng.uniform(33, 41))))
        level += rng.uniform(0.05, 0.6) * moved * np.cos(rng.uniform(1, 6) * time) / np.abs(moved).max()
    level = (level * saving.UNITS[unit]).round(6)
    if defect in ("zeros", "marks", "end of range"):
        mark = {"zeros": 0, "marks": -999, "end of range": 0.6 * saving.UNITS[unit]}[defect]
        level[rng.random(len(level)) < rng.uniform(0.01, 0.09)] = mark
    path, options = writer(path, time, level, unit)
    return path, options | ({"scale_m": 0.05} if unit == "V" else {})


def assert_right(path, options):
    fit = calibrate_decay(path, length_m=reference.L, **options)
    assert fit.natural_frequency_rad_s.value == approx(reference.OMEGA, rel=0.002)
    assert fit.head_loss.value == approx(12.0, rel=0.04)
    return fit


@pytest.mark.parametrize("writer", saving.WRITERS)
def test_each_kind_of_file(tmp_path, writer):
    defect = "none" if writer is saving.coarse_times else "pauses"
    path, options = saved(tmp_path / "file", writer, "mm", defect, np.random.default_rng(0))
    if writer in saving.ASKING:
        with pytest.raises(InputError, match=saving.ASKING[writer]):
            assert_right(path, options)
        options = {"time_column": "t"} if writer is saving.stale_rate else {"time_unit": "min"}
    fit = assert_right(path, options)
    assert "time from" in fit.summary()["read_as"][0]
    assert len(fit.warnings) == (writer in (saving.short_rows, saving.tdms_default_step_cut_off))


def random_file(folder, seed):
    rng = np.random.default_rng(seed)
    writer, unit = saving.WRITERS[rng.integers(len(saving.WRITERS))], rng.choice(list(saving.UNITS))
    path, options = saved(folder / f"file {seed}", writer, unit, DEFECTS[seed % len(DEFECTS)], rng)
    refusal = None
    try:
        assert_right(path, options)
    except InputError as error:
        refusal = error
    assert refusal is None or {each.value for each in refusal.settings} & {"dt_s", "unit"}, refusal


@pytest.mark.parametrize("seed", range(32))
def test_random_combinations(tmp_path, seed):
    random_file(tmp_path, seed)


def test_volts_through_a_sensors_calibration(tmp_path):
    path, _ = saved(tmp_path / "file", saving.csv, "V", "none", np.random.default_rng(0))
    (tmp_path / "sensor.csv").write_text("volts (V),level (mm)\n2,100\n6,300\n10,500\n")
    assert_right(path, {"sensor": tmp_path / "sensor.csv"})


@pytest.mark.parametrize(("swing", "noise"), [(0.05, 2e-4), (0.0, 0.01)])
def test_a_steady_sine_or_noise_is_no_decay(tmp_path, swing, noise):
    time = np.arange(800) * 0.05
    level = swing * np.sin(3 * time) + np.random.default_rng(1).normal(0, noise, 800)
    with pytest.raises(InputError, match="decay"):
        calibrate_decay(saving.csv(tmp_path / "file", time, level, "m")[0])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (name, {})
            for name in ("default_increment.tdms", "default_increment.lvm", "x_restarts.lvm", "cut_short.tdms")
        ),
        *((name, {}) for name in ("version_7_3.mat", "unit_mid_heading.csv", "lost_echoes.csv")),
        ("stale_rate.mat", {"time_column": "t"}),
        ("volts.csv", {"scale_m": 0.05}),
        ("scope_struct.mat", {"unit": "m"}),
        ("plotter.txt", {"unit": "mm"}),
        *((f"../reported/{name}", {}) for name in ("export_lost_time.csv", "lvm_gaps.lvm", "decay_short_rows.csv")),
        ("../reported/decay_slowmo.csv", {"time_scale": 0.25}),
    ],
)
def test_the_shared_decays(data, name, options):
    fit = calibrate_decay(data / "as_saved" / name, length_m=2.3, **options)
    omega, head_loss = (2.970, 12.0) if "reported" in name else (np.pi, 5.52)
    assert fit.natural_frequency_rad_s.value == approx(omega, rel=0.002)
    assert "export" in name or fit.head_loss.value == approx(head_loss, rel=0.04)  # That one is purely viscous.


@pytest.mark.parametrize(("sign", "offset_mm", "late_s"), [(1, 35, 0), (-1, 0, 0), (-1, -8, 0.1)])
def test_tracking_allows_for_a_sensors_zero_sign_and_start(tmp_path, sign, offset_mm, late_s):
    time = np.arange(2000) / 100
    signals = {
        "target": (10 * np.sin(3 * time), 0),
        "measured": (offset_mm + sign * 10 * np.sin(3 * (time + late_s - 0.02)), late_s),
    }
    with TdmsWriter(tmp_path / "t.tdms") as writer:
        for name, (values, start) in signals.items():
            stamp = saving.START + np.timedelta64(round(1e6 * start), "us")
            properties = {"wf_increment": 0.01, "wf_start_time": stamp, "unit_string": "mm"}
            writer.write_segment([ChannelObject("g", name, values, properties)])
    found = file_tracking(tmp_path / "t.tdms", ReadOptions(), None)
    assert (found["lag_s"], found["rms_error"]) == approx((0.02, 0.06), rel=0.03)
    assert found["offset"] == approx(offset_mm / 1000, abs=1e-5) and found["reversed"] == (sign < 0)


QUAKE = (0.2 * np.hanning(400) * np.sin(np.arange(400) / 3)).round(4)


def fixed(values, width, places, across):
    texts = [f"{value:{width}.{places}f}" for value in values]
    return ["".join(texts[at : at + across]) for at in range(0, len(texts), across)]


def test_a_record_across_the_lines(tmp_path):
    (path := tmp_path / "record").write_text("\n".join(["a title", *fixed(QUAKE[:-2], 10, 4, 5)]))
    with pytest.raises(InputError, match="across_lines"):
        load_record(path, unit="g", dt_s=0.01)
    assert load_record(path, unit="g", dt_s=0.01, across_lines=True).acceleration_m_s2 == approx(9.81 * QUAKE[:-2])
    path.write_text("\n".join(fixed(QUAKE, 10, 4, 5)))
    assert "one sample in 5" in load_record(path, channel=1, unit="g", dt_s=0.01).warnings[0]


GEONET = [
    *("Corrected accelerogram 1 GNS Science", "Site ABCD", "Number of points   400    Duration 7.98 sec"),
    *("Instrument corrected data at 0.020 sec intervals", "Component N10E  Longitudinal"),
    *fixed(np.ones(40), 8, 0, 10),
    *fixed(np.r_[np.ones(60), 9810 * QUAKE, np.zeros(800)], 8, 1, 10),
]
CSMIP_V1 = [
    *("Uncorrected Accelerogram Data", "Chan  1: 360 Deg"),
    "   400 Accelerogram points at 50 pts/sec in units of g .      Format: (8f9.6)",
    *fixed(QUAKE, 9, 6, 8),
    "/&",
]
CSMIP_PAIRS = [
    *(
        "UNCORRECTED ACCELEROGRAM DATA",
        "CHAN  1: 90 DEG",
        "NO. OF POINTS =   400",
        "UNITS OF UNCOR ACCEL ARE SEC AND G/10.",
    ),
    *fixed(np.c_[np.arange(400) * 0.02, 10 * QUAKE].ravel(), 7, 3, 10),
    "/&",
]


@pytest.mark.parametrize("lines", [GEONET, CSMIP_V1, CSMIP_PAIRS], ids=["GeoNet", "CSMIP V1", "CSMIP V1 from film"])
def test_more_agencies(tmp_path, lines):
    (path := tmp_path / "record").write_text("\n".join(lines * 3))
    motions = read_ground_motions(path)
    assert [each.dt_s for each in motions] == [0.02] * 3 and not motions[0].warnings
    assert motions[2].acceleration_m_s2 == approx(9.81 * QUAKE, abs=1e-4)
    path.write_text("\n".join(lines[:40]))
    with pytest.raises(InputError, match="truncated"):
        read_ground_motions(path)


def test_an_unknown_format_is_not_called_truncated(tmp_path):
    (path := tmp_path / "record").write_text("\n".join(["Corrected accelerogram of another agency", *GEONET[2:]]))
    with pytest.raises(InputError, match="unknown") as error:
        read_ground_motions(path)
    assert "truncated" not in str(error.value)


@pytest.mark.parametrize(
    ("added", "told"), [(0.05, "offset"), (np.eye(400)[20], "lone spike"), (-999 * np.eye(400)[0], "missing")]
)
def test_a_record_is_looked_over(tmp_path, added, told):
    path, _ = saving.csv(tmp_path / "record", np.arange(400) * 0.01, QUAKE + added, "g")
    assert told in load_record(path).warnings[0]


def test_a_spectrum_has_the_free_swing_and_the_true_short_periods():
    impulse = GroundMotion("impulse", 0.001, np.r_[0.0, 1000.0, 0.0, 0.0])
    assert response_spectrum(impulse, np.array([2.0]), 0.0) == approx([np.pi], rel=0.002)
    coarse = GroundMotion("sine", 0.05, np.hanning(2000) * np.sin(2 * np.pi * np.arange(2000) * 0.05 / 0.137))
    assert response_spectrum(coarse, np.array([0.137])) == approx([10.0], rel=0.02)


def test_modes_as_columns_are_refused_with_a_hint(tmp_path):
    masses = np.array([2e5, 2e5, 1.5e5])
    stiffness = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]])
    columns = np.linalg.eig(stiffness / masses[:, None])[1]
    structure = {"mass_kg": masses.tolist(), "frequencies_hz": [0.5, 1.3, 1.9]}
    assert load_model(write_toml(tmp_path / "m.toml", {"structure": structure | {"mode_shapes": columns.T.tolist()}}))
    with pytest.raises(InputError, match=r"not orthogonal.*transpose"):
        load_model(write_toml(tmp_path / "m.toml", {"structure": structure | {"mode_shapes": columns.tolist()}}))


def test_inspect_tells_how_a_file_was_understood(tmp_path):
    path, _ = saved(tmp_path / "file", saving.short_rows, "mm", "none", np.random.default_rng(0))
    found = inspect_file(path, ReadOptions())
    assert [(each["name"], each["unit"], each["gaps"]) for each in found["columns"]][2] == ("level", "mm", 37)
    assert "steps of 0.04 s" in found["time_base"][0] and "37 row(s) that lack a field" in found["passed_over"]
