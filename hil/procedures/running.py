"""Running one test, as every front end does it."""

from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from formats.run_file import Event
from formats.settings import checked
from hil.control.change import ChangeSettings, prepare_change
from hil.loop.link import Link, Slot
from hil.loop.pacing import Timing
from hil.loop.recorder import Recorder
from hil.loop.runner import Inbox, Loop
from hil.loop.signals import stop_on_signals
from hil.loop.supervisor import supervise
from hil.prediction.forecast import after_change, require_safe
from hil.setup.definition import Test
from hil.setup.plan import Plan, make_plan
from hil.setup.rig import Rig
from physics.errors import InputError, Setting
from physics.quantities import Array

_ROWS_PER_SEGMENT = 8000


@dataclass(frozen=True)
class Update:
    """News of a running test. `rows` and `events` are those since the last update; a slow reader may miss rows."""

    plan: Plan
    run_file: Path
    progress: float
    time_left_s: float
    missed: int
    rows: Array
    events: list[Event]


@dataclass
class Operator:
    """The person or script in charge. `stop` and `change` may be called from any thread."""

    confirmed: bool = False
    """Real hardware moves only where this is true."""
    watch: Callable[[Update], None] | None = None
    ask: Callable[[str], bool] | None = None
    """Shows an instruction, such as to change a plate, and returns once it is done. False cancels."""
    keep_responsive: bool = False
    """Give even a test on virtual time its own process."""
    stop_reason: str = ""
    changes: deque[dict[str, Any]] = field(default_factory=deque)

    def stop(self, reason: str = "stopped by the operator") -> None:
        self.stop_reason = self.stop_reason or reason

    def change(self, **values: Any) -> None:
        """Ask for another `amplitude`, `frequency_hz` or `valve` table. An unsafe one gives a `rejected` event."""
        self.changes.append(values)

    def fit_plate(self, rig: Rig, blocking_ratio: float) -> None:
        """Where the rig has plates. A simulated one changes its own if there is nobody to ask."""
        if rig.has_valve or (rig.is_simulated and self.ask is None):
            return
        if self.ask is None:
            raise InputError("this rig has plates, which someone must change: run it from a terminal or the window")
        if not self.ask(f"Fit the plate with blocking ratio {blocking_ratio:g}"):
            self.stop("the plate was not changed")


@dataclass(frozen=True)
class RunResult:
    run_file: Path
    status: str
    """`completed` or `aborted`."""
    reason: str
    timing: dict[str, float]
    table_time_s: float
    """With the wait for the liquid to rest."""
    valve: dict[str, float]
    steps: list[Event]
    """The points of a stepped sine."""
    warnings: list[str]


class Aborted(Exception):
    """A procedure of several tests could not go on, because one of them was aborted."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result.reason)
        self.result = result


class _Attendant:
    """The front end's side of the link: the heartbeat, the operator's orders, and the news."""

    def __init__(self, plan: Plan, path: Path, link: Link, operator: Operator, duration_s: float) -> None:
        self._plan, self._path, self._link = plan, path, link
        self._operator, self._duration_s = operator, duration_s
        self._rows_seen, self._stop_sent = 0, False
        self.events: list[Event] = []

    def __call__(self, send: Callable[[Any], None]) -> bool:
        link, operator = self._link, self._operator
        link.slots[Slot.FRONT_BEAT] += 1
        if operator.stop_reason and not self._stop_sent:
            self._stop_sent = True
            send({"stop": operator.stop_reason})
        news = link.events(len(self.events))
        self.events += news
        if operator.changes and not self._stop_sent:
            values = operator.changes.popleft()
            try:
                self._plan = after_change(self._plan, checked(ChangeSettings, values, "change"))
                send({"change": values})
            except InputError as error:
                news = [*news, {"kind": "rejected", "reason": str(error)}]
        if operator.watch:
            published, progress = int(link.slots[Slot.ROWS]), link.slots[Slot.PROGRESS]
            rows = link.rows(max(self._rows_seen, published - link.capacity // 2), published)
            self._rows_seen, elapsed = published, published / self._plan.rig.loop.rate_hz
            left = (1 - progress) * (elapsed / progress if progress > 0.15 else self._duration_s)
            operator.watch(Update(self._plan, self._path, progress, left, int(link.slots[Slot.MISSED]), rows, news))
        return any(event["kind"] in ("end", "refused") for event in self.events[-1:])


def _run_here(plan: Plan, path: Path, link: Link, attend: _Attendant) -> None:
    """On virtual time nothing has a deadline, so the loop and the recorder take turns in this process."""
    inbox: Inbox = deque()

    def send(message: dict[str, Any]) -> None:
        inbox.append(message["stop"] if "stop" in message else prepare_change(plan, message["change"]))

    with closing(Recorder(path, list(plan.channels()), plan.rig.loop.rate_hz, link)) as recorder:

        def keep_up() -> None:
            if link.slots[Slot.ROWS] - link.slots[Slot.SAVED] >= _ROWS_PER_SEGMENT:
                recorder.save()
            attend(send)

        try:
            attend(send)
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
    with stop_on_signals(operator.stop), closing(Link(len(plan.channels()), plan.rig.loop.rate_hz)) as link:
        path = plan.create_run_file(out)
        attend = _Attendant(plan, path, link, operator, expected.duration_s)
        if fast and not operator.keep_responsive:
            _run_here(plan, path, link, attend)
        else:
            supervise(plan, path, link, attend, fast=fast)
        attend(lambda message: None)
        unsaved = int(link.slots[Slot.ROWS] - link.slots[Slot.SAVED])
    ending = attend.events[-1]
    if ending["kind"] == "refused":
        path.unlink()
        raise InputError(ending["reason"])
    return _result(path, attend.events, expected.warnings, unsaved)


def _result(path: Path, events: list[Event], warnings: list[str], unsaved: int) -> RunResult:
    ending = events[-1]
    valve, timing = dict(ending.get("valve", {})), ending.get("timing") or Timing().summary()
    steps = [event for event in events if event["kind"] == "step"]
    warnings = [*warnings, *valve.pop("warnings", [])]
    warnings += [f"no steady state at {step['frequency_hz']:.4g} Hz" for step in steps if not step["steady"]]
    if timing["missed"] > 0.01 * timing["ticks"]:
        warnings.append(f"{timing['missed']} of {timing['ticks']} ticks were missed. Lower loop.rate_hz")
    status, reason = ending["status"], ending["reason"]
    if unsaved:
        warnings.append(f"the last {unsaved} samples could not be written to {path}")
        status, reason = "aborted", reason or "the disk is full or failing"
    table_time = sum(event.get("settling_s", 0.0) for event in events) + ending.get("time_s", 0.0)
    return RunResult(path, status, reason, timing, table_time, valve, steps, warnings)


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
