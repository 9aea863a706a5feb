import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from calibration.files import calibrate_decay, calibrate_forced
from calibration.fit import fit_decay, fit_forced
from calibration.known import Known
from calibration.recording import Recording, from_run
from physics.errors import InputError
from tests import reference
from tests.calibration import trials
from tests.calibration.trials import TIME, TUBE, clean, coverage, table_motion
from tests.lab import make_rig, make_test, record, with_ticks_missed

NOISE = np.random.default_rng(0).normal(0, 0.0005, 20000)


def wu_errors(folder, group, opening, rate_hz=100):
    """The relative errors in η and ω_d of a decay and of a forced fit, for one entry of Wu's Table 2."""
    width, height, hz, losses = reference.WU_TABLE_2[group]
    truth = {
        "natural_frequency_hz": hz,
        "head_loss": list(zip((0.2, 0.4, 0.6, 0.8), losses, strict=True)),
        "seed": 4 * group + opening,
    }
    rig = make_rig(
        rate_hz=rate_hz,
        damper={"horizontal_length_m": width, "vertical_length_m": height},
        limits={"level_m": 0.35},
        simulation=truth,
    )
    path = record(
        rig, make_test({"blocking_ratio": 0.2 * (opening + 1)}, kind="free_decay", amplitude_m=0.04), folder
    ).path
    return [
        (fit.head_loss.value / losses[opening] - 1, fit.natural_frequency_rad_s.value / (math.tau * hz) - 1)
        for fit in (calibrate_decay(path), calibrate_forced(path))
    ]


@pytest.mark.parametrize("group", range(4))
@pytest.mark.parametrize("opening", range(4))
def test_wus_table_2_comes_back_through_the_whole_chain(tmp_path, group, opening):
    assert np.all(np.abs(wu_errors(tmp_path, group, opening)) < (0.02, 0.001))


@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.parametrize("correlation_s", [0, 0.3])
def test_intervals_hold_the_truth(correlation_s, forced):
    """Forty trials can only show a gross error. benchmarks/intervals.py runs the full number."""
    assert min(coverage(40, correlation_s, forced).values()) >= 0.85


def test_intervals_allow_for_a_noisy_table_sensor():
    assert min(coverage(40, 0, True, table_noise_m=0.0005).values()) >= 0.85


def decay(time, level, known=TUBE, **window):
    return fit_decay([Recording(Path("x"), time, level, "m")], known, **window)


def assert_true(fit, head_loss=12.4):
    assert fit.head_loss.value == approx(head_loss, rel=0.02)
    assert fit.natural_frequency_rad_s.value == approx(reference.OMEGA, rel=0.001)


@pytest.mark.parametrize(
    ("head_loss", "drive_hz", "skip_s"), [(3.5, 0.47, 0), (12.4, 0.43, 0), (12.4, 0.47, 30), (54, 0.5, 0)]
)
def test_the_decay_is_found_after_rest_and_shaking(head_loss, drive_hz, skip_s):
    time = np.arange(12000) / 100
    level = reference.level_history(
        time, head_loss, acceleration=lambda t: 0.35 * math.sin(math.tau * drive_hz * t) * (10 < t < 50)
    )
    fit = decay(time[100 * skip_s :], (level + NOISE[:12000] + 0.3)[100 * skip_s :])
    assert_true(fit, head_loss)
    assert 49.5 < fit.curves[0].time_s[0] < 58 and not fit.warnings


def test_the_decay_is_found_after_a_hold_and_before_a_second_push_and_a_long_rest():
    level = np.r_[
        np.zeros(500),
        np.linspace(0, 0.12, 300),
        np.full(400, 0.12),
        clean(False),
        clean(False)[52:2000] / 3,
        np.zeros(9000),
    ]
    fit = decay(np.arange(len(level)) / 100, level + NOISE[: len(level)])
    assert_true(fit)
    assert fit.curves[0].time_s[-1] < 52.1


@pytest.mark.parametrize(("head_loss", "quiet_s"), [(54, 150), (200, 30), (200, 150)])
def test_a_release_behind_a_tight_orifice_is_found_in_a_long_quiet_record(head_loss, quiet_s):
    time = np.arange(100 * quiet_s) / 100
    level = np.r_[np.full(300, 0.15), reference.level_history(time, head_loss, 0.02, start=0.15)]
    fit = decay(np.arange(len(level)) / 100, level + NOISE[: len(level)])
    assert fit.head_loss.value == approx(head_loss, rel=0.1) and "fits badly" not in " ".join(fit.warnings)


def test_shaking_that_is_weak_against_the_noise_is_not_taken_for_the_decay():
    time = np.arange(12000) / 100
    level = reference.level_history(time, 54, acceleration=lambda t: 0.02 * math.sin(2.9 * t) * (10 < t < 70))
    assert decay(time, level + 4 * NOISE[:12000]).curves[0].time_s[0] > 69


def test_a_clean_record_shows_no_bias_from_the_integrator():
    fit = decay(TIME, reference.level_history(TIME, 3.5, start=0.2) + NOISE[:4000] / 1000)
    assert fit.natural_frequency_rad_s.value == approx(reference.OMEGA, rel=5e-7)


def test_uneven_time_gaps_and_spikes():
    rng = np.random.default_rng(2)
    kept = np.flatnonzero((rng.random(4000) < 0.5) & (np.abs(TIME - 21) > 1.5))
    level = clean(False) + NOISE[:4000]
    level[kept[[300, 900]]] = 0.9
    fit = decay(TIME[kept], level[kept])
    assert_true(fit)
    assert "2 spike(s)" in fit.warnings[0]
    assert_true(
        fit_forced(
            [Recording(Path("x"), TIME[kept], (clean(True) + NOISE[:4000])[kept], "m", table_motion(TIME)[0][kept])],
            TUBE,
        )
    )


