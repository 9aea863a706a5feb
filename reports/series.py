"""Reports of several runs: a campaign, and a comparison of valve laws."""

import itertools
from pathlib import Path
from typing import Any

from calibration.files import calibrate_forced
from formats.export import write_records
from formats.run_file import read_run
from hil.procedures.comparison import Comparison
from hil.setup.plan import plan_of
from physics.errors import InputError
from reports.calibration import add_fit
from reports.methods import add_methods
from reports.page import COLOURS, DASHES, GREY, MARKERS, Page, legend_above, trace

_MOST_FITTED = 16


def _add_campaign_fit(page: Page, rows: list[dict[str, Any]], folder: Path) -> None:
    """At each opening, of the runs in which the liquid swung most and least."""
    by_swing = sorted(rows, key=lambda row: (row["blocking_ratio"], row["peak_level_m"]))
    groups = [list(group) for _, group in itertools.groupby(by_swing, lambda row: row["blocking_ratio"])]
    files = list(dict.fromkeys(folder / group[end]["run_file"] for end in (-1, 0) for group in groups))[:_MOST_FITTED]
    page.heading("Damping and head loss")
    try:
        add_fit(page, calibrate_forced(*files), histories=False)
    except InputError as error:
        page.text(f"No fit: {error}")


def campaign_report(rows: list[dict[str, Any]], out: Path) -> dict[str, Path]:
    runs = [read_run(out / row["run_file"], data=False) for row in rows]
    page = Page("Campaign", simulated=not plan_of(runs[0]).rig.level.is_physical)
    key, what = ("amplitude_m", "Steady") if all("amplitude_m" in row for row in rows) else ("peak_level_m", "Peak")
    openings, amplitudes = (sorted({row[name] for row in rows}) for name in ("blocking_ratio", "command_amplitude_m"))
    with page.figure(
        "campaign", f"{what} level. The line gives the blocking ratio, and the marker the table's amplitude."
    ) as (axis,):
        for (i, opening), (j, amplitude) in itertools.product(enumerate(openings), enumerate(amplitudes)):
            chosen = (
                row for row in rows if (row["blocking_ratio"], row["command_amplitude_m"]) == (opening, amplitude)
            )
            if points := sorted((row["frequency_hz"], 1000 * row[key]) for row in chosen):
                style = {
                    "color": COLOURS[i % len(COLOURS)],
                    "linestyle": DASHES[i % len(DASHES)],
                    "marker": MARKERS[j % len(MARKERS)],
                }
                axis.plot(*zip(*points, strict=True), label=f"λ = {opening:g}, {1000 * amplitude:g} mm", **style)
        axis.set(xlabel="Frequency (Hz)", ylabel=f"{what} level (mm)", ylim=(0, None))
        if len(openings) * len(amplitudes) <= 24:
            legend_above(axis)
    page.table([{key: value for key, value in row.items() if key != "run_file"} for row in rows])
    page.text("The summary's CSV file also names each run's file.")
    _add_campaign_fit(page, rows, out)
    add_methods(page, *runs)
    return {"summary_file": write_records(out / "summary.csv", rows), "report": page.save(out / "campaign.html")}


def comparison_page(result: Comparison) -> Page:
    runs = [read_run(Path(row["run_file"]), data=False) for row in result.rows if "run_file" in row]
    page = Page("Valve laws compared", simulated=not plan_of(runs[0]).rig.level.is_physical)
    page.text(result.verdict)
    page.text("Each law, and the fixed orifice, has the setting that a computed search found best for this excitation.")
    page.table([{**row, "run_file": Path(row.get("run_file", "")).name} for row in result.rows])
    names = list(result.traces_m)[1:]
    with page.figure(
        "laws", "The top floor under each law, over the building with no damper.", len(names), sharey=True
    ) as axes:
        for axis, name in zip(axes, names, strict=True):
            trace(axis, result.time_s, 1000 * result.traces_m["no damper"], color=GREY, linewidth=0.7)
            trace(axis, result.time_s, 1000 * result.traces_m[name])
            axis.set(ylabel=f"{name} (mm)")
        axes[-1].set(xlabel="Time (s)")
    add_methods(page, *runs)
    return page
