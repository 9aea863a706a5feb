"""A matrix of tests, run unattended. The run files are its only record, so it resumes from whatever is on disk."""

import itertools
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

from pydantic import Field

from drivers.custom import plugin
from drivers.roles import BlockingRatio
from formats.labels import shown
from formats.run_file import Run, read_run, runs_in
from formats.settings import Document, Positive, load
from hil.prediction.forecast import require_safe
from hil.procedures.operator import Operator
from hil.procedures.running import check_permission, completed, run_plan
from hil.review.analysis import believed_level, steady_state
from hil.setup.definition import Duration, Fixed, Frequency, Test
from hil.setup.plan import Plan, make_plan, plan_of, stored
from hil.setup.rig import Rig
from physics.errors import InputError, Setting
from physics.quantities import peak

_MOST_TESTS = 2000

_NO_EDIT = re.compile(
    r"source$|format_version$|damper\.calibration$|calibrated\.(format_version|sources|intervals|measured_on)"
)
_HARMLESS_EDIT = re.compile(
    r"limits\.|loop\.(overrun_fraction|open_timeout_s)|ni\.watchdog_s|code of |"
    r"\w+\.(port|stale_s|settle_s|max_lag_s|following_error_m|centre_tolerance_m)$"
)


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


def _identity(test: Test) -> str:
    return repr((stored(test)["excitation"], stored(test)["valve"]))


def _flattened(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:  # A lab's own driver is the same one wherever its folder has moved.
            flat[prefix + key] = PureWindowsPath(value).name if key == "driver" else value
    return flat


def _edits(then: Run, now: Rig) -> dict[str, str]:
    """Each key of the rig that differs from a run's, with both values."""
    old = _flattened(stored(plan_of(then).rig))
    new = _flattened(stored(now))
    edits = {
        key: f"{key} was {shown(old.get(key)) or 'not set'}, and is {shown(new.get(key)) or 'not set'}"
        for key in dict.fromkeys([*old, *new])
        if old.get(key) != new.get(key) and not _NO_EDIT.match(key)
    }
    hashes = {PureWindowsPath(name).name: digest for name, digest in then.setup.get("code", {}).items()}
    for name in now.own_drivers():
        if hashes.get(PureWindowsPath(name).name, digest := plugin.fingerprint(name)) != digest:
            edits[f"code of {name}"] = f"the code of {name} has changed"
    return edits


def rig_edits(rig: Rig, entries: list[Entry]) -> list[str]:
    """Refuses to go on with another rig. Returns warnings of the edits that cannot change a result."""
    edits: dict[str, str] = {}
    for entry in entries:
        if entry.run_file:
            edits |= _edits(read_run(entry.run_file, data=False), rig)
    if grave := [text for key, text in edits.items() if not _HARMLESS_EDIT.match(key)]:
        raise InputError(
            f"the rig has changed since this campaign's finished tests were run: {'; '.join(grave[:10])}. "
            f"One summary must not mix two rigs. Undo the edit, or record to another folder with {Setting.OUT}"
        )
    return [f"the rig has changed since this campaign began: {text}" for text in edits.values()]


def _finished(out: Path) -> dict[str, Path]:
    return {_identity(plan_of(run).test): run.path for run in runs_in(out) if run.status == "completed"}


def queue(rig: Rig, campaign: Campaign, out: Path) -> list[Entry]:
    """Every test, by opening first so that plates change least. All are checked against the limits before any runs."""
    axes = [
        list(dict.fromkeys(axis)) for axis in (campaign.blocking_ratios, campaign.amplitudes_m, campaign.frequencies_hz)
    ]
    if (count := len(axes[0]) * len(axes[1]) * len(axes[2])) > _MOST_TESTS:
        raise InputError(f"the campaign has {count} tests, and the limit is {_MOST_TESTS}. Split it")
    done = _finished(out)
    entries = []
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
        entries.append(Entry(plan, done.get(_identity(test))))
    rig_edits(rig, entries)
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
            run = read_run(entry.run_file)
            excitation = stored(entry.plan.test)["excitation"]
            steady = steady_state(run, entry.plan)
            rows.append(
                {
                    "blocking_ratio": entry.blocking_ratio,
                    "command_amplitude_m": excitation["amplitude_m"],
                    "frequency_hz": excitation["frequency_hz"],
                    **(asdict(steady) if steady else {}),
                    "peak_level_m": peak(believed_level(run)),
                    "run_file": entry.run_file.name,
                }
            )
    return rows
