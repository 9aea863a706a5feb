"""Commands that compute, with no rig."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from physics.errors import InputError
from tlcd_lab.cli import options as o
from tlcd_lab.cli.output import Result, progress_bar, say

ModelFile = Annotated[Path, Argument(metavar="MODEL", help="The model file.")]
RecordFile = Annotated[Path | None, Option("--record", metavar="FILE", help="A ground motion, or `synthetic`.")]
Base = Annotated[float | None, Option(help="A harmonic base acceleration.")]
Force = Annotated[float | None, Option(help="A harmonic force on the top floor.")]
RangeFlag = Annotated[str | None, Option(metavar="A,B or FROM:TO:STEP")]


def record(
    file: o.DataFile,
    unit: o.UnitFlag = None,
    dt: o.Dt = None,
    channel: o.Channel = None,
    across_lines: o.AcrossLines = False,
    peak_g: o.PeakG = None,
    time_scale: o.TimeScale = 1.0,
    time_column: o.TimeColumn = None,
    time_unit: o.TimeUnit = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    spectrum: Annotated[bool, Option("--spectrum", help="Also give the response spectrum at 5 % damping.")] = False,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Read a ground motion, scale it, and show its response spectrum."""
    from formats.ground_motion import read_ground_motions
    from formats.table import ReadOptions

    reading = ReadOptions(channel, unit, time_column, time_unit, dt, decimal, sheet, across_lines=across_lines)
    motions = [motion.scaled(peak_g, time_scale) for motion in read_ground_motions(file, reading)]
    result: Result = {
        "channels": [
            {"name": m.name, "dt_s": m.dt_s, "samples": len(m.acceleration_m_s2), "peak_m_s2": m.peak_m_s2}
            for m in motions
        ],
        "warnings": list(dict.fromkeys(warning for motion in motions for warning in motion.warnings)),
    }
    if spectrum:
        from physics.spectrum import SPECTRUM_PERIODS_S, response_spectrum

        columns = {
            f"channel_{k}_m_s2": response_spectrum(motion, SPECTRUM_PERIODS_S) for k, motion in enumerate(motions, 1)
        }
        result["spectrum"] = [
            {"period_s": t, **{n: v[k] for n, v in columns.items()}} for k, t in enumerate(SPECTRUM_PERIODS_S)
        ]
    if out:
        from reports.prediction import record_page

        result |= o.saved(record_page(motions), out / f"{file.stem}.html", figures)
    return result


