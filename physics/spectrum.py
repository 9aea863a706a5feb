"""Elastic response spectra."""

import math

import numpy as np

from physics.earthquake import GroundMotion
from physics.quantities import Array, peak
from physics.response import Loading, time_history
from physics.structure import oscillator
from physics.system import assemble

SPECTRUM_PERIODS_S = np.geomspace(0.05, 10, 70)


def response_spectrum(motion: GroundMotion, periods_s: Array, damping_ratio: float = 0.05) -> Array:
    """Pseudo-acceleration ω² max|u|, in m/s², at each period."""
    loading = Loading.of(motion.dt_s, motion.acceleration_m_s2)
    spectrum = []
    for period in periods_s:
        system = assemble(oscillator(1.0, math.tau / period, damping_ratio))
        spectrum.append(
            (math.tau / period) ** 2 * peak(time_history(system, loading.refined(period / 40)).displacement_m)
        )
    return np.array(spectrum)
