"""Elastic response spectra."""

import math

import numpy as np

from physics.earthquake import GroundMotion
from physics.quantities import Array, peak
from physics.response import Loading, time_history
from physics.structure import oscillator
from physics.system import assemble

SPECTRUM_PERIODS_S = np.geomspace(0.05, 10, 70)


_COARSE = 10
"""With fewer samples than this to a period, straight lines between them lose over 3 % of the response."""
_FINER = 10


def _band_limited(motion: GroundMotion) -> Loading:
    from scipy.signal import resample

    padded = np.pad(motion.acceleration_m_s2, 32)
    return Loading.of(motion.dt_s / _FINER, resample(padded, _FINER * len(padded)))


def response_spectrum(motion: GroundMotion, periods_s: Array, damping_ratio: float = 0.05) -> Array:
    """Pseudo-acceleration ω² max|u|, in m/s², at each period. The peak may come in the free swing after the record."""
    as_recorded = Loading.of(motion.dt_s, motion.acceleration_m_s2)
    resampled = _band_limited(motion) if min(periods_s) < _COARSE * motion.dt_s else as_recorded
    spectrum = []
    for period in periods_s:
        loading = resampled if period < _COARSE * motion.dt_s else as_recorded
        rest = min(math.ceil(0.6 * period / loading.dt_s) + 1, 10**7)
        loading = Loading(loading.dt_s, np.pad(loading.rows, ((0, 0), (0, rest)))).refined(period / 40)
        system = assemble(oscillator(1.0, math.tau / period, damping_ratio))
        spectrum.append((math.tau / period) ** 2 * peak(time_history(system, loading).displacement_m))
    return np.array(spectrum)
