"""Fitting one segment with no starting guess."""

import math
from dataclasses import replace

import numpy as np

from calibration.noise import POINTS_PER_CYCLE
from calibration.segment import Segment
from calibration.solver import Problem, Solution, solve
from physics.damper import Absorber
from physics.quantities import Array
from physics.signals import fit_sine

_SMOOTHING = POINTS_PER_CYCLE / 16


def _regression(segment: Segment, coupling: float) -> tuple[float, float]:
    """ω and q from the equation itself, which is linear in them once the level is smoothed and differentiated."""
    from scipy.ndimage import gaussian_filter1d

    y, forcing = (gaussian_filter1d(v, _SMOOTHING, mode="nearest") for v in (segment.on_grid(), segment.loads[0]))
    velocity = np.gradient(y, segment.step_s)
    inner = slice(10, -10) if len(y) > 60 else slice(None)
    drag = np.abs(velocity) * velocity * (1 if segment.loss_shape is None else segment.loss_shape[: len(y)])
    terms = np.c_[y, drag, np.ones(len(y))][inner]
    sizes = np.abs(terms).max(axis=0) + 1e-300
    wanted = -np.gradient(velocity, segment.step_s) - coupling * forcing
    stiffness, loss, _ = np.linalg.lstsq(terms / sizes, wanted[inner])[0] / sizes
    return math.sqrt(max(stiffness, 0.0)), max(loss, 0.0)


def _start(segment: Segment, omega: float, loss: float, viscous: float, *, forced: bool) -> Array:
    count = max(int(np.searchsorted(segment.time_s, (0.25 if forced else 1.0) * math.tau / omega)), 6)
    time = segment.time_s[:count]
    level = segment.level[:count]
    if forced:
        offset = float(np.mean(segment.level))
        _, velocity, first = np.polyfit(time, level - offset, 2)
    else:
        offset, swing = fit_sine(time, level, omega)
        first = swing.imag
        velocity = omega * swing.real
    return np.array([omega, viscous, 1.0, 0.0, loss, first, velocity, offset, 0.0])


def fit_segment(segment: Segment, template: Absorber, near_rad_s: float, *, quadratic: bool = True) -> Solution:
    """Try a few starts on the first cycles, then lengthen the window, so that the phase never slips by a cycle."""
    forced = bool(template.coupling)
    size = max(float(np.ptp(segment.level)), 1e-30)
    window = (30 if forced else 5) * math.tau / near_rad_s
    head = segment.first(window)
    omega, loss = _regression(head, template.coupling)
    guesses = [(near_rad_s, 0.3 / size if quadratic else 0.0)]
    if near_rad_s / 2.5 < omega < 2.5 * near_rad_s:
        guesses.append((omega, loss if quadratic else 0.0))
    # A valve law can make the orifice act just like viscosity, so with a moving valve ζ stays as the rig has it.
    problem = Problem([head], [0], template, viscous=segment.loss_shape is None, quadratic=quadratic)
    viscous = template.viscous_damping_ratio
    best = min(
        (solve(problem, _start(head, *guess, viscous, forced=forced), 15) for guess in guesses), key=Solution.rms
    )
    while True:
        window *= 4
        head = segment.first(window)
        best = solve(replace(problem, segments=[head]), best.values)
        if head is segment:
            return best
