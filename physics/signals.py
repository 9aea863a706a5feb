"""Smooth ramps and the few operations on sampled signals that several packages share."""

import numpy as np

from physics.quantities import Array


def smooth_step(part: float) -> float:
    """0 to 1 as `part` goes from 0 to 1, with no jump in slope or curvature at either end."""
    return 0.0 if part <= 0 else 1.0 if part >= 1 else part * part * part * (10 + part * (6 * part - 15))


def fade(samples: int, rise: int, fall: int) -> Array:
    """A window that is 1 but for a smooth step at each end."""
    index = np.arange(samples)
    part = np.clip(np.minimum(index / max(rise, 1), index[::-1] / max(fall, 1)), 0, 1)
    return part**3 * (10 + part * (6 * part - 15))


def second_difference(values: Array, dt_s: float) -> Array:
    """The acceleration of a motion that is at rest before and after its samples."""
    return np.diff(np.r_[values[0], values, values[-1]], 2) / dt_s**2


def block_means(values: Array, size: int) -> Array:
    """The mean of each whole block of `size` samples."""
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


def extremes(values: Array, most: int) -> np.ndarray:
    """Indices of at most about `most` samples that keep every peak and trough, for drawing a long trace."""
    size = 2 * len(values) // most
    if size < 3:
        return np.arange(len(values))
    blocks = values[: len(values) // size * size].reshape(-1, size)
    pairs = np.sort(np.c_[blocks.argmin(axis=1), blocks.argmax(axis=1)], axis=1)
    return np.r_[(pairs + size * np.arange(len(blocks))[:, None]).ravel(), len(values) - 1]


def fit_sine(time_s: Array, values: Array, frequency_rad_s: float) -> tuple[float, complex]:
    """The offset, and the complex amplitude A in `offset + Im(A exp(iωt))`, by least squares."""
    angle = frequency_rad_s * time_s
    basis = np.c_[np.ones(len(angle)), np.sin(angle), np.cos(angle)]
    offset, sine, cosine = np.linalg.lstsq(basis, values)[0]
    return float(offset), complex(sine, cosine)


def smoothed(values: Array, width: float) -> Array:
    """By a Gaussian whose standard deviation is `width` samples."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(values, width, mode="nearest")
