"""Wu's own method: the closed-form amplitude fitted to a table of frequency and steady amplitude."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.estimate import Estimate, t_95
from calibration.known import Known, complete_known, forced_template
from formats.reader import read_table
from formats.run_file import is_run_file, read_run
from formats.table import ReadOptions
from hil.review.analysis import response_points
from hil.setup.definition import Fixed
from hil.setup.plan import plan_of
from hil.setup.rig import Rig
from physics.errors import InputError, Setting
from physics.harmonic import steady_level
from physics.quantities import Array


@dataclass(frozen=True)
class SteadyAmplitudes:
    frequency_rad_s: Array
    amplitude_m: Array
    table_amplitude_m: Array
    rig: Rig | None
    warnings: list[str]


@dataclass(frozen=True)
class CurveFit:
    natural_frequency_rad_s: Estimate
    head_loss: Estimate
    points: SteadyAmplitudes
    fitted_frequency_rad_s: Array
    fitted_amplitude_m: Array
    warnings: list[str]


def read_points(
    path: Path,
    reading: ReadOptions,
    table_amplitude_m: float | None,
    frequency_column: str | None,
    frequency_unit: str | None,
) -> SteadyAmplitudes:
    """From a table, or from the run file of a stepped sine."""
    if is_run_file(path):
        run = read_run(path)
        plan = plan_of(run)
        steps = response_points(run, plan)
        if not steps or not isinstance(plan.test.valve, Fixed) or plan.structure():
            raise InputError(f"{path}: is not a stepped sine of the damper alone, with a fixed orifice")
        hz, level, table_m = np.array([[s.frequency_hz, s.amplitude_m, s.input_amplitude] for s in steps]).T
        return SteadyAmplitudes(math.tau * hz, level, table_m, plan.rig, [])
    if table_amplitude_m is None or not 0 < table_amplitude_m < 100:
        raise InputError(f"give the table's amplitude in metres with {Setting.TABLE_AMPLITUDE_M}")
    table = read_table(path, reading)
    frequency = table.choose(
        frequency_column, Setting.FREQUENCY_COLUMN, table.columns, ("frequency", "freq", "f", "omega")
    )
    amplitude = table.choose(
        reading.column, Setting.COLUMN, [c for c in table.columns if c is not frequency], ("amplitude", "level", "y")
    )
    omega = frequency.values * table.factor(frequency, "frequency", frequency_unit, Setting.FREQUENCY_UNIT)
    level = amplitude.values * table.factor(amplitude, "length", reading.unit, Setting.UNIT)
    good = table.whole_rows(frequency, amplitude)
    if np.any(omega[good] <= 0) or np.any(level[good] <= 0):
        raise InputError(f"{path}: every frequency and amplitude must be above 0")
    return SteadyAmplitudes(
        omega[good], level[good], np.full(np.count_nonzero(good), table_amplitude_m), None, table.warnings
    )


def fit_curve(points: SteadyAmplitudes, known: Known) -> CurveFit:
    """Errors count in proportion to the amplitude. As in Wu's work, there is no viscous term."""
    from scipy.optimize import least_squares

    if len(set(points.frequency_rad_s)) < 3:
        raise InputError("a curve needs amplitudes at three or more frequencies")
    known, tube = complete_known(known, [points.rig] if points.rig else [])
    template = forced_template(known, tube)

    def amplitudes(logs: Array, omega: Array, table_m: Array | float) -> Array:
        absorber = replace(
            template, natural_frequency_rad_s=math.exp(logs[0]), quadratic_damping_per_m=math.exp(logs[1])
        )
        return np.abs(steady_level(absorber, omega, table_m))

    def misfit(logs: Array) -> Array:
        return np.log(amplitudes(logs, points.frequency_rad_s, points.table_amplitude_m) / points.amplitude_m)

    top = int(np.argmax(points.amplitude_m))
    loss = 3 * math.pi / 8 * template.coupling * points.table_amplitude_m[top] / points.amplitude_m[top] ** 2
    starts = (points.frequency_rad_s[top], template.natural_frequency_rad_s)
    fits = [least_squares(misfit, np.clip(np.log([omega, loss]), -29, 29), bounds=(-30, 30)) for omega in starts]
    best = min(fits, key=lambda fit: fit.cost)
    spare = len(points.amplitude_m) - 2
    scatter = math.sqrt(2 * best.cost / spare)
    widths = t_95(spare) * scatter * np.sqrt(np.abs(np.diag(np.linalg.inv(best.jac.T @ best.jac + 1e-12 * np.eye(2)))))
    frequency, quadratic = (Estimate.around(v, v * w, 0.0) for v, w in zip(np.exp(best.x), widths, strict=True))
    warnings = [f"the model fits badly: the points scatter by {scatter:.0%} about it"] if scatter > 0.05 else []
    warnings += points.warnings
    if not best.success:
        warnings.append("the fit did not converge, so neither its values nor their intervals can be trusted")
    if not points.frequency_rad_s.min() < frequency.value < points.frequency_rad_s.max():
        warnings.append("the resonance lies outside the frequencies given, so both values are poorly determined")
    dense = np.linspace(points.frequency_rad_s.min(), points.frequency_rad_s.max(), 300)
    # At resonance η goes as 1/Y², so the level's scale counts twice.
    head_loss = known.head_loss(quadratic, scale_power=2)
    return CurveFit(
        frequency,
        head_loss,
        points,
        dense,
        amplitudes(best.x, dense, float(points.table_amplitude_m.mean())),
        warnings,
    )
