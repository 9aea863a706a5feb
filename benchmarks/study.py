"""A study of Sadek's size, and the integrator's throughput against SciPy's solve_ivp at the same accuracy.

python -m benchmarks.study [FOLDER]    its records are repeated up to 72; without one, synthetic ones of 40 s
"""

import itertools
import math
import sys
from pathlib import Path

import numpy as np

from benchmarks.measuring import show, timed
from design.study import Ranges, read_folder, run_study
from physics.earthquake import synthetic_earthquake
from physics.response import Loading, resolving_step_s, time_history
from physics.sizing import open_length_m, uniform_tube
from physics.structure import oscillator
from physics.system import assemble
from tests import reference


def against_solve_ivp(motion, period_s):
    """SciPy gets the loosest tolerance that is as accurate as ours, or good to 1e-4 if ours is better than that."""
    omega = math.tau / period_s
    tube = uniform_tube(open_length_m(0.97 * omega), 0.8, 0.02)
    system = assemble(oscillator(1.0, omega, 0.02), [tube.absorber(0.29)])
    loading = Loading.of(motion.dt_s, motion.acceleration_m_s2)

    def ours():
        return time_history(system, loading.refined(resolving_step_s(system)))

    def scipy(tolerance):
        shape = (tube.horizontal_length_m, tube.length_m, tube.area_m2)
        arguments = loading.time_s, motion.acceleration_m_s2, [1.0], [omega**2], 0.02, 0.29, 1, 0.97 * omega, shape
        return reference.building_history(*arguments, rtol=tolerance, atol=1e-3 * tolerance / omega**2)[0]

    exact, (response, seconds) = scipy(1e-9), min((timed(ours) for _ in range(5)), key=lambda pair: pair[1])
    error = reference.relative_rms(np.interp(loading.time_s, response.time_s, response.displacement_m[0]), exact)
    for tolerance in 10.0 ** -np.arange(3, 8.5, 0.5):
        theirs, their_seconds = timed(lambda tolerance=tolerance: scipy(tolerance))
        if (their_error := reference.relative_rms(theirs, exact)) <= max(error, 1e-4):
            break
    show(
        f"period {period_s} s",
        our_error=error,
        their_error=their_error,
        our_s=seconds,
        their_s=their_seconds,
        ratio=their_seconds / seconds,
    )


def main(folder=None):
    motions = (
        list(read_folder(Path(folder), "g", None)[0].values())
        if folder
        else [synthetic_earthquake(k, 40) for k in range(72)]
    )
    many = {str(k): motion for k, motion in zip(range(72), itertools.cycle(motions))}
    found, seconds = timed(lambda: run_study(many, Ranges()))
    show("study", different_records=len(motions), histories=72 * len(found.rows), seconds=seconds)
    for period_s in (0.3, 1.0, 3.0):
        against_solve_ivp(synthetic_earthquake(1, 40, 0.25), period_s)


if __name__ == "__main__":
    main(*sys.argv[1:])
