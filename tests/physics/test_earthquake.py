import numpy as np
import pytest
from pytest import approx

from physics.earthquake import GroundMotion, synthetic_earthquake, table_displacement
from physics.spectrum import response_spectrum
from physics.tracking import tracking


def test_the_spectrum_of_a_step_is_its_closed_form():
    step = GroundMotion("step", 0.01, np.ones(1000))
    assert response_spectrum(step, [0.1, 1.0]) == approx(1 + np.exp(-0.05 * np.pi / np.sqrt(1 - 0.05**2)), rel=0.003)


def test_the_synthetic_earthquake_is_seeded():
    first, again, other = (synthetic_earthquake(seed).acceleration_m_s2 for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_displacement_rests_at_both_ends_and_keeps_the_record(seed):
    motion = synthetic_earthquake(seed, peak_g=0.2)
    drifting = GroundMotion("drifting", 0.01, motion.acceleration_m_s2 + 0.01)
    displacement = table_displacement(drifting, 0.1, 20, 0.01)
    acceleration = np.diff(displacement, 2) / 0.01**2
    assert np.abs(np.r_[displacement[:3], displacement[-3:]]).max() < 1e-7
    assert np.abs(acceleration).max() == approx(motion.peak_m_s2, rel=0.06)
    assert np.corrcoef(acceleration[499 : 499 + 3000], motion.acceleration_m_s2)[0, 1] > 0.995


def test_tracking_finds_a_fraction_of_a_sample():
    time = np.arange(4000) * 0.01
    target, late = (np.sin(3 * t) * np.sin(np.pi * t / 40) ** 2 for t in (time, time - 0.0234))
    found = tracking(target, 0.98 * late, 0.01)
    assert (found.lag_s, found.gain, found.shifted_rms_error) == approx((0.0234, 0.98, 0.02), rel=0.01)
