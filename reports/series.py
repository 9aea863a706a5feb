"""Reports of several runs: a campaign, and a comparison of valve laws."""

import itertools
from pathlib import Path
from typing import Any

from formats.export import write_records
from hil.procedures.comparison import Comparison
from reports.page import COLOURS, GREY, Page, legend_above, trace


def campaign_report(rows: list[dict[str, Any]], out: Path) -> dict[str, Path]:
    page = Page("Campaign")
    key, what = ("amplitude_m", "Steady") if all("amplitude_m" in row for row in rows) else ("peak_level_m", "Peak")
    openings, amplitudes = (sorted({row[name] for row in rows}) for name in ("blocking_ratio", "command_amplitude_m"))
    with page.figure("campaign", f"{what} level. Colour gives the opening, and the marker the table's amplitude.") as (
        axis,
    ):
        for (i, opening), (j, amplitude) in itertools.product(enumerate(openings), enumerate(amplitudes)):
            chosen = (
                row for row in rows if (row["blocking_ratio"], row["command_amplitude_m"]) == (opening, amplitude)
            )
            if points := sorted((row["frequency_hz"], 1000 * row[key]) for row in chosen):
                style = {"color": COLOURS[i % len(COLOURS)], "marker": "os^Dv<>"[j % 7]}
                axis.plot(*zip(*points, strict=True), label=f"λ = {opening:g}, {1000 * amplitude:g} mm", **style)
        axis.set(xlabel="Frequency (Hz)", ylabel=f"{what} level (mm)", ylim=(0, None))
        if len(openings) * len(amplitudes) <= 24:
            legend_above(axis)
    page.table(rows)
    return {"summary_file": write_records(out / "summary.csv", rows), "report": page.save(out / "campaign.html")}


def comparison_page(result: Comparison) -> Page:
    page = Page("Valve laws compared")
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
    return page
