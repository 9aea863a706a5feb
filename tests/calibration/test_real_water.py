from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from calibration.automatic import calibrate_rig
from calibration.fit import fit_decay, fit_forced
from calibration.known import Known
from calibration.recording import Recording, from_run
from calibration.saving import with_fit
from hil.procedures.operator import notices
from physics.errors import InputError
from tests import reference
from tests.calibration import trials
from tests.hil.test_real_water import law_on
from tests.lab import make_rig, make_test, record
from tests.real_water import DESK, LARGE, Tube
from tlcd_lab import calibrate_decay, calibrate_forced

SPLIT = "interval is widened"


def fitted(tube, start, noise, seed=0, **known):
    time, level = tube.decay(start)
    level = level + np.random.default_rng(seed).normal(0.01, noise, len(time))
    return fit_decay([Recording(Path("tube"), time, level, "m")], Known(tube.length, **known))


@pytest.mark.parametrize(
    ("tube", "start", "noise"), [(LARGE, 0.1, 1e-4), (DESK, 0.015, 4e-5), (Tube(exponent=0.3), 0.06, 2e-4)]
)
def test_the_curve_is_the_truth_and_the_head_loss_is_honest(tube, start, noise):
    fit = fitted(tube, start, noise)
    clear = [point for point in fit.damping_curve if point.amplitude > 25 * noise]
    assert len(clear) >= 6
    for point in clear:
        truth = tube.damping_ratio(point.amplitude)
        assert point.damping_ratio.value == approx(truth, rel=0.05)
        assert point.damping_ratio.low <= truth <= point.damping_ratio.high
    assert any(SPLIT in warning for warning in fit.warnings)
    for amplitude in fit.openings[0].head_loss_amplitudes:
        assert fit.head_loss.low <= tube.head_loss_at(amplitude) <= fit.head_loss.high


@pytest.mark.parametrize("name", ["large_water", "large_ultrasonic", "desk_water"])
def test_the_shared_recordings(data, name):
    length, noise = {"large_water": (2.3, 1e-4), "large_ultrasonic": (2.3, 4e-4), "desk_water": (0.4, 4e-5)}[name]
    truth = {0.057: 0.0700, 0.029: 0.0422, 0.014: 0.0262, 0.0067: 0.0186}
    if length < 1:
        truth = {0.012: 0.1031, 0.006: 0.0732, 0.003: 0.0611, 0.0014: 0.0644}
    path = data / "realistic" / f"{name}.csv"
    decay = calibrate_decay(path, column="level", length_m=length)
    forced = calibrate_forced(path, length_m=length, horizontal_length_m=length / 2)
    for fit in (decay, forced):
        covered = [each for each in truth if 25 * noise < each < fit.damping_curve[-1].amplitude]
        found = [fit.damping_curves[0].at(each).value for each in covered]
        assert len(covered) >= 2 and found == approx([truth[each] for each in covered], rel=0.05)
        assert any(SPLIT in warning for warning in fit.warnings) and fit.typical_amplitude < 0.1
    assert any("disagree" in warning for warning in forced.warnings)


def test_more_viscosity_than_the_walls_explain_is_doubted():
    level = reference.level_history(trials.TIME, 12.4, 0.02, start=0.1)
    recording = Recording(Path("tube"), trials.TIME, level + np.random.default_rng(0).normal(0, 5e-4, 4000), "m")
    assert not fit_decay([recording], trials.TUBE).warnings
    assert "walls" in fit_decay([recording], replace(trials.TUBE, area_m2=reference.AREA)).warnings[0]


def test_a_head_loss_that_may_be_zero_is_not_saved():
    fit = fitted(Tube(side=0.02, head_loss=0.1), 0.05, 1e-4)
    with pytest.raises(InputError, match="cannot be told from zero"):
        with_fit(make_rig(), fit, 0.6)


def test_results_are_checked_against_what_else_is_known():
    decay = Recording(Path("a"), trials.TIME, trials.clean(False), "m")
    assert "is far from" in fit_decay([decay], Known(1.5)).warnings[0]
    forced = Recording(Path("b"), trials.TIME, 1.04 * trials.clean(True), "m", trials.table_motion(trials.TIME)[0])
    assert "gain should be 1" in fit_forced([forced], trials.TUBE).warnings[0]
    other = replace(decay, path=Path("c"), level=reference.level_history(trials.TIME, 20, 0.008, start=0.12))
    assert any("a and c" in warning for warning in fit_decay([decay, other], trials.TUBE).warnings)
    steady = replace(decay, level=0.05 * np.sin(2.97 * trials.TIME))
    assert any("does not decay" in warning for warning in fit_decay([steady], trials.TUBE, 0.0).warnings)


def test_the_simulated_water_follows_the_closed_forms(tmp_path):
    effects = {"wall_layer": True, "meniscus_hysteresis": 0.3, "head_loss_exponent": 0.15, "plate_inertia": 1.0}
    rig = make_rig(rate_hz=100, simulation={**effects, "head_loss": [[0.6, 12.4]], "level_noise_m": 1e-4})
    test = make_test(kind="free_decay", amplitude_m=0.02, drive_s=15, duration_s=55)
    fit = fit_decay([from_run(record(rig, test, tmp_path))])
    assert fit.natural_frequency_rad_s.value / reference.OMEGA == approx(1 - 0.0055 - 0.011, abs=0.001)
    for amplitude in (0.005, 0.015, 0.04):
        assert fit.damping_curves[0].at(amplitude).value == approx(LARGE.damping_ratio(amplitude), rel=0.05)


def test_a_realistic_rig_is_calibrated_for_small_swings_too(tmp_path):
    rig = make_rig("rig-realistic", rate_hz=100, simulation={"valve_backlash": 0.02})
    result = calibrate_rig(rig, tmp_path, fast=True)
    frequencies = dict(result.calibration.frequency_by_opening)
    assert frequencies[0.6] / frequencies[0.05] == approx(0.99, abs=0.004)
    assert result.calibration.valve_backlash == approx(0.02, abs=0.006) and result.table_time_s <= 300
    calibrated = rig.model_copy(update={"calibrated": result.calibration})
    assert law_on(calibrated, tmp_path, 0.005, trim=False)[0] == approx(0.1, rel=0.08)
    assert not notices(calibrated, [])
    other = make_rig(damper={"vertical_length_m": 0.6}, level={"driver": "tests.emulators.own_rig:Part"})
    told = " ".join(notices(other.model_copy(update={"calibrated": result.calibration}), []))
    assert "vertical_length_m was 0.575 and is 0.6" in told and "on a simulated rig" in told
