"""The person or script in charge of a test, and what they are told."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drivers.custom import plugin
from formats.run_file import EventRecord
from hil.control.events import Event, Instruction, Stopped
from hil.control.faults import EXTERNAL_ALARM
from hil.loop.link import Link
from hil.setup.plan import Plan
from hil.setup.rig import Rig
from physics.errors import InputError
from physics.quantities import Array


@dataclass(frozen=True)
class Update:
    """News of a running test. `rows` and `news` are those since the last update; a slow reader may miss rows."""

    plan: Plan
    run_file: Path
    progress: float
    time_left_s: float
    missed: int
    rows: Array
    news: list[Event]

    @property
    def instructions(self) -> list[str]:
        """What whoever runs an external table must do now."""
        return [event.text for event in self.news if isinstance(event, Instruction)]

    @property
    def alarms(self) -> list[str]:
        stops = (event for event in self.news if isinstance(event, Stopped))
        return [f"{EXTERNAL_ALARM} {stop.reason}" for stop in stops] if self.plan.rig.is_external else []

    @property
    def events(self) -> list[EventRecord]:
        """The news, as a run file holds it."""
        return [event.record() for event in self.news]


@dataclass
class Operator:
    """`stop` and `change` may be called from any thread."""

    confirmed: bool = False
    """Real hardware moves only where this is true."""
    watch: Callable[[Update], None] | None = None
    ask: Callable[[str], bool] | None = None
    """Shows an instruction, such as to change a plate, and returns once it is done. False cancels."""
    keep_responsive: bool = False
    """Give even a test on virtual time its own process."""
    stop_reason: str = ""
    changes: deque[dict[str, Any]] = field(default_factory=deque)
    take_over: bool = False
    """The operator has seen that a table which reads off centre really stands there."""
    pass_on_signals: bool = True
    """Once a test that a signal stopped is at rest and saved, raise that signal again."""
    has_moved: bool = field(default=False, init=False)
    """Whether any of this operator's tests has written an output."""
    _link: Link | None = field(default=None, init=False, repr=False)

    def stop(self, reason: str = "stopped by the operator") -> None:
        self.stop_reason = self.stop_reason or reason
        if link := self._link:
            link.ask_stop(self.stop_reason)

    @contextmanager
    def in_charge_of(self, link: Link) -> Iterator[None]:
        self._link = link
        try:
            if self.stop_reason:
                link.ask_stop(self.stop_reason)
            yield
        finally:
            self._link = None
            self.has_moved = self.has_moved or bool(link.last_commands())

    def change(self, **values: Any) -> None:
        """Ask for another `amplitude`, `frequency_hz` or `valve` table, or add a `note`.

        An unsafe one gives a `rejected` event."""
        self.changes.append(values)

    def fit_plate(self, rig: Rig, blocking_ratio: float) -> None:
        """Where the rig has plates. A simulated one changes its own if there is nobody to ask."""
        if rig.has_valve or (rig.is_simulated and self.ask is None):
            return
        if self.ask is None:
            raise InputError("this rig has plates, which someone must change: run it from a terminal or the window")
        if not self.ask(f"Fit the plate with blocking ratio {blocking_ratio:g}"):
            self.stop("the plate was not changed")


def notices(rig: Rig, own_code: Sequence[str]) -> list[str]:
    """What the operator must be told before confirming."""
    told = [*map(plugin.notice, own_code), *rig.calibration_doubts()]
    if rig.is_external:
        line = "drop the enable line" if rig.ni.enable_line else "raise an alarm"
        told.append(f"this program CANNOT stop this table. On a fault it can only make the valve safe and {line}")
    if rig.is_inertial:
        told.append("with no position sensor, limits.table_stroke_m and table_velocity_m_s are held against estimates")
    if rig.simulated_parts and not rig.is_simulated:
        unguarded = ", so limits.level_m guards nothing" if "level" in rig.simulated_parts else ""
        told.append(f"these parts are SIMULATED: {', '.join(rig.simulated_parts)}{unguarded}")
    return list(dict.fromkeys(told))
