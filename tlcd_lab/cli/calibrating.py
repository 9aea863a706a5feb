"""The `calibrate` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tlcd_lab.cli import options as o
from tlcd_lab.cli.output import Result

if TYPE_CHECKING:
    from calibration.result import Fit

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Run files or tables. Several are fitted together.")]
Apply = Annotated[bool, Option("--apply", help="Name the new calibration in the rig file.")]
LengthFlag = Annotated[float | None, Option(help="L, the whole liquid column.")]
Horizontal = Annotated[float | None, Option(help="B, its horizontal part.")]
AreaRatio = Annotated[float | None, Option(help="A leg's section over the horizontal section.")]

Area = Annotated[float | None, Option(help="A leg's section. It tells how much damping the walls can explain.")]
ScaleFlag = Annotated[
    float | None, Option(help="Metres for each unit of the level's column: a volt, a count, a pixel.")
]
SensorFlag = Annotated[Path | None, Option(help="A table of volts at known levels, as `calibrate sensor` takes.")]
ScaleDoubt = Annotated[float | None, Option(help="Of the level's scale: relative, at 95 %.")]
LengthDoubt = Annotated[float | None, Option(help="Of L, at 95 %.")]


def _reported(fit: "Fit", out: Path | None, figures: str) -> Result:
    if out is None:
        return fit.summary()
    from reports.calibration import fit_page

    return fit.summary() | o.saved(fit_page(fit), out / "calibration.html", figures)


def decay(
    files: Files,
    column: o.ColumnFlag = None,
    unit: o.UnitFlag = None,
    length_m: LengthFlag = None,
    from_s: o.From = None,
    to_s: o.To = None,
    area_ratio: AreaRatio = None,
    scale_uncertainty: ScaleDoubt = None,
    length_uncertainty_m: LengthDoubt = None,
    area_m2: Area = None,
    scale_m: ScaleFlag = None,
    sensor: SensorFlag = None,
    dt_s: o.Dt = None,
    time_column: o.TimeColumn = None,
    time_unit: o.TimeUnit = None,
    time_scale: o.Retime = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Fit a free decay, which is found within the recording."""
    flags = {name: value for name, value in locals().items() if name not in ("files", "out", "figures")}
    from calibration.files import calibrate_decay

    return _reported(calibrate_decay(*files, **flags), out, figures)


