"""A monotone, invertible orifice map from measured points."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from formats.reader import read_table
from formats.table import ReadOptions
from physics.errors import InputError, Setting
from physics.orifice import MOST_SHUT, idelchik_formula, wu_formula

Points = list[tuple[float, float]]


def rising(points: Sequence[tuple[float, float]]) -> Points:
    """Repeats are averaged, and neighbours that fall are pooled (isotonic regression on log η) until all rise."""
    from scipy.optimize import isotonic_regression

    ratios, which, counts = np.unique([ratio for ratio, _ in points], return_inverse=True, return_counts=True)
    logs = np.bincount(which, np.log([max(loss, 1e-6) for _, loss in points])) / counts
    # Pooling about a gentle slope, not a level, leaves every step strictly upwards.
    slope = 0.1 * ratios
    return list(
        zip(
            ratios.tolist(),
            np.exp(isotonic_regression(logs - slope, weights=counts).x + slope).tolist(),
            strict=True,
        )
    )


@dataclass(frozen=True)
class OrificeFit:
    measured: Points
    points: Points
    warnings: list[str]

    def rows(self) -> list[dict[str, float]]:
        ratios = np.array([ratio for ratio, _ in self.points])
        return [
            {"blocking_ratio": ratio, "head_loss": loss, "wu": float(wu), "idelchik": float(idelchik)}
            for (ratio, loss), wu, idelchik in zip(
                self.points, wu_formula(ratios), idelchik_formula(ratios), strict=True
            )
        ]


def fit_orifice(path: Path, reading: ReadOptions, ratio_column: str | None = None) -> OrificeFit:
    table = read_table(path, reading)
    ratio = table.choose(
        ratio_column, Setting.RATIO_COLUMN, table.columns, ("blocking_ratio", "blocking", "lambda", "λ", "psi", "ψ")
    )
    loss = table.choose(
        reading.column, Setting.COLUMN, [c for c in table.columns if c is not ratio], ("head_loss", "eta", "η", "delta")
    )
    good = table.whole_rows(ratio, loss)
    ratios = ratio.values[good] * (
        table.factor(ratio, "ratio", reading.unit, Setting.UNIT) if ratio.unit or reading.unit else 1.0
    )
    if len(set(ratios)) < 2 or ratios.min() < 0 or ratios.max() > MOST_SHUT or not np.all(loss.values[good] > 0):
        raise InputError(
            f"{path}: needs two or more blocking ratios from 0 to {MOST_SHUT}, each with a head loss above 0. "
            f"For ratios in per cent, give {Setting.UNIT} %"
        )
    measured = list(zip(ratios.tolist(), loss.values[good].tolist(), strict=True))
    points = rising(measured)
    warnings = list(table.warnings)
    mapped = dict(points)
    if (worst := max(abs(mapped[r] / value - 1) for r, value in measured)) > 0.001:
        warnings.append(f"the points repeat or do not all rise, so the map passes up to {worst:.1%} from them")
    return OrificeFit(measured, points, warnings)
