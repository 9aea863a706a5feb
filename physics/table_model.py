"""A table as a delay and a few poles, and the inverse that makes it follow a target."""

import math
from dataclasses import dataclass

import numpy as np

from physics.quantities import Array

_BEYOND_BAND = 1.3
_STEEPNESS = 12
_MOST_BOOST = 20.0


@dataclass(frozen=True)
class TableModel:
    """position / command = exp(−s delay) / (p₀ + p₁s + p₂s² + …)."""

    delay_s: float
    denominator: tuple[float, ...]
    """p₀ first."""
    trusted_hz: float

    @property
    def lag_s(self) -> float:
        """Of a slow motion."""
        return self.delay_s + (self.denominator[1] / self.denominator[0] if len(self.denominator) > 1 else 0.0)

    def response(self, s: np.ndarray) -> np.ndarray:
        return np.exp(-s * self.delay_s) / np.polyval(self.denominator[::-1], s)

    def inverse(self, s: np.ndarray) -> np.ndarray:
        """Beyond the trusted band it falls back to a plain lead, so that nothing is amplified there."""
        within = 1 / (1 + (np.abs(s) / (math.tau * _BEYOND_BAND * self.trusted_hz)) ** _STEEPNESS)
        poles = np.polyval(self.denominator[::-1], s)
        poles = poles / np.maximum(np.abs(poles) / _MOST_BOOST, 1.0)
        return np.exp(s * self.delay_s) * (within * poles + (1 - within) * self.denominator[0])

    def drive_for(self, target: Array, dt_s: float) -> Array:
        """For a target that starts and ends at rest."""
        size = 2 * len(target)
        s = 1j * math.tau * np.fft.rfftfreq(size, dt_s)
        return np.fft.irfft(np.fft.rfft(target, size) * self.inverse(s), size)[: len(target)]
