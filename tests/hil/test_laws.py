"""The laws and the estimators against their closed forms, on a tube where no factor is 1."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_continuous_are

from hil.control.estimator import LateObserver, LiquidObserver, TrackedAlike, Tracker, VelocityEnvelope, make_observer
from hil.control.laws import LawContext, LawState, make_law
from hil.setup.definition import CustomLaw, Envelope, Fixed, Instantaneous, Lqr, OnOff
from physics.damper import Damper
from physics.errors import InputError
from physics.orifice import orifice_map
from physics.structure import oscillator
from tests.reference import wu_head_loss

B, H, RATIO, ZETA = 1.0, 0.6, 1.5, 0.03
L = 2 * H + RATIO * B
OMEGA, KAPPA = np.sqrt(2 * 9.81 / L), B / L
TUBE = Damper(B, H, 0.02, RATIO, viscous_damping_ratio=ZETA)
DT = 0.002


def law(settings, **more):
    return make_law(LawContext(TUBE, orifice_map("wu"), (0.1, 0.9), oscillator(900.0, 2.6, 0.01), **more), settings)


def test_the_laws_that_ask_for_a_damping_ratio():
    state = LawState(0.0, 0.04, -0.2, 0.3)
    gain = 4 * L * OMEGA * (0.1 - ZETA) / RATIO
    assert law(Instantaneous())(state) == approx(gain / 0.2)
    assert law(Envelope())(state) == approx(3 * np.pi / 8 * gain / 0.3)
    for lag_s, lead in ((0.1, 0.1 * OMEGA), (5.0, np.pi / 4)):
        ahead = -0.2 * np.cos(lead) - OMEGA * 0.04 * np.sin(lead)
        assert law(Instantaneous(), valve_lag_s=lag_s)(state) == approx(gain / abs(ahead))
    assert law(Instantaneous())(LawState()) > 1e6 and law(Envelope())(LawState()) > 1e6


def test_a_schedule_and_the_groundhook():
    fixed = law(Fixed(blocking_ratio=0.3, schedule=[(5.0, 0.7), (2.0, 0.5)]))
    assert [fixed(LawState(time)) for time in (0, 2, 6)] == approx(wu_head_loss(np.array([0.3, 0.5, 0.7])), rel=1e-4)
    for settings, opened in ((OnOff(), 0.1), (OnOff(open_blocking_ratio=0.2), 0.2)):
        losses = [law(settings)(LawState(0, 0, velocity, 0, [0.01, -1.0])) for velocity in (-0.1, 0.1, 0.0)]
        assert losses == approx(wu_head_loss(np.array([0.8, opened, opened])), rel=1e-4)


@pytest.mark.parametrize("velocity", [0.2, -0.3])
def test_the_regulator_against_its_own_riccati_equation(velocity):
    liquid = 2 * 1000 * 0.02 * (2 * H + B / RATIO)
    mass = np.array([[900 + liquid, 2 * 1000 * 0.02 * B], [KAPPA, 1]])
    forces = np.c_[np.diag([900 * 2.6**2, OMEGA**2]), np.diag([2 * 0.01 * 2.6 * 900, 2 * ZETA * OMEGA])]
    a, b = np.r_[np.eye(2, 4, 2), -np.linalg.solve(mass, forces)], np.r_[0, 0, np.linalg.solve(mass, [0, -1])][:, None]
    effort = 3 * liquid / OMEGA**2
    gains = b.T @ solve_continuous_are(a, b, np.diag([900 * 2.6**2, 0, 900, 0]), [[effort]]) / effort
    drag = -(gains @ [0.01, 0.05, -0.02, velocity])[0]
    found = law(Lqr(effort_weight=3), count=2)(LawState(0, 0.05, velocity, 0, [0.01, -0.02]))
    assert found == approx(drag / (RATIO / (2 * L) * abs(velocity) * velocity), rel=1e-5)


def test_the_trackers_have_no_lag_and_agree():
    time = np.arange(1000) * DT
    tracker, alike = Tracker(DT), TrackedAlike(DT)
    velocities = np.array([tracker.update(0.3 + 1 - np.cos(9 * each)) for each in time])
    assert velocities[0] == 0 and velocities[200:] == approx(9 * np.sin(9 * time[200:]), abs=0.15)
    forces = np.array([alike.update(81 * np.cos(9 * (each - DT / 2))) for each in time])
    assert forces[200:] == approx(np.diff(velocities)[199:] / DT, abs=0.02)


@pytest.mark.parametrize(("delay_s", "kind"), [(0.0, LiquidObserver), (0.01, LiquidObserver), (0.1, LateObserver)])
@pytest.mark.parametrize(("error", "within"), [(1.0, 0.004), (1.05, 0.04)])
def test_the_observer_follows_a_forced_swing(delay_s, kind, error, within):
    """The level is a sine, and the table moves as the equation then demands."""
    omega, loss, time = 1.2 * OMEGA, 2.0, np.arange(8000) * DT
    level, velocity = 0.1 * np.sin(omega * time), 0.1 * omega * np.cos(omega * time)
    flow_rate = -((error * OMEGA) ** 2) * level - (2 * ZETA * OMEGA + loss * np.abs(velocity)) * velocity
    support = (DT * (np.cumsum(flow_rate) - flow_rate / 2) - velocity) / KAPPA
    observer, found = make_observer(TUBE, DT, delay_s, exact_phase=False), []
    for reading, moving in zip(0.1 * np.sin(omega * (time - delay_s)), support, strict=True):
        expected = observer.expected_reading()
        observer.update(reading, moving, loss)
        found.append((observer.level, observer.velocity, observer.flow_rate, expected - reading))
    levels, velocities, flow_rates, surprises = np.array(found)[5000:].T
    assert type(observer) is kind and np.abs(surprises).max() < 0.1 * within
    for estimate, truth in ((levels, level), (velocities, velocity), (flow_rates, flow_rate)):
        assert np.abs(estimate - truth[5000:]).max() < within * np.abs(truth).max() * (1 + (truth is flow_rate))


@pytest.mark.parametrize("ratio", [0.8, 1.3])
def test_the_envelope_holds_off_resonance_and_off_centre(ratio):
    envelope, angle = VelocityEnvelope(TUBE, DT), ratio * OMEGA * np.arange(25_000) * DT
    found = [envelope.update(0.03 + 0.1 * np.sin(each), 0.1 * ratio * OMEGA * np.cos(each)) for each in angle]
    assert found[-2000:] == approx([0.1 * ratio * OMEGA] * 2000, rel=0.015)


def test_the_envelope_follows_a_step_in_a_twelfth_of_a_period():
    envelope, angle = VelocityEnvelope(TUBE, DT), OMEGA * np.arange(1, round(2 * np.pi / OMEGA / 12 / DT) + 1) * DT
    found = [envelope.update(0.0, 0.2) for _ in angle]
    assert found[-1] == approx(0.2 * (1 - np.exp(-1)), rel=0.005)


@pytest.mark.parametrize("delay_s", [0.0, 0.1])
def test_an_observer_at_rest_stays_at_rest(delay_s):
    observer = make_observer(TUBE, DT, delay_s, exact_phase=False)
    for _ in range(200):
        assert (observer.level, observer.velocity, observer.flow_rate, observer.expected_reading()) == (0, 0, 0, 0)
        observer.update(0.0, 0.0, 1.0)
    assert TrackedAlike(DT).update(0.0) == 0


def test_an_observer_coasts_as_a_free_swing():
    observer = LiquidObserver(TUBE, DT, 0.0)
    observer.level, observer.velocity = 0.1 * np.sin(0.5), 0.1 * OMEGA * np.cos(0.5)
    observer.coast(0.3)
    angle = 0.5 + 0.3 * OMEGA
    assert (observer.level, observer.velocity) == approx((0.1 * np.sin(angle), 0.1 * OMEGA * np.cos(angle)))


def test_a_held_reading_counts_as_older_by_half_its_hold():
    held, late = LateObserver(TUBE, DT, 0.06), LateObserver(TUBE, DT, 0.06 + (0.05 - DT) / 2)
    held.allow_for_hold(0.05)
    for time in np.arange(500) * DT:
        for observer in (held, late):
            observer.update(0.1 * np.sin(3 * time), 0.05 * np.cos(3 * time), 1.0)
    assert (held.level, held.velocity) == approx((late.level, late.velocity), rel=1e-9)


def test_a_labs_own_law_gets_the_context_and_its_options(tmp_path):
    source = "class Law:\n    def __init__(self, context, k): self.k = k * context.count\n"
    (tmp_path / "law.py").write_text(source + "    def __call__(self, state): return self.k\n")
    assert law(CustomLaw(law=f"{tmp_path / 'law.py'}:Law", options={"k": 3}), count=2)(LawState()) == 6
    with pytest.raises(InputError, match=r"valve\.law"):
        law(CustomLaw(law=f"{tmp_path / 'law.py'}:Missing"))
