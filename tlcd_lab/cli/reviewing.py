"""Commands that look at what has been recorded."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from physics.errors import Setting
from tlcd_lab.cli.options import (
    AcrossLines,
    DataFile,
    Decimal,
    Dt,
    Figures,
    From,
    Out,
    ReportOut,
    Retime,
    RunFile,
    Sheet,
    TimeColumn,
    TimeUnit,
    To,
    listed,
    saved,
)
from tlcd_lab.cli.output import Result, progress_bar, say

Beside = Annotated[Path | None, Option("--out", help="A folder, or a file's name. By default, beside the run.")]


def report(run: RunFile, out: Beside = None, figures: Figures = "") -> Result:
    """Write a run's report: one self-contained HTML page."""
    from formats.run_file import read_run
    from reports.run import run_page

    recording = read_run(run)
    wanted = out if out and out.suffix == ".html" else (out or run.parent) / f"{run.stem}.html"
    warnings = [f"the run was {recording.status}: {recording.reason}"] * (recording.status != "completed")
    return {"run_status": recording.status, **saved(run_page(recording), wanted, figures), "warnings": warnings}


def analyse(run: RunFile, from_s: From = None, to_s: To = None, out: ReportOut = None, figures: Figures = "") -> Result:
    """Give a run's frequency response with its coherence, its spectra, and the energy lost in each cycle."""
    from formats.run_file import read_run
    from hil.review.dynamics import analyse_run

    recording = read_run(run, from_s=from_s, to_s=to_s)
    found = analyse_run(recording)
    if out is None:
        return found.summary()
    from reports.responses import analysis_page

    return found.summary() | saved(analysis_page(found, recording), out / f"{run.stem}-analysis.html", figures)


def export(
    run: RunFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default, beside the run.")] = None,
    kinds: Annotated[
        str, Option("--format", metavar="csv,mat,pdf,svg,png", help="Data formats, or figure formats.")
    ] = "csv",
    from_s: From = None,
    to_s: To = None,
) -> Result:
    """Write a run's channels as CSV or .mat, or its figures as PDF, SVG or PNG."""
    from formats.run_file import read_run
    from reports.run import export_run

    return {"files": export_run(read_run(run, from_s=from_s, to_s=to_s), out or run.parent, listed(kinds))}


def replay(run: RunFile) -> Result:
    """Feed a run's readings through the controller, and compare its commands."""
    from drivers.custom.plugin import notice
    from formats.run_file import read_run
    from hil.review import replay as replaying

    recording = read_run(run)
    laws = replaying.own_laws(recording)
    changed = [
        f"{law.name} has changed since this run was recorded: its hash differs" for law in laws if law.has_changed
    ]
    for line in [*(f"warning: {text}" for text in changed), *(f"note: {notice(law.name)}" for law in laws)]:
        say(line)
    result = replaying.replay(recording)
    outcome = {} if result.identical else {"error": "the commands differ from those recorded"}
    return {**vars(result), "changed_code": changed, **outcome}


def tracking(
    file: DataFile,
    target_column: Annotated[str | None, Option(help="What was wanted.")] = None,
    column: Annotated[str | None, Option(help="What was measured.")] = None,
    dt: Dt = None,
    time_column: TimeColumn = None,
    time_unit: TimeUnit = None,
    time_scale: Retime = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> Result:
    """Measure a table's lag and error, in a run file or any table."""
    from calibration.table_response import file_tracking
    from formats.table import ReadOptions

    reading = ReadOptions(column, None, time_column, time_unit, dt, decimal, sheet, time_scale)
    return file_tracking(file, reading, target_column)


def inspect(
    file: DataFile,
    dt: Dt = None,
    time_column: TimeColumn = None,
    time_unit: TimeUnit = None,
    time_scale: Retime = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    across_lines: AcrossLines = False,
) -> Result:
    """Show how a file is understood: its format, columns, units, time base and gaps."""
    from formats.inspection import inspect_file
    from formats.table import ReadOptions

    reading = ReadOptions(None, None, time_column, time_unit, dt, decimal, sheet, time_scale, across_lines=across_lines)
    return inspect_file(file, reading)


def track(
    film: Annotated[Path, Argument(metavar="FILM")],
    region: Annotated[str, Option(metavar="X,Y,W,H", help="The inside of one leg, in pixels from the top left.")],
    scale_m_per_pixel: Annotated[float, Option(help="In the plane of the tube.")],
    other_region: Annotated[str | None, Option(metavar="X,Y,W,H", help="The other leg.")] = None,
    marker_region: Annotated[str | None, Option(metavar="X,Y,W,H", help="The path of a marker on the table.")] = None,
    out: Out = Path("film"),
) -> Result:
    """Find the liquid's level in a film, and write a table that `calibrate` reads."""
    from calibration.film.tracking import Region, track_film
    from reports.film import film_picture

    leg = Region.of(region, Setting.REGION)
    other_leg = Region.of(other_region, Setting.OTHER_REGION) if other_region else None
    marker = Region.of(marker_region, Setting.MARKER_REGION) if marker_region else None
    with progress_bar() as bar:
        bar.describe(film.name)
        tracked = track_film(film, leg, scale_m_per_pixel, other_leg, marker, lambda part: bar.advance(part, None))
    return {
        "level_file": tracked.save(out),
        "picture": film_picture(tracked, out),
        "frames": len(tracked.time_s),
        "frames_lost": tracked.lost,
        "warnings": tracked.warnings,
    }


COMMANDS = (report, analyse, export, replay, tracking, inspect, track)
