"""A fit's estimates, and the warnings that say how far they can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibration.estimate import Estimate
from calibration.known import Known
from calibration.recording import Recording
from calibration.solver import FIRST_LOSS, FREQUENCY, GAIN, LAG, VISCOUS, Solution, solve
from physics.damper import equivalent_damping_ratio
from physics.errors import Setting
from physics.quantities import Array

_FEWEST_CYCLES = 4


@dataclass(frozen=True)
class Opening:
    blocking_ratio: float | None
    quadratic_damping_per_m: Estimate
    head_loss: Estimate | None
    wu_head_loss: Estimate | None
    """Fitted with no viscous term, as the literature does."""


@dataclass(frozen=True)
class Curve:
    """One fitted stretch, for drawing."""

    source: str
    time_s: Array
    measured: Array
    fitted: Array


@dataclass(frozen=True)
class Fit:
    """Estimates with 95 % intervals. Where the recordings differ in opening, `head_loss` is the first one's."""

    natural_frequency_rad_s: Estimate
    viscous_damping_ratio: Estimate
    openings: list[Opening]
    typical_amplitude: float
    equivalent_damping_ratio: Estimate
    """Viscous and quadratic together at the typical amplitude. It is known better than either."""
    sensor: dict[str, Estimate]
    """For forced motion: the level's gain and lag against the table's sensor."""
    unit: str
    curves: list[Curve]
    warnings: list[str]

    @property
    def quadratic_damping_per_m(self) -> Estimate:
        return self.openings[0].quadratic_damping_per_m

    @property
    def head_loss(self) -> Estimate | None:
        return self.openings[0].head_loss

    def summary(self) -> dict[str, Any]:
        """The keys of the command line's JSON."""
        first = {key: value for key, value in vars(self.openings[0]).items() if value is not None}
        return {
            "natural_frequency_rad_s": self.natural_frequency_rad_s,
            "natural_frequency_hz": self.natural_frequency_rad_s.scaled(1 / math.tau),
            "viscous_damping_ratio": self.viscous_damping_ratio,
            **first,
            **({"head_loss_map": self.openings} if len(self.openings) > 1 else {}),
            "equivalent_damping_ratio": self.equivalent_damping_ratio,
            "typical_amplitude": self.typical_amplitude,
            "level_unit": self.unit,
            **self.sensor,
            "fitted": [{"file": c.source, "from_s": c.time_s[0], "to_s": c.time_s[-1]} for c in self.curves],
            "warnings": self.warnings,
        }


def _fit_warnings(solution: Solution, index: int) -> list[str]:
    segment, name = solution.problem.segments[index], solution.problem.segments[index].recording.path.name
    misfit, warnings = solution.rms(index) / float(np.std(segment.level) or 1), []
    if (misfit > 0.5 and not solution.stands_out(index)) or (misfit > 0.04 and solution.is_structured(index)):
        warnings.append(
            f"{name}: the model fits badly: it leaves {misfit:.0%} of the motion unexplained. Look at the residuals"
        )
    if (cycles := segment.duration_s * solution.values[FREQUENCY] / math.tau) < _FEWEST_CYCLES:
        warnings.append(
            f"{name}: the record is too short: {cycles:.1f} cycles, where {_FEWEST_CYCLES} or more are needed"
        )
    if segment.loss_shape is not None:
        warnings.append(
            f"{name}: the valve moved, so the head loss is that at its typical opening of "
            f"{segment.blocking_ratio:.3f}, "
            "and rests on the rig's own viscous damping and the shape of its orifice map"
        )
    return warnings


def _openings(solution: Solution, known: Known) -> list[Opening]:
    problem, unit = solution.problem, np.eye(len(solution.values))
    without_viscous = solution.values * (1 - unit[VISCOUS])
    wu = solve(replace(problem, viscous=False), without_viscous) if known.length_m and problem.quadratic else None
    scale, openings = known.scale_uncertainty or 0.0, []
    for group in range(max(problem.groups) + 1):
        loss, head_loss, wu_loss = solution.estimate(unit[FIRST_LOSS + group], 0.0), None, None
        if wu:
            head_loss, wu_loss = known.head_loss(loss), known.head_loss(wu.estimate(unit[FIRST_LOSS + group]))
        ratio = problem.segments[list(problem.groups).index(group)].blocking_ratio
        openings.append(
            Opening(None if ratio is None else round(ratio, 5), loss.scaled(1.0, scale), head_loss, wu_loss)
        )
    return openings


def judge(solution: Solution, known: Known, recordings: Sequence[Recording]) -> Fit:
    problem, unit, level_unit = solution.problem, np.eye(len(solution.values)), recordings[0].unit
    warnings = [warning for recording in recordings for warning in recording.warnings]
    warnings += [warning for index in range(len(problem.segments)) for warning in _fit_warnings(solution, index)]
    openings, first = _openings(solution, known), problem.segments[0]
    swing = first.level - np.mean(first.level)
    amplitude = math.sqrt(4 / 3 * float(np.mean(swing**4) / (np.mean(swing**2) or 1)))
    total = solution.estimate(unit[VISCOUS] + equivalent_damping_ratio(1.0, amplitude) * unit[FIRST_LOSS], 0.0)
    viscous, frequency = solution.estimate(unit[VISCOUS], 0.0), solution.estimate(unit[FREQUENCY], 0.0)
    if problem.quadratic and viscous.half_width > max(0.15 * total.value, 1.5 * total.half_width):
        warnings.append(
            "the viscous and the quadratic damping cannot be told apart in this record. Trust their sum, "
            "equivalent_damping_ratio, or record a wider range of amplitudes"
        )
    if not solution.converged:
        warnings.append("the fit did not converge, so neither its values nor their intervals can be trusted")
    if frequency.half_width > 0.02 * frequency.value:
        warnings.append("the natural frequency is poorly determined. Record more cycles, or shake nearer to resonance")
    if level_unit not in ("m", "rad") and problem.quadratic:
        per = f"is in {level_unit}" if level_unit else "states no unit"
        warnings.append(
            f"the column {per}, so the quadratic damping is per unit of that column. {Setting.UNIT} gives it per metre"
        )
    sensor = {}
    if problem.template.coupling:
        sensor = {"level_gain": solution.estimate(unit[GAIN]), "level_lag_s": solution.estimate(unit[LAG])}
        if abs(sensor["level_gain"].value - 1) > 0.08:
            warnings.append(
                f"the level responds {sensor['level_gain'].value:.3g} times as strongly as the tube's lengths predict. "
                "Check the lengths, the units and both sensors' scales"
            )
    curves = [
        Curve(str(s.recording.path), s.start_s + s.time_s, s.level, problem.model(k, solution.values))
        for k, s in enumerate(problem.segments)
    ]
    return Fit(
        frequency, viscous, openings, amplitude, total, sensor, level_unit, curves, list(dict.fromkeys(warnings))
    )
