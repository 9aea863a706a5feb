"""Wind as forces against time: gusts of a standard spectrum, and vortex shedding."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from physics.quantities import Array

AIR_DENSITY_KG_M3 = 1.225
_DAVENPORT_LENGTH_M = 1200.0
_HIGHEST_GUST_HZ = 10.0


@dataclass(frozen=True)
class WindHistory:
    name: str
    dt_s: float
    forces_n: Mapping[int | None, Array]
    """By floor. None stands for the one floor that a test or a model loads by default."""
    warnings: tuple[str, ...] = ()

    @property
    def time_s(self) -> Array:
        return np.arange(len(next(iter(self.forces_n.values())))) * self.dt_s

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])


def gust_spectrum(name: str, hz: Array, speed_m_s: float, length_m: float) -> Array:
    """The one-sided density of the along-wind speed, over its variance."""
    time_s = (_DAVENPORT_LENGTH_M if name == "davenport" else length_m) / speed_m_s
    reduced = hz * time_s
    if name == "davenport":
        return time_s * 2 / 3 * reduced / (1 + reduced**2) ** (4 / 3)
    if name == "kaimal":
        return time_s * 4 / (1 + 6 * reduced) ** (5 / 3)
    return time_s * 4 / (1 + 70.8 * reduced**2) ** (5 / 6)


def gusts(name: str, speed_m_s: float, length_m: float, seed: int, samples: int, dt_s: float) -> Array:
    """The speed's departure from its mean, in standard deviations. Each harmonic has its size, and a random phase."""
    hz = np.fft.rfftfreq(samples, dt_s)
    density = np.where((hz > 0) & (hz <= _HIGHEST_GUST_HZ), gust_spectrum(name, hz, speed_m_s, length_m), 0.0)
    phases = np.random.default_rng(seed).uniform(0, math.tau, len(hz))
    return np.fft.irfft(np.sqrt(density * samples / (2 * dt_s)) * np.exp(1j * phases), samples)