def simulate(
    model: ModelFile,
    file: RecordFile = None,
    peak_g: o.PeakG = None,
    unit: o.UnitFlag = None,
    dt: o.Dt = None,
    channel: o.Channel = None,
    time_scale: o.TimeScale = 1.0,
    vertical: Annotated[Path | None, Option(metavar="FILE", help="A vertical record, scaled as the other is.")] = None,
    vertical_channel: o.Channel = None,
    across_lines: o.AcrossLines = False,
    vertical_peak_g: Annotated[float | None, Option(help="Or scaled to this peak.")] = None,
    base_m_s2: Base = None,
    force_n: Force = None,
    force: Annotated[
        Path | None, Option(metavar="FILE", help="A force history, or a TOML file with a wind [excitation].")
    ] = None,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Compute a model with and without its dampers, under a record, a wind or a sine."""
    from design import simulation
    from design.frequency_response import FrequencyResponse, SineLoad, frequency_response
    from design.model import load_model
    from drivers.custom.plugin import notice
    from formats.ground_motion import load_record

    loaded = load_model(model)
    for name in loaded.own_laws() if file or force else ():
        say(f"note: {notice(name)}")
    if sum(load is not None for load in (file, force, base_m_s2, force_n)) != 1:
        raise InputError("give one load: --record FILE, --force FILE, --base-m-s2 or --force-n")
    result: simulation.Simulation | FrequencyResponse
    if force:
        from hil.setup.wind import load_wind

        if peak_g is not None or vertical or time_scale != 1:
            raise InputError("--peak-g, --time-scale and --vertical are for a record, not for --force")
        result = simulation.simulate(loaded, load_wind(force, loaded.structure.build().floors, channel, unit, dt))
    elif file:
        raw = load_record(file, channel=channel, unit=unit, dt_s=dt, across_lines=across_lines)
        motion = raw.scaled(peak_g, time_scale)
        upward = None
        if vertical:
            upward = load_record(
                vertical, channel=vertical_channel, unit=unit, dt_s=dt, across_lines=across_lines
            ).scaled(vertical_peak_g, time_scale)
        if upward and vertical_peak_g is None and peak_g:
            upward = upward.times(motion.peak_m_s2 / raw.peak_m_s2)
        result = simulation.simulate(loaded, motion, upward)
    else:
        result = frequency_response(
            loaded, SineLoad("base", base_m_s2 or 0.0) if force_n is None else SineLoad("force", force_n)
        )
    if out is None:
        return result.summary()
    from reports.prediction import simulation_page

    return result.summary() | o.saved(simulation_page(result), out / "simulation.html", figures)


def design(
    model: ModelFile,
    method: Annotated[
        str, Option(help="den_hartog, sadek, sadek_multiple, state_space, shiri or direct.")
    ] = "den_hartog",
    mass_ratio: Annotated[float | None, Option(help="Liquid over modal mass. [default: 0.02]")] = None,
    length_ratio: Annotated[float | None, Option(help="B / L. [default: 0.8]")] = None,
    floor: Annotated[int | None, Option(help="By default the top.")] = None,
    mode: Annotated[int | None, Option(help="The mode to calm. [default: 1]")] = None,
    groups: Annotated[int | None, Option(help="Differently tuned groups.")] = None,
    count: Annotated[int | None, Option(help="Tubes in each group.")] = None,
    file: RecordFile = None,
    peak_g: o.PeakG = None,
    unit: o.UnitFlag = None,
    dt: o.Dt = None,
    channel: o.Channel = None,
    base_m_s2: Base = None,
    force_n: Force = None,
    across_lines: o.AcrossLines = False,
    vertical_g: Annotated[float | None, Option(help="The peak vertical acceleration, for the cut-off damping.")] = None,
    leg_angle_deg: Annotated[float | None, Option(help="From the horizontal. [default: 90]")] = None,
    density_kg_m3: Annotated[float | None, Option(help="[default: 1000]")] = None,
    length_m: Annotated[float | None, Option(help="A sealed tube of this length.")] = None,
    gas_height_m: Annotated[float | None, Option(help="Its chamber's height, to solve for the pressure.")] = None,
    gas_pressure_pa: Annotated[float | None, Option(help="Its pressure, to solve for the height.")] = None,
    sweep: Annotated[bool, Option("--sweep", help="Also give the peak indices over mass and length ratio.")] = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write a model file, a rig file and a report here.")] = None,
    figures: o.Figures = "",
) -> Result:
    """Design dampers for a model's structure."""
    flags = {name: value for name, value in locals().items() if value is not None}
    from design.methods import Brief, design_dampers
    from design.model import load_model
    from design.saving import save_model, save_rig
    from formats.ground_motion import load_record
    from formats.settings import checked

    brief = checked(Brief, {name: flags[name] for name in Brief.model_fields if name in flags}, "design")
    result = design_dampers(
        load_model(model).structure,
        brief,
        load_record(file, channel=channel, unit=unit, dt_s=dt, across_lines=across_lines) if file else None,
    )
    summary = result.summary() | ({"sweep": result.sweep()} if sweep else {})
    if out is None:
        return summary
    from reports.prediction import design_page

    files = {"model_file": save_model(result, out / "model.toml"), "rig_file": save_rig(result, out / "rig.toml")}
    return summary | files | o.saved(design_page(result), out / "design.html", figures)


def _values(name: str, text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        start, stop, step = map(float, text.split(":"))
        if 0 <= (stop - start) / step < 10_000:
            return [round(start + k * step, 10) for k in range(int((stop - start) / step + 1e-9) + 1)]
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(
        f"--{name.replace('_', '-')}: {text!r} is neither a list such as 0.01,0.02 nor a range such as 0.1:3:0.1"
    )


def study(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder of ground motions.")],
    periods_s: RangeFlag = None,
    mass_ratios: RangeFlag = None,
    damping_ratios: RangeFlag = None,
    length_ratios: RangeFlag = None,
    frequency_ratios: RangeFlag = None,
    head_losses: RangeFlag = None,
    peak_g: Annotated[float, Option(help="Every record is scaled to this.")] = 0.25,
    unit: o.UnitFlag = None,
    dt: o.Dt = None,
    out: o.ReportOut = None,
    figures: o.Figures = "",
) -> Result:
    """Mean response ratios over many records. The defaults are Sadek's ranges and rules."""
    flags = dict(locals())
    from design.study import Ranges, read_folder, run_study
    from formats.export import write_records
    from formats.settings import checked

    given = {name: _values(name, flags[name]) for name in Ranges.model_fields if isinstance(flags[name], str)}
    ranges = checked(Ranges, {**given, "peak_g": peak_g}, "study")
    motions, warnings = read_folder(folder, unit, dt)
    with progress_bar() as bar:
        bar.describe(f"{len(motions)} records")
        found = run_study(motions, ranges, bar.advance)
    result = {"records": len(found.records), "results": found.rows, "warnings": warnings + found.warnings}
    if out is None:
        return result
    from reports.prediction import study_page

    return (
        result
        | {"table_file": write_records(out / "study.csv", found.rows)}
        | o.saved(study_page(found), out / "study.html", figures)
    )


COMMANDS = (record, simulate, design, study)
