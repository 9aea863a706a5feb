"""Spectra and frequency responses of measured signals, by SciPy's Welch estimators."""

from dataclasses import dataclass

import numpy as np

from physics.quantities import Array


@dataclass(frozen=True)
class MeasuredResponse:
    frequency_hz: Array
    response: np.ndarray
    coherence: Array


def _window(samples: int, dt_s: float, window_s: float) -> dict[str, float]:
    """Short enough for several averages, without which a coherence is 1 whatever the signals."""
    length = max(min(round(window_s / dt_s), samples // 4), 8)
    return {"fs": 1 / dt_s, "nperseg": length, "noverlap": 3 * length // 4}


def power_spectrum(values: Array, dt_s: float, window_s: float) -> tuple[Array, Array]:
    """Hz, and the one-sided density."""
    from scipy.signal import welch

    return welch(values, **_window(len(values), dt_s, window_s))


def measured_frequency_response(
    cause: Array, effect: Array, dt_s: float, window_s: float, band_hz: tuple[float, float]
) -> MeasuredResponse:
    """The H₁ estimate."""
    from scipy.signal import csd

    hz, cross = csd(cause, effect, **_window(len(cause), dt_s, window_s))
    causes, effects = (power_spectrum(values, dt_s, window_s)[1] + 1e-300 for values in (cause, effect))
    band = (hz >= band_hz[0]) & (hz <= band_hz[1])
    return MeasuredResponse(hz[band], (cross / causes)[band], (np.abs(cross) ** 2 / causes / effects)[band])
