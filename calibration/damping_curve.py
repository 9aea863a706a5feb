"""The total damping ratio against amplitude, found without assuming how it is split.

To the fitted equation is added a damping that is a free sum of powers of the amplitude, of either sign. It enters as
pushes made from the fitted motion, which are made afresh until the curve holds still.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.estimate import Estimate
from calibration.noise import POINTS_PER_CYCLE, white_size
from calibration.segment import Segment
from calibration.solver import FIRST_LOSS, FREQUENCY, GAIN, VISCOUS, Problem, Solution, solve
from physics.damper import equivalent_damping_ratio
from physics.quantities import Array

_POWERS = np.array([-1.0, 0.0, 0.6, 1.0, 2.0])
"""Dry friction, viscosity, a plate at small swings, the equation's own loss, and whatever grows faster."""
_PRIORS = (1.0, 2.0, 2.0, 2.0, 0.1, 0.05)
"""Of each power, in units of the typical damping; and last, of a stiffness that changes with the amplitude."""
SHAPES = len(_POWERS)
_METHOD_ERROR = 0.025
"""How well such a sum can follow a real curve. It widens every interval."""
_MOST_ROUNDS = 4
_MOST_CYCLES = 300
_LOOSEST = 0.3
_POINTS_PER_OCTAVE = 3


@dataclass(frozen=True)
class DampingPoint:
    amplitude: float
    damping_ratio: Estimate


@dataclass(frozen=True)
class DampingCurve:
    points: list[DampingPoint]
    surprise: float
    """χ² against the claim that the equation describes the curve."""
    friction: float
    """Standard deviations by which it lies above the equation at small swings, as real water's does."""
    departure: float
    """The furthest that it lies from the equation, as a fraction."""

    def at(self, amplitude: float) -> Estimate:
        amplitudes = [point.amplitude for point in self.points]
        ratios = [point.damping_ratio for point in self.points]
        ends = ([getattr(ratio, end) for ratio in ratios] for end in ("value", "low", "high"))
        return Estimate(*(float(np.interp(amplitude, amplitudes, values)) for values in ends))


def _while_swinging(segment: Segment, omega: float) -> tuple[Segment, float]:
    """Without a tail in which the liquid has stuck or is lost in noise, and the amplitude at which that begins."""
    from scipy.ndimage import uniform_filter1d

    level = segment.on_grid()
    cycle = round(min(max(math.tau / omega / segment.step_s, 4), 8 * POINTS_PER_CYCLE))
    turned = (level - uniform_filter1d(level, cycle)) * np.exp(1j * omega * segment.step_s * np.arange(len(level)))
    envelope = 2 * np.abs(uniform_filter1d(turned, cycle))
    floor = min(max(2 * white_size(segment.time_s, segment.level), 0.004 * envelope.max()), 0.1 * envelope.max())
    last = min(
        np.flatnonzero(envelope >= floor)[-1], int(np.argmax(envelope > 0.9 * envelope.max())) + _MOST_CYCLES * cycle
    )
    return segment.first(max(last, 2 * cycle) * segment.step_s), max(float(floor), 1e-30)


def _one_opening(solution: Solution, group: int) -> tuple[Problem, Array]:
    whole = solution.problem
    members = [index for index, each in enumerate(whole.groups) if each == group]
    shared = solution.values[:FIRST_LOSS].copy()
    shared[FREQUENCY] = solution.frequency(group).value
    shared[GAIN] *= (shared[FREQUENCY] / solution.values[FREQUENCY]) ** 2
    own = [solution.values[whole.own(index)] for index in members]
    problem = Problem(
        [whole.segments[index] for index in members],
        [0] * len(members),
        whole.template,
        viscous=False,
        quadratic=False,
        sensor=not max(whole.groups),
    )
    return problem, np.concatenate([shared, [solution.values[FIRST_LOSS + group]], *own])


def _amplitudes(history: Array, omega: float) -> Array:
    return np.hypot(history[0], history[1] / omega)


def _friction(free: Solution, shapes: slice) -> float:
    """The size of the 1/Y term over its standard deviation, were it the only one beside the equation's two."""
    kept = np.flatnonzero(np.isin(_POWERS, (-1, 0, 1)))
    precision = np.linalg.pinv(free.covariance[shapes, shapes], rcond=1e-14, hermitian=True)
    covariance = np.linalg.pinv(precision[np.ix_(kept, kept)], rcond=1e-14, hermitian=True)
    sizes = covariance @ (precision @ free.values[shapes])[kept]
    return float(sizes[0] / math.sqrt(max(covariance[0, 0], 1e-300)))


def damping_curve(solution: Solution, group: int) -> DampingCurve:
    problem, values = _one_opening(solution, group)
    omega = values[FREQUENCY]
    typical = max(solution.typical_amplitude(list(solution.problem.groups).index(group)), 1e-30)
    size = max(values[VISCOUS] + equivalent_damping_ratio(values[FIRST_LOSS], typical), 0.002)
    segments, floors = zip(*(_while_swinging(segment, omega) for segment in problem.segments), strict=True)
    problem = replace(problem, segments=segments)
    floor = max(floors)

    def pushes(history: Array) -> Array:
        relative = np.maximum(_amplitudes(history, omega), floor) / typical
        damping = -2 * omega * size * relative ** _POWERS[:, None] * history[1]
        return np.vstack([damping, -(omega**2) * relative * history[0]])

    histories = [problem.history(index, values) for index in range(len(segments))]
    values = np.r_[values, np.zeros(len(_PRIORS))]
    for _ in range(_MOST_ROUNDS):
        problem = replace(problem, pushes=[pushes(history) for history in histories], push_priors=_PRIORS)
        free = solve(problem, values, 12)
        values = free.values
        before = histories
        histories = [problem.history(index, values) for index in range(len(segments))]
        swings = [np.concatenate([_amplitudes(each, omega) for each in both]) for both in (before, histories)]
        if np.all(np.abs(swings[1] - swings[0]) < 0.03 * swings[1] + floor / 2):
            break

    lowest = max(float(swings[1].min()), 3 * floor)
    highest = max(0.92 * float(swings[1].max()), lowest)
    count = math.ceil(_POINTS_PER_OCTAVE * math.log2(highest / lowest)) + 1
    shapes = slice(problem.extras.start, problem.extras.start + SHAPES)
    points = []
    departure = 0.0
    for amplitude in np.geomspace(lowest, highest, count).tolist():
        direction = np.zeros(len(values))
        direction[VISCOUS] = 1
        direction[FIRST_LOSS] = equivalent_damping_ratio(1.0, amplitude)
        by_equation = float(direction @ values)
        direction[shapes] = size * (amplitude / typical) ** _POWERS
        found = free.estimate(direction)
        ratio = Estimate.around(found.value, math.hypot(found.half_width, _METHOD_ERROR * found.value), 0.0)
        points.append(DampingPoint(amplitude, ratio))
        if ratio.half_width < _LOOSEST * ratio.value:
            departure = max(departure, abs(by_equation / ratio.value - 1))
    firm = [point for point in points if point.damping_ratio.half_width < _LOOSEST * point.damping_ratio.value]
    nearest = min(points, key=lambda point: abs(point.amplitude - typical))
    return DampingCurve(firm or [nearest], free.surprise(shapes), _friction(free, shapes), departure)
