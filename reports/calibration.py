"""Reports of fits: data, fit, residuals, intervals, the map, and the runs that they came from."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from calibration.automatic import RigCalibration
from calibration.curve import CurveFit
from calibration.orifice import OrificeFit, Points, rising
from calibration.result import Fit
from calibration.sensor import SensorFit
from formats.run_file import is_run_file, read_run
from physics.orifice import idelchik_formula, orifice_map, wu_formula
from reports.methods import add_methods
from reports.page import COLOURS, GREY, MARKERS, Page, legend_above, log_scale, trace

_MOST_CURVES = 12


def _map_figure(page: Page, points: Points, measured: Points, errors: Sequence[Sequence[float]] | None = None) -> None:
    ratios = np.linspace(max(min(points)[0] - 0.04, 0.02), min(max(points)[0] + 0.03, 0.99), 300)
    with page.figure("map", "Head loss against blocking ratio, beside the two published formulas.") as (axis,):
        axis.plot(ratios, wu_formula(ratios), "--", color=GREY, label="Wu")
        axis.plot(ratios, idelchik_formula(ratios), ":", color=GREY, label="Idelchik (plate alone)")
        axis.plot(ratios, orifice_map(points).head_losses(ratios), color=COLOURS[0], label="map")
        axis.errorbar(*np.array(measured).T, yerr=errors, fmt="o", color=COLOURS[1], capsize=3, label="measured")
        axis.set(xlabel="Blocking ratio λ", ylabel="Head loss η")
        log_scale(axis)
        legend_above(axis)


def _damping_figure(page: Page, fit: Fit, name: str) -> None:
    scale, unit = (1000, "mm") if fit.unit == "m" else (1, fit.unit or "as recorded")
    caption = "The total damping ratio against the amplitude, with 95 % intervals."
    caption += "" if fit.valve_moved else " Dashed: the fitted equation."
    with page.figure(f"{name}-damping", caption) as (axis,):
        for opening, colour, marker in zip(fit.openings, cycle(COLOURS), cycle(MARKERS)):
            amplitudes = np.array([point.amplitude for point in opening.damping_curve])
            ratios = [point.damping_ratio for point in opening.damping_curve]
            title = "measured" if opening.blocking_ratio is None else f"λ = {opening.blocking_ratio:.3g}"
            lows = [max(ratio.low, ratio.value / 3) for ratio in ratios]
            axis.fill_between(scale * amplitudes, lows, [ratio.high for ratio in ratios], color=colour, alpha=0.2, lw=0)
            axis.plot(
                scale * amplitudes, [ratio.value for ratio in ratios], marker + "-", ms=3, color=colour, label=title
            )
            if not fit.valve_moved:
                axis.plot(scale * amplitudes, fit.by_equation(opening, amplitudes), "--", color="#333333", lw=0.9)
        axis.set(xlabel=f"Amplitude of the level ({unit})", ylabel="Total damping ratio")
        log_scale(axis, "x")
        log_scale(axis)
        legend_above(axis)


def _with_units(values: dict[str, Any], level_unit: str) -> dict[str, Any]:
    """Without what is absent, or is drawn instead."""
    amplitudes = {
        key: f"{key} ({level_unit or 'as recorded'})" for key in ("typical_amplitude", "head_loss_amplitudes")
    }
    return {
        amplitudes.get(key, key): value for key, value in values.items() if value is not None and key != "damping_curve"
    }


def add_fit(page: Page, fit: Fit, name: str = "fit", *, histories: bool = True) -> None:
    page.warnings(fit.warnings)
    if fit.damping_curve:
        _damping_figure(page, fit, name)
    page.text(
        "Each value is followed by its 95 % interval. Wu's head loss is fitted with no viscous term, "
        "as in the literature."
    )
    hidden = {"warnings", "fitted", "damping_curve", "read_as", "head_loss_map", "level_unit"}
    if len(fit.openings) > 1:
        hidden |= set(vars(fit.openings[0])) - {"natural_frequency_rad_s"}
    if fit.valve_moved:  # It is the rig's, and was not fitted.
        hidden.add("viscous_damping_ratio")
    page.facts(_with_units({key: value for key, value in fit.summary().items() if key not in hidden}, fit.unit))
    mapped = [(o.blocking_ratio, o.head_loss) for o in fit.openings if o.blocking_ratio is not None and o.head_loss]
    if len(mapped) > 1:
        page.table([_with_units(vars(opening), fit.unit) for opening in fit.openings])
        measured = [(ratio, loss.value) for ratio, loss in mapped]
        _map_figure(
            page,
            rising(measured),
            measured,
            [[loss.value - loss.low for _, loss in mapped], [loss.half_width for _, loss in mapped]],
        )
    scale, unit = (1000, "mm") if fit.unit == "m" else (1, fit.unit or "as recorded")
    for number, curve in enumerate(fit.curves[: _MOST_CURVES * histories], 1):
        caption = f"{Path(curve.source).name}: the fit over the data (means of about 48 a cycle), and what is left."
        with page.figure(f"{name}-{number}", caption, 2, height_ratios=[2.4, 1]) as (top, bottom):
            trace(top, curve.time_s, scale * curve.measured, color=GREY, linewidth=2.6, alpha=0.55, label="measured")
            trace(top, curve.time_s, scale * curve.fitted, color=COLOURS[0], linewidth=0.9, label="fitted")
            trace(bottom, curve.time_s, scale * (curve.measured - curve.fitted), color=COLOURS[1], linewidth=0.6)
            top.set(ylabel=f"Level ({unit})")
            bottom.set(xlabel="Time (s)", ylabel=f"Residual ({unit})")
            legend_above(top)
    page.table(fit.summary()["fitted"])
    page.table([{"read_as": line} for line in fit.read_as])


def fit_page(fit: Fit) -> Page:
    page = Page("Calibration", simulated=fit.simulated)
    add_fit(page, fit)
    sources = dict.fromkeys(Path(curve.source) for curve in fit.curves)
    if runs := [read_run(path, data=False) for path in sources if path.is_file() and is_run_file(path)]:
        add_methods(page, *runs)
    return page


def rig_page(result: RigCalibration) -> Page:
    page = Page("Rig calibration", simulated=result.fit.simulated)
    page.warnings([warning for warning in result.warnings if warning not in result.fit.warnings])
    page.facts({key: value for key, value in result.summary().items() if isinstance(value, float | Path)})
    if result.verification:
        page.heading("Closed-loop verification")
        page.facts(result.verification)
    page.heading("The damper")
    add_fit(page, result.fit)
    add_methods(page, *(read_run(path, data=False) for path in result.run_files))
    return page


def curve_page(fit: CurveFit) -> Page:
    page = Page("Calibration from the frequency response")
    page.facts({"natural_frequency_rad_s": fit.natural_frequency_rad_s, "head_loss": fit.head_loss})
    page.warnings(fit.warnings)
    with page.figure("curve", "Steady amplitudes, and Wu's closed form fitted to them.") as (axis,):
        axis.plot(fit.fitted_frequency_rad_s / math.tau, 1000 * fit.fitted_amplitude_m, label="fitted")
        axis.plot(fit.points.frequency_rad_s / math.tau, 1000 * fit.points.amplitude_m, "o", label="measured")
        axis.set(xlabel="Frequency (Hz)", ylabel="Level amplitude (mm)", ylim=(0, None))
        legend_above(axis)
    return page


def orifice_page(fit: OrificeFit) -> Page:
    page = Page("Orifice map")
    page.warnings(fit.warnings)
    _map_figure(page, fit.points, fit.measured)
    page.table(fit.rows())
    return page


def sensor_page(fit: SensorFit) -> Page:
    page = Page("Level sensor calibration")
    page.facts({"scale_m_per_v": fit.scale_per_v, "offset_v": fit.offset_v, "nonlinearity": fit.nonlinearity})
    page.warnings(fit.warnings)
    line = fit.scale_per_v.value * (fit.volts - fit.offset_v)
    order = np.argsort(fit.volts)
    with page.figure("sensor", "Known levels against voltage, and their distance from a straight line.", 2) as (
        top,
        bottom,
    ):
        top.plot(fit.volts[order], 1000 * line[order])
        top.plot(fit.volts, 1000 * fit.levels_m, "o")
        bottom.plot(fit.volts, 1000 * (fit.levels_m - line), "o", color=COLOURS[1])
        top.set(ylabel="Level (mm)")
        bottom.set(xlabel="Voltage (V)", ylabel="Residual (mm)")
    page.listing("For the rig file", fit.rig_lines())
    return page
