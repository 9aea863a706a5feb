import math
import random

import numpy as np
import pytest

from hil.control.limiter import Limiter, braking, homing
from tests.lab import assert_within_limits_and_at_rest

WILD = [math.nan, math.inf, -math.inf, 1e300, -1e5, 0.0, 5e-324]


@pytest.mark.parametrize("seed", range(60))
def test_no_input_yields_a_command_past_a_limit_and_every_stop_ends_at_rest(seed):
    rng = random.Random(seed)
    limits, rate = (
        (10 ** rng.uniform(-2.5, 0), 10 ** rng.uniform(-1, 0.3), 10 ** rng.uniform(0, 2)),
        rng.choice((20, 250, 1000)),
    )
    limiter, commands = Limiter(limits, 1 / rate), []
    while len(commands) < 1500:
        held, jitter = rng.choice([rng.choice(WILD), rng.uniform(-3, 3) * limits[0]]), rng.choice((0, 0, 1e-4, 1))
        commands += [limiter.step(held + jitter * rng.gauss(0, 1)) for _ in range(rng.choice((1, 1, 3, 200)))]
    commands += [limiter.step(value) for value in braking(limiter, hard=seed % 2)]
    commands += [limiter.step(value) for value in homing(limiter, commands[-1])] + [
        limiter.step(0.0) for _ in range(rate)
    ]
    assert_within_limits_and_at_rest(commands, rate, limits)
    assert commands[-1] == 0


def test_a_command_within_the_limits_passes_unchanged():
    limiter, wanted = Limiter((0.1, 0.5, 10), 0.001), (0.0499 * (1 - np.cos(np.arange(3000) * 0.009))).tolist()
    assert [limiter.step(value) for value in wanted] == wanted


def moving(position, velocity):
    limiter = Limiter((0.1, 0.5, 10), 0.001, position)
    limiter.velocity = velocity
    return limiter


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("start", "hard", "deceleration"),
    [(0.0, False, 0.3 / 0.3), (0.08, False, 0.3**2 / (1.8 * 0.02)), (0.0, True, 10), (-0.08, False, 1.0)],
)
def test_braking_is_an_even_deceleration(sign, start, hard, deceleration):
    path = sign * np.array(list(braking(moving(sign * start, sign * 0.3), hard=hard)))
    assert np.diff(path[:-1], 2) == pytest.approx(-deceleration * 1e-6)
    assert path[-1] - start == pytest.approx(0.3**2 / (2 * deceleration), abs=2e-4)
    assert list(braking(moving(0.05, 0.0))) == [0.05]


@pytest.mark.parametrize(
    ("limits", "seconds"), [((0.1, 0.5, 10), 1.5), ((0.1, 0.1, 10), 6.0), ((0.1, 0.5, 0.1), math.sqrt(23.2 * 0.8))]
)
def test_homing_is_slow_and_uses_a_quarter_of_each_limit_at_most(limits, seconds):
    path = np.array([0.08, *homing(Limiter(limits, 0.001), 0.08)])
    assert len(path) / 1000 == pytest.approx(seconds, abs=0.004) and path[-1] == 0 and np.all(np.diff(path) <= 0)
    assert np.abs(np.diff(path)).max() * 1e3 < limits[1] / 4 and np.abs(np.diff(path, 2)).max() * 1e6 < limits[2] / 4


def test_no_number_stops_it_and_a_jump_is_closed_without_overshoot():
    limiter = moving(0.02, 0.1)
    assert [limiter.step(math.nan) for _ in range(50)][-1] == pytest.approx(0.02 + 0.1**2 / 20, abs=1e-4)
    limiter = moving(0.0, 0.0)
    path = [limiter.step(0.01) for _ in range(100)]
    assert max(path) < 0.01002 and path[-1] == 0.01
    limiter.step(0.05)
    limiter.halt()
    assert limiter.velocity == 0 and limiter.step(limiter.position) == pytest.approx(0.01001)


def test_a_ramp_that_was_left_behind_is_caught_up():
    limiter = moving(0.0, 0.0)
    assert [limiter.step(3e-4 * tick) for tick in range(1, 201)][-1] == pytest.approx(0.06, abs=1e-9)