def forced(
    files: Files,
    length_m: LengthFlag = None,
    horizontal_length_m: Horizontal = None,
    column: o.ColumnFlag = None,
    table_column: Annotated[str | None, Option(help="The table's measured position or acceleration.")] = None,
    unit: o.UnitFlag = None,
    from_s: o.From = None,
    to_s: o.To = None,
    area_ratio: AreaRatio = None,
    scale_uncertainty: ScaleDoubt = None,
    length_uncertainty_m: LengthDoubt = None,
    area_m2: Area = None,
    scale_m: ScaleFlag = None,
    sensor: SensorFlag = None,
    dt_s: o.Dt = None,
    time_column: o.TimeColumn = None,
    time_unit: o.TimeUnit = None,
    time_scale: o.Retime = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Fit the response to the measured table motion."""
    flags = {name: value for name, value in locals().items() if name not in ("files", "out", "figures")}
    from calibration.files import calibrate_forced

    return _reported(calibrate_forced(*files, **flags), out, figures)


def rig(
    rig_file: o.RigFile,
    out: o.Out = Path("calibration"),
    fast: o.Fast = False,
    yes: o.Yes = False,
    take_over: o.TakeOver = False,
    figures: o.Figures = "",
    apply: Apply = False,
) -> Result:
    """Plan and run the tests that calibrate a whole rig."""
    from calibration.automatic import calibrate_rig
    from calibration.saving import apply_to_rig
    from hil.setup.rig import load_rig
    from reports.calibration import rig_page

    loaded = load_rig(rig_file)
    what = "bursts of up to 60 % of its limits, for three to four minutes"
    with o.operating(loaded, what, yes=yes, take_over=take_over) as (operator, bar):
        result = calibrate_rig(loaded, out, fast=fast, operator=operator, announce=bar.describe)
    if apply:
        apply_to_rig(rig_file, result.calibration_file)
    return (
        result.summary()
        | {"applied": apply}
        | o.saved(rig_page(result), result.calibration_file.with_suffix(".html"), figures)
    )


def table(
    rig_file: o.RigFile,
    out: o.Out = Path("calibration"),
    fast: o.Fast = False,
    yes: o.Yes = False,
    take_over: o.TakeOver = False,
    figures: o.Figures = "",
    apply: Apply = False,
) -> Result:
    """Measure the table's frequency response, and fit the model by which later tests drive it."""
    from calibration.saving import apply_to_rig
    from calibration.table import calibrate_table
    from hil.setup.rig import load_rig
    from reports.responses import table_page

    loaded = load_rig(rig_file)
    with o.operating(loaded, "noise up to 25 Hz at 40 % of its limits, for 40 s", yes=yes, take_over=take_over) as (
        operator,
        bar,
    ):
        bar.describe("the table's response")
        result = calibrate_table(loaded, out, operator, fast=fast)
    if apply:
        apply_to_rig(rig_file, result.calibration_file)
    return result.summary() | {"applied": apply} | o.saved(table_page(result), out / "table.html", figures)


def curve(
    file: o.DataFile,
    length_m: LengthFlag = None,
    horizontal_length_m: Horizontal = None,
    table_amplitude_m: Annotated[float | None, Option(help="D, the table's amplitude.")] = None,
    column: o.ColumnFlag = None,
    unit: o.UnitFlag = None,
    frequency_column: Annotated[str | None, Option(help="By name or number.")] = None,
    frequency_unit: Annotated[str | None, Option(help="Hz or rad/s, where the file states none.")] = None,
    area_ratio: AreaRatio = None,
    scale_uncertainty: ScaleDoubt = None,
    length_uncertainty_m: LengthDoubt = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Wu's method: fit a table of frequency and amplitude, or a stepped sine."""
    from calibration.curve import fit_curve, read_points
    from calibration.known import Known
    from formats.table import ReadOptions
    from reports.calibration import curve_page

    points = read_points(
        file,
        ReadOptions(column, unit, decimal=decimal, sheet=sheet),
        table_amplitude_m,
        frequency_column,
        frequency_unit,
    )
    fit = fit_curve(points, Known(length_m, horizontal_length_m, area_ratio, scale_uncertainty, length_uncertainty_m))
    result = {
        "natural_frequency_rad_s": fit.natural_frequency_rad_s,
        "head_loss": fit.head_loss,
        "warnings": fit.warnings,
    }
    return result | (o.saved(curve_page(fit), out / "curve.html", figures) if out else {})


def orifice(
    file: o.DataFile,
    column: o.ColumnFlag = None,
    ratio_column: Annotated[str | None, Option(help="The blocking ratio, by name or number.")] = None,
    unit: Annotated[str | None, Option(help="% where the ratios are in per cent.")] = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Make a monotone, invertible orifice map from measured points."""
    from calibration.orifice import fit_orifice
    from calibration.saving import save_calibration
    from formats.table import ReadOptions
    from hil.setup.rig import Calibration
    from reports.calibration import orifice_page

    fit = fit_orifice(file, ReadOptions(column, unit, decimal=decimal, sheet=sheet), ratio_column)
    result: Result = {"head_loss_map": fit.rows(), "warnings": fit.warnings}
    if out:
        result["calibration_file"] = save_calibration(
            Calibration().changed(head_loss=fit.points, sources=[file.name]), out
        )
        result |= o.saved(orifice_page(fit), out / "orifice.html", figures)
    return result


def sensor(
    file: o.DataFile,
    column: o.ColumnFlag = None,
    unit: o.UnitFlag = None,
    volts_column: Annotated[str | None, Option(help="By name or number.")] = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Find an analog sensor's scale or curve, from its voltage at known levels."""
    from calibration.sensor import fit_sensor
    from formats.table import ReadOptions
    from reports.calibration import sensor_page

    fit = fit_sensor(file, ReadOptions(column, unit, decimal=decimal, sheet=sheet), volts_column)
    result = {key: getattr(fit, key) for key in ("scale_per_v", "offset_v", "nonlinearity", "warnings")}
    return (
        result
        | {"for_the_rig_file": fit.rig_lines()}
        | (o.saved(sensor_page(fit), out / "sensor.html", figures) if out else {})
    )


def frame(run: o.RunFile, from_s: o.From = None, to_s: o.To = None) -> Result:
    """Fit a physical frame's frequency and damping to its free decay."""
    from calibration.files import calibrate_frame

    return calibrate_frame(run, from_s, to_s)


COMMANDS = (decay, forced, rig, table, curve, orifice, sensor, frame)
