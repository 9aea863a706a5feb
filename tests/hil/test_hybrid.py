import math
import re

import numpy as np
import pytest
from pytest import approx

from calibration.files import calibrate_frame
from calibration.table_response import file_tracking
from formats.table import ReadOptions
from hil.prediction.forecast import require_safe
from hil.procedures.comparison import compare_laws
from hil.procedures.correction import run_corrected
from hil.procedures.operator import Operator
from hil.review.analysis import active_samples, run_tracking
from hil.review.evaluation import evaluate
from hil.review.replay import replay
from hil.setup.plan import make_plan
from physics.errors import InputError
from tests import reference
from tests.lab import assert_within_limits_and_at_rest, make_rig, make_test, record

ONE_STOREY = {"mass_kg": [1300.0], "stiffness_n_m": [11800.0], "damping_ratio": [0.01]}
TEN_STOREYS = {**reference.TEN_STOREYS, "damping_ratio": 0.02}


def errors(run, structure, count=1):
    """Of the table against its target, and of the top floor against an independent solution with the rig's truth."""
    part = slice(0, active_samples(run).stop, 5)
    expected = reference.building_history(
        run["time"][part], run["ground_acceleration"][part], **structure, head_loss=13.7305, count=count
    )
    return run_tracking(run).rms_error, reference.relative_rms(
        run[f"floor_{len(expected)}_displacement"][part], expected[-1]
    )


@pytest.mark.parametrize(("delay", "seed", "load_cell"), [(0.01, 1, False), (0.04, 2, False), (0.025, 3, True)])
def test_a_hybrid_test_follows_the_fully_computed_building(tmp_path, delay, seed, load_cell):
    cell = {"force": {"driver": "simulated", "tube_mass_kg": 20}} if load_cell else {}
    rig = make_rig(rate_hz=400, simulation={"table_delay_s": delay}, **cell)
    run = record(rig, make_test(hybrid={"structure": ONE_STOREY}, kind="record", seed=seed, peak_g=0.04), tmp_path)
    tracking, response = errors(run, ONE_STOREY)
    assert tracking < 0.01 and response < 0.02
    assert_within_limits_and_at_rest(run["table_command"], 400)


def test_without_compensation_the_lag_shows(tmp_path):
    test = make_test(hybrid={"structure": ONE_STOREY, "compensation": False}, kind="record", peak_g=0.04)
    run = record(make_rig(rate_hz=500), test, tmp_path)
    assert evaluate(run).criteria["j1_lag_s"] == approx(0.025 + 1.4 / (math.tau * 40) + 0.002, abs=0.001)
    assert min(errors(run, ONE_STOREY)) > 0.03
    assert not any(replay(run).largest_difference.values())


def test_sadeks_ten_storeys_on_a_real_record(tmp_path, data):
    record_file = str(data / "records" / "RSN949_NORTHR_ARL090.AT2")
    test = make_test(hybrid={"structure": TEN_STOREYS, "count": 857}, kind="record", file=record_file, peak_g=0.08)
    tracking, response = errors(record(make_rig(rate_hz=1000), test, tmp_path), TEN_STOREYS, 857)
    assert tracking < 0.01 and response < 0.02


@pytest.mark.parametrize("cell", [{}, {"force": {"driver": "simulated", "tube_mass_kg": 20}}])
def test_sensor_noise_alone_is_no_energy_error_even_for_many_tubes(tmp_path, cell):
    test = make_test(hybrid={"structure": TEN_STOREYS, "count": 857}, amplitude_m=1e-5, duration_s=15)
    run = record(make_rig(rate_hz=1000, simulation={"table_delay_s": 0.04}, **cell), test, tmp_path)
    assert np.abs(run["energy_error"]).max() < 0.05


def peak_magnification(folder, force_n, valve):
    """The structure of Shiri's example: 1 % damping, mass ratio 0.02, κ = 0.6, tuning 0.985."""
    tube = {"horizontal_length_m": 1.38, "vertical_length_m": 0.46}
    omega, mass = math.sqrt(2 * 9.81 / 2.3) / 0.985, 51.75 / 0.02
    rig = make_rig(rate_hz=100, damper=tube, simulation={"natural_frequency_hz": 0.985 * omega / math.tau})
    hybrid = {"structure": {"mass_kg": [mass], "stiffness_n_m": [mass * omega**2], "damping_ratio": 0.01}}
    steps = (omega / math.tau * np.array([0.945, 0.955, 0.965, 1.005, 1.015, 1.025])).tolist()
    run = record(rig, make_test(valve, hybrid, kind="stepped_sine", amplitude_n=force_n, frequencies_hz=steps), folder)
    return max(step["amplitude_m"] for step in run.events_of("step")) / (force_n / (mass * omega**2))


@pytest.mark.parametrize("law", ["instantaneous", "envelope"])
@pytest.mark.parametrize("force_n", [4, 40])
def test_the_valve_holds_the_peak_magnification_over_a_tenfold_load(tmp_path, force_n, law):
    assert peak_magnification(tmp_path, force_n, {"law": law, "damping_ratio": 0.0537}) == approx(13.07, rel=0.05)


HEAVY = {
    "structure": {"mass_kg": [300.0], "stiffness_n_m": [300 * 9.0**2], "damping_ratio": 0.005},
    "count": 10,
    "compensation": False,
}


def test_an_unstable_test_is_refused_with_a_count_that_is_stable():
    test = make_test({"blocking_ratio": 0.05}, HEAVY, kind="record", peak_g=0.05)
    with pytest.raises(InputError, match=r"hybrid\.count.*unstable") as refusal:
        require_safe(make_plan(make_rig(), test))
    count = float(re.search(r"count = ([\d.]*\d)", str(refusal.value))[1])
    assert require_safe(make_plan(make_rig(), test.changed(hybrid={**HEAVY, "count": count}))).usage < 1


