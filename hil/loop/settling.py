"""Before a test: take over the table and centre it, set the valve, wait for the liquid to rest, and zero the
sensors.
"""

import math
from operator import attrgetter

import numpy as np

from drivers.readings import Readings
from hil.control.events import Started
from hil.control.faults import Fault, FaultKind
from hil.control.taking_over import first_command, operators_word
from hil.loop.last_command import on_record
from hil.loop.waiting import Waiting
from hil.setup.rig import Rig
from physics.quantities import Array
from physics.signals import fit_sine

ZEROED = ("level", "acceleration", "force", "frame")
_MOST_SAMPLES = 500
_VALVE_NEAR = 0.05

_LOOKING_S = 0.1


class _Flicker:
    """Whether a reading at rest is so lively that half a second without a change could only be a fault."""

    def __init__(self, dt_s: float) -> None:
        self._dt = dt_s
        self._values = set[float]()
        self._last = self._change = self._held_s = self._longest_s = 0.0
        self._reversals = 0

    def add(self, value: float) -> None:
        change = value - self._last
        self._last = value
        self._held_s = 0.0 if change else self._held_s + self._dt
        self._longest_s = max(self._longest_s, self._held_s)
        self._values.add(value)
        if change:
            self._reversals += change * self._change < 0
            self._change = change

    @property
    def is_noise(self) -> bool:
        return len(self._values) >= 5 and self._reversals >= 10 and self._longest_s <= 0.06


def _without_echoes(level: Array, rest_m: float) -> np.ndarray:
    """A swing stays within 1.5 times its median distance from the middle. A lost echo is far beyond that."""
    distance = np.abs(level - np.median(level))
    return distance <= max(6 * float(np.median(distance)), 2 * rest_m)


class _Abandoned(Exception):
    """The owner has a fault."""


class Settling:
    def __init__(self, rig: Rig, waiting: Waiting, *, take_over: bool) -> None:
        self._rig = rig
        self._waiting = waiting
        self._owner = waiting.owner
        self._dt = waiting.dt_s
        self._take_over = take_over
        self._records = {axis: None if rig.is_external else on_record(rig, axis) for axis in self._owner.shakers}
        self._flicker = _Flicker(self._dt)

    def run(self, opening: float) -> Started | None:
        """None after a fault, once the rig is still. An `InputError` means that nothing was written."""
        try:
            self._owner.take_over(self._first_commands())
            return self._settle(opening)
        except _Abandoned:
            self._waiting.until_still()
            return None

    def _tick(self, *, write: bool = True) -> Readings:
        readings = self._waiting.tick(write=write)
        if self._owner.gravest:
            raise _Abandoned
        return readings

    def _first_commands(self) -> dict[str, float]:
        """One noisy reading must not decide, so their mean is followed for a moment."""
        rig = self._rig
        records = self._records
        means = dict.fromkeys(records, 0.0)
        if rig.is_simulated:
            return means
        for count in range(1, math.ceil(_LOOKING_S / self._dt) + 1):
            readings = self._tick(write=False)
            means = {axis: mean + (getattr(readings, axis) - mean) / count for axis, mean in means.items()}
            found = {axis: first_command(rig, axis, mean, records[axis]) for axis, mean in means.items()}
            if None not in found.values():
                break
        return {
            axis: operators_word(rig, axis, means[axis], records[axis], take_over=self._take_over)
            if command is None
            else command
            for axis, command in found.items()
        }

    def _record(self, seconds: float) -> dict[str, Array]:
        """Means of neighbouring ticks, few enough to be looked at between two ticks."""
        roles = [role for role in self._waiting.station.roles if role in ZEROED]
        roles += ["table"] * self._rig.is_external  # Wherever it stands is its centre.
        pick = attrgetter("level", *roles)
        size = math.ceil(seconds / self._dt / _MOST_SAMPLES)
        sums = np.zeros((math.ceil(seconds / self._dt / size), len(roles) + 1))
        self._flicker = _Flicker(self._dt)
        for row in sums:
            for _ in range(size):
                readings = self._tick()
                row += pick(readings)
                self._flicker.add(readings.level)
        return dict(zip(("level", *roles), sums.T / size, strict=True))

    def _settle(self, opening: float) -> Started:
        rig = self._rig
        waiting = self._waiting
        damper = rig.model()
        self._owner.set_valve(opening)
        self._tick()
        while not self._owner.is_still:
            self._tick()
        was_shut = False
        while True:
            began = waiting.ticks
            samples = self._record(max(damper.period_s, 0.5))
            time = np.linspace(0, (waiting.ticks - began) * self._dt, len(samples["level"]), endpoint=False)
            sound = _without_echoes(samples["level"], rig.level.rest_m)
            zero, swing = fit_sine(time[sound], samples["level"][sound], damper.natural_frequency_rad_s)
            if abs(swing) <= rig.level.rest_m:
                break
            if waiting.ticks * self._dt > rig.level.settle_s:
                reason = (
                    f"the liquid did not come to rest within level.settle_s: it still swings {abs(swing):.3g} m, "
                    f"against a level.rest_m of {rig.level.rest_m:g}"
                )
                self._owner.stop(Fault(FaultKind.NOT_AT_REST, reason, "level"))
                raise _Abandoned
            if rig.has_valve:  # Shut, the valve calms the liquid in a few cycles.
                self._owner.set_valve(rig.valve.blocking_range[1])
                was_shut = True
        self._open_valve(opening, waiting.ticks if was_shut else 0)
        zeros = {role: float(values.mean()) for role, values in samples.items()} | {"level": zero}
        waiting.station.set_zeros(zeros)
        return Started(zeros, self._flicker.is_noise, waiting.ticks * self._dt)

    def _open_valve(self, opening: float, sent_at_tick: int) -> None:
        """Wait until it is there or, once it has had its time, near."""
        valve = self._rig.valve
        travel_s = 1.2 * valve.stroke_time_s + 8 * valve.lag_s if self._rig.has_valve else 0.0
        self._owner.set_valve(opening)
        while True:
            error = abs(self._tick().valve - opening)
            has_had_time = (self._waiting.ticks - sent_at_tick) * self._dt >= travel_s
            if error <= (_VALVE_NEAR if has_had_time else 1e-4):
                return
