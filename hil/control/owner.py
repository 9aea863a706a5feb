"""The one owner of the outputs.
The wait before a test, the test, `check` and a rescue all command the rig through it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from drivers.readings import Outputs
from drivers.station import Failure
from hil.control.events import Event, Stopped, Undelivered
from hil.control.faults import Fault, FaultKind, Severity
from hil.control.shaker import Shaker
from hil.setup.rig import Rig

_LONGEST_REASON = 400


class Owner:
    """Holds each shaker's state machine, the valve's command, and every fault so far. `events` collects its news."""

    def __init__(self, rig: Rig, dt_s: float, axes: Sequence[str] = ("table", "vertical")) -> None:
        # A held command would be DC in an electrodynamic shaker's coil.
        self.shakers = {
            axis: Shaker(rig.limits.of(axis), dt_s, may_hold=settings.kind == "position")
            for axis in axes
            if (settings := getattr(rig, axis))
        }
        self.faults: list[Fault] = []
        self.gravest: Fault | None = None
        self.events: list[Event] = []
        self.valve: float | None = None
        self._table = self.shakers.get("table")
        self._vertical = self.shakers.get("vertical")
        self._safe_position = rig.valve.safe_position if rig.has_valve else None
        self._may_home = True

    def outputs(self) -> Outputs:
        table = self._table
        vertical = self._vertical
        return tuple.__new__(Outputs, (table and table.command, self.valve, vertical and vertical.command))

    @property
    def is_still(self) -> bool:
        return all(shaker.is_still for shaker in self.shakers.values())

    @property
    def holds(self) -> bool:
        """Whether a fault has forbidden the way back to the centre."""
        return self.gravest is not None and (self.gravest.severity >= Severity.HOLD or not self._may_home)

    @property
    def reason(self) -> str:
        """The first fault, and the one that overrode it."""
        if not self.gravest:
            return ""
        first = self.faults[0]
        return first.reason if first is self.gravest else f"{first.reason}; then {self.gravest.reason}"

    def take_over(self, positions: Mapping[str, float]) -> None:
        """Each shaker homes from its position. A stop now means "do not move", and so it holds."""
        self._may_home = False
        for axis, shaker in self.shakers.items():
            shaker.take_over(positions[axis])

    def begin_driving(self) -> None:
        self._may_home = True
        for shaker in self.shakers.values():
            shaker.begin_driving()

    def set_valve(self, blocking_ratio: float) -> None:
        """After a fault it stays safe, whatever is asked."""
        if not self.gravest:
            self.valve = blocking_ratio

    def make_valve_safe(self) -> None:
        if self._safe_position is not None:
            self.valve = self._safe_position

    def finish(self) -> None:
        """The test is over."""
        for shaker in self.shakers.values():
            shaker.brake(hold=False)

    def rest(self) -> None:
        for shaker in self.shakers.values():
            shaker.rest()

    def stop(self, fault: Fault, by: Literal["loop", "controller"] = "controller") -> None:
        """Every new fault is recorded, in any state. One graver than all before it decides what the shakers do."""
        if any(fault.repeats(earlier) for earlier in self.faults):
            return
        fault = replace(fault, reason=fault.reason[:_LONGEST_REASON])
        hold = fault.severity >= Severity.HOLD or not self._may_home
        self.faults.append(fault)
        self.events.append(Stopped(fault.reason, hold, by, fault.kind.value, fault.device))
        if self.gravest is None or fault.severity > self.gravest.severity:
            self.gravest = fault
            self.make_valve_safe()
            for shaker in self.shakers.values():
                shaker.brake(hold=hold, hard=fault.severity is Severity.EMERGENCY)

    def fail(self, failure: Failure) -> None:
        fault = Fault.of(failure)
        self.stop(fault, "loop")
        if failure.in_writing and fault.kind is FaultKind.DEVICE_FAILED:
            for axis in self.shakers:
                if failure.device in (axis, "outputs"):
                    self.undelivered(axis)

    def undelivered(self, axis: str) -> None:
        if not self.shakers[axis].is_still:
            self.events.append(Undelivered(axis))
            self.shakers[axis].undelivered()
