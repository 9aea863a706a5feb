import math
import shutil

import numpy as np
import pytest
from pytest import approx

from hil import examples
from hil.control.estimator import LiquidObserver, VelocityEnvelope
from hil.procedures.operator import Operator
from hil.procedures.running import run_test
from hil.review.analysis import measured_damping, steady_state
from hil.review.replay import replay
from hil.review.theory import measured_response
from hil.setup.plan import plan_of
from physics.damper import Damper
from tests import reference
from tests.lab import assert_no_gap, assert_within_limits_and_at_rest, make_rig, make_test, record


def achieved_damping(run, hz, start_s, stop_s):
    """From the linear oscillator's own frequency response."""
    part, omega = (run["time"] > start_s) & (run["time"] < stop_s), math.tau * hz
    x, y = (reference.phasor(run["time"][part], run[name][part], omega) for name in ("table_position", "level"))
    return (0.5 * omega**2 * x / y).imag / (2 * reference.OMEGA * omega)


@pytest.mark.parametrize("law", ["instantaneous", "envelope"])
@pytest.mark.parametrize(
    ("amplitude", "hz"), [(0.004, 0.465), (0.013, 0.465), (0.04, 0.465), (0.04, 0.37), (0.02, 0.65)]
)
def test_both_laws_hold_their_damping_on_an_uncalibrated_rig(tmp_path, law, amplitude, hz):
    run = record(make_rig(), make_test({"law": law}, amplitude_m=amplitude, frequency_hz=hz, duration_s=50), tmp_path)
    assert achieved_damping(run, hz, 24, 41) == approx(0.10, rel=0.05)
    assert steady_state(run, plan_of(run)).damping_ratio == approx(0.10, rel=0.06)
    assert not run.events_of("end")[0]["valve"]["warnings"]


@pytest.mark.parametrize(("ratio", "amplitude", "end"), [(0.02, 0.04, "open"), (0.9, 0.002, "shut")])
def test_damping_out_of_reach_is_reported(tmp_path, ratio, amplitude, end):
    test = make_test({"law": "envelope", "damping_ratio": ratio}, amplitude_m=amplitude, duration_s=30)
    result = run_test(make_rig(), test, tmp_path, fast=True)
    assert result.valve[f"saturated_{end}"] > 0.5
    assert "out of reach" in result.warnings[0] and end in result.warnings[0]


@pytest.mark.parametrize(("ratio", "head_loss"), [(0.2, 3.55), (0.8, 54.0)])
def test_a_stepped_sine_finds_the_closed_form(tmp_path, ratio, head_loss):
    rig = make_rig(rate_hz=100, simulation={"head_loss": [[0.2, 3.55], [0.8, 54.0]]})
    run = record(rig, make_test({"blocking_ratio": ratio}, kind="stepped_sine", amplitude_m=0.04, steps=7), tmp_path)
    hz, amplitude, phase = measured_response(run, plan_of(run)).T
    expected = reference.wu_amplitude(math.tau * hz, 0.04, head_loss)
    assert amplitude == approx(expected, rel=0.015) and len(hz) == 7
    cosine = (reference.OMEGA**2 / (math.tau * hz) ** 2 - 1) * expected / (0.5 * 0.04)
    assert phase == approx(-np.degrees(np.arccos(cosine)), abs=2)


def test_a_slow_sweep_traces_the_closed_form(tmp_path):
    run = record(
        make_rig(), make_test({"blocking_ratio": 0.8}, kind="sweep", amplitude_m=0.04, duration_s=200), tmp_path
    )
    hz, amplitude, _ = measured_response(run, plan_of(run)).T
    assert amplitude[1:] == approx(reference.wu_amplitude(math.tau * hz[1:], 0.04, 51.64), rel=0.02)


@pytest.mark.parametrize("kind", ["sine", "free_decay", "stepped_sine", "sweep", "random"])
def test_every_test_starts_and_ends_smoothly(tmp_path, kind):
    run = record(make_rig(), make_test({"law": "instantaneous"}, kind=kind, amplitude_m=0.03, duration_s=15), tmp_path)
    assert_within_limits_and_at_rest(run["table_command"], 250, (0.0301, 0.25, 2.0))
    assert np.array_equal(run["table_command"], run["table_target"]) and np.abs(run["table_command"]).max() > 0.02
    assert np.abs(np.diff(run["table_command"], 3)).max() * 250**3 < 20
    assert_no_gap(run)
    assert replay(run).identical


