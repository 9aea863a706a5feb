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
