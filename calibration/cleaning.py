"""Samples that must not be fitted: spikes, and stretches where the sensor clipped."""

from dataclasses import replace

import numpy as np

from calibration.noise import white_size
from calibration.recording import Recording
from physics.quantities import Array


def _clipped(level: Array) -> np.ndarray:
    """A rail shows as several flat tops at exactly one value, holding more samples than the band beneath them."""
    clipped = np.zeros(len(level), dtype=bool)
    for values in (level, -level):
        top, band = values.max(), 0.02 * np.ptp(values)
        at_top = values == top
        beneath = np.count_nonzero((values > top - band) & ~at_top)
        flat = at_top[2:] & at_top[1:-1] & at_top[:-2]
        if np.count_nonzero(flat[1:] & ~flat[:-1]) >= 2 and np.count_nonzero(at_top) > beneath > 0:
            clipped |= at_top
    return clipped


def _spikes(time_s: Array, level: Array) -> np.ndarray:
    """Lone samples that stand far from their neighbours, measured against both the noise and the motion."""
    from scipy.ndimage import median_filter

    smooth = median_filter(level, 5, mode="nearest")
    noise = white_size(time_s, level)
    spikes = np.abs(level - smooth) > max(10 * noise, 0.2 * np.ptp(smooth))
    return spikes & (np.mean(spikes) < 0.02)


def cleaned(recording: Recording) -> Recording:
    name = recording.path.name
    if (spikes := _spikes(recording.time_s, recording.level)).any():
        note = f"{name}: {np.count_nonzero(spikes)} spike(s) were left out"
        recording = replace(recording.keep(~spikes), warnings=[*recording.warnings, note])
    if (clipped := _clipped(recording.level)).any():
        note = f"{name}: the sensor clipped in {np.count_nonzero(clipped)} samples, which were left out"
        recording = replace(recording.keep(~clipped), warnings=[*recording.warnings, note])
    return recording
