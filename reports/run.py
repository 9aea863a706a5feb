"""The report of one run."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibration.fit import fit_decay, fit_forced
from calibration.recording import from_run
from calibration.result import Fit
from calibration.saving import require_same_damper, with_fit
from formats.export import export_csv, export_matlab
from formats.run_file import Run
from hil.control.events import Ended, ValveFigures, events_in
from hil.review.analysis import active_samples, believed_level, describe, target_and_position
from hil.review.dynamics import analyse_run
from hil.review.evaluation import Evaluation, evaluate
from hil.review.theory import band_hz, measured_response, theoretical_response
from hil.setup import definition
from hil.setup.plan import WAVEFORM_DT_S, Plan, plan_of
from physics.earthquake import GroundMotion
from physics.errors import InputError, Setting
from physics.quantities import GRAVITY_M_S2
from physics.signals import block_means, second_difference
from physics.spectrum import response_spectrum
from reports.calibration import add_fit
from reports.methods import add_methods
from reports.page import COLOURS, FIGURE_FORMATS, GREY, Page, legend_above, log_scale, trace
from reports.responses import add_analysis

EXPORT_FORMATS = ("csv", "mat", *FIGURE_FORMATS)


def add_traces(page: Page, run: Run, name: str, caption: str, part: slice = slice(None)) -> None:
    time = run.true_time()[part]
    with page.figure(name, caption, 4) as (table, level, loss, valve):
        trace(table, time, 1000 * run["table_target"][part], color=GREY, linestyle="--", label="target")
        trace(table, time, 1000 * run["table_position"][part], label="measured")
        trace(level, time, 1000 * believed_level(run)[part], linewidth=0.8)
        trace(loss, time, np.maximum(run["head_loss_command"][part], 1e-3), color=COLOURS[2])
        trace(valve, time, run["valve_command"][part], color=GREY, linestyle="--", label="commanded")
        trace(valve, time, run["valve_position"][part], color=COLOURS[1], label="measured")
        table.set(ylabel="Table (mm)")
        level.set(ylabel="Level (mm)")
        loss.set(ylabel="Head loss δ")
        valve.set(ylabel="Blocking ratio λ", xlabel="Time (s)", ylim=(0, 1))
        if np.ptp(run["head_loss_command"][part]) > np.min(run["head_loss_command"][part]):
            log_scale(loss)
        legend_above(table)
        legend_above(valve)


def add_frequency_response(page: Page, run: Run, plan: Plan, fit: Fit | None) -> None:
    hz = band_hz(plan)
    points = measured_response(run, plan)
    curves = {"theory, by the rig file": theoretical_response(plan, hz)}
    is_sure = fit is not None and not fit.warnings and fit.quadratic_damping_per_m.low > 0
    if fit and is_sure and isinstance(plan.test.valve, definition.Fixed | definition.TargetDamping):
        fitted = plan.rig.model_copy(update={"calibrated": with_fit(plan.rig, fit)})
        curves["theory, as fitted"] = theoretical_response(replace(plan, rig=fitted), hz)
    if not len(points) and curves["theory, by the rig file"] is None:
        return
    what = "Floor" if plan.test.hybrid else "Level"
    caption = "The frequency response over theory."
    with page.figure("frequency-response", caption, 2, height_ratios=[2, 1]) as (size, phase):
        for (name, curve), style in zip(curves.items(), ({"color": GREY, "linestyle": "--"}, {}), strict=False):
            if curve is not None:
                size.plot(hz, 1000 * np.abs(curve), label=name, **style)
                phase.plot(hz, (np.degrees(np.angle(curve)) + 270) % 360 - 270, **style)
        if len(points):
            size.plot(points[:, 0], 1000 * points[:, 1], "o", color=COLOURS[1], label="measured")
            phase.plot(points[:, 0], (points[:, 2] + 270) % 360 - 270, "o", color=COLOURS[1])
        size.set(ylabel=f"{what} amplitude (mm)", ylim=(0, None))
        phase.set(xlabel="Frequency (Hz)", ylabel="Phase (°)")
        legend_above(size)


def _add_replication(page: Page, run: Run) -> None:
    size = max(round(2 * WAVEFORM_DT_S * run.rate_hz), 1)
    target, achieved = (block_means(values, size) for values in target_and_position(run))
    if len(target) < 100:
        return
    dt = size / run.rate_hz
    time = dt * np.arange(len(target))
    periods = np.geomspace(0.1, 5, 50)
    page.heading("Target against achieved")
    with page.figure("replication", "Table displacement, and its error.", 2, height_ratios=[2, 1]) as (both, error):
        trace(both, time, 1000 * target, color=GREY, linewidth=2.6, alpha=0.55, label="target")
        trace(both, time, 1000 * achieved, linewidth=0.9, label="achieved")
        trace(error, time, 1000 * (achieved - target), color=COLOURS[1], linewidth=0.7)
        both.set(ylabel="Table (mm)")
        error.set(xlabel="Time (s)", ylabel="Error (mm)")
        legend_above(both)
    with page.figure("spectra", "Response spectra at 5 % damping, from the table's displacement.") as (axis,):
        for name, values, style in (
            ("target", target, {"color": GREY, "linewidth": 2.6, "alpha": 0.55}),
            ("achieved", achieved, {}),
        ):
            motion = GroundMotion(name, dt, second_difference(values[:120_000], dt))
            axis.plot(periods, response_spectrum(motion, periods) / GRAVITY_M_S2, label=name, **style)
        axis.set(xlabel="Period (s)", ylabel="Pseudo-acceleration (g)", ylim=(0, None))
        log_scale(axis, "x")
        legend_above(axis)


def _add_hybrid(page: Page, result: Evaluation) -> None:
    page.heading("The computed building")
    page.text(
        "J1 to J3 judge the table. J4 and J5 set the building against one computed in full with the rig's calibration, "
        "so they also hold whatever that calibration lacks."
    )
    page.facts(
        {
            key: f"{value:.2%}" if key[:2] in ("j2", "j3", "j4", "j5") else value
            for key, value in result.criteria.items()
        }
    )
    with page.figure("building", "The top floor against the ground, with and without the damper.") as (axis,):
        trace(axis, result.time_s, 1000 * result.bare_m, color=GREY, linewidth=0.8, label="no damper")
        trace(axis, result.time_s, 1000 * result.tested_m, linewidth=1.4, label="with the tested damper")
        trace(axis, result.time_s, 1000 * result.reference_m, color=COLOURS[1], linestyle=":", label="fully computed")
        axis.set(xlabel="Time (s)", ylabel="Displacement (mm)")
        legend_above(axis)


def _add_other_channels(page: Page, run: Run, plan: Plan) -> None:
    usual = ("table_acceleration", "force", "frame_displacement", "frame_acceleration", "vertical_position")
    if names := [name for name in (*usual, *plan.rig.extra) if name in run.channels][:8]:
        time = run.true_time()
        with page.figure("channels", "The other measured channels.", len(names)) as axes:
            for axis, name in zip(axes, names, strict=True):
                trace(axis, time, run[name], linewidth=0.8)
                axis.set(ylabel=f"{name.replace('_', ' ').capitalize()}\n({run.units[name]})")
            axes[-1].set(xlabel="Time (s)")


def _add_own_fit(page: Page, run: Run, plan: Plan) -> Fit | None:
    page.heading("Fit")
    try:
        fit = (fit_decay if plan.ends_in_free_decay else fit_forced)([from_run(run)])
        require_same_damper(plan.rig, fit)
    except InputError as error:
        page.text(f"No fit: {error}")
        return None
    add_fit(page, fit)
    return fit


def run_page(run: Run) -> Page:
    plan = plan_of(run)
    page = Page(f"Run: {plan.test.name or run.path.stem}", simulated=not plan.rig.level.is_physical)
    ending = next(iter(events_in(run, Ended)), Ended(run.status, run.reason))
    valve = (ending.valve or ValveFigures()).copy()
    page.text(
        f"{'Simulated rig' if plan.rig.is_simulated else 'Real hardware'}. Started {run.started}. {run.path.name}"
    )
    if plan.test.notes:
        page.text(plan.test.notes)
    page.warnings(
        [f"The run was {run.status}: {run.reason}"] * (run.status != "completed")
        + ending.warnings
        + valve.pop("warnings", [])
    )
    figures = describe(run) if run.samples else {}
    table = {f"table_{key}": value for key, value in figures.pop("tracking", {}).items()}
    page.facts(
        {
            "status": run.status,
            "excitation": plan.test.excitation.kind,
            "valve_law": plan.test.valve.model_dump(exclude_defaults=False),
            "duration_s": run.samples / run.rate_hz,
            **figures.pop("steady", {}),
            **figures,
            **valve,
            **table,
            "missed_ticks": ending.timing["missed"] if ending.timing else None,
        }
    )
    if run.samples > 1:
        page.heading("Traces")
        add_traces(page, run, "traces", "The whole run.")
        middle = active_samples(run).stop // 2
        span = int(2 * run.rate_hz / plan.centre_hz)
        if middle > 2 * span and np.ptp(run["valve_command"][middle - span : middle + span]) > 0.01:
            add_traces(
                page, run, "detail", "Four cycles from the middle of the run.", slice(middle - span, middle + span)
            )
        _add_other_channels(page, run, plan)
        if hybrid := evaluate(run):
            _add_hybrid(page, hybrid)
        if plan.test.hybrid or "target" in plan.waveforms:
            _add_replication(page, run)
        with suppress(InputError):  # A run of under four cycles has none.
            add_analysis(page, analyse_run(run))
        add_frequency_response(page, run, plan, _add_own_fit(page, run, plan))
    add_methods(page, run)
    page.listing("Events", "\n".join(json.dumps(event, ensure_ascii=False) for event in run.events))
    page.listing(
        f"Rig and test, as run by tlcd-lab {run.software_version}",
        json.dumps(run.setup, indent=1, ensure_ascii=False),
    )
    return page


def export_run(run: Run, folder: Path, kinds: list[str]) -> list[Path]:
    """The channels as CSV or .mat, and the report's figures as PDF, SVG or PNG."""
    if unknown := [kind for kind in kinds if kind not in EXPORT_FORMATS]:
        raise InputError(f"{Setting.FORMAT}: {unknown[0]!r} is not one of {', '.join(EXPORT_FORMATS)}")
    if run.samples and run["time"][0] > 0 and set(kinds) & set(FIGURE_FORMATS):
        raise InputError(f"figures are of a whole run. Leave out {Setting.FROM_S}, or export the data alone")
    writers = {"csv": export_csv, "mat": export_matlab}
    paths = [writers[kind](run, folder / f"{run.path.stem}.{kind}") for kind in kinds if kind in writers]
    figures = [kind for kind in kinds if kind in FIGURE_FORMATS]
    return paths + (run_page(run).save_figures(folder / run.path.stem, figures) if figures else [])
