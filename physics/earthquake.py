"""Ground motions: scaling, a synthetic one, and their form for a table of limited stroke."""

import math
from dataclasses import dataclass, replace

import numpy as np

from physics.errors import InputError
from physics.quantities import GRAVITY_M_S2, Array, peak
from physics.signals import fade, second_difference


@dataclass(frozen=True)
class GroundMotion:
    name: str
    dt_s: float
    acceleration_m_s2: Array
    warnings: tuple[str, ...] = ()
    """What looked wrong with it as it was read."""

    @property
    def peak_m_s2(self) -> float:
        return peak(self.acceleration_m_s2)

    def scaled(self, peak_g: float | None = None, time_scale: float = 1.0) -> "GroundMotion":
        """Scaled to a peak, and lasting `time_scale` times as long with the same accelerations."""
        if not (peak_g is None or 0 < peak_g <= 100) or not 0.01 <= time_scale <= 100:
            raise InputError(
                f"a record needs a peak of 0 to 100 g and a time scale of 0.01 to 100, not {peak_g} and {time_scale}"
            )
        if peak_g is not None and self.peak_m_s2 == 0:
            raise InputError(f"{self.name} is all zeros, so it cannot be scaled to a peak")
        factor = 1.0 if peak_g is None else peak_g * GRAVITY_M_S2 / self.peak_m_s2
        return replace(self.times(factor), dt_s=self.dt_s * time_scale)

    def times(self, factor: float) -> "GroundMotion":
        return replace(self, acceleration_m_s2=self.acceleration_m_s2 * factor)


def _band(frequency_hz: Array, low_hz: float, high_hz: float) -> Array:
    """The gain of a fourth-order Butterworth band-pass run forwards and backwards."""
    low = (frequency_hz / low_hz) ** 8
    return low / (1 + low) / (1 + (frequency_hz / high_hz) ** 8)


def synthetic_earthquake(seed: int = 1, duration_s: float = 30.0, peak_g: float = 0.3) -> GroundMotion:
    """Seeded noise with a Kanai-Tajimi spectrum (2.5 Hz, damping 0.6), which builds up and dies away."""
    dt = 0.01
    time = np.arange(round(duration_s / dt)) * dt
    part = time / duration_s
    envelope = np.minimum((part / 0.1) ** 2, np.minimum(1, np.exp(-6 * (part - 0.35))))
    frequency = np.fft.rfftfreq(len(time), dt)
    ratio = frequency / 2.5
    soil = (1 + 1.2j * ratio) / (1 - ratio**2 + 1.2j * ratio)
    noise = np.fft.rfft(np.random.default_rng(seed).standard_normal(len(time)) * envelope)
    acceleration = np.fft.irfft(noise * soil * _band(frequency, 0.2, 15.0), len(time)) * fade(len(time), 50, 100)
    return GroundMotion(f"synthetic earthquake {seed}", dt, acceleration).scaled(peak_g)


def table_displacement(motion: GroundMotion, low_hz: float, high_hz: float, dt_s: float) -> Array:
    """A displacement, sampled at `dt_s`, that starts and ends at rest. Its gain within the band is 1.

    The record loses its mean and is band-passed without phase shift, which removes the drift of its double integral.
    The filter's tails are kept for half a corner period before and after the record, and faded to zero there.
    """
    from scipy.interpolate import CubicSpline

    lead = math.ceil(min(max(0.5 / low_hz, 1.0), 20.0) / motion.dt_s)
    record = motion.acceleration_m_s2 - motion.acceleration_m_s2.mean()
    padded = np.r_[np.zeros(lead), record, np.zeros(8 * lead)]
    frequency = np.fft.rfftfreq(len(padded), motion.dt_s)
    spectrum = -np.fft.rfft(padded) * _band(frequency, low_hz, high_hz) / (math.tau * np.maximum(frequency, 1e-9)) ** 2
    parts = math.ceil(motion.dt_s / dt_s)
    fine = parts * np.fft.irfft(spectrum, parts * len(padded))[: parts * (len(record) + 2 * lead)]
    time = np.arange(len(fine)) * motion.dt_s / parts
    displacement = CubicSpline(time, fine)(np.arange(0, time[-1], dt_s))
    ramp = round(lead * motion.dt_s / dt_s)
    displacement *= fade(len(displacement), ramp, ramp)
    achieved = peak(second_difference(displacement, dt_s))
    if achieved < 0.01 * motion.peak_m_s2 or achieved == 0:
        raise InputError(f"{motion.name} has almost no motion between {low_hz:g} and {high_hz:g} Hz. Widen that band")
    return displacement


def band_noise(seed: int, duration_s: float, low_hz: float, high_hz: float, dt_s: float) -> Array:
    """Seeded noise that is flat within a band, peaks at 1, and starts and ends at rest."""
    samples = max(round(duration_s / dt_s), 8)
    noise = np.fft.rfft(np.random.default_rng(seed).standard_normal(samples))
    values = np.fft.irfft(noise * _band(np.fft.rfftfreq(samples, dt_s), low_hz, high_hz), samples)
    ramp = min(round(1 / low_hz / dt_s), samples // 4)
    values *= fade(samples, ramp, ramp)
    return values / peak(values)
