"""How closely one motion follows another."""

from dataclasses import dataclass

import numpy as np

from physics.errors import InputError
from physics.quantities import Array, peak, rms

_LONGEST_LAG_S = 1.0

_USUAL_LAG_S = 0.15


@dataclass(frozen=True)
class Tracking:
    """The lag, and errors as fractions of the target's RMS or peak (J1 to J3 of Silva et al. 2020)."""

    lag_s: float
    rms_error: float
    peak_error: float
    shifted_rms_error: float
    """What is left once the lag is taken out."""
    gain: float


@dataclass(frozen=True)
class SensorTracking(Tracking):
    """The same, once the measuring sensor's zero and sign are allowed for."""

    offset: float
    """The measured motion's zero against the target's, as the sensor reads it."""
    reversed: bool


def sensor_tracking(target: Array, measured: Array, dt_s: float) -> SensorTracking:
    """A reversed sine is also a sine half a period late, so where both fit, the likelier lag decides."""

    def with_sign(sign: float) -> SensorTracking:
        centred = sign * (measured - measured.mean()) + target.mean()
        index = np.arange(len(target))
        aligned = np.interp(index - tracking(target, centred, dt_s).lag_s / dt_s, index, target)
        offset = float(np.polyfit(aligned, measured, 1)[1])
        return SensorTracking(
            **vars(tracking(target, sign * (measured - offset), dt_s)), offset=offset, reversed=sign < 0
        )

    upright = with_sign(1.0)
    flipped = with_sign(-1.0)
    if flipped.shifted_rms_error > 1.3 * upright.shifted_rms_error:
        return upright
    if flipped.shifted_rms_error < 0.7 * upright.shifted_rms_error:
        return flipped
    is_likelier = -2 * dt_s <= flipped.lag_s and not -2 * dt_s <= upright.lag_s <= max(flipped.lag_s, _USUAL_LAG_S)
    return flipped if is_likelier else upright


def tracking(target: Array, achieved: Array, dt_s: float) -> Tracking:
    """The lag is the shift, to a fraction of a sample, with the least squared error."""
    from scipy.optimize import minimize_scalar
    from scipy.signal import correlate

    if len(target) < 8 or np.ptp(target) == 0:
        raise InputError("the target does not move, so there is no tracking to measure")
    index = np.arange(len(target))
    reach = min(len(target) // 4, max(round(_LONGEST_LAG_S / dt_s), 2))
    match = correlate(achieved - achieved.mean(), target - target.mean(), method="fft")
    coarse = int(np.argmax(match[len(target) - 1 - reach : len(target) + reach])) - reach

    def shifted(lag: float) -> Array:
        return np.interp(index - lag, index, target)

    width = max(2.0, 0.03 / dt_s)
    bounds = (coarse - width, coarse + width)
    lag = float(minimize_scalar(lambda lag: rms(achieved - shifted(lag)), bounds=bounds, options={"xatol": 1e-3}).x)
    aligned = shifted(lag)
    return Tracking(
        lag_s=lag * dt_s,
        rms_error=rms(achieved - target) / rms(target),
        peak_error=peak(achieved - target) / peak(target),
        shifted_rms_error=rms(achieved - aligned) / rms(target),
        gain=float(np.cov(aligned, achieved)[0, 1] / np.var(aligned, ddof=1)),
    )
