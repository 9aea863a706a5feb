"""Samples that must not be fitted: spikes, marks for a missing reading, and stretches where the sensor clipped."""

import math
from dataclasses import replace

import numpy as np

from calibration.recording import Recording
from physics.errors import InputError
from physics.quantities import Array

_FEWEST_READINGS = 20
_LONGEST_SPIKE_S = 0.3
_HARMLESS = 0.03
"""Of the motion's range. Anything smaller is left in, as noise."""
_MOST_FALSE = 0.1
_CHANCE = 1.25
"""A gauge that loses a tenth of its readings loses a little more than that in some recordings."""


def _clipped(level: Array) -> np.ndarray:
    """A rail shows as several flat tops at exactly one value, holding more samples than the band beneath them."""
    clipped = np.zeros(len(level), dtype=bool)
    for values in (level, -level):
        top = values.max()
        band = 0.02 * np.ptp(values)
        at_top = values == top
        beneath = np.count_nonzero((values > top - band) & ~at_top)
        flat = at_top[2:] & at_top[1:-1] & at_top[:-2]
        if np.count_nonzero(flat[1:] & ~flat[:-1]) >= 2 and np.count_nonzero(at_top) > beneath > 0:
            clipped |= at_top
    return clipped


def _outliers(values: Array, brief: np.ndarray) -> tuple[np.ndarray, float]:
    """Those that stand far from their neighbours, against both the noise and the motion; and that noise's reach."""
    from scipy.ndimage import median_filter

    steps = np.abs(np.diff(values, append=values[-2]))
    rough = float(np.quantile(np.abs(np.diff(values, 4)), 0.3)) / (0.385 * math.sqrt(70))  # As white noise would be.
    smooth = median_filter(values, 7, mode="mirror")
    reach = max(8 * rough, 3.5 * float(steps.min()), _HARMLESS * float(np.ptp(np.quantile(smooth, (0.05, 0.95)))))
    distance = np.abs(values - smooth)
    nearby = np.flatnonzero(distance > reach)
    around = np.clip(nearby[:, None] + np.arange(-10, 11), 0, len(values) - 1)
    found = np.zeros(len(values), dtype=bool)
    found[nearby] = distance[nearby] > 5 * np.median(steps[around], axis=1)
    # A steep first or last sample has neighbours on one side only, so it is judged by the line through them.
    for end, inner in ((0, 1), (-1, -1)):
        found[end] &= abs(values[end] - values[end + inner]) > 5 * abs(values[end + inner] - values[end + 2 * inner])
    return found & brief, reach


def _marked(values: Array, mark: float, reach: float) -> np.ndarray:
    """Where the mark stands although the readings on each side say that the level was elsewhere."""
    is_mark = values == mark
    others = np.flatnonzero(~is_mark)
    return is_mark & (np.abs(np.interp(np.arange(len(values)), others, values[others]) - mark) > reach / 2)


def false_readings(time_s: Array, level: Array) -> np.ndarray:
    """A reading that a slow gauge holds for many samples is judged as one."""
    starts = np.flatnonzero(np.diff(level, prepend=np.nan) != 0)
    if len(starts) < _FEWEST_READINGS:
        return np.zeros(len(level), dtype=bool)
    values = level[starts]
    counts = np.diff(starts, append=len(level))
    brief = (counts <= 5) | (time_s[starts + counts - 1] - time_s[starts] < _LONGEST_SPIKE_S)
    found, reach = _outliers(values, brief)
    kinds, repeats = np.unique(values[found], return_counts=True)
    marks = set(kinds[repeats >= max(3, 0.2 * found.sum())].tolist())
    for extreme in (values.min(), values.max()):
        rest = values[values != extreme]
        if min(abs(rest - extreme)) > 3 * np.ptp(rest):
            marks.add(extreme)
    for mark in marks:
        found |= _marked(values, mark, reach)
    if found.any() and np.count_nonzero(~found) >= _FEWEST_READINGS:  # Some hide behind their neighbours.
        found[~found] = _outliers(values[~found], brief[~found])[0]
    return np.repeat(found, counts)


def cleaned(recording: Recording) -> Recording:
    name = recording.path.name
    if (false := false_readings(recording.time_s, recording.level)).any():
        if np.mean(false) > _CHANCE * _MOST_FALSE:
            raise InputError(
                f"{recording.path}: {np.mean(false):.0%} of the samples are spikes or marks for a missing "
                f"reading, such "
                f"as {recording.level[false][0]:g}. At most {_MOST_FALSE:.0%} can be left out. Check the sensor"
            )
        note = f"{name}: {np.count_nonzero(false)} spike(s) or marks for a missing reading were left out"
        recording = replace(recording.keep(~false), warnings=[*recording.warnings, note])
    if (clipped := _clipped(recording.level)).any():
        note = f"{name}: the sensor clipped in {np.count_nonzero(clipped)} samples, which were left out"
        recording = replace(recording.keep(~clipped), warnings=[*recording.warnings, note])
    return recording
