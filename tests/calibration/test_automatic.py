import numpy as np
import pytest
from pytest import approx

from calibration.automatic import calibrate_rig
from calibration.saving import apply_to_rig
from hil.procedures.operator import Operator
from hil.setup.rig import load_rig
from tests import reference
from tests.hil.test_harmonic_tests import achieved_damping
from tests.lab import make_rig, make_test, record, rig_values, write_toml

VALVES = {
    "butterfly": lambda ratio: 1.5 * np.exp(6.0 * ratio),
    "leaky": lambda ratio: 6 + 60 * ratio**2,
    "sharp": lambda ratio: 0.8 + 4 * ratio / (1 - ratio) ** 2.3,
}


def truth(name, **more):
    return {
        "head_loss": [[k / 100, float(VALVES[name](k / 100))] for k in range(2, 98)],
        "viscous_damping_ratio": 0.004,
        **more,
    }


def errors(result, name):
    losses = [each.head_loss.value / VALVES[name](each.blocking_ratio) - 1 for each in result.fit.openings]
    return float(np.abs(losses).max()), abs(result.fit.natural_frequency_rad_s.value / reference.OMEGA - 1)


@pytest.mark.parametrize("name", VALVES)
def test_a_valve_that_follows_neither_formula(tmp_path, name):
    result = calibrate_rig(
        make_rig(simulation=truth(name, valve_stroke_time_s=0.5, level_delay_s=0.012)), tmp_path, fast=True
    )
    assert len(result.fit.openings) >= 6 and result.table_time_s <= 300 and result.verification["passed"]
    assert np.all(np.array(errors(result, name)) < (0.02, 0.001))
    found = result.calibration
    assert (found.valve_stroke_time_s, found.valve_lag_s, found.level_delay_s) == approx((0.5, 0.03, 0.012), rel=0.05)
    assert found.table_lag_s == approx(0.025 + 1.4 / (2 * np.pi * 40) + 0.004, abs=0.001)


def test_the_law_misses_before_calibration_and_holds_after(tmp_path):
    rig_file = write_toml(tmp_path / "rig.toml", rig_values(loop={"rate_hz": 250}, simulation=truth("butterfly")))
    test = make_test({"law": "instantaneous"}, amplitude_m=0.02, frequency_hz=0.47, duration_s=50)
    assert achieved_damping(record(load_rig(rig_file), test, tmp_path), 0.47, 24, 41) > 0.15
    apply_to_rig(rig_file, calibrate_rig(load_rig(rig_file), tmp_path / "out", fast=True).calibration_file)
    assert achieved_damping(record(load_rig(rig_file), test, tmp_path), 0.47, 24, 41) == approx(0.10, rel=0.05)


def test_a_rig_with_plates_asks_for_each(tmp_path):
    asked, rig = [], make_rig(valve={"driver": "none", "plates": [0.2, 0.6]})
    result = calibrate_rig(rig, tmp_path, fast=True, operator=Operator(ask=lambda text: asked.append(text) or True))
    assert [text[-3:] for text in asked] == ["0.2", "0.6"] and result.verification is None
    assert [each.head_loss.value for each in result.fit.openings] == approx([3.5421, 13.7305], rel=0.02)
