"""Head loss η against blocking ratio λ, and back."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from physics.errors import InputError
from physics.lookup import Lookup
from physics.quantities import Array

MOST_SHUT = 0.999
"""Every map ends here, since η is infinite at λ = 1."""

LOWEST_MEASURED_HEAD_LOSS = 3.4
"""The least η in Wu's Table 2: a sharp-elbowed tube with a fifth of its section blocked."""


def wu_formula(blocking_ratio: Array) -> Array:
    """The whole tube's loss, sharp elbows included (Wu 2005, Eq. 13; measured for λ = 0.2 to 0.8)."""
    return (2.1 * blocking_ratio**0.1 - 0.6 * blocking_ratio) ** 1.6 / (1 - blocking_ratio) ** 2


def idelchik_formula(blocking_ratio: Array) -> Array:
    """The plate's loss alone (Idelchik, as Shiri et al. 2025 give it in Eq. 31)."""
    return (blocking_ratio + 0.707 * blocking_ratio**0.375) ** 2 / (1 - blocking_ratio) ** 2


class OrificeMap:
    """A rising η(λ) as `head_loss(λ)`, with its exact inverse `blocking_ratio(η)`."""

    def __init__(self, formula: Callable[[Array], Array], exact_at: Sequence[float] = ()) -> None:
        grid = np.r_[0.0, np.geomspace(1e-9, 0.05, 600)[:-1], 1 - np.geomspace(0.95, 1 - MOST_SHUT, 4000)]
        self._ratios = np.unique(np.round(np.r_[grid, exact_at], 12))
        # A flat stretch would have no inverse, so each point is at least one float above the last.
        losses = np.maximum.accumulate(formula(self._ratios))
        self._losses = losses * (1 + 1e-15 * np.arange(len(losses)))
        self.head_loss = Lookup(self._ratios, self._losses).at
        self.blocking_ratio = Lookup(self._losses, self._ratios).at

    def head_losses(self, blocking_ratios: Array) -> Array:
        return np.interp(blocking_ratios, self._ratios, self._losses)


@cache
def _named(name: str) -> OrificeMap:
    return OrificeMap({"wu": wu_formula, "idelchik": idelchik_formula}[name])


def check_points(points: Sequence[Sequence[float]]) -> None:
    """Refuse (λ, η) points that no invertible map passes through."""
    ratios, losses = np.array(sorted(map(tuple, points)), dtype=float).reshape(-1, 2).T
    if not len(ratios) or ratios[0] < 0 or ratios[-1] > MOST_SHUT or losses.min() <= 0:
        raise InputError(
            f"needs [blocking ratio, head loss] points, with ratios in 0 to {MOST_SHUT} and losses above 0"
        )
    if np.any(np.diff(ratios) <= 0) or np.any(np.diff(losses) <= 0):
        raise InputError("the head loss must rise with the blocking ratio, with one point for each ratio")


def _tabulated(points: Sequence[Sequence[float]]) -> OrificeMap:
    """Monotone cubic in log η against −log(1 − λ). Past the end points it follows the shape of Wu's formula."""
    from scipy.interpolate import PchipInterpolator

    check_points(points)
    ratios, losses = np.array(sorted(map(tuple, points)), dtype=float).T

    def formula(ratio: Array) -> Array:
        inside = np.clip(ratio, ratios[0], ratios[-1])
        shape = wu_formula(np.maximum(ratio, 1e-12)) / wu_formula(np.maximum(inside, 1e-12))
        if len(ratios) == 1:
            return losses[0] * shape
        return np.exp(PchipInterpolator(-np.log1p(-ratios), np.log(losses))(-np.log1p(-inside))) * shape

    return OrificeMap(formula, ratios.tolist())


def orifice_map(source: str | Sequence[Sequence[float]]) -> OrificeMap:
    """The map named "wu" or "idelchik", or one through measured (λ, η) points and exact at them."""
    return _named(source) if isinstance(source, str) else _tabulated(source)
