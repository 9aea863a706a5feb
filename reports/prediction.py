"""Reports of what is computed: a record, a simulation, a design and a study."""

import itertools
import math

import numpy as np

from design.frequency_response import FrequencyResponse
from design.methods import Design
from design.simulation import Simulation
from design.study import Study
from formats.labels import label
from physics.earthquake import GroundMotion
from physics.quantities import GRAVITY_M_S2
from physics.spectrum import SPECTRUM_PERIODS_S, response_spectrum
from reports.page import COLOURS, GREY, MARKERS, Page, legend_above, log_scale, trace


def record_page(motions: list[GroundMotion]) -> Page:
    page = Page("Ground motion")
    for number, motion in enumerate(motions, 1):
        caption = f"{motion.name}: acceleration, and its response spectrum at 5 % damping."
        with page.figure(f"channel-{number}", caption, columns=2, width_ratios=[3, 2]) as (history, spectrum):
            values = motion.acceleration_m_s2 / GRAVITY_M_S2
            trace(history, np.arange(len(values)) * motion.dt_s, values, linewidth=0.6)
            spectrum.plot(SPECTRUM_PERIODS_S, response_spectrum(motion, SPECTRUM_PERIODS_S) / GRAVITY_M_S2)
            history.set(xlabel="Time (s)", ylabel="Acceleration (g)")
            spectrum.set(xlabel="Period (s)", ylabel="Pseudo-acceleration (g)", ylim=(0, None))
            log_scale(spectrum, "x")
    return page


def _add_simulation(page: Page, result: Simulation) -> None:
    summary = result.summary()
    time = result.damped.time_s
    keys = [(case, key) for key in summary["bare"] for case in ("bare", "damped")]
    floors = range(len(result.bare.displacement_m), 0, -1)
    page.table(
        [{"floor": floor, **{f"{case}_{key}": summary[case][key][floor - 1] for case, key in keys}} for floor in floors]
    )
    with page.figure("history", f"The response to {result.motion.name}.", 3) as (sway, shaking, level):
        for axis, name in ((sway, "displacement_m"), (shaking, "acceleration_m_s2")):
            trace(axis, time, getattr(result.bare, name)[-1], color=GREY, linewidth=0.8, label="no damper")
            trace(axis, time, getattr(result.damped, name)[-1], label="with dampers")
        for row, colour in zip(result.damped.level_m, COLOURS[1:], strict=False):
            trace(level, time, row, linewidth=0.8, color=colour)
        sway.set(ylabel="Top floor (m)")
        shaking.set(ylabel="Top floor (m/s²)")
        level.set(xlabel="Time (s)", ylabel="Stroke (m)")
        legend_above(sway)


def _add_frequency_response(page: Page, result: FrequencyResponse) -> None:
    page.facts({"structure_index": result.structure_index, "liquid_index": result.liquid_index})
    hz = result.frequency_rad_s / math.tau
    with page.figure(
        "frequency-response", "Steady amplitudes under the harmonic load, with the nonlinear loss.", 2
    ) as (floor, level):
        floor.plot(hz, result.bare_m, color=GREY, linestyle="--", label="no damper")
        floor.plot(hz, result.damped_m, label="with dampers")
        for row, colour in zip(result.level_m, COLOURS[1:], strict=False):
            level.plot(hz, row, color=colour)
        floor.set(ylabel="Top floor (m)", ylim=(0, min(1.05 * result.bare_m.max(), 8 * result.damped_m.max())))
        level.set(xlabel="Frequency (Hz)", ylabel="Stroke (m)", ylim=(0, None))
        legend_above(floor)


def simulation_page(result: Simulation | FrequencyResponse) -> Page:
    page = Page("Simulation")
    page.warnings(result.warnings)
    _add_simulation(page, result) if isinstance(result, Simulation) else _add_frequency_response(page, result)
    return page


def design_page(design: Design) -> Page:
    page = Page(f"Design by the {design.brief.method} method")
    page.warnings(design.warnings)
    page.table(design.table())
    if design.earthquake:
        page.heading("Under the earthquake")
        _add_simulation(page, design.earthquake)
    page.heading("Under a sine")
    _add_frequency_response(page, design.harmonic)
    caption = "Peak responses over the bare structure's, for one tube of this tuning and loss at other sizes."
    with page.figure("indices", caption, columns=2) as axes:
        groups = itertools.groupby(design.sweep(), lambda row: row["mass_ratio"])
        for (mass_ratio, group), marker in zip(groups, itertools.cycle(MARKERS)):
            rows = list(group)
            for axis, key in zip(axes, ("structure_index", "liquid_index"), strict=True):
                axis.plot(
                    [row["length_ratio"] for row in rows],
                    [row[key] for row in rows],
                    marker=marker,
                    label=f"μ = {mass_ratio:g}",
                )
                axis.set(xlabel="Length ratio B/L", ylabel=label(key))
        axes[1].legend()
    return page


def study_page(study: Study) -> Page:
    """The first parameter that was varied is the abscissa, and the second gives the curves."""
    varied = study.varied
    page = Page(f"Study over {len(study.records)} records")
    page.warnings(study.warnings)
    across, curves, *others = dict.fromkeys([*varied, "period_s", "mass_ratio"])
    others = [key for key in others if key in varied]
    panels = list(dict.fromkeys(tuple(row[key] for key in others) for row in study.rows))
    for number, panel in enumerate(panels[:12], 1):
        rows = [row for row in study.rows if tuple(row[key] for key in others) == panel]
        held = "".join(f", {label(key).lower()} {value:g}" for key, value in zip(others, panel, strict=True))
        with page.figure(
            f"ratios-{number}", f"Peak with the damper over peak without: mean and scatter{held}.", 2, 2
        ) as axes:
            for axis, (kind, name) in zip(
                axes, itertools.product(("mean", "cov"), ("displacement", "acceleration")), strict=True
            ):
                for value, marker in zip(sorted({row[curves] for row in rows}), itertools.cycle(MARKERS)):
                    points = sorted((row[across], row[f"{name}_ratio_{kind}"]) for row in rows if row[curves] == value)
                    axis.plot(*zip(*points, strict=True), marker=marker, markersize=3, label=f"{value:g}")
                axis.set(
                    ylabel=f"Mean {name}" if kind == "mean" else "Coeff. of variation",
                    xlabel=label(across) * (kind == "cov"),
                )
            axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", title=label(curves))
    page.listing("Records", "\n".join(study.records))
    return page
