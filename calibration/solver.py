"""Least squares of the damper's equation on one or several segments, with a covariance that allows for noise colour.

Shared by all segments: ω, ζ, and for forced motion a gain and a lag between the two sensors. Shared by each opening: q.
Of each segment: its first level and velocity, and the sensor's offset and drift. Last come any extras: a shift of ω for
each opening, or the sizes of some given pushes on the liquid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calibration.estimate import Estimate, t_95
from calibration.noise import Noise, fit_noise
from calibration.segment import Segment
from physics.damper import Absorber
from physics.quantities import Array, peak, rms

FREQUENCY, VISCOUS, GAIN, LAG, FIRST_LOSS = range(5)
_OWN = 4
_CLEAR_SIGNAL = 15.0

_MOST_WEIGHINGS = 5

_SHIFT_PRIOR = 0.05
_LARGEST_DENSE = 2e7
"""Slopes of many long recordings are mostly zeros, and past this many they are kept sparse."""
_GAIN_PRIOR = 0.03
_LAG_PRIOR_S = 0.02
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
    sensor: bool = True
    """Whether the gain and the lag are free."""
    detuned: bool = False
    """Whether each opening but the first shifts ω, as a plate's inertia does."""
    pushes: Sequence[Array] = ()
    """For each segment, rows of accelerations on its grid."""
    push_priors: Sequence[float] = ()

    @property
    def extras(self) -> slice:
        start = self.own(len(self.segments) - 1).stop
        return slice(start, start + (max(self.groups) if self.detuned else len(self.push_priors)))

    def prior(self) -> "_Prior":
        prior = _Prior(np.zeros(self.extras.stop), np.zeros(self.extras.stop))
        prior.centre[GAIN] = 1.0
        prior.weight[GAIN] = 1 / _GAIN_PRIOR
        prior.weight[LAG] = 1 / _LAG_PRIOR_S
        prior.weight[self.extras] = 1 / (_SHIFT_PRIOR if self.detuned else np.array(self.push_priors))
        return prior

    def shift_place(self, group: int) -> int | None:
        return self.extras.start + group - 1 if self.detuned and group else None

    def own(self, index: int) -> slice:
        start = FIRST_LOSS + max(self.groups) + 1 + _OWN * index
        return slice(start, start + _OWN)

    def free(self) -> np.ndarray:
        free = np.ones(self.extras.stop, dtype=bool)
        free[[GAIN, LAG]] = bool(self.template.coupling) and self.sensor
        free[VISCOUS] = self.viscous
        free[FIRST_LOSS : self.own(0).start] = self.quadratic
        return free

    def history(self, index: int, values: Array) -> Array:
        level, velocity, _, _ = values[self.own(index)]
        place = self.shift_place(self.groups[index])
        tuning = 1.0 if place is None else 1 + values[place]
        absorber = replace(
            self.template,
            natural_frequency_rad_s=values[FREQUENCY] * tuning,
            viscous_damping_ratio=values[VISCOUS],
            coupling=self.template.coupling * values[GAIN] * tuning**2,  # Both ω² and κ go as 1/L.
            quadratic_damping_per_m=values[FIRST_LOSS + self.groups[index]],
        )
        push = values[self.extras] @ self.pushes[index] if self.pushes else None
        return self.segments[index].history(absorber, level, velocity, push)

    def model(self, index: int, values: Array) -> Array:
        segment = self.segments[index]
        _, _, offset, drift = values[self.own(index)]
        return segment.as_read(self.history(index, values), values[LAG]) + offset + drift * segment.time_s

    def residuals(self, index: int, values: Array) -> Array:
        segment = self.segments[index]
        misfit = self.model(index, values) - segment.level
        return segment.weight * np.fmax(np.fmin(misfit, 1e30), -1e30)  # Also where a trial has diverged to NaN.

    def scales(self, values: Array) -> Array:
        """A natural size for each parameter."""
        scales = np.ones(len(values))
        omega = values[FREQUENCY]
        scales[FREQUENCY] = omega
        scales[LAG] = 1 / omega
        for index, segment in enumerate(self.segments):
            size = max(float(np.ptp(segment.level)), 1e-30)
            scales[self.own(index)] = size, size * omega, size, size / segment.duration_s
            scales[FIRST_LOSS + self.groups[index]] = max(1 / size, values[FIRST_LOSS + self.groups[index]])
        return scales

    def jacobian(self, index: int, values: Array, residuals: Array) -> tuple[np.ndarray, Array]:
        """The free parameters that this segment depends on, and its residuals' slopes against them."""
        segment = self.segments[index]
        own = self.own(index)
        free = self.free()
        scales = self.scales(values)
        places = [p for p in (*range(FIRST_LOSS), FIRST_LOSS + self.groups[index], own.start, own.start + 1) if free[p]]
        if self.pushes:
            places += range(self.extras.start, self.extras.stop)
        elif place := self.shift_place(self.groups[index]):
            places.append(place)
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

        segment = self.segments[index]
        omega = values[FREQUENCY]
        step = segment.step_s
        count = segment.loads.shape[1]
        velocity = np.gradient(self.model(index, values), segment.time_s)
        speed = np.abs(np.interp(np.arange(-1, count - 1) * step, segment.time_s, velocity))
        d = step * (values[VISCOUS] * omega + values[FIRST_LOSS + self.groups[index]] * speed)
        on_grid = np.zeros((count, jacobian.shape[1]))
        np.add.at(on_grid, (segment.time_s / step).astype(int), segment.weight[:, None] * jacobian)
        transposed = np.array([1 - d, np.full(count, -2 * math.cos(omega * step)), 1 + d])
        swings = solve_banded((0, 2), transposed, on_grid, check_finite=False)
        return (self.template.coupling * segment.load_noise_m_s2 * step**2) ** 2 * swings.T @ swings

    def noises(self, values: Array) -> list[Noise]:
        """A few cycles say little of a noise's colour, so the runs of one rig, with its one gauge, are pooled."""
        residuals = [self.residuals(index, values) for index in range(len(self.segments))]
        floors = [1e-7 * max(peak(segment.level), 1e-30) for segment in self.segments]
        rigs = [segment.recording.rig for segment in self.segments]
        sizes = [rms(each) for each in residuals]
        if len(rigs) > 1 and rigs[0] and max(sizes) < 2.5 * min(sizes) and all(rig == rigs[0] for rig in rigs):
            pooled = fit_noise(residuals, _OWN + 2, max(floors))
            return [replace(pooled, degrees_of_freedom=pooled.degrees_of_freedom / len(rigs))] * len(rigs)
        return [fit_noise([each], 7, floor) for each, floor in zip(residuals, floors, strict=True)]

    def weights(self, values: Array, noises: Sequence[Noise]) -> list[float]:
        """Each segment counts by its noise at the resonance."""
        return [
            1 / noise.size_at(values[FREQUENCY] * segment.step_s)
            for noise, segment in zip(noises, self.segments, strict=True)
        ]

    def bounds(self, start: Array) -> tuple[Array, Array]:
        low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
        low[FREQUENCY] = start[FREQUENCY] / 3
        high[FREQUENCY] = 3 * start[FREQUENCY]
        low[VISCOUS] = 0
        high[VISCOUS] = 3
        low[GAIN] = 0.2
        high[GAIN] = 5
        low[LAG] = -0.3
        high[LAG] = 0.3
        losses = slice(FIRST_LOSS, self.own(0).start)
        smallest = min(max(float(np.ptp(segment.level)), 1e-30) for segment in self.segments)
        low[losses] = 0
        high[losses] = 1e4 / smallest
        if self.detuned:
            low[self.extras] = -0.4
            high[self.extras] = 0.4
        return low, high


