"""Whether the equation's split into ζ and η can be believed, and what to say of η where it cannot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.damping_curve import SHAPES, DampingCurve
from calibration.estimate import Estimate
from hil.setup.rig import BySwing
from physics.damper import equivalent_damping_ratio
from physics.quantities import Array

_FALSE_ALARMS = 0.008
"""For the shape that real water gives. Any other shape must be five times as unlikely."""
_LEAST_DEPARTURE = 0.025
_BEYOND_WALLS = 2.0
"""Corners and bends add to what straight walls give, but not more than as much again."""
_SPAN = 3.0
"""η is stated for the swings from the largest down to this many times less."""


def doubt_about_split(curves: Sequence[DampingCurve], viscous: Estimate, wall: float | None) -> str:
    """Why the split is not to be believed, or nothing."""
    from scipy.special import chdtrc, ndtr

    freedom = (SHAPES - 1) * len(curves) - 1
    departure = max(curve.departure for curve in curves)
    any_shape = chdtrc(freedom, sum(curve.surprise for curve in curves))
    friction = ndtr(-sum(curve.friction for curve in curves) / math.sqrt(len(curves)))
    if min(5 * any_shape, friction) < _FALSE_ALARMS and departure > _LEAST_DEPARTURE:
        return f"the equation does not describe the damping curve, which departs from it by up to {departure:.0%}"
    if wall is not None and viscous.low > _BEYOND_WALLS * wall:
        return (
            f"the viscous damping ratio of {viscous.value:.2g} is more than the tube's walls explain ({wall:.2g}), "
            "so the equation may have booked some of the head loss to it"
        )
    return ""


class Widened(NamedTuple):
    quadratic_damping: Estimate
    amplitudes: tuple[float, float]


def widened(fitted: Estimate, curve: DampingCurve, wall: float | None) -> Widened:
    """The plate takes at most all the damping that is not the walls', and at least what grows with the amplitude."""
    largest = curve.points[-1].amplitude
    smallest = max(largest / _SPAN, curve.points[0].amplitude)
    most = (curve.at(smallest).high - (wall or 0.0)) / equivalent_damping_ratio(1.0, smallest)
    least = 0.0
    if smallest < largest:
        rise = curve.at(largest).low - curve.at(smallest).high
        least = max(rise / equivalent_damping_ratio(1.0, largest - smallest), 0.0)
    return Widened(
        Estimate(fitted.value, min(fitted.low, least or fitted.low), max(fitted.high, most)), (smallest, largest)
    )


class WaterModel(NamedTuple):
    viscous_damping_ratio: float
    by_swing: BySwing
    quadratic_damping: list[float]
    """For each opening, at the model's own amplitude."""


def fit_water_model(curves: Sequence[DampingCurve], losses: Sequence[float]) -> WaterModel:
    """ζ + a/Y + 4qY/3π · (Y/Y₀)⁻ⁿ through every opening's curve. Its sum is what counts, not its split."""
    from scipy.optimize import least_squares

    rows = [
        (group, point.amplitude, point.damping_ratio.value, point.damping_ratio.half_width)
        for group, curve in enumerate(curves)
        for point in curve.points
    ]
    groups, amplitudes, ratios, widths = np.array(rows).T
    reference = float(np.median([curve.points[-1].amplitude for curve in curves]))
    relative = amplitudes / reference

    def misfit(values: Array) -> Array:
        viscous, friction, exponent = values[:3]
        loss = equivalent_damping_ratio(1.0, reference) * np.exp(values[3:][groups.astype(int)])
        return (viscous + friction / relative + loss * relative ** (1 - exponent) - ratios) / widths

    start = [0.005, 1e-4, 0.1, *(math.log(max(loss, 1e-3)) for loss in losses)]
    bounds = [0, 0, 0] + [-20] * len(losses), [1, 1, 0.5] + [20] * len(losses)
    viscous, friction, exponent, *logs = least_squares(misfit, start, bounds=bounds, x_scale="jac").x.tolist()
    by_swing = BySwing(amplitude_m=reference, exponent=exponent, friction_m=friction * reference)
    return WaterModel(viscous, by_swing, np.exp(logs).tolist())
