"""A matrix of tests, run unattended. The run files are its only record, so it resumes from whatever is on disk."""

import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from drivers.roles import BlockingRatio
from formats.run_file import read_run, runs_in
from formats.settings import Document, Positive, load
from hil.prediction.forecast import require_safe
from hil.procedures.running import Operator, check_permission, completed, run_plan
from hil.review.analysis import steady_state
from hil.setup.definition import Duration, Fixed, Frequency, Test
from hil.setup.plan import Plan, make_plan, plan_of, stored
from hil.setup.rig import Rig
from physics.errors import InputError
from physics.quantities import peak

_MOST_TESTS = 2000


class Campaign(Document):
    blocking_ratios: Annotated[list[BlockingRatio], Field(min_length=1)]
    amplitudes_m: Annotated[list[Positive], Field(min_length=1)]
    frequencies_hz: Annotated[list[Frequency], Field(min_length=1)]
    kind: Literal["sine", "free_decay"] = "sine"
    duration_s: Duration = 60.0
    """Of each test."""


def load_campaign(path: Path) -> Campaign:
    return load(Campaign, path)


@dataclass
class Entry:
    plan: Plan
    run_file: Path | None

    @property
    def blocking_ratio(self) -> float:
        assert isinstance(self.plan.test.valve, Fixed)
        return self.plan.test.valve.blocking_ratio


def _identity(rig: dict[str, Any], test: dict[str, Any]) -> str:
    """A test is the same one if it ran on the same damper and devices, wherever the files have moved since."""
    devices = [rig[role]["driver"] for role in ("table", "level", "valve")]
    return repr((test["excitation"], test["valve"], {**rig["damper"], "calibration": None}, devices))


def _finished(out: Path) -> dict[str, Path]:
    plans = {run.path: plan_of(run) for run in runs_in(out) if run.status == "completed"}
    return {_identity(stored(plan.rig), stored(plan.test)): path for path, plan in plans.items()}


def queue(rig: Rig, campaign: Campaign, out: Path) -> list[Entry]:
    """Every test, by opening first so that plates change least. All are checked against the limits before any runs."""
    axes = [
        list(dict.fromkeys(axis)) for axis in (campaign.blocking_ratios, campaign.amplitudes_m, campaign.frequencies_hz)
    ]
    if (count := len(axes[0]) * len(axes[1]) * len(axes[2])) > _MOST_TESTS:
        raise InputError(f"the campaign has {count} tests, and the limit is {_MOST_TESTS}. Split it")
    done, entries = _finished(out), []
    for opening, amplitude, frequency in itertools.product(*axes):
        excitation = {
            "kind": campaign.kind,
            "amplitude_m": amplitude,
            "frequency_hz": frequency,
            "duration_s": campaign.duration_s,
        }
        name = f"blocking {opening:g}, {1000 * amplitude:g} mm, {frequency:g} Hz"
        test = Test.model_validate({"name": name, "excitation": excitation, "valve": {"blocking_ratio": opening}})
        try:
            plan = make_plan(rig, test)
            require_safe(plan)
        except InputError as error:
            raise InputError(f"campaign: {name}: {error}") from None
        entries.append(Entry(plan, done.get(_identity(stored(rig), stored(test)))))
    return entries


def table_time_s(entries: list[Entry], campaign: Campaign) -> float:
    """Of the tests still to do, with about five cycles each for the liquid to settle."""
    return sum(campaign.duration_s + 5 / entry.plan.centre_hz for entry in entries if entry.run_file is None)


def run_campaign(
    entries: list[Entry],
    out: Path,
    operator: Operator,
    *,
    fast: bool,
    starting: Callable[[int], None] = lambda _: None,
) -> None:
    """Fill in each entry's run file. Raises `Aborted` at the first test that does not complete."""
    fitted = None
    for index, entry in enumerate(entries):
        if entry.run_file is None:
            rig = entry.plan.rig
            check_permission(rig, operator, fast=fast)
            starting(index)
            if entry.blocking_ratio != fitted:
                operator.fit_plate(rig, fitted := entry.blocking_ratio)
            entry.run_file = completed(run_plan(entry.plan, out, operator, fast=fast)).run_file


def summary(entries: list[Entry]) -> list[dict[str, Any]]:
    rows = []
    for entry in entries:
        if entry.run_file:
            run, excitation = read_run(entry.run_file), stored(entry.plan.test)["excitation"]
            steady = steady_state(run, entry.plan)
            rows.append(
                {
                    "blocking_ratio": entry.blocking_ratio,
                    "command_amplitude_m": excitation["amplitude_m"],
                    "frequency_hz": excitation["frequency_hz"],
                    **(asdict(steady) if steady else {}),
                    "peak_level_m": peak(run["level"]),
                    "run_file": entry.run_file.name,
                }
            )
    return rows
