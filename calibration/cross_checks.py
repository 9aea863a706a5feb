"""A fit against whatever else is known: the tube's drawing, the rig's calibration, and other fits."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from calibration.estimate import Estimate
from calibration.known import Known
from calibration.solver import FIRST_LOSS, VISCOUS, Solution
from hil.setup.rig import Rig
from physics.damper import equivalent_damping_ratio
from physics.quantities import GRAVITY_M_S2

SAME_OPENING = 0.005
_FREQUENCY_WITHIN = 0.1
_GAIN_WITHIN = 0.03
_AGREE_WITHIN = 0.05
_CALIBRATION_WITHIN = 0.15


def against_theory(frequency: Estimate, known: Known, rig: Rig | None) -> list[str]:
    if rig:
        theory = rig.damper.tube().theoretical_frequency_rad_s
    elif known.length_m:
        theory = math.sqrt(2 * GRAVITY_M_S2 / known.length_m)
    else:
        return []
    if abs(frequency.value / theory - 1) <= _FREQUENCY_WITHIN + frequency.half_width / theory:
        return []
    return [
        f"the natural frequency of {frequency.value:.4g} rad/s is far from the {theory:.4g} rad/s that the tube's "
        "length gives, √(2g/L) for a plain tube. Check the length, and the recording's time step and its unit"
    ]


def against_unity(gain: Estimate) -> list[str]:
    if abs(gain.value - 1) <= max(_GAIN_WITHIN, gain.half_width):
        return []
    return [
        f"the level responds {gain.value:.3g} times as strongly as the tube's lengths predict: its gain should be 1. "
        "Check the lengths, the units and both sensors' scales. A tight plate's inertia also lowers it"
    ]


def against_calibration(blocking_ratio: float | None, head_loss: Estimate | None, rig: Rig | None) -> list[str]:
    points = rig.calibrated.head_loss if rig else None
    if not (rig and points and head_loss) or blocking_ratio is None or rig.calibrated.by_swing:
        return []
    if not min(points)[0] - SAME_OPENING <= blocking_ratio <= max(points)[0] + SAME_OPENING:
        return []
    mapped = rig.orifice().head_loss(blocking_ratio)
    if (1 - _CALIBRATION_WITHIN) * head_loss.low <= mapped <= (1 + _CALIBRATION_WITHIN) * head_loss.high:
        return []
    return [
        f"the head loss of {head_loss.value:.3g} disagrees with the rig's calibration, "
        f"which has {mapped:.3g} at a blocking ratio of {blocking_ratio:.3g}"
    ]


def _differ(first: Estimate, second: Estimate) -> bool:
    gap = abs(first.value - second.value)
    doubt = 1.5 * math.hypot(first.half_width, second.half_width)
    return gap > max(doubt, _AGREE_WITHIN * max(first.value, second.value))


def _damping(solution: Solution, viscous_share: float, amplitude: float) -> Estimate:
    direction = np.zeros(len(solution.values))
    direction[VISCOUS] = viscous_share
    direction[FIRST_LOSS] = equivalent_damping_ratio(1.0, amplitude)
    return solution.estimate(direction, 0.0)


def decay_against_forced(decay: Solution, forced: Solution) -> list[str]:
    amplitude = decay.typical_amplitude(0)
    for name, viscous_share in (("damping ratio", 1.0), ("head loss", 0.0)):
        free, driven = (_damping(each, viscous_share, amplitude) for each in (decay, forced))
        if _differ(free, driven):
            gap = abs(free.value - driven.value) / max(free.value, driven.value)
            path = decay.problem.segments[0].recording.path
            return [f"{path.name}: its free decay and its forced motion disagree on the {name}, by {gap:.0%}"]
    return []


def against_each_other(singles: Sequence[Solution]) -> list[str]:
    """Of separate files that are fitted as one blocking ratio."""
    for first, second in combinations(singles[:12], 2):
        one = first.problem.segments[0]
        other = second.problem.segments[0]
        if one.recording.path == other.recording.path:
            continue
        if abs((one.blocking_ratio or 0) - (other.blocking_ratio or 0)) >= SAME_OPENING:
            continue
        amplitude = min(first.typical_amplitude(0), second.typical_amplitude(0))
        ratios = _damping(first, 1.0, amplitude), _damping(second, 1.0, amplitude)
        if _differ(*ratios):
            return [
                f"{one.recording.path.name} and {other.recording.path.name} share a blocking ratio, but disagree: "
                f"their damping ratios at one amplitude are {ratios[0].value:.3g} and {ratios[1].value:.3g}"
            ]
    return []
