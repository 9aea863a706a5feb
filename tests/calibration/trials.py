"""Seeded recordings with known truth, made by an independent solver."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from calibration.fit import fit_decay, fit_forced
from calibration.known import Known
from calibration.recording import Recording
from tests import reference

TIME = np.arange(4000) / 100
TRUTH = {"natural_frequency_rad_s": reference.OMEGA, "viscous_damping_ratio": 0.008, "head_loss": 12.4}
TUBE = Known(reference.L, reference.B)


def table_motion(time):
    """A sine under a bell, and its acceleration."""
    bell, u = 0.03 * np.exp(-(((time - 18) / 5) ** 2)), (time - 18) / 25
    sine, cosine = np.sin(2.9 * time), np.cos(2.9 * time)
    return bell * sine, bell * ((4 * u**2 - 2 / 25 - 2.9**2) * sine - 4 * u * 2.9 * cosine)


@cache
def clean(forced):
    if forced:
        return reference.level_history(TIME, 12.4, 0.008, acceleration=lambda t: table_motion(t)[1])
    return reference.level_history(TIME, 12.4, 0.008, start=0.12)


def trial(seed, correlation_s, forced, table_noise_m):
    """0.5 mm of noise, white or coloured, on an offset and a drift."""
    rng = np.random.default_rng(seed)
    memory = np.exp(-0.01 / correlation_s) if correlation_s else 0.0
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(0, 0.0005, len(TIME) + 500))[500:]
    level = clean(forced) + noise + rng.normal(0, 0.01) + rng.normal(0, 5e-5) * TIME
    table = table_motion(TIME)[0] + rng.normal(0, table_noise_m, len(TIME))
    recording = Recording(Path("trial"), TIME, level, "m", table if forced else None)
    return (fit_forced if forced else fit_decay)([recording], TUBE)


def coverage(trials, correlation_s, forced, table_noise_m=0.0):
    fits = [trial(seed, correlation_s, forced, table_noise_m).summary() for seed in range(trials)]
    return {
        key: float(np.mean([fit[key].low <= value <= fit[key].high for fit in fits])) for key, value in TRUTH.items()
    }
