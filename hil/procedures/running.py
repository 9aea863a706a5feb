"""Running one test, as every front end does it."""

import logging
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from formats.run_file import EventRecord
from hil.control.change import prepare_change
from hil.control.events import Ended, Event, Refused, Started, Step, TimingFigures, ValveFigures
from hil.control.faults import Fault, FaultKind
from hil.control.taking_over import OffCentre
from hil.loop.link import Link, Slot
from hil.loop.pacing import Timing
from hil.loop.recorder import Recorder
from hil.loop.runner import Inbox, Loop
from hil.loop.signals import stop_on_signals
from hil.loop.supervisor import Supervisor
from hil.prediction.forecast import require_safe
from hil.procedures.attendant import Attendant
from hil.procedures.operator import Operator, notices
from hil.setup.definition import Test
from hil.setup.plan import Plan, make_plan
from hil.setup.rig import Rig
from physics.errors import InputError, Setting

_ROWS_PER_SEGMENT = 8000

_log = logging.getLogger("tlcd_lab.test")


@dataclass(frozen=True)
class RunResult:
    run_file: Path
    status: str
    """`completed` or `aborted`."""
    reason: str
    timing: TimingFigures
    table_time_s: float
    """With the wait for the liquid to rest."""
    valve: ValveFigures
    steps: list[EventRecord]
    """The points of a stepped sine."""
    warnings: list[str]

    advice: str = ""
    """What to do about an aborted test."""


class Aborted(Exception):
    """A procedure of several tests could not go on, because one of them was aborted."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result.reason)
        self.result = result


def _run_here(plan: Plan, path: Path, link: Link, attendant: Attendant) -> None:
    """On virtual time nothing has a deadline, so the loop and the recorder take turns in this process."""
    inbox: Inbox = deque()

    def send(change: dict[str, Any]) -> None:
        try:
            inbox.append(prepare_change(plan, change))
        except InputError as error:
            inbox.append(Fault(FaultKind.LAW_FAILED, f"a change could not be made: {error}"))

    with closing(Recorder(path, list(plan.channels()), plan.rig.loop.rate_hz, link)) as recorder:

        def keep_up() -> None:
            if link.slots[Slot.ROWS] - link.slots[Slot.SAVED] >= _ROWS_PER_SEGMENT:
                recorder.save()
            attendant.poll(send)

        try:
            attendant.poll(send)
            Loop(plan, link, inbox, keep_up).run()
        finally:
            recorder.save()


def check_permission(rig: Rig, operator: Operator, *, fast: bool) -> None:
    if fast and not rig.is_simulated:
        raise InputError(f"{Setting.FAST} runs on virtual time, which only a wholly simulated rig can do")
    if not rig.is_simulated and not operator.confirmed:
        raise InputError(
            f"this rig has real hardware, which moves only once confirmed. "
            f"Answer the question, or give {Setting.CONFIRMED}"
        )


def run_plan(plan: Plan, out: Path, operator: Operator, *, fast: bool) -> RunResult:
    expected = require_safe(plan)
    check_permission(plan.rig, operator, fast=fast)
    for notice in notices(plan.rig, plan.own_code()):
        _log.info("%s", notice)
    here = fast and not operator.keep_responsive
    with (
        stop_on_signals(operator.stop, pass_on=operator.pass_on_signals),
        closing(Link(len(plan.channels()), plan.rig.loop.rate_hz)) as link,
        operator.in_charge_of(link),
    ):
        path = plan.create_run_file(out)
        _log.info("recording to %s", path)
        attendant = Attendant(plan, path, link, operator, expected.duration_s, in_background=not here)
        if here:
            _run_here(plan, path, link, attendant)
        else:
            Supervisor(plan, path, link, attendant.poll).run(fast=fast, take_over=operator.take_over)
        attendant.poll(lambda change: None)
        ending = attendant.events[-1]
        if isinstance(ending, Refused):
            with suppress(OSError):  # Another program may have it open.
                path.unlink()
            raise (OffCentre if ending.off_centre else InputError)(ending.reason)
        unsaved = int(link.slots[Slot.ROWS] - link.slots[Slot.SAVED])
        restored = [f"{path} was deleted during the test, and has been put back whole"] * int(link.slots[Slot.RESTORED])
        return _result(path, attendant.events, expected.warnings + restored, unsaved)


def _result(path: Path, events: list[Event], warnings: list[str], unsaved: int) -> RunResult:
    ending = events[-1]
    assert isinstance(ending, Ended)
    valve = (ending.valve or ValveFigures()).copy()
    timing = ending.timing or Timing().summary()
    steps = [event for event in events if isinstance(event, Step)]
    warnings = [*warnings, *ending.warnings, *valve.pop("warnings", [])]
    warnings += [f"no steady state at {step.frequency_hz:.4g} Hz" for step in steps if not step.steady]
    if timing["missed"] > 0.01 * timing["ticks"]:
        warnings.append(f"{timing['missed']} of {timing['ticks']} ticks were missed. Lower loop.rate_hz")
    if unsaved:
        warnings.append(f"the last {unsaved} samples could not be written to {path}")
    if unsaved and not ending.reason:
        fault = Fault(FaultKind.DISK, "the disk is full or failing")
        ending = replace(ending, status="aborted", reason=fault.reason, advice=fault.advice)
    table_time = sum(event.settling_s for event in events if isinstance(event, Started)) + (ending.time_s or 0.0)
    records = [step.record() for step in steps]
    return RunResult(path, ending.status, ending.reason, timing, table_time, valve, records, warnings, ending.advice)


def run_test(
    rig: Rig, test: Test, out: Path | str, *, fast: bool = False, operator: Operator | None = None
) -> RunResult:
    """Check a test against the rig's limits, run it, and record it to a new file in the folder `out`.

    `fast` runs a simulated rig on virtual time. Real hardware needs `Operator(confirmed=True)`.
    """
    return run_plan(make_plan(rig, test), Path(out), operator or Operator(), fast=fast)


def completed(result: RunResult) -> RunResult:
    if result.status != "completed":
        raise Aborted(result)
    return result