@dataclass(frozen=True)
class Solution:
    problem: Problem
    values: Array
    converged: bool

    @cached_property
    def _noises(self) -> list[Noise]:
        return self.problem.noises(self.values)

    @property
    def degrees_of_freedom(self) -> float:
        return math.fsum(noise.degrees_of_freedom for noise in self._noises)

    @cached_property
    def covariance(self) -> Array:
        """The sandwich (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹: plain least squares for the values, coloured noise for the spread."""
        problem = self.problem
        values = self.values
        normal = np.diag(problem.prior().weight ** 2)
        filling = normal.copy()
        for index, (noise, weight) in enumerate(zip(self._noises, problem.weights(values, self._noises), strict=True)):
            places, jacobian = problem.jacobian(index, values, problem.residuals(index, values))
            block = np.ix_(places, places)
            normal[block] += weight**2 * jacobian.T @ jacobian
            filling[block] += weight**4 * noise.weigh(jacobian)
            if problem.template.coupling:
                filling[block] += weight**4 * problem.weigh_load_noise(index, values, jacobian)
        free = np.ix_(problem.free(), problem.free())
        size = np.sqrt(np.diag(normal[free])) + 1e-100
        outer = np.outer(size, size)
        trace = 1e-13 * np.eye(len(size))  # Keeps a parameter that the data cannot see from making it singular.
        bread = np.linalg.inv(normal[free] / outer + trace)
        covariance = np.zeros_like(normal)
        covariance[free] = bread @ (filling[free] / outer + trace) @ bread / outer
        return covariance

    def estimate(self, direction: Array, least: float = -math.inf) -> Estimate:
        """Of a weighted sum of the parameters."""
        spread = math.sqrt(max(float(direction @ self.covariance @ direction), 0.0))
        return Estimate.around(float(direction @ self.values), t_95(self.degrees_of_freedom) * spread, least)

    def frequency(self, group: int) -> Estimate:
        """ω at one opening."""
        direction = np.eye(len(self.values))[FREQUENCY]
        if place := self.problem.shift_place(group):
            direction[place] = self.values[FREQUENCY]
        return self.estimate(direction, 0.0)

    def surprise(self, places: slice) -> float:
        """Wald's χ², for the claim that these parameters are all zero."""
        values = self.values[places]
        return float(values @ np.linalg.lstsq(self.covariance[places, places], values, rcond=1e-14)[0])

    def typical_amplitude(self, index: int) -> float:
        """Weighted as the loss weighs it. It is of the fitted motion, so no spike can count."""
        swing = self.problem.model(index, self.values)
        swing = swing - np.mean(swing)
        return math.sqrt(4 / 3 * float(np.mean(swing**4) / (np.mean(swing**2) or 1)))

    def rms(self, index: int = 0) -> float:
        return rms(self.problem.residuals(index, self.values))

    def noise_at_resonance(self, index: int) -> float:
        return self._noises[index].size_at(self.values[FREQUENCY] * self.problem.segments[index].step_s)

    def stands_out(self, index: int) -> bool:
        """Whether the fitted swings are far more than noise could mimic, however long the quiet around them."""
        segment = self.problem.segments[index]
        (_, _, offset, drift) = self.values[self.problem.own(index)]
        swings = segment.weight * (self.problem.model(index, self.values) - offset - drift * segment.time_s)
        return bool(np.linalg.norm(swings) > _CLEAR_SIGNAL * self.noise_at_resonance(index))

    def is_structured(self, index: int) -> bool:
        """Whether the residuals are much more than their own sample-to-sample noise."""
        residuals = self.problem.residuals(index, self.values)
        return rms(residuals) > 1.5 * rms(np.diff(residuals, 2)) / math.sqrt(6)