def test_a_clipped_sensor_is_reported_and_does_not_bias_the_fit():
    fit = decay(TIME, np.minimum(clean(False) + NOISE[:4000], 0.04))
    assert_true(fit)
    assert "clipped" in fit.warnings[0]


def test_warnings_for_a_short_record_a_wrong_model_and_parameters_that_trade_off():
    assert "too short" in " ".join(decay(TIME[:500], (clean(False) + NOISE[:4000])[:500]).warnings)
    assert "fits badly" in " ".join(
        decay(TIME, np.exp(-0.1 * TIME) * np.cos(3 * TIME + 0.02 * TIME**2), start_s=0).warnings
    )
    light = reference.level_history(TIME, 0.5, 0.002, start=0.02) + NOISE[:4000]
    assert "cannot be told apart" in " ".join(decay(TIME, light).warnings)


@pytest.mark.parametrize("level", [NOISE[:1000], np.zeros(1000), TIME[::4] / 100])
def test_no_oscillation_is_no_fit(level):
    with pytest.raises(InputError, match=r"no decaying oscillation|never changes"):
        decay(TIME[::4], level)


def test_stated_uncertainties_widen_the_interval_and_wus_value_has_no_viscous_term():
    fit = decay(TIME, clean(False) + NOISE[:4000] / 10, Known(2.3, scale_uncertainty=0.03, length_uncertainty_m=0.092))
    assert fit.head_loss.half_width / 12.4 == approx(0.05, rel=0.02)
    assert fit.viscous_damping_ratio.value == approx(0.008, rel=0.02)
    assert fit.openings[0].wu_head_loss.value > 1.1 * 12.4


@pytest.mark.parametrize(
    ("heading", "which", "sign"), [("table (mm)", 0, 1), ("table (m/s2)", 1, 1), ("table (mm)", 0, -1)]
)
def test_a_forced_fit_of_a_text_file(tmp_path, heading, which, sign):
    columns = np.c_[TIME, table_motion(TIME)[which] * (1 if which else 1000), sign * 100 * (clean(True) + NOISE[:4000])]
    np.savetxt(tmp_path / "a.csv", columns, delimiter=";", header=f"t;{heading};h", comments="")
    with pytest.raises(InputError, match="`unit`"):
        calibrate_forced(tmp_path / "a.csv", length_m=2.3, horizontal_length_m=1.15)
    fit = calibrate_forced(tmp_path / "a.csv", length_m=2.3, horizontal_length_m=1.15, unit="cm")
    assert_true(fit)
    assert bool(fit.warnings) == (sign < 0)


@pytest.mark.parametrize("law", ["instantaneous", "envelope"])
def test_a_semi_active_run_gives_the_loss_at_its_typical_opening(tmp_path, law):
    fit = calibrate_forced(record(make_rig(), make_test({"law": law}, amplitude_m=0.04), tmp_path).path)
    assert_true(fit, reference.wu_head_loss(fit.openings[0].blocking_ratio))


def test_several_runs_are_fitted_together(tmp_path):
    paths = [
        record(
            make_rig(simulation={"seed": k}),
            make_test({"blocking_ratio": r}, kind="free_decay", amplitude_m=0.03),
            tmp_path,
        ).path
        for k, r in enumerate((0.4, 0.4, 0.7))
    ]
    alone, together = calibrate_decay(paths[0]), calibrate_decay(*paths)
    assert [each.head_loss.value for each in together.openings] == approx(
        reference.wu_head_loss(np.array([0.4, 0.7])), rel=0.01
    )
    assert together.head_loss.half_width < 0.8 * alone.head_loss.half_width


def test_the_tanker_models_roll_decay(data):
    fit = calibrate_decay(data / "measured/kvlcc2_roll_decay/model_test_21337.csv", column="phi")
    assert fit.natural_frequency_rad_s.value == approx(2.470, rel=0.003)
    assert fit.viscous_damping_ratio.value + 4 * fit.quadratic_damping_per_m.value * 0.0873 / (3 * math.pi) == approx(
        0.0049, rel=0.05
    )


def test_the_liquid_columns_and_the_pendulum(data):
    folder = data / "measured" / "straw_liquid_column"
    assert calibrate_decay(folder / "Set-7_(1)Glass.txt").natural_frequency_rad_s.value / math.tau == approx(
        1.72, rel=0.01
    )
    assert "too short" in " ".join(calibrate_decay(folder / "Set3.txt").warnings)
    pendulum = data / "measured/pendulum/pendulum_free_swing_data_01.txt"
    with pytest.raises(InputError, match="`dt_s`"):
        calibrate_decay(pendulum)
    assert "fits badly" in " ".join(calibrate_decay(pendulum, dt_s=0.001).warnings)


def test_the_head_loss_allows_for_the_area_ratio():
    """With legs 1.5 times as wide as the cross tube, q = 1.5 η / 2L."""
    recording = Recording(Path("tube"), trials.TIME, trials.clean(False), "m")
    assert fit_decay([recording], Known(reference.L, area_ratio=1.5)).head_loss.value == approx(12.4 / 1.5, rel=0.005)


def test_a_fit_of_a_run_counts_the_time_that_was_lost(tmp_path):
    run = record(make_rig(rate_hz=100), make_test(kind="free_decay", drive_s=10, duration_s=40), tmp_path)
    fit = fit_decay([from_run(with_ticks_missed(run, 2, of=50))])
    assert fit.natural_frequency_rad_s.value == approx(reference.OMEGA, rel=0.001)
