"""What the residuals say about the noise, colour included."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from physics.quantities import Array, rms

_HIGHEST_ORDER = 12

POINTS_PER_CYCLE = 48
_RESONANCE = math.tau / POINTS_PER_CYCLE


@dataclass(frozen=True)
class Noise:
    """An autoregressive process: `polynomial` applied to it leaves white noise of size `innovation`."""

    polynomial: Array
    innovation: float
    degrees_of_freedom: float

    def size_at(self, radians_per_sample: float) -> float:
        """The white noise that would disturb a fit at this frequency as much."""
        turns = np.exp(-1j * radians_per_sample * np.arange(len(self.polynomial)))
        return self.innovation / abs(complex(self.polynomial @ turns))

    def weigh(self, jacobian: Array) -> Array:
        """JᵀΣJ, with Σ the noise's covariance."""
        from scipy.signal import lfilter

        padded = np.r_[jacobian[::-1], np.zeros((min(len(jacobian), 2000), jacobian.shape[1]))]
        filtered = self.innovation * lfilter([1.0], self.polynomial, padded, axis=0)
        return filtered.T @ filtered


def fit_noise(stretches: Sequence[Array], parameters: int, floor: float) -> Noise:
    """Burg's method, at the order that the Hannan-Quinn criterion picks.

    `parameters` were fitted to each stretch of residuals. `floor` is the least size to believe.
    """
    count = sum(map(len, stretches))
    pairs = [(residuals[1:], residuals[:-1]) for residuals in stretches]
    polynomial = np.ones(1)
    variance = max(sum(float(each @ each) for each in stretches) / count, floor**2)
    best = count * math.log(variance), polynomial, variance
    for order in range(1, min(_HIGHEST_ORDER, min(map(len, stretches)) // 12) + 1):
        shared = sum(float(forward @ backward) for forward, backward in pairs)
        total = sum(float(forward @ forward + backward @ backward) for forward, backward in pairs)
        reflection = -2 * shared / (total + count * floor**2)
        polynomial = np.r_[polynomial, 0] + reflection * np.r_[polynomial, 0][::-1]
        variance *= max(1 - reflection**2, 1e-12)
        pairs = [
            ((forward + reflection * backward)[1:], (backward + reflection * forward)[:-1])
            for forward, backward in pairs
        ]
        score = count * math.log(variance) + 2 * order * math.log(math.log(count))
        if score < best[0]:
            best = score, polynomial, variance
    _, polynomial, variance = best
    # A fitted swing takes up the noise at its own frequency. Where that is the loudest, it takes more than its share.
    loudness = (
        Noise(polynomial, math.sqrt(variance), 1).size_at(_RESONANCE) / max(rms(np.concatenate(stretches)), floor)
    ) ** 2
    taken = parameters * len(stretches) * (min(max(loudness, 1.0), 6.0) if len(stretches) > 1 else 1)
    spare = max(count - taken - len(polynomial) + 1, 1)
    return Noise(polynomial, math.sqrt(variance * count / spare), spare / (2 * len(polynomial) - 1))


def white_size(time_s: Array, values: Array) -> float:
    """The white noise on a smooth signal, from its sixth divided differences, which the signal hardly reaches."""
    windows = np.arange(0, len(values) - 6, len(values) // 5000 + 1)[:, None] + np.arange(7)
    windows = windows[np.all(np.diff(time_s[windows]) > 0, axis=1)]
    if not len(windows):
        return 0.0
    times = (time_s[windows] - time_s[windows[:, :1]]) / np.median(np.diff(time_s[windows]))
    weights = 1 / np.prod(times[:, :, None] - times[:, None, :] + np.eye(7), axis=2)
    differences = np.sum(weights * values[windows], axis=1) / np.linalg.norm(weights, axis=1)
    return 1.48 * float(np.median(np.abs(differences)))
