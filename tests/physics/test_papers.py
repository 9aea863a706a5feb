"""The papers' worked examples, against values recomputed independently with SciPy."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from physics import tuning
from physics.damper import Absorber, Damper, GasSpring
from physics.harmonic import harmonic_response, peak_response
from physics.response import Loading, time_history
from physics.sizing import open_length_m, sealed_for, uniform_tube
from physics.structure import from_matrices, from_modes, oscillator, shear_building
from physics.system import assemble
from tests import reference

THREE_STOREYS = from_modes(
    [981] * 3,
    [2.38, 7.44, 12.29],
    [[0.2015, 0.5472, 0.8123], [0.6782, 0.5204, -0.5189], [-0.7067, 0.6555, -0.2662]],
    [0.01, 0.02, 0.03],
)


def farshidianfar(area_ratio, load):
    """In the paper's own units: lengths over B, time over the damper's period."""
    absorber = Absorber(0.01, math.tau, 0.6, 0.6, quadratic_damping_per_m=area_ratio * 0.6 * 10 / 2)
    system = assemble(oscillator(1, math.tau, 0.01), [absorber])
    return np.abs(
        harmonic_response(system, math.tau * np.array([0.8, 0.85, 0.9, 1.1, 1.2]), 0.01, load).displacement_m[0]
    )


def test_farshidianfar_table_i():
    assert farshidianfar(1, "base") == approx([0.0007359, 0.0009779, 0.0015231, 0.0012628, 0.0005772], rel=5e-4)


@pytest.mark.parametrize(
    ("area_ratio", "base", "force"),
    [
        (1, [7358, 9779, 15259, 12660, 5771], [7240, 9593, 14866, 12790, 5782]),
        (2, [7359, 9782, 15315, 12715, 5772], [7240, 9592, 14846, 12728, 5782]),
        (0.5, [7359, 9779, 15245, 12645, 5772], [7240, 9592, 14860, 12771, 5782]),
    ],
)
def test_farshidianfars_two_columns_differ_in_load(area_ratio, base, force):
    assert 1e7 * farshidianfar(area_ratio, "base") == approx(base, rel=0.009)
    assert 1e7 * farshidianfar(area_ratio, "force") == approx(force, rel=0.003)


def test_citicorp():
    omega = math.sqrt(1.82e7 / 1.8e7)
    tube = uniform_tube(open_length_m(omega), 0.6, 0.025 * 1.8e7, density_kg_m3=997)
    assert (tube.length_m, tube.horizontal_length_m, tube.vertical_length_m, tube.area_m2) == approx(
        (19.40, 11.64, 3.88, 23.26), rel=1e-3
    )
    ground = 0.2 * tube.horizontal_length_m / tube.period_s**2
    response = harmonic_response(
        assemble(oscillator(1.8e7, omega, 0.01), [tube.absorber(10)]), [0.8 * omega], ground, "base"
    )
    assert abs(response.level_m[0, 0]) == approx(0.292, rel=0.005)


def test_den_hartog_on_reiterers_rig():
    found = tuning.den_hartog(0.071, 0.84**2)
    assert (found.frequency_ratio, found.damping_ratio) == approx((0.943, 0.132), abs=0.001)


def test_reiterers_state_space_optimum():
    assert THREE_STOREYS.modes().mass_at(3) == approx(981 / 0.8123**2, rel=1e-3)
    start = Absorber(15, math.tau * 2.36, 0.9064, 0.9064, 0.055, floor=3)
    found = [
        (a.natural_frequency_rad_s / math.tau, a.viscous_damping_ratio)
        for a in tuning.state_space_tuning(THREE_STOREYS, [start] * 2)
    ]
    assert np.ravel(found) == approx([2.245, 0.0389, 2.451, 0.0413], rel=0.005)


@pytest.mark.parametrize(("hz", "height", "cutoff"), [(2.25, 0.493, 0.0023), (2.46, 0.410, 0.0019)])
def test_reiterers_gas_chambers(hz, height, cutoff):
    tube = Damper(1.5, 0.5, 0.006, leg_angle_deg=40)
    sealed = sealed_for(tube, math.tau * hz, GasSpring(1.0, 1e5))
    assert sealed.gas.height_m == approx(height, rel=0.002)
    assert sealed.cutoff_damping_ratio(0.36 * 9.81) == approx(cutoff, abs=5e-5)
    assert sealed_for(tube, math.tau * hz, GasSpring(height), solve_pressure=True).gas.pressure_pa == approx(
        1e5, rel=0.002
    )


def test_sadeks_rules():
    ratio = tuning.sadek_frequency_ratio(0.04)
    assert (ratio, tuning.sadek_head_loss(0.04, 0.25), open_length_m(math.pi * ratio)) == approx(
        (0.9519, 0.5728, 2.194), rel=2e-4
    )
    modes = shear_building(**reference.TEN_STOREYS, damping_ratio=0.02).modes()
    assert (modes.frequencies_rad_s[0] / math.tau, modes.generalised_mass()) == approx((0.5004, 1108.9e3), rel=2e-4)


def shiri_reduction(omega, head_loss, scale=1, pressure=0):
    structure = shear_building([8000 * scale], [72000 * scale], 0.05)
    tube = Damper(3, 1, 0.8, gas=GasSpring(0.3, pressure, 1.4) if pressure else None)
    bare, damped = (
        np.abs(harmonic_response(assemble(structure, each), omega, 3500 * scale, "force").displacement_m[0])
        for each in ([], [tube.absorber(head_loss)])
    )
    return 1 - damped / bare


@pytest.mark.parametrize(
    ("head_loss", "expected"),
    [
        (9, [0.3571, 0.4790, 0.6252, 0.6264, 0.5262, 0.4558, 0.4114]),
        (50, [0.5760, 0.6605, 0.7465, 0.7263, 0.5961, 0.4958, 0.4332]),
    ],
)
def test_shiris_displacement_reduction(head_loss, expected):
    assert shiri_reduction([2.85, 2.9, 3.0, 3.1, 3.3, 3.5, 3.7], head_loss) == approx(expected, rel=0.001)


def test_shiris_gas_spring():
    assert shiri_reduction([1.5], 9, 10)[0] == approx(-0.0252, rel=0.005)
    assert [shiri_reduction([3.0], 9, 10, p)[0] for p in (0, 3000, 7000)] == approx([0.138, 0.366, 0.201], rel=0.005)


@pytest.mark.parametrize(
    ("damping", "ratio", "best", "peak"), [(0.05, 1.0, 0.066, 7.353), (0.01, 0.985, 0.0537, 13.07)]
)
def test_shiris_optimal_damping(damping, ratio, best, peak):
    structure = oscillator(1, 1, damping)
    found = tuning.least_peak(structure, Absorber(0.02, ratio, 0.6, 0.6, 0.1), ["viscous_damping_ratio"], 1, "force")
    assert found.viscous_damping_ratio == approx(best, abs=5e-4)
    assert peak_response(assemble(structure, [found]), 1, 1, "force", 1)[0] == approx(peak, rel=0.001)


def test_a_fixed_orifice_suits_one_load_only():
    def magnification(loss, load=1.0):
        system = assemble(oscillator(1, 1, 0.01), [Absorber(0.02, 0.985, 0.6, 0.6, quadratic_damping_per_m=loss)])
        return peak_response(system, 1, load, "force", 1)[0] / load

    best = math.exp(minimize_scalar(lambda x: magnification(math.exp(x)), bounds=(-9, -3), options={"xatol": 1e-6}).x)
    assert [magnification(best, load) for load in (0.1, 0.316, 1, 3.16, 10)] == approx(
        [23.4, 16.5, 13.06, 21.1, 30.6], rel=0.005
    )


def test_several_nonlinear_dampers_agree_with_a_time_history():
    system = assemble(oscillator(2000, 3.0, 0.02), [Damper(b, 0.5, 0.02).absorber(10) for b in (1.1, 1.4)])
    time = np.arange(30000) * 0.01
    settled = time_history(system, Loading.of(0.01, force=30 * np.sin(2.9 * time))).displacement_m[0, -1000:].max()
    assert abs(harmonic_response(system, [2.9], 30, "force").displacement_m[0, 0]) == approx(settled, rel=0.005)


def test_matrices_and_modes_give_the_same_building():
    golden = (1 + 5**0.5) / 2
    by_matrix = from_matrices(np.eye(2), 100 * np.array([[2.0, -1], [-1, 1]]), 0.03)
    by_modes = from_modes(
        [1, 1], [10 / golden / math.tau, 10 * golden / math.tau], [[1, golden], [-3 * golden, 3]], 0.03
    )
    loading, damper = Loading.of(0.01, np.sin(np.arange(500) * 0.07)), Absorber(0.05, 6, 0.7, 0.7, 0, 3.0, floor=1)
    first, second = (time_history(assemble(each, [damper]), loading) for each in (by_matrix, by_modes))
    assert first.acceleration_m_s2 == approx(second.acceleration_m_s2, abs=1e-8)
