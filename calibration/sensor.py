"""An analog level sensor's scale, from its voltage at known levels."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.estimate import Estimate, t_95
from formats.reader import read_table
from formats.table import ReadOptions
from formats.units import find_unit
from physics.errors import InputError, Setting
from physics.quantities import Array, peak

_LINEAR_WITHIN = 0.005


@dataclass(frozen=True)
class SensorFit:
    volts: Array
    levels_m: Array
    scale_per_v: Estimate
    offset_v: float
    nonlinearity: float
    """The largest distance from the straight line, as a fraction of the span."""
    curve: list[tuple[float, float]]
    warnings: list[str]

    def level_at(self, volts: Array) -> Array:
        """The straight line, plus the curve's distance from it where the sensor is not straight."""
        line = self.scale_per_v.value * (volts - self.offset_v)
        if self.nonlinearity <= _LINEAR_WITHIN:
            return line
        known, levels = np.array(self.curve).T
        return line + np.interp(volts, known, levels - self.scale_per_v.value * (known - self.offset_v))

    def rig_lines(self) -> str:
        """What to put under [level]: a scale where the sensor is straight, else its curve."""
        if self.nonlinearity > _LINEAR_WITHIN:
            return "curve = [" + ", ".join(f"[{volts:.6g}, {level:.6g}]" for volts, level in self.curve) + "]"
        scale = self.scale_per_v
        uncertainty = scale.half_width / abs(scale.value)
        return f"scale_per_v = {scale.value:.6g}\noffset_v = {self.offset_v:.6g}\nscale_uncertainty = {uncertainty:.2g}"


def fit_sensor(path: Path, reading: ReadOptions, volts_column: str | None = None) -> SensorFit:
    table = read_table(path, reading)
    in_volts = [c for c in table.columns if (unit := find_unit(c.unit)) and unit.dimension == "voltage"]
    voltage = table.choose(
        volts_column, Setting.VOLTS_COLUMN, in_volts or table.columns, ("volts", "voltage", "v", "u")
    )
    level = table.choose(
        reading.column, Setting.COLUMN, [c for c in table.columns if c is not voltage], ("level", "height", "depth")
    )
    volts = voltage.values * (table.factor(voltage, "voltage", None, Setting.VOLTS_COLUMN) if voltage.unit else 1.0)
    levels = level.values * table.factor(level, "length", reading.unit, Setting.UNIT)
    good = table.whole_rows(voltage, level)
    if np.count_nonzero(good) < 3 or len(set(levels[good])) < 3:
        raise InputError(f"{path}: needs the voltage at three or more different levels")
    volts = volts[good]
    levels = levels[good]
    steps, which, counts = np.unique(levels, return_inverse=True, return_counts=True)
    means = np.bincount(which, volts) / counts
    if not (np.all(np.diff(means) > 0) or np.all(np.diff(means) < 0)):
        raise InputError(f"{path}: the voltage does not move one way as the level rises, so it cannot give a level")
    scale, intercept = np.polyfit(volts, levels, 1)
    residuals = levels - (scale * volts + intercept)
    error = math.sqrt(float(residuals @ residuals) / (len(volts) - 2) / (len(volts) * float(np.var(volts))))
    nonlinearity = peak(steps - (scale * means + intercept)) / float(np.ptp(levels))
    warnings = list(table.warnings)
    if nonlinearity > _LINEAR_WITHIN:
        warnings.append(f"the sensor departs from a straight line by {nonlinearity:.1%} of its span, so use its curve")
    estimate = Estimate.around(scale, t_95(len(volts) - 2) * error)
    curve = sorted(zip(means.tolist(), steps.tolist(), strict=True))
    return SensorFit(volts, levels, estimate, float(-intercept / scale), nonlinearity, curve, warnings)