def test_replay_notices_a_changed_reading(tmp_path):
    run = record(make_rig(), make_test({"law": "instantaneous"}, amplitude_m=0.03, duration_s=10), tmp_path)
    run["level"][1000] += 1e-4
    assert replay(run).first_difference_s == approx(4.0, abs=0.3)


@pytest.mark.parametrize("ratio", [0.5, 1.0, 2.0])
def test_the_velocity_estimate_has_no_phase_error_though_the_model_is_wrong(ratio):
    damper, omega = Damper(1.15, 0.575, 1), ratio * reference.OMEGA
    time = np.arange(40000) / 1000
    level = 0.03 * np.exp(1j * omega * time)
    table = level * (reference.OMEGA**2 - omega**2 + 0.2j * reference.OMEGA * omega) / (0.5 * omega**2)
    observer, envelope, found = LiquidObserver(damper, 0.001, 0.0), VelocityEnvelope(damper, 0.001), []
    for measured, support in zip(
        level.imag + np.random.default_rng(1).normal(0.001, 0.0005, 40000), (1j * omega * table).imag, strict=True
    ):
        observer.update(measured, support, 1.0)
        found.append((observer.velocity, envelope.update(observer.level, observer.velocity)))
    velocity, amplitude = np.array(found)[25000:].T
    assert reference.phasor(time[25000:], velocity, omega) == approx(0.03j * omega, rel=0.03)
    assert amplitude == approx(0.03 * omega, rel=0.08)


def test_measured_damping_holds_for_a_transient():
    time = np.arange(4000) / 200
    level = reference.level_history(time, 0, viscous=0.04, start=0.1)
    damper = Damper(1.15, 0.575, 1, measured_frequency_rad_s=reference.OMEGA)
    assert measured_damping(damper, 0.005, 0 * time, level) == approx(0.04, rel=0.01)


def test_live_changes_are_smooth_checked_recorded_and_replayed(tmp_path):
    asked = {
        10: {"amplitude": 0.5},
        12: {"amplitude": 0.04, "frequency_hz": 0.5},
        14: {"valve": {"law": "envelope", "damping_ratio": 0.15}},
    }
    events = []

    def watch(update):
        events.extend(update.events)
        if len(update.rows) and (due := [time for time in asked if time < update.rows[-1, 0]]):
            operator.change(**asked.pop(due[0]))

    operator = Operator(watch=watch)
    run = record(make_rig(), make_test(amplitude_m=0.01, duration_s=70), tmp_path, operator=operator)
    assert "table_stroke_m" in next(event for event in events if event["kind"] == "rejected")["reason"]
    assert len(run.events_of("change")) == 2
    assert_within_limits_and_at_rest(run["table_command"], 250, (0.0401, 0.13, 0.45))
    assert np.abs(np.diff(run["valve_command"])).max() < 0.02
    assert achieved_damping(run, 0.5, 40, 60) == approx(0.15, rel=0.05)
    assert replay(run).identical


def test_an_electrodynamic_shaker_is_levelled_from_its_measured_motion(tmp_path):
    rig = make_rig(table={"kind": "electrodynamic"}, simulation={"table_gain": 0.6, "table_bandwidth_hz": 0.6})
    run = record(rig, make_test(amplitude_m=0.01, duration_s=70), tmp_path)
    assert steady_state(run, plan_of(run)).table_amplitude_m == approx(0.01, rel=0.01)
    assert np.abs(run["table_command"]).max() > 0.018


def test_a_test_waits_for_the_liquid_and_zeroes_the_sensor(tmp_path):
    run = record(
        make_rig(simulation={"initial_level_m": 0.1, "level_offset_m": 0.3}),
        make_test(amplitude_m=0, duration_s=5),
        tmp_path,
    )
    assert run.events_of("start")[0]["settling_s"] > 4
    assert abs(run["level"].mean()) < 5e-4 and np.abs(run["level"]).max() < 0.004
    assert run["valve_position"][0] == approx(0.6, abs=1e-3)


def test_a_labs_own_law(tmp_path):
    law = {
        "law": f"{shutil.copy(examples.FOLDER / 'my_law.py', tmp_path)}:OpenWhenFast",
        "options": {"threshold_m_s": 0.05},
    }
    run = record(make_rig(), make_test(law, amplitude_m=0.03, duration_s=20), tmp_path)
    assert (run["valve_command"][100], run["valve_command"][2500]) == approx((0.8, 0.4))
