"""The demonstration: the example rig, tested through the real control loop on virtual time, fitted and reported."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.fit import fit_decay
from calibration.recording import from_run
from calibration.result import Fit
from formats.run_file import Run, read_run
from hil import examples
from hil.procedures.operator import Operator
from hil.procedures.running import completed, run_test
from hil.review.analysis import steady_state
from hil.setup.definition import Test, load_test
from hil.setup.plan import plan_of
from hil.setup.rig import load_rig
from reports.calibration import add_fit
from reports.page import GREY, Page, legend_above, log_scale
from reports.run import add_frequency_response, add_traces

_AMPLITUDES_M = (0.004, 0.008, 0.02, 0.04)
_TARGET = 0.1
_VALVES: dict[str, dict[str, Any]] = {
    "instantaneous": {"law": "instantaneous", "damping_ratio": _TARGET},
    "envelope": {"law": "envelope", "damping_ratio": _TARGET},
    "fixed orifice": {"law": "fixed", "blocking_ratio": 0.7},
}
_RATE_HZ = 250
"""Enough for this tube, and four times as quick to simulate as the example's rate."""


@dataclass(frozen=True)
class Demo:
    report: Path
    run_files: list[Path]
    fit: Fit
    damping: list[dict[str, Any]]


def _add_damping(page: Page, rows: list[dict[str, Any]]) -> None:
    caption = "The damping ratio measured from the recorded motion. The band is the target, within 5 %."
    with page.figure("damping", caption) as (axis,):
        axis.axhspan(0.95 * _TARGET, 1.05 * _TARGET, color=GREY, alpha=0.2, linewidth=0)
        for name, marker in zip(_VALVES, "os^", strict=True):
            axis.plot(
                [1000 * row["table_amplitude_m"] for row in rows],
                [row[name] for row in rows],
                marker=marker,
                label=name,
            )
        axis.set(xlabel="Table amplitude (mm)", ylabel="Damping ratio", ylim=(0, 0.16), xlim=(3.5, 45))
        log_scale(axis, "x")
        legend_above(axis)
    page.table(rows)


def run_demo(out: Path, operator: Operator, announce: Callable[[str], None]) -> Demo:
    rig = load_rig(examples.FOLDER / "rig.toml")
    rig = rig.model_copy(update={"loop": rig.loop.changed(rate_hz=_RATE_HZ)})
    runs = list[Run]()

    def run(test: Test) -> Run:
        announce(test.name)
        runs.append(read_run(completed(run_test(rig, test, out, fast=True, operator=operator)).run_file))
        return runs[-1]

    decay, stepped = (run(load_test(examples.FOLDER / f"{name}.toml")) for name in ("decay", "stepped"))
    fit = fit_decay([from_run(decay)])
    resonance_hz = fit.natural_frequency_rad_s.value / math.tau
    rows = []
    for amplitude in _AMPLITUDES_M:
        row: dict[str, Any] = {"table_amplitude_m": amplitude}
        for name, valve in _VALVES.items():
            excitation = {"frequency_hz": resonance_hz, "amplitude_m": amplitude, "duration_s": 50}
            sine = run(
                Test.model_validate(
                    {"name": f"{name} {1000 * amplitude:g} mm", "excitation": excitation, "valve": valve}
                )
            )
            steady = steady_state(sine, plan_of(sine))
            row[name] = steady and steady.damping_ratio
        rows.append(row)

    announce("drawing the report")
    page = Page("A simulated damper, tested and calibrated", simulated=True)
    page.text(
        "Wu's group II tube on a simulated table, with a noisy level sensor and a valve of limited speed. "
        "Every test ran through the control loop that drives real hardware, and every figure below comes from the "
        "recordings alone."
    )
    page.heading("Free decay at a blocking ratio of 0.6")
    add_fit(page, fit)
    page.heading("Stepped sine")
    add_frequency_response(page, stepped, plan_of(stepped), fit)
    page.heading("Holding a damping ratio of 0.10")
    page.text(
        "An orifice's damping grows with the motion, so a fixed one suits one amplitude only. A valve suits them all."
    )
    _add_damping(page, rows)
    window = slice(int(30 * rig.loop.rate_hz), int(38 * rig.loop.rate_hz))
    add_traces(
        page,
        runs[-3],
        "instantaneous",
        "The instantaneous law at 40 mm: δ(t) and λ(t) peak as the liquid turns.",
        window,
    )
    return Demo(page.save(out / "report.html"), [each.path for each in runs], fit, rows)
