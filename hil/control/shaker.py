"""One shaker's command: its program while the test runs, and its way to rest afterwards."""

from collections.abc import Iterator

from hil.control.limiter import Limiter, come_to_rest
from hil.control.safety import AxisWatch, Fault
from hil.setup.rig import Rig

_CLIPPED = 0.02
"""The part of the stroke by which the limiter may alter a command before the test counts as spoilt."""


class Shaker:
    def __init__(self, rig: Rig, axis: str, dt_s: float, position: float = 0.0) -> None:
        self.limiter = Limiter(rig.limits.of(axis), dt_s, position)
        self._watch, self._axis = AxisWatch(rig, axis, dt_s), axis
        self._may_hold = getattr(rig, axis).kind == "position"  # A held command would be DC in a shaker's coil.
        self._rest: Iterator[float] = iter(())
        self._resting_at, self._clipped = position, 0.0
        self.at_rest = True

    def check(self, position: float, velocity: float) -> None:
        self._watch.check(position, velocity, self.limiter.position, self.limiter.velocity)
        if not self._clipped <= _CLIPPED * self.limiter.stroke:
            raise Fault(f"the test asks the {self._axis} to pass its limits of stroke, velocity or acceleration")

    def follow(self, wanted: float) -> float:
        command = self.limiter(wanted)
        self._clipped = abs(wanted - command)
        return command

    def begin_rest(self, *, hold: bool = False) -> None:
        self._rest = come_to_rest(self.limiter, centre=not (hold and self._may_hold))
        self._clipped, self.at_rest = 0.0, False

    def rest(self) -> float:
        """The next command on the way to rest."""
        wanted = next(self._rest, None)
        if wanted is None:
            self.at_rest = abs(self.limiter.velocity) < 1e-9
        else:
            self._resting_at = wanted
        return self.limiter(self._resting_at)
