"""A table with dynamics: identifying it, and driving it through its model."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from calibration.table import calibrate_table
from hil.procedures.operator import Operator
from hil.review.analysis import run_tracking
from hil.review.dynamics import analyse_run
from hil.review.evaluation import evaluate
from hil.review.replay import replay
from physics.errors import InputError
from tests import reference, silva
from tests.lab import assert_within_limits_and_at_rest, make_rig, make_test, record


@cache
def identified(delay_s=None):
    rig = make_rig(
        rate_hz=1000, simulation={"table_delay_s": delay_s} if delay_s else {"table_transfer": silva.actuator()}
    )
    with tempfile.TemporaryDirectory() as folder:
        return rig.model_copy(
            update={"calibrated": calibrate_table(rig, Path(folder), Operator(), fast=True).calibration}
        )


def test_the_model_has_the_published_gains_and_lags():
    model, hz = identified().table_model(), np.array([0.5, 3.61, 16])
    response = model.response(2j * np.pi * hz)
    assert np.abs(response) == approx([1.005, 0.915, 0.471], rel=0.005) and model.trusted_hz > 20
    assert -np.angle(response) / (2 * np.pi * hz) - 0.001 == approx([0.0250, 0.0237, 0.0157], abs=2e-4)


@pytest.mark.parametrize(
    ("denominator", "cause"), [([1, -1, 1], "unstable"), ([1, 0, 4], "unstable"), ([1, 1], "improper")]
)
def test_a_table_that_cannot_be_is_refused(denominator, cause):
    with pytest.raises(InputError, match=cause):
        make_rig(simulation={"table_transfer": {"numerator": [1, 1, 1], "denominator": denominator}})


@pytest.mark.parametrize(
    "excitation",
    [
        {"frequency_hz": 5, "amplitude_m": 0.002, "duration_s": 6},
        {"kind": "sweep", "start_hz": 1, "stop_hz": 8, "amplitude_m": 0.001, "duration_s": 15},
        {"kind": "record", "peak_g": 0.05, "time_scale": 0.5, "low_hz": 0.5},
    ],
    ids=["sine", "sweep", "record"],
)
def test_it_is_right_the_first_time(tmp_path, excitation):
    assert run_tracking(record(identified(), make_test(**excitation), tmp_path)).rms_error < 0.01


def stiff_building_error(folder):
    hybrid = {
        "structure": {"mass_kg": [3000.0], "stiffness_n_m": [3000 * (2 * np.pi * 3.6) ** 2], "damping_ratio": 0.03}
    }
    test = make_test(hybrid=hybrid, kind="random", amplitude_n=2000, low_hz=1, high_hz=8, duration_s=15)
    run = record(identified(), test, folder)
    assert_within_limits_and_at_rest(run["table_command"], 1000)
    assert replay(run).identical
    return evaluate(run).criteria["j2_against_sway"]


def ten_storeys_error(folder, file=None):
    hybrid = {"structure": {**reference.TEN_STOREYS, "damping_ratio": 0.02}, "count": 857}
    excitation = {"file": str(file), "unit": "g"} if file else {"time_scale": 0.5}
    return run_tracking(
        record(identified(0.04), make_test(hybrid=hybrid, kind="record", peak_g=0.04, **excitation), folder)
    ).rms_error


def test_hybrid_tests_track_through_the_model(tmp_path):
    assert stiff_building_error(tmp_path) < 0.005 and ten_storeys_error(tmp_path) < 0.005


def test_a_runs_response_and_loops_against_the_closed_form(tmp_path):
    rig = make_rig(
        rate_hz=100, simulation={"viscous_damping_ratio": 0.15, "head_loss": [[0.6, 1e-6]], "level_noise_m": 1e-4}
    )

    def linear(omega):
        return 0.5 * omega**2 / (reference.OMEGA**2 - omega**2 + 0.3j * reference.OMEGA * omega)

    response = analyse_run(record(rig, make_test(kind="random", amplitude_m=0.015, duration_s=300), tmp_path)).response
    inside = (response.frequency_hz > 0.35) & (response.frequency_hz < 1.2)
    assert response.response[inside] == approx(linear(2 * np.pi * response.frequency_hz[inside]), rel=0.06)
    assert response.coherence[inside].min() > 0.95
    cycles = analyse_run(record(rig, make_test(frequency_hz=0.5, amplitude_m=0.03, duration_s=40), tmp_path)).cycles
    lost = np.pi * 51.75 * 0.3 * reference.OMEGA * np.pi * abs(0.03 * linear(np.pi)) ** 2
    assert cycles[10].energy_lost_j == approx(lost, rel=0.01)
