"""The loop on water that does not obey the equation, behind a late and unreliable gauge."""

import numpy as np
import pytest
from pytest import approx

from hil.review.analysis import believed_level
from hil.review.replay import replay
from tests import reference
from tests.lab import make_rig, make_test, record
from tests.real_water import achieved_damping

OMEGA = 2.87


def law_on(rig, folder, table_m, law="envelope", trim=True, asked=0.1, natural=OMEGA):
    """The damping achieved after 20 cycles, and the run."""
    period, truth = 2 * np.pi / natural, rig.simulation
    valve = {"law": law, "damping_ratio": asked, "trim": trim}
    test = make_test(valve, amplitude_m=table_m, frequency_hz=1 / period, ramp_cycles=2, duration_s=32 * period)
    run = record(rig, test, folder)
    late = truth.level_delay_s + max(0.5 / truth.level_rate_hz - 0.5 / run.rate_hz, 0)
    time = run["time"][int(20 * period * run.rate_hz) : int(30 * period * run.rate_hz)]
    table, level = (
        np.interp(time, run["time"], run["table_position"]),
        np.interp(time + late, run["time"], believed_level(run)),
    )
    return achieved_damping(time, table, level, natural, natural)[0], run


@pytest.mark.parametrize("table_m", [0.005, 0.04])
def test_trim_holds_the_damping_on_an_uncalibrated_realistic_rig(tmp_path, table_m):
    achieved, run = law_on(make_rig("rig-realistic", rate_hz=100), tmp_path, table_m)
    assert achieved == approx(0.1, rel=0.05)
    lost = run["level"] > 0.5
    assert lost.any() and np.array_equal(run["level_rejected"] > 0, lost)
    assert np.ptp(run["valve_trim"]) > 0.03 and replay(run).identical


@pytest.mark.parametrize(("delay_s", "gauge_hz"), [(0.048, 500), (0.21, 500), (0.1, 20)])
def test_the_law_holds_behind_a_late_gauge(tmp_path, delay_s, gauge_hz):
    simulation = {"level_delay_s": delay_s, "level_rate_hz": gauge_hz}
    rig = make_rig(rate_hz=100, level={"delay_s": delay_s}, simulation=simulation)
    assert law_on(rig, tmp_path, 0.02, trim=False, natural=reference.OMEGA)[0] == approx(0.1, rel=0.05)


def test_trim_neither_winds_up_nor_acts_on_noise(tmp_path):
    rig = make_rig(rate_hz=100)
    _, unreachable = law_on(rig, tmp_path, 0.04, asked=0.01)
    assert unreachable["valve_trim"].min() > 0.6 and np.ptp(unreachable["valve_trim"][2000:5500]) == 0
    assert np.all(law_on(rig, tmp_path, 0.0002)[1]["valve_trim"] == 1)


def test_a_false_echo_does_not_jerk_a_hybrid_table(tmp_path):
    hybrid = {"structure": {"mass_kg": [1500.0], "stiffness_n_m": [13000.0]}}
    test = make_test(hybrid=hybrid, amplitude_m=0.003, duration_s=15)
    clean, lossy = (
        record(make_rig(simulation={"level_lost_echoes": lost, "level_lost_echo_m": 0.1}), test, tmp_path)
        for lost in (0.0, 0.02)
    )
    assert lossy["level_rejected"].sum() > 20
    jerks = [np.abs(np.diff(run["table_command"], 2)).max() for run in (clean, lossy)]
    assert jerks[1] < 1.3 * jerks[0]


def test_several_lost_echoes_in_a_row_are_a_fault(tmp_path):
    rig = make_rig("rig-realistic", rate_hz=100, simulation={"level_lost_echoes": 0.3})
    run = record(rig, make_test(amplitude_m=0.01, duration_s=120), tmp_path, status="aborted")
    assert "several echoes in a row" in run.reason
