import math
import tomllib

import numpy as np
import pytest
from pytest import approx

from calibration.curve import fit_curve, read_points
from calibration.known import Known
from calibration.orifice import fit_orifice
from calibration.sensor import fit_sensor
from formats.table import ReadOptions
from physics.errors import InputError
from tests.lab import make_rig, make_test, record


def table(path, header, *columns):
    np.savetxt(path / "points.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return path / "points.csv"


def test_wus_method_on_the_reference_amplitudes(tmp_path):
    omega = math.sqrt(2 * 9.81 / 2.3)
    hz = omega / math.tau * np.array([0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2])
    path = table(tmp_path, "frequency (Hz),amplitude (cm)", hz, [3.553, 8.306, 14.080, 17.473, 14.859, 10.687, 6.483])
    fit = fit_curve(read_points(path, ReadOptions(), 0.04, None, None), Known(2.3, 1.15))
    assert (fit.head_loss.value, fit.natural_frequency_rad_s.value) == approx((3.55, omega), rel=5e-4)


def test_wus_method_on_a_stepped_sine(tmp_path):
    run = record(make_rig(), make_test(kind="stepped_sine", amplitude_m=0.04), tmp_path)
    assert fit_curve(read_points(run.path, ReadOptions(), None, None, None), Known()).head_loss.value == approx(
        13.73, rel=0.02
    )


def test_an_orifice_map_is_made_to_rise(tmp_path):
    fit = fit_orifice(
        table(tmp_path, "blocking (%),eta", [80, 20, 40, 50, 20], [54, 3.0, 7.0, 6.5, 4.0]), ReadOptions()
    )
    ratios, losses = np.array(fit.points).T
    assert ratios == approx([0.2, 0.4, 0.5, 0.8]) and np.all(np.diff(losses) > 0)
    assert losses == approx([12**0.5, 6.75, 6.75, 54], rel=0.01) and "do not all rise" in fit.warnings[0]
    with pytest.raises(InputError, match="`unit` %"):
        fit_orifice(table(tmp_path, "lambda,eta", [20, 40], [3, 6]), ReadOptions())


def test_a_sensor_gets_a_scale_if_straight_and_a_curve_if_not(tmp_path):
    level = np.linspace(-200, 200, 9)
    straight = tomllib.loads(
        fit_sensor(table(tmp_path, "level (mm),out (mV)", level, 1500 - 20 * level), ReadOptions()).rig_lines()
    )
    assert (straight["scale_per_v"], straight["offset_v"]) == approx((-0.05, 1.5))
    bent = tomllib.loads(
        fit_sensor(table(tmp_path, "level (mm),volts", level, np.exp(level / 200)), ReadOptions()).rig_lines()
    )
    assert bent["curve"][-1] == approx([math.e, 0.2], rel=1e-5)
    with pytest.raises(InputError, match="one way"):
        fit_sensor(table(tmp_path, "level (mm),volts", level, level**2), ReadOptions())
