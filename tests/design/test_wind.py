import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.signal import welch

from hil.review.evaluation import evaluate
from hil.setup.definition import Gust, Vortex
from hil.setup.wind import wind_history
from physics.wind import gust_spectrum
from tests import reference
from tests.lab import make_rig, make_test, record, write_toml

TIME = np.arange(601) * 0.05
FORCES = np.array([40 * np.sin(1.3 * TIME), 25 * np.sin(2.9 * TIME) + 10 * np.sin(7 * TIME)])
STRUCTURE = {"mass_kg": [1500.0, 1500.0], "stiffness_n_m": [34000.0, 34000.0], "damping_ratio": 0.0}


def by_scipy(forces):
    """The two floors' displacements and accelerations, with Wu's tube on top."""
    mass = np.array([[1500, 0, 0], [0, 1551.75, 51.75 / 2], [0, 0.5, 1]])
    stiffness = np.array([[68000, -34000, 0], [-34000, 34000, 0], [0, 0, reference.OMEGA**2]])

    def slope(t, state):
        loads = np.r_[[np.interp(t, TIME, row) for row in forces], -13.7305 / 4.6 * abs(state[5]) * state[5]]
        return np.r_[state[3:], np.linalg.solve(mass, loads - stiffness @ state[:3])]

    time = np.arange(0, 30, 0.02)
    states = solve_ivp(slope, (0, 30), np.zeros(6), t_eval=time, rtol=1e-6, atol=1e-9, max_step=0.05).y
    return states[:2], np.array([slope(t, state)[3:5] for t, state in zip(time, states.T, strict=True)]).T


def saved(path, several):
    head, columns = ("floor 1 (kN),floor 2 (kN)", FORCES) if several else ("force (kN)", FORCES[1:])
    np.savetxt(path, np.c_[TIME, columns.T / 1000], delimiter=",", header=f"time (s),{head}", comments="")
    return by_scipy(FORCES * [[several], [1]])


@pytest.mark.parametrize("several", [False, True])
def test_a_force_history_agrees_with_scipy(tmp_path, command, several):
    sway, shaking = saved(tmp_path / "wind.csv", several)
    tube = {"horizontal_length_m": 1.15, "vertical_length_m": 0.575, "area_m2": 0.0225, "natural_frequency_hz": 0.4727}
    write_toml(tmp_path / "m.toml", {"structure": STRUCTURE, "dampers": [tube | {"head_loss": 13.7305}]})
    found = command("simulate m.toml --force wind.csv --out out")["damped"]
    assert found["peak_displacement_m"] == approx(np.abs(sway).max(axis=1), rel=0.005)
    assert found["peak_acceleration_m_s2"] == approx(np.abs(shaking).max(axis=1), rel=0.005)
    assert found["rms_acceleration_m_s2"] == approx(np.sqrt(np.mean(shaking**2, axis=1)), rel=0.005)

    test = make_test(hybrid={"structure": STRUCTURE}, kind="force", file=str(tmp_path / "wind.csv"))
    tested = evaluate(record(make_rig(simulation={"level_noise_m": 5e-5}), test, tmp_path)).criteria
    assert tested["peak_with_damper_m"] == approx(np.abs(sway[1]).max(), rel=0.02)
    assert tested["rms_acceleration_with_damper_m_s2"] == approx(np.sqrt(np.mean(shaking[1] ** 2)), rel=0.02)


@pytest.mark.parametrize("name", ["von_karman", "kaimal", "davenport"])
def test_gusts_have_the_spectrum_that_they_name(name):
    assert quad(lambda hz: gust_spectrum(name, hz, 20, 100), 0, np.inf, limit=500)[0] == approx(1, rel=0.01)
    hz, density = welch(wind_history(Gust(spectrum=name, duration_s=3000), 1).forces_n[None], 200, nperseg=20_000)
    x = hz * {"davenport": 60}.get(name, 5)
    shape = {"von_karman": 4 * x / (1 + 70.8 * x**2) ** (5 / 6), "kaimal": 4 * x / (1 + 6 * x) ** (5 / 3)}
    expected = (1.225 * 1.3 * 20 * 3) ** 2 * shape.get(name, 2 / 3 * x**2 / (1 + x**2) ** (4 / 3))
    for band in (slice(5, 30), slice(30, 100), slice(100, 500)):
        assert np.sum((hz * density)[band]) == approx(np.sum(expected[band]), rel=0.05)


def test_vortices_are_shed_at_the_strouhal_frequency():
    force = wind_history(Vortex(area_m2=2.0), 1).forces_n[None]
    swing = reference.phasor(np.arange(len(force))[2000:-2000] / 200, force[2000:-2000], 2 * np.pi * 0.12 * 20 / 5)
    assert abs(swing) == approx(0.5 * 1.225 * 20**2 * 2 * 0.5)
