"""A fit's estimates, and the warnings that say how far they can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.cross_checks import against_calibration, against_theory, against_unity
from calibration.damping_curve import DampingCurve, DampingPoint, damping_curve
from calibration.estimate import Estimate
from calibration.known import Known
from calibration.real_water import doubt_about_split, widened
from calibration.recording import Recording
from calibration.solver import FIRST_LOSS, FREQUENCY, GAIN, LAG, VISCOUS, Solution, solve
from physics.damper import equivalent_damping_ratio
from physics.errors import Setting
from physics.quantities import Array
from physics.water import wall_damping_ratio

_FEWEST_CYCLES = 4


@dataclass(frozen=True)
class Opening:
    blocking_ratio: float | None
    quadratic_damping_per_m: Estimate
    head_loss: Estimate | None
    wu_head_loss: Estimate | None
    """Fitted with no viscous term, as the literature does."""
    natural_frequency_rad_s: Estimate | None = None
    damping_curve: list[DampingPoint] = field(default_factory=list)
    head_loss_amplitudes: tuple[float, float] | None = None
    """Where the equation does not hold: the swings for which the head loss lies within its widened interval."""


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
    obeys_equation: bool = True
    damping_curves: list[DampingCurve] = field(default_factory=list)
    simulated: bool = False
    read_as: list[str] = field(default_factory=list)
    """How each file was understood, in a line."""
    valve_moved: bool = False
    """Then no one head loss describes the damping curve."""

    @property
    def damping_curve(self) -> list[DampingPoint]:
        return self.openings[0].damping_curve

    def by_equation(self, opening: Opening, amplitude: Array) -> Array:
        """The total damping ratio that the fitted ζ and q give."""
        loss = equivalent_damping_ratio(opening.quadratic_damping_per_m.value, 1.0)
        return self.viscous_damping_ratio.value + loss * amplitude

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
            "damping_curve": self.damping_curve,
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
            "obeys_equation": self.obeys_equation,
            "read_as": self.read_as,
            "warnings": self.warnings,
        }


def _fit_warnings(solution: Solution, index: int) -> list[str]:
    segment = solution.problem.segments[index]
    name = solution.problem.segments[index].recording.path.name
    misfit = solution.rms(index) / float(np.std(segment.level) or 1)
    warnings = []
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
            f"{name}: the valve moved, so the head loss is that at its typical blocking ratio of "
            f"{segment.blocking_ratio:.3f}, "
            "and rests on the rig's own viscous damping and the shape of its orifice map"
        )
    return warnings


def _openings(
    solution: Solution, known: Known, curves: Sequence[DampingCurve], wall: float | None, *, doubted: bool
) -> list[Opening]:
    problem = solution.problem
    unit = np.eye(len(solution.values))
    without_viscous = solution.values * (1 - unit[VISCOUS])
    wu = solve(replace(problem, viscous=False), without_viscous) if known.length_m and problem.quadratic else None
    openings = []
    for group in range(max(problem.groups) + 1):
        loss = solution.estimate(unit[FIRST_LOSS + group], 0.0)
        amplitudes = None
        if doubted:
            loss, amplitudes = widened(loss, curves[group], wall)
        ratio = problem.segments[list(problem.groups).index(group)].blocking_ratio
        openings.append(
            Opening(
                blocking_ratio=None if ratio is None else round(ratio, 5),
                quadratic_damping_per_m=loss.scaled(1.0, known.scale_uncertainty or 0.0),
                head_loss=known.head_loss(loss) if wu else None,
                wu_head_loss=known.head_loss(wu.estimate(unit[FIRST_LOSS + group], 0.0)) if wu else None,
                natural_frequency_rad_s=solution.frequency(group),
                damping_curve=curves[group].points if curves else [],
                head_loss_amplitudes=amplitudes,
            )
        )
    return openings


def _curves(solution: Solution) -> list[DampingCurve]:
    """With a moving valve, it is the damping that the valve and the tube gave together."""
    problem = solution.problem
    if any(segment.loss_shape is not None for segment in problem.segments):
        still = [replace(segment, loss_shape=None) for segment in problem.segments]
        solution = solve(replace(problem, segments=still, viscous=True), solution.values)
    return [damping_curve(solution, group) for group in range(max(problem.groups) + 1)]


def _split_warning(doubt: str, opening: Opening, unit: str) -> str:
    assert opening.head_loss_amplitudes is not None
    scale, name = (1000, "mm") if unit == "m" else (1, unit)
    smallest, largest = (scale * amplitude for amplitude in opening.head_loss_amplitudes)
    return (
        f"{doubt}. Real water does that. The head loss then depends on the swing, so its interval is widened to hold "
        f"for amplitudes of {smallest:.3g} to {largest:.3g} {name}. Trust damping_curve"
    )


def judge(
    solution: Solution,
    known: Known,
    recordings: Sequence[Recording],
    also: Sequence[str] = (),
    *,
    parts_disagree: bool = False,
) -> Fit:
    """`also` has the warnings of checks that needed other fits."""
    problem = solution.problem
    unit = np.eye(len(solution.values))
    level_unit = recordings[0].unit
    rig = recordings[0].rig if problem.quadratic else None
    warnings = [warning for recording in recordings for warning in recording.warnings]
    warnings += [warning for index in range(len(problem.segments)) for warning in _fit_warnings(solution, index)]
    amplitude = solution.typical_amplitude(0)
    total = solution.estimate(unit[VISCOUS] + equivalent_damping_ratio(1.0, amplitude) * unit[FIRST_LOSS], 0.0)
    viscous = solution.estimate(unit[VISCOUS], 0.0)
    frequency = solution.frequency(0)

    curves = _curves(solution) if problem.quadratic else []
    area_m2 = known.area_m2 or (rig.damper.tube().area_m2 if rig else None)
    wall = wall_damping_ratio(area_m2, frequency.value) if area_m2 else None
    valve_moved = any(segment.loss_shape is not None for segment in problem.segments)
    doubt = doubt_about_split(curves, viscous, wall) if curves and not valve_moved else ""
    if parts_disagree and not doubt:
        doubt = "no one head loss describes both the forced motion and the free decay"
    openings = _openings(solution, known, curves, wall, doubted=bool(doubt))
    if doubt:
        warnings.append(_split_warning(doubt, openings[0], level_unit))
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
            f"the column {per}, so the quadratic damping is per unit of that column. "
            f"{Setting.UNIT} or {Setting.SCALE_M} gives it per metre"
        )
    warnings += against_theory(frequency, known, rig)
    if len(openings) == 1:
        warnings += against_calibration(openings[0].blocking_ratio, openings[0].head_loss, rig)
    sensor = {}
    if problem.template.coupling:
        sensor = {"level_gain": solution.estimate(unit[GAIN]), "level_lag_s": solution.estimate(unit[LAG])}
        warnings += against_unity(sensor["level_gain"])
    fitted = [
        Curve(
            str(segment.recording.path),
            segment.start_s + segment.time_s,
            segment.level,
            problem.model(index, solution.values),
        )
        for index, segment in enumerate(problem.segments)
    ]
    return Fit(
        natural_frequency_rad_s=frequency,
        viscous_damping_ratio=viscous,
        openings=openings,
        typical_amplitude=amplitude,
        equivalent_damping_ratio=total,
        sensor=sensor,
        unit=level_unit,
        curves=fitted,
        warnings=list(dict.fromkeys([*warnings, *also])),
        obeys_equation=not doubt,
        damping_curves=curves,
        simulated=any(each.rig and not each.rig.level.is_physical for each in recordings),
        read_as=[recording.read_as for recording in recordings if recording.read_as],
        valve_moved=any(segment.loss_shape is not None for segment in problem.segments),
    )
