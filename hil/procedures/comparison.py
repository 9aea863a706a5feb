"""No damper, the best fixed orifice and each valve law, on the same building and the same excitation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from formats.run_file import read_run
from hil.prediction.computed import computed_response
from hil.prediction.forecast import excitation_samples, loading_of, require_safe
from hil.procedures.operator import Operator
from hil.procedures.running import check_permission, completed, run_plan
from hil.review.evaluation import evaluate
from hil.setup import definition
from hil.setup.plan import Plan, make_plan
from hil.setup.rig import Rig
from physics.errors import InputError
from physics.quantities import Array, rms

_WORTHWHILE = 0.03
"""A smaller gain is within what the test itself can be wrong by."""


@dataclass(frozen=True)
class Comparison:
    """One row, and one trace of the top floor, for each case."""

    rows: list[dict[str, Any]]
    time_s: Array
    traces_m: dict[str, Array]
    verdict: str


def _candidates(rig: Rig) -> Iterator[list[definition.LawSettings]]:
    low, high = rig.valve.blocking_range
    openings = np.clip(np.round(1 - np.geomspace(1 - low, 1 - high, 24), 3), low, high).tolist()
    ratios = [float(f"{ratio:.2g}") for ratio in np.geomspace(0.02, 0.4, 10)]
    yield [definition.Fixed(blocking_ratio=opening) for opening in openings]
    yield [definition.Instantaneous(damping_ratio=ratio) for ratio in ratios]
    yield [definition.Envelope(damping_ratio=ratio) for ratio in ratios]
    yield [definition.OnOff(shut_blocking_ratio=opening) for opening in openings[2::3]]
    yield [definition.Lqr(effort_weight=weight) for weight in (0.001, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)]


def _best_plans(plan: Plan) -> list[Plan]:
    """Each law at its own best setting for this excitation, as computed, so that none is given a head start."""
    loading = loading_of(plan, *excitation_samples(plan)[:3])
    plans = []
    for family in _candidates(plan.rig):
        best = min(family, key=lambda law: rms(computed_response(plan, loading, law).displacement_m[-1]))
        plans.append(replace(plan, test=plan.test.model_copy(update={"valve": best, "name": best.law})))
        require_safe(plans[-1])
    return plans


def compare_laws(rig: Rig, test: definition.Test, out: Path, operator: Operator, *, fast: bool) -> Comparison:
    if not test.hybrid or not rig.has_valve:
        raise InputError("comparing valve laws needs a rig with a valve, and a test with a [hybrid.structure]")
    if isinstance(test.excitation, definition.SteppedSine):
        raise InputError("excitation.kind: a stepped sine waits on the response, so it differs by law. Use a sweep")
    check_permission(rig, operator, fast=fast)
    rows: list[dict[str, Any]] = []
    time: Array = np.empty(0)
    traces = {}
    for plan in _best_plans(make_plan(rig, test)):
        run = read_run(completed(run_plan(plan, out, operator, fast=fast)).run_file)
        if (result := evaluate(run)) is None:
            raise InputError("the excitation does not move the building, so there is nothing to compare")
        figures = result.criteria
        law = plan.test.valve
        if not rows:
            time = result.time_s
            traces["no damper"] = result.bare_m
            rows.append(
                {
                    "case": "no damper",
                    "peak_m": figures["peak_without_damper_m"],
                    "rms_m": figures["rms_without_damper_m"],
                    "peak_acceleration_m_s2": figures["peak_acceleration_without_damper_m_s2"],
                    "rms_acceleration_m_s2": figures["rms_acceleration_without_damper_m_s2"],
                }
            )
        traces[law.law] = result.tested_m
        setting = ", ".join(f"{key} = {value:g}" for key, value in law.model_dump(exclude_unset=True).items())
        rows.append(
            {
                "case": law.law,
                "peak_m": figures["peak_with_damper_m"],
                "rms_m": figures["rms_with_damper_m"],
                "peak_acceleration_m_s2": figures["peak_acceleration_with_damper_m_s2"],
                "rms_acceleration_m_s2": figures["rms_acceleration_with_damper_m_s2"],
                "setting": setting,
                "run_file": str(run.path),
            }
        )
    for row in rows:
        row["rms_against_fixed"] = row["rms_m"] / rows[1]["rms_m"]
    best = min(rows[2:], key=lambda row: row["rms_m"])
    gain = 1 - best["rms_against_fixed"]
    verdict = f"{best['case']} does best: its RMS displacement is {gain:.1%} below the best fixed orifice's."
    if gain < _WORTHWHILE:
        verdict = f"Semi-active control gains nothing here: no law beats the best fixed orifice by {_WORTHWHILE:.0%}."
    return Comparison(rows, time, traces, verdict)
