"""Least squares of the damper's equation on one or several segments, with a covariance that allows for noise colour.

Shared by all segments: ω, ζ, and for forced motion a gain and a lag between the two sensors. Shared by each opening: q.
Of each segment: its first level and velocity, and the sensor's offset and drift.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.noise import Noise, fit_noise
from calibration.segment import Segment
from physics.damper import Absorber
from physics.quantities import Array, peak, rms

FREQUENCY, VISCOUS, GAIN, LAG, FIRST_LOSS = range(5)
_OWN = 4
_CLEAR_SIGNAL = 15.0
_GAIN_PRIOR, _LAG_PRIOR_S = 0.03, 0.02
"""One standard deviation of what is believed beforehand. They matter only where the data cannot tell."""


@dataclass(frozen=True)
class Problem:
    segments: Sequence[Segment]
    groups: Sequence[int]
    """For each segment, the index of its quadratic damping."""
    template: Absorber
    """The geometry: coupling, gas spring and so on. A coupling of 0 means free motion."""
    viscous: bool = True
    quadratic: bool = True

    def own(self, index: int) -> slice:
        start = FIRST_LOSS + max(self.groups) + 1 + _OWN * index
        return slice(start, start + _OWN)

    def free(self) -> np.ndarray:
        free = np.ones(self.own(len(self.segments) - 1).stop, dtype=bool)
        free[[GAIN, LAG]], free[VISCOUS] = bool(self.template.coupling), self.viscous
        free[FIRST_LOSS : self.own(0).start] = self.quadratic
        return free

    def model(self, index: int, values: Array) -> Array:
        segment, (level, velocity, offset, drift) = self.segments[index], values[self.own(index)]
        absorber = replace(
            self.template,
            natural_frequency_rad_s=values[FREQUENCY],
            viscous_damping_ratio=values[VISCOUS],
            coupling=self.template.coupling * values[GAIN],
            quadratic_damping_per_m=values[FIRST_LOSS + self.groups[index]],
        )
        return segment.simulate(absorber, level, velocity, values[LAG]) + offset + drift * segment.time_s

    def residuals(self, index: int, values: Array) -> Array:
        segment = self.segments[index]
        misfit = np.nan_to_num(self.model(index, values) - segment.level, nan=1e30)
        return segment.weight * np.clip(misfit, -1e30, 1e30)

    def scales(self, values: Array) -> Array:
        """A natural size for each parameter."""
        scales, omega = np.ones(len(values)), values[FREQUENCY]
        scales[FREQUENCY], scales[LAG] = omega, 1 / omega
        for index, segment in enumerate(self.segments):
            size = max(float(np.ptp(segment.level)), 1e-30)
            scales[self.own(index)] = size, size * omega, size, size / segment.duration_s
            scales[FIRST_LOSS + self.groups[index]] = max(1 / size, values[FIRST_LOSS + self.groups[index]])
        return scales

    def jacobian(self, index: int, values: Array, residuals: Array) -> tuple[np.ndarray, Array]:
        """The free parameters that this segment depends on, and its residuals' slopes against them."""
        segment, own, free, scales = self.segments[index], self.own(index), self.free(), self.scales(values)
        places = [p for p in (*range(FIRST_LOSS), FIRST_LOSS + self.groups[index], own.start, own.start + 1) if free[p]]
        columns = []
        for place in places:
            nudged = values.copy()
            nudged[place] += 1e-7 * scales[place]
            columns.append((self.residuals(index, nudged) - residuals) / (1e-7 * scales[place]))
        columns += [segment.weight, segment.weight * segment.time_s]
        return np.array([*places, own.start + 2, own.start + 3]), np.array(columns).T

    def weigh_load_noise(self, index: int, values: Array, jacobian: Array) -> Array:
        """JᵀΣJ for the table sensor's noise, which the model takes for motion and so turns into swings.

        The fit absorbs those swings, so the residuals do not show them. They follow the equation linearised about the
        fitted motion: (1 + d) e[k+1] − 2 cos(ωh) e[k] + (1 − d) e[k−1] = κ h² noise[k], with d = (ζω + q|ẏ|) h.
        """
        from scipy.linalg import solve_banded

        segment, omega = self.segments[index], values[FREQUENCY]
        step, count = segment.step_s, segment.loads.shape[1]
        velocity = np.gradient(self.model(index, values), segment.time_s)
        speed = np.abs(np.interp(np.arange(-1, count - 1) * step, segment.time_s, velocity))
        d = step * (values[VISCOUS] * omega + values[FIRST_LOSS + self.groups[index]] * speed)
        on_grid = np.zeros((count, jacobian.shape[1]))
        np.add.at(on_grid, (segment.time_s / step).astype(int), segment.weight[:, None] * jacobian)
        transposed = np.array([1 - d, np.full(count, -2 * math.cos(omega * step)), 1 + d])
        swings = solve_banded((0, 2), transposed, on_grid, check_finite=False)
        return (self.template.coupling * segment.load_noise_m_s2 * step**2) ** 2 * swings.T @ swings

    def noise(self, index: int, residuals: Array) -> Noise:
        return fit_noise(residuals, 7, 1e-7 * max(peak(self.segments[index].level), 1e-30))


