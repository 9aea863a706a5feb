"""The frequency at which a recording oscillates, found with no guess."""

import math

import numpy as np

from physics.errors import InputError
from physics.quantities import Array

_FEWEST_SAMPLES = 8


def _tallest_resonance(values: Array, step_s: float) -> tuple[float, float]:
    """Its height in the spectrum, and its frequency. Where no peak stands out, a height of 0 and the likeliest one."""
    from scipy.signal import find_peaks

    count = len(values)
    values = values - np.linspace(values[: count // 10 + 1].mean(), values[-count // 10 :].mean(), count)
    size = 2 ** math.ceil(math.log2(count) + (2 if count < 2**18 else 0))
    spectrum = np.abs(np.fft.rfft(values, size))
    frequency = math.tau * np.fft.rfftfreq(size, step_s)
    spectrum[frequency < math.tau / (count * step_s)] = 0
    # A step, a hold or a drift falls as 1/ω. Times ω it is flat, and only a true resonance stands out of it.
    rate = spectrum * frequency
    peaks = find_peaks(spectrum)[0]
    tallest = peaks[np.argsort(-spectrum[peaks])[:200]].tolist() or [int(np.argmax(spectrum))]
    for at in tallest:
        if rate[at] > 3.5 * np.median(rate[at // 3 : 3 * at + 1]):
            return float(spectrum[at]), float(frequency[at])
    return 0.0, float(frequency[max(max(tallest[:5], key=lambda at: rate[at]), 1)])


def dominant_frequency(time_s: Array, values: Array) -> float:
    """In rad/s, among those with a cycle or more in the record."""
    step = max(float(np.median(np.diff(time_s))), (time_s[-1] - time_s[0]) / 2**22)
    if not step > 0:
        raise InputError("the recording's times do not advance")
    even = np.interp(np.arange(time_s[0], time_s[-1], step), time_s, values)
    if len(even) < _FEWEST_SAMPLES:
        raise InputError("the recording has too few distinct times to hold an oscillation")
    # Behind a tight orifice the release dwarfs the swings that follow it, so those are also looked at alone.
    away = even - np.median(even[-len(even) // 5 :])
    furthest = int(np.argmax(np.abs(away)))
    after = even[furthest + int(np.argmax(away[furthest:] * away[furthest] <= 0)) :]
    parts = (even, after) if len(after) >= _FEWEST_SAMPLES else (even,)
    return max((_tallest_resonance(part, step) for part in parts), key=lambda found: found[0])[1]
