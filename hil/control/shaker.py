"""The state machine of one shaker's output. docs/hardware.md has its table."""

from collections.abc import Iterator
from enum import Enum
from itertools import chain

from drivers.hardware import MotionLimits
from hil.control.catch_up import CatchUp
from hil.control.limiter import Limiter, braking, homing


class State(Enum):
    UNKNOWN = "unknown"
    HOMING = "homing"
    CENTRED = "centred"
    DRIVING = "driving"
    BRAKING = "braking"
    HOLDING = "holding"


TRANSITIONS = {
    State.UNKNOWN: {State.HOMING},
    State.HOMING: {State.CENTRED, State.BRAKING},
    State.CENTRED: {State.DRIVING, State.HOLDING},
    State.DRIVING: {State.BRAKING},
    State.BRAKING: {State.HOMING, State.HOLDING},
    State.HOLDING: set(),
}
_STILL_M_S = 1e-9
_RETRYING_S = 0.05
_MOST_RETRIES = 200


class Shaker:
    """`command` is what is to be written, or None while nothing may be."""

    def __init__(self, limits: MotionLimits, dt_s: float, *, may_hold: bool) -> None:
        self.state = State.UNKNOWN
        self.is_driving = False
        self.command: float | None = None
        self.limiter = Limiter(limits, dt_s)
        self.catch_up = CatchUp(dt_s)
        self.clipped_m = 0.0
        """How far the limiter kept the last command from the one that the test wanted."""
        self._limits = limits
        self._may_hold = may_hold
        self._holds = False
        self._path: Iterator[float] = iter(())
        self._wanted = 0.0
        self._repeats = False
        self._retries = 0
        self._retries_in_a_row = 0

    def _enter(self, state: State) -> None:
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"a shaker cannot go from {self.state.value} to {state.value}")
        self.state = state
        self.is_driving = state is State.DRIVING

    @property
    def is_still(self) -> bool:
        return self.state in (State.UNKNOWN, State.CENTRED, State.HOLDING)

    def take_over(self, position: float) -> None:
        """The first command is that very position."""
        self._enter(State.HOMING)
        self.limiter = Limiter(self._limits, self.limiter.dt, position)
        self._path = chain([position], homing(self.limiter, position))

    def begin_driving(self) -> None:
        self._enter(State.DRIVING)

    def follow(self, wanted: float) -> None:
        """The command of a tick while driving."""
        self._wanted = wanted
        if self.catch_up.ticks_behind:
            wanted = self.catch_up(wanted, at_a_limit=self.clipped_m > 0)
        self.command = command = self.limiter.step(wanted)
        self.clipped_m = abs(wanted - command)

    def skip(self, wanted: float) -> None:
        """What a missed tick would have followed."""
        self.catch_up.skip(self._wanted, wanted)

    def brake(self, *, hold: bool, hard: bool = False) -> None:
        """A shaker that is on its way to rest goes on as it was, unless it is now to hold."""
        self._holds = self._holds or (hold and self._may_hold)
        self.clipped_m = 0.0
        if self.state is State.CENTRED and self._holds:
            self._enter(State.HOLDING)
        elif self.is_driving or (hold and not self.is_still):
            if self.state is not State.BRAKING:
                self._enter(State.BRAKING)
            self._path = braking(self.limiter, hard=hard)

    def undelivered(self) -> None:
        """The command is sent again, since going on without it would make a step. In the end the shaker has stopped."""
        self._retries += 1
        self._retries_in_a_row += 1
        self._repeats = True
        if self._retries_in_a_row * self.limiter.dt > _RETRYING_S or self._retries > _MOST_RETRIES:
            self.limiter.halt()
            self._holds = True
            self.brake(hold=True)
            self._enter(State.HOLDING)

    def rest(self) -> None:
        """The command of a tick in every other state."""
        if self._repeats:
            self._repeats = False
            return
        self._retries_in_a_row = 0
        if self.is_still:
            return
        wanted = next(self._path, None)
        if wanted is None and self.state is State.BRAKING and not self._holds:
            self._enter(State.HOMING)
            self._path = homing(self.limiter, self._wanted)
            wanted = next(self._path, None)
        if wanted is not None:
            self._wanted = wanted
        elif abs(self.limiter.velocity) < _STILL_M_S:
            self._enter(State.CENTRED if self.state is State.HOMING else State.HOLDING)
        self.command = self.limiter.step(self._wanted)