class _Prior(NamedTuple):
    centre: Array
    weight: Array


class _Misfit:
    """The weighted residuals and their slopes, as SciPy wants them: of the free parameters over their sizes."""

    def __init__(self, problem: Problem, start: Array, weights: Sequence[float]) -> None:
        self._problem = problem
        self._start = start
        self._weights = weights
        self._prior = problem.prior()
        self._believed = np.flatnonzero(self._prior.weight)
        self._residuals: list[Array] = []
        self.free = problem.free()
        self.scales = problem.scales(start)[self.free]

    def values(self, scaled: Array) -> Array:
        values = self._start.copy()
        values[self.free] = scaled * self.scales
        return values

    def __call__(self, scaled: Array) -> Array:
        values = self.values(scaled)
        self._residuals = [self._problem.residuals(index, values) for index in range(len(self._weights))]
        believed = self._prior.weight * (values - self._prior.centre)
        return np.concatenate([believed[self._believed], *map(np.multiply, self._weights, self._residuals)])

    def slopes(self, scaled: Array) -> Any:
        """SciPy asks for these only where it last asked for the residuals."""
        from scipy.sparse import csr_array, vstack

        values = self.values(scaled)
        is_large = sum(map(len, self._residuals)) * len(scaled) > _LARGEST_DENSE and len(self._weights) > 1
        pack = csr_array if is_large else np.asarray
        blocks = [pack(np.diag(self._prior.weight)[self._believed][:, self.free] * self.scales)]
        column_of = np.cumsum(self.free) - 1
        for index, (weight, residuals) in enumerate(zip(self._weights, self._residuals, strict=True)):
            places, jacobian = self._problem.jacobian(index, values, residuals)
            block = np.zeros((len(residuals), len(scaled)), order="F")
            block[:, column_of[places]] = weight * jacobian * self.scales[column_of[places]]
            blocks.append(pack(block))
        return vstack(blocks, format="csr") if is_large else np.concatenate(blocks)


def solve(problem: Problem, start: Array, evaluations: int = 60) -> Solution:
    """SciPy's bounded least squares. The noise, which sets the weights, is found afresh until they hold still."""
    from scipy.optimize import least_squares

    low, high = problem.bounds(start)
    values = np.clip(start, low, high)
    weights = problem.weights(values, problem.noises(values))
    weights_matter = len(problem.segments) > 1 or bool(problem.template.coupling)
    for _ in range(_MOST_WEIGHINGS):
        misfit = _Misfit(problem, values, weights)
        first, lowest, highest = (each[misfit.free] / misfit.scales for each in (values, low, high))
        with np.errstate(all="ignore"):  # A trial may diverge. It is then rejected.
            found = least_squares(
                misfit,
                first,
                misfit.slopes,
                (lowest, highest),
                "dogbox",
                x_scale="jac",
                max_nfev=evaluations,
                ftol=1e-3 / sum(len(segment.level) for segment in problem.segments),
                xtol=1e-10,
            )
        values = np.clip(misfit.values(found.x), low, high)
        if not weights_matter:
            break
        used = weights
        weights = problem.weights(values, problem.noises(values))
        if np.allclose(weights, used, rtol=0.05):
            break
    return Solution(problem, values, converged=found.status > 0)
