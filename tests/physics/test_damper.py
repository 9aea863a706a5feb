import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from physics.compiling import compiled
from physics.damper import Damper, GasSpring, equivalent_damping_ratio
from physics.errors import InputError
from physics.harmonic import steady_level
from physics.integrator import Integrator
from physics.orifice import orifice_map
from physics.response import Loading, time_history
from physics.system import assemble
from physics.valve import ValveMotion
from tests import reference

GROUP_II = Damper(1.15, 0.575, 0.0225)
REITERER = Damper(0.19, 0.115, 0.0005, leg_angle_deg=45)


@pytest.mark.parametrize(
    ("name", "expected"), [("wu", [3.5421, 6.3473, 13.7305, 51.6413]), ("idelchik", [0.5377, 2.2570, 8.7579, 52.5804])]
)
def test_orifice_formulas(name, expected):
    assert [orifice_map(name).head_loss(ratio) for ratio in (0.2, 0.4, 0.6, 0.8)] == approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_tabulated_map_is_exact_at_its_points_rises_and_inverts(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 9)
    points = np.c_[np.sort(rng.choice(99, count, replace=False)) / 100, np.cumsum(rng.lognormal(0, 2, count))].tolist()
    orifice = orifice_map(points)
    assert [orifice.head_loss(ratio) for ratio, _ in points] == approx([loss for _, loss in points], rel=1e-9)
    ratios = np.linspace(0.001, 0.99, 500)
    assert np.all(np.diff(orifice.head_losses(ratios)) > 0)
    assert [orifice.blocking_ratio(orifice.head_loss(ratio)) for ratio in ratios] == approx(ratios, abs=1e-6)


def test_a_map_that_falls_is_refused():
    with pytest.raises(InputError, match="must rise"):
        orifice_map([[0.2, 5.0], [0.4, 4.0]])


@pytest.mark.parametrize(
    ("head_loss", "expected"),
    [
        (3.55, [0.03553, 0.08306, 0.14080, 0.17473, 0.14859, 0.10687, 0.06483]),
        (54, [0.03113, 0.04182, 0.04415, 0.04480, 0.04432, 0.04314, 0.03989]),
    ],
)
def test_steady_amplitudes_of_wus_group_ii(head_loss, expected):
    omega = GROUP_II.natural_frequency_rad_s * np.array([0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2])
    assert np.abs(steady_level(GROUP_II.absorber(head_loss), omega, 0.04)) == approx(expected, rel=3e-4)


def test_with_viscous_damping_alone_the_steady_level_is_the_linear_one():
    damper, omega = Damper(1.15, 0.575, 1, viscous_damping_ratio=0.07), np.linspace(1, 6, 30)
    natural = math.sqrt(2 * 9.81 / 2.3)
    expected = 0.5 * 0.04 * omega**2 / (natural**2 - omega**2 + 0.14j * natural * omega)
    assert steady_level(damper.absorber(0), omega, 0.04) == approx(expected)


def test_reiterers_lab_rig():
    assert REITERER.natural_frequency_rad_s / math.tau == approx(0.915, rel=1e-3)
    assert REITERER.coupling == approx(0.84, abs=0.005)
    assert REITERER.cutoff_damping_ratio(0.016 * (2 * REITERER.natural_frequency_rad_s) ** 2) == approx(
        0.054, rel=0.005
    )
    assert equivalent_damping_ratio(3.24, 0.08) == approx(0.11, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_integrator_follows_the_whole_model(seed):
    rng = np.random.default_rng(seed)
    b, h, r, angle, zeta, eta = rng.uniform((0.5, 0.4, 0.5, 35, 0, 1), (2, 0.8, 2, 90, 0.05, 60))
    gas = GasSpring(0.25, rng.uniform(1e3, 2e4), 1.3) if seed % 2 else None
    length, sine = 2 * h + r * b, math.sin(math.radians(angle))
    omega = math.sqrt(2 * 9.81 / length * (sine + (1.3 * gas.pressure_pa / (1000 * 9.81 * 0.25) if gas else 0)))

    def slope(t, state):
        y, v = state
        pressure = gas.pressure_pa * ((0.25 / (0.25 - y)) ** 1.3 - (0.25 / (0.25 + y)) ** 1.3) if gas else 0
        forcing = (b + 2 * h * math.cos(math.radians(angle))) / length * 1.5 * math.sin(0.95 * omega * t)
        weight = 2 * sine * (9.81 + 2 * math.sin(7 * t)) * y / length
        return v, -2 * zeta * omega * v - r * eta / (2 * length) * abs(v) * v - weight - pressure / (
            1000 * length
        ) - forcing

    time = np.arange(8000) * 0.001
    expected = solve_ivp(slope, (0, 8), (0, 0), t_eval=time, rtol=1e-9, atol=1e-12).y[0]
    damper = Damper(b, h, 0.01, r, angle, gas=gas, viscous_damping_ratio=zeta)
    loading = Loading.of(0.001, 1.5 * np.sin(0.95 * omega * time), vertical=2 * np.sin(7 * time))
    assert (
        reference.relative_rms(time_history(assemble(None, [damper.absorber(eta)]), loading).level_m[0], expected)
        < 2e-4
    )


def test_in_a_free_decay_the_inverse_amplitude_grows_by_8q_over_3_a_cycle():
    integrator = Integrator(assemble(None, [GROUP_II.absorber(4.6)]), GROUP_II.period_s / 200)
    integrator.state[0] = 0.03
    level = integrator.run(np.zeros((3, 2100)))[0]
    assert 1 / level[1900:].max() - 1 / 0.03 == approx(10 * 8 / 3, rel=0.005)


@pytest.mark.parametrize("head_loss", [1e4, 1e6, 1e9])
def test_a_nearly_shut_valve_is_stable_at_a_long_step(head_loss):
    integrator = Integrator(assemble(None, [GROUP_II.absorber(head_loss)]), 0.05)
    integrator.state[1] = 1.0  # The valve slams shut on liquid at full speed.
    velocity = integrator.run(np.array([np.full(10, 2.0), np.zeros(10), np.zeros(10)]))[1]
    assert velocity[-1] == approx(-math.sqrt(0.5 * 2.0 / (head_loss / 4.6)), rel=0.03)


@pytest.mark.parametrize(("damping", "grows"), [(0.045, True), (0.063, False)])
def test_parametric_resonance_appears_only_below_the_cutoff(damping, grows):
    omega, time = REITERER.natural_frequency_rad_s, np.arange(12000) * 0.005
    damper = Damper(0.19, 0.115, 0.0005, leg_angle_deg=45, viscous_damping_ratio=damping)
    shaking = Loading.of(0.005, 0.01 * (time < 0.5), vertical=0.016 * 4 * omega**2 * np.cos(2 * omega * time))
    level = np.abs(time_history(assemble(None, [damper.absorber(0)]), shaking).level_m[0])
    growth = level[-2000:].max() / level[2000:4000].max()
    assert growth > 3 if grows else growth < 1 / 3


def test_a_valve_has_a_speed_a_range_and_a_dead_band():
    valve = ValveMotion(0.001, (0.1, 0.9), stroke_time_s=2.0, lag_s=0.01, dead_band=0.01)
    assert valve.step(0.105) == 0.1
    assert [valve.step(1.0) for _ in range(1000)][-1] == approx(0.6)
    assert [valve.step(1.0) for _ in range(1000)][-1] == approx(0.9)


def test_code_is_compiled_even_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x): return 2 * x", {"__name__": "nowhere"}, namespace)  # It has no file, and so no cache folder.
    assert compiled()(namespace["double"])(2.0) == 4.0