def test_a_growing_energy_error_aborts(tmp_path):
    """The rig's calibration understates its lag, so the dry run lets the test through."""
    rig = make_rig(simulation={"table_delay_s": 0.08}, calibrated={"table_lag_s": 0.001})
    run = record(rig, make_test({"blocking_ratio": 0.05}, HEAVY, kind="record", peak_g=0.05), tmp_path, "aborted")
    assert "energy error" in run.reason
    assert_within_limits_and_at_rest(run["table_command"], 250)


def test_laws_are_compared_on_one_excitation(tmp_path):
    test = make_test(hybrid={"structure": ONE_STOREY}, kind="record", peak_g=0.05)
    result = compare_laws(make_rig(rate_hz=100), test, tmp_path, Operator(), fast=True)
    sizes = {row["case"]: row["rms_m"] for row in result.rows}
    assert list(sizes) == ["no damper", "fixed", "instantaneous", "envelope", "on_off", "lqr"]
    assert max(sizes["on_off"], sizes["lqr"]) < 0.97 * sizes["fixed"] < 0.8 * sizes["no damper"]
    mistuned = test.changed(
        hybrid={"structure": {"mass_kg": [1e5], "stiffness_n_m": [1e7], "damping_ratio": 0.05}},
        excitation={"kind": "record", "peak_g": 0.05, "time_scale": 0.3},
    )
    assert "gains nothing" in compare_laws(make_rig(rate_hz=100), mistuned, tmp_path, Operator(), fast=True).verdict


def test_a_record_is_within_one_percent_after_correction(tmp_path):
    rig = make_rig(simulation={"table_bandwidth_hz": 4, "table_gain": 0.93})
    passes = run_corrected(make_plan(rig, make_test(kind="record", peak_g=0.1)), tmp_path, Operator(), 2, fast=True)
    assert passes[0].tracking.rms_error > 0.1 and passes[-1].tracking.rms_error < 0.01


def test_tracking_of_a_real_table(data):
    found = file_tracking(
        data / "measured/shake_table/1999_921_ILA036_EW.csv", ReadOptions("Table disp"), "Dis command"
    )
    assert found["lag_s"] * 204.8 == approx(1, abs=0.35)
    assert found["rms_error"] < 0.02 and found["shifted_rms_error"] == approx(0.006, abs=0.002)


@pytest.mark.parametrize(("damping", "grows"), [(0.03, True), (0.08, False)])
def test_the_biaxial_rig_has_parametric_resonance_only_below_the_cutoff(tmp_path, damping, grows):
    """The cut-off is 0.054. The frame is stiff here, so that the damper alone decides."""
    truth = {"viscous_damping_ratio": damping, "head_loss": [[0.6, 0.8]], "level_noise_m": 1e-5}
    rig = make_rig("rig-frame", frame={"frequency_hz": 8}, simulation=truth)
    test = make_test(vertical={"amplitude_m": 0.016}, kind="free_decay", amplitude_m=0.002, drive_s=4, duration_s=45)
    late = np.abs(record(rig, test, tmp_path)["level"][8000:10000]).max()
    assert late > 0.02 if grows else late < 0.0003


@pytest.mark.parametrize("measures", ["displacement", "acceleration"])
def test_the_frame_is_fitted_from_its_decay(tmp_path, measures):
    truth = {"frame_frequency_hz": 1.0, "frame_damping_ratio": 0.015, "head_loss": [[0.95, 1e6]]}
    rig = make_rig("rig-frame", frame={"measures": measures}, simulation=truth)
    found = calibrate_frame(
        record(
            rig, make_test({"blocking_ratio": 0.95}, kind="free_decay", amplitude_m=0.001, duration_s=30), tmp_path
        ).path
    )
    assert (found["frequency_hz"].value, found["damping_ratio"].value) == (
        approx(1.0, rel=0.001),
        approx(0.015, rel=0.05),
    )


@pytest.mark.parametrize(("offset", "spike", "high_hz"), [(0.5, 0, 20), (0, 6.0, 20), (0, 0, 2)])
def test_a_record_is_never_played_harder_than_it_is(tmp_path, offset, spike, high_hz):
    time = np.arange(4000) / 200
    bell = np.sin(np.pi * time / 20) ** 2
    values = bell * (0.2 * np.sin(math.tau * time) + 0.4 * np.sin(math.tau * 9 * time)) + offset
    values[1000] += spike
    np.savetxt(tmp_path / "a.csv", np.c_[time, values], delimiter=",", header="t,a (m/s2)", comments="")
    test = make_test(kind="record", file=str(tmp_path / "a.csv"), low_hz=0.4, high_hz=high_hz)
    plain = make_plan(make_rig(), test)
    assert np.abs(plain.waveforms["target"]).max() == approx(0.2 / math.tau**2, rel=0.04) and plain.record_factor == 1
    scaled = make_plan(make_rig(), test.changed(excitation=test.excitation.changed(peak_g=0.05)))
    assert scaled.waveforms["target"] == approx(scaled.record_factor * plain.waveforms["target"], abs=1e-12)
    assert "keeps only" in require_safe(scaled).warnings[-1]


def test_the_reported_offset_does_not_double_the_stroke(data):
    for name in ("control", "offset"):
        plan = make_plan(make_rig(), make_test(kind="record", file=str(data / f"reported/quake_{name}.csv")))
        assert np.abs(plan.waveforms["target"]).max() == approx(0.0053, abs=1e-4)
