"""A study of Sadek's size, and the integrator's throughput against SciPy's solve_ivp at the same accuracy.

python -m benchmarks.study [FOLDER]    its records are repeated up to 72; without one, synthetic ones of 40 s
"""

import itertools
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lsim

from benchmarks.measuring import show, timed
from design.study import Ranges, read_folder, run_study
from physics.damper import Absorber
from physics.earthquake import synthetic_earthquake
from physics.response import Loading, resolving_step_s, time_history
from physics.sizing import open_length_m, uniform_tube
from physics.structure import oscillator, shear_building
from physics.system import assemble
from tests import reference

_BETA = 0.004
"""The building's damping, over its stiffness."""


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


def by_opensees(ops, motion, masses, springs, damper, parts):
    """The top floor of a shear building with a linear damper on it, by Newmark's method in `parts` steps a sample."""
    top = len(masses)
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    stiffness = damper.mass_kg * damper.natural_frequency_rad_s**2
    dashpot = 2 * damper.viscous_damping_ratio * stiffness / damper.natural_frequency_rad_s
    storeys = [*((m, k, _BETA * k) for m, k in zip(masses, springs, strict=True)), (damper.mass_kg, stiffness, dashpot)]
    for node, (mass, spring, viscous) in enumerate(storeys, 1):
        ops.node(node, 0.0, "-mass", mass)
        ops.uniaxialMaterial("Elastic", node, spring, viscous)
        ops.element("zeroLength", node, node - 1, node, "-mat", node, "-dir", 1)
    ops.timeSeries("Path", 1, "-dt", motion.dt_s, "-values", *motion.acceleration_m_s2.tolist())
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    for command, *choice in (("constraints", "Plain"), ("numberer", "Plain"), ("system", "BandSPD")):
        getattr(ops, command)(*choice)
    ops.algorithm("Linear", "-factorOnce")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    history = [0.0]
    for _ in motion.acceleration_m_s2[1:]:
        ops.analyze(parts, motion.dt_s / parts)
        history.append(ops.nodeDisp(top, 1))
    return np.array(history)


def against_opensees(ops, motion, name, masses, springs):
    """It gets the longest step that is as accurate as ours, or good to 1e-3 if ours is better than that."""
    bare = shear_building(masses, springs, 0.0)
    structure = replace(bare, damping=_BETA * bare.stiffness)
    omega = structure.modes().frequencies_rad_s[0]
    damper = Absorber(0.02 * sum(masses), 0.97 * omega, viscous_damping_ratio=0.08, floor=len(masses))
    system, loading = assemble(structure, [damper]), Loading.of(motion.dt_s, motion.acceleration_m_s2)
    matrices = (
        system.state_matrix(),
        system.state_input(system.loads[:, 0])[:, None],
        np.eye(2 * system.size)[len(masses) - 1],
        0,
    )
    exact = lsim(matrices, motion.acceleration_m_s2, loading.time_s)[1]
    response, seconds = min((timed(lambda: time_history(system, loading)) for _ in range(5)), key=lambda pair: pair[1])
    error = reference.relative_rms(response.displacement_m[-1], exact)
    for parts in (1, 2, 4, 8, 16, 32):
        trials = (timed(lambda parts=parts: by_opensees(ops, motion, masses, springs, damper, parts)) for _ in range(3))
        theirs, their_seconds = min(trials, key=lambda pair: pair[1])
        if (their_error := reference.relative_rms(theirs, exact)) <= max(error, 1e-3):
            break
    show(
        f"OpenSeesPy, {name}",
        our_error=error,
        their_error=their_error,
        their_steps=parts,
        ratio=their_seconds / seconds,
    )


def beside_opensees():
    try:
        import openseespy.opensees as ops
    except (ImportError, RuntimeError):
        print("OpenSeesPy is not installed, so it is not timed.")
        return
    motion = synthetic_earthquake(1, 40, 0.25)
    for period_s in (0.3, 1.0, 3.0):
        against_opensees(ops, motion, f"period {period_s} s", [1000.0], [1000 * (math.tau / period_s) ** 2])
    against_opensees(ops, motion, "ten storeys", *reference.TEN_STOREYS.values())


def main(folder=None):
    beside_opensees()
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