@dataclass(frozen=True)
class Solution:
    problem: Problem
    values: Array
    covariance: Array
    degrees_of_freedom: float

    def rms(self, index: int = 0) -> float:
        return rms(self.problem.residuals(index, self.values))

    def noise_at_resonance(self, index: int) -> float:
        noise = self.problem.noise(index, self.problem.residuals(index, self.values))
        return noise.size_at(self.values[FREQUENCY] * self.problem.segments[index].step_s)

    def stands_out(self, index: int) -> bool:
        """Whether the fitted swings are far more than noise could mimic, however long the quiet around them."""
        segment, (_, _, offset, drift) = self.problem.segments[index], self.values[self.problem.own(index)]
        swings = segment.weight * (self.problem.model(index, self.values) - offset - drift * segment.time_s)
        return bool(np.linalg.norm(swings) > _CLEAR_SIGNAL * self.noise_at_resonance(index))

    def is_structured(self, index: int) -> bool:
        """Whether the residuals are much more than their own sample-to-sample noise."""
        residuals = self.problem.residuals(index, self.values)
        return rms(residuals) > 1.5 * rms(np.diff(residuals, 2)) / math.sqrt(6)


def _prior(size: int) -> tuple[Array, Array]:
    centre, precision = np.zeros((2, size))
    centre[GAIN], precision[GAIN], precision[LAG] = 1.0, _GAIN_PRIOR**-2, _LAG_PRIOR_S**-2
    return centre, precision


def solve(problem: Problem, start: Array, iterations: int = 40) -> Solution:
    """Levenberg-Marquardt on the normal equations, whose size does not grow with the recording. ζ and q stay ≥ 0."""
    values, free, count = start.copy(), problem.free(), len(problem.segments)
    losses = slice(FIRST_LOSS, problem.own(0).start)
    low, high = np.full(len(values), -np.inf), np.full(len(values), np.inf)
    low[:FIRST_LOSS], high[:FIRST_LOSS] = (start[FREQUENCY] / 3, 0, 0.2, -0.3), (3 * start[FREQUENCY], 3, 5, 0.3)
    low[losses], high[losses] = 0, 1e4 / min(max(float(np.ptp(s.level)), 1e-30) for s in problem.segments)
    centre, precision = _prior(len(values))
    residuals, caution = [problem.residuals(k, values) for k in range(count)], 1e-4

    def cost(residuals: list[Array], values: Array) -> float:
        return sum(w * float(r @ r) for w, r in zip(weights, residuals, strict=True)) + float(
            precision @ (values - centre) ** 2
        )

    for _ in range(iterations):
        noises = [problem.noise(k, r) for k, r in enumerate(residuals)]
        weights = [n.size_at(values[FREQUENCY] * s.step_s) ** -2 for n, s in zip(noises, problem.segments, strict=True)]
        slopes = [problem.jacobian(k, values, r) for k, r in enumerate(residuals)]
        normal, gradient = np.diag(precision), precision * (values - centre)
        for (places, jacobian), weight, r in zip(slopes, weights, residuals, strict=True):
            normal[np.ix_(places, places)] += weight * jacobian.T @ jacobian
            gradient[places] += weight * jacobian.T @ r
        size = np.sqrt(np.diag(normal)) + 1e-100
        moving = free & ~((values <= low) & (gradient > 0))
        scaled, before = (normal / np.outer(size, size))[np.ix_(moving, moving)], cost(residuals, values)
        for _ in range(12):
            trial = values.copy()
            trial[moving] -= (
                np.linalg.solve(scaled + caution * np.eye(len(scaled)), (gradient / size)[moving]) / size[moving]
            )
            trial = np.clip(trial, low, high)
            tried = [problem.residuals(k, trial) for k in range(count)]
            if (after := cost(tried, trial)) < before:
                values, residuals, caution = trial, tried, max(caution / 30, 1e-12)
                break
            caution *= 10
        if not before - after > 1e-3:
            break

    # The sandwich (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹: plain least squares for the values, the noise's own colour for their spread.
    filling = np.diag(precision)
    for k, ((places, jacobian), weight, noise) in enumerate(zip(slopes, weights, noises, strict=True)):
        filling[np.ix_(places, places)] += weight**2 * noise.weigh(jacobian)
        if problem.template.coupling:
            filling[np.ix_(places, places)] += weight**2 * problem.weigh_load_noise(k, values, jacobian)
    both, outer = np.ix_(free, free), np.outer(size[free], size[free])
    bread = np.linalg.inv(normal[both] / outer + 1e-13 * np.eye(len(outer)))
    covariance = np.zeros_like(normal)
    covariance[both] = bread @ (filling[both] / outer + 1e-13 * np.eye(len(outer))) @ bread / outer
    return Solution(problem, values, covariance, math.fsum(noise.degrees_of_freedom for noise in noises))
