"""Bode plots, spectra and loops."""

import math
from typing import Any

import numpy as np

from calibration.table import TableCalibration
from formats.run_file import Run, read_run
from hil.review.dynamics import Dynamics
from hil.setup.plan import plan_of
from physics.estimators import MeasuredResponse
from reports.methods import add_methods
from reports.page import COLOURS, GREY, Page, legend_above, log_scale

_MOST_LOOP_POINTS = 12_000


def _bode(axes: Any, measured: MeasuredResponse) -> None:
    gain, phase, coherence = axes
    style = {"marker": ".", "markersize": 3, "linestyle": "none", "color": COLOURS[1]}
    gain.plot(measured.frequency_hz, np.abs(measured.response), label="measured", **style)
    phase.plot(measured.frequency_hz, np.degrees(np.unwrap(np.angle(measured.response))), **style)
    coherence.plot(measured.frequency_hz, measured.coherence, color=GREY)
    gain.set(ylabel="Gain")
    phase.set(ylabel="Phase (°)")
    coherence.set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, 1.05))
    log_scale(coherence, "x")


def table_page(result: TableCalibration) -> Page:
    page = Page(
        "The table's response",
        simulated=not plan_of(run := read_run(result.run_file, data=False)).rig.table.is_physical,
    )
    page.warnings(result.warnings)
    page.facts({key: value for key, value in result.summary().items() if key != "warnings"})
    measured = result.identified.measured
    model = result.identified.model
    fitted = model.response(1j * math.tau * measured.frequency_hz)
    with page.figure("bode", "From command to position. The model is trusted up to the upright line.", 3) as axes:
        _bode(axes, measured)
        axes[0].plot(measured.frequency_hz, np.abs(fitted), label="model")
        axes[1].plot(measured.frequency_hz, np.degrees(np.unwrap(np.angle(fitted))))
        for axis in axes:
            axis.axvline(model.trusted_hz, color=GREY, linestyle=":")
        legend_above(axes[0])
    add_methods(page, run)
    return page


def add_analysis(page: Page, found: Dynamics) -> None:
    page.heading("Spectra and loops")
    if found.response:
        with page.figure("bode", "The level over the support's displacement, by Welch's method.", 3) as axes:
            _bode(axes, found.response)
    with page.figure("power", "Power spectral densities.") as (axis,):
        for (name, values), style in zip(found.spectra.items(), ("--", "-"), strict=True):
            axis.plot(found.frequency_hz[1:], 1e6 * values[1:] + 1e-12, style, label=name)
        axis.set(xlabel="Frequency (Hz)", ylabel="Density (mm²/Hz)")
        log_scale(axis, "x")
        log_scale(axis)
        legend_above(axis)
    if not found.cycles:
        return
    source = "from the load cell" if found.force_is_measured else "computed from the level and the support's motion"
    caption = f"The liquid's force, {source}, against displacement; and the area of each loop."
    with page.figure("loops", caption, columns=2) as (loops, energy):
        middle = len(found.time_s) // 2
        part = slice(max(middle - _MOST_LOOP_POINTS // 2, 5), min(middle + _MOST_LOOP_POINTS // 2, 2 * middle - 5))
        loops.plot(1000 * found.support_m[part], found.force_n[part], linewidth=0.5)
        energy.plot([each.from_s for each in found.cycles], [each.energy_lost_j for each in found.cycles], ".-")
        loops.set(xlabel="Support (mm)", ylabel="Force (N)")
        energy.set(xlabel="Time (s)", ylabel="Energy in a cycle (J)")


def analysis_page(found: Dynamics, run: Run) -> Page:
    page = Page(f"Analysis: {run.path.name}", simulated=not plan_of(run).rig.level.is_physical)
    add_analysis(page, found)
    add_methods(page, run)
    return page
