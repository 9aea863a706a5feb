"""Before a test: centre the table, set the valve, wait for the liquid to rest, and zero the sensors."""

import math
from collections.abc import Callable

import numpy as np

from drivers.station import Station
from formats.run_file import Event
from hil.control.safety import Fault, Watch
from hil.control.shaker import Shaker
from hil.loop.pacing import Pacer
from hil.setup.rig import Rig
from physics.quantities import Array
from physics.signals import fit_sine

ZEROED = ("level", "acceleration", "force", "frame")
_MOST_SAMPLES = 500
_VALVE_NEAR = 0.05


class _Flicker:
    """Whether a reading at rest is so lively that half a second without a change could only be a fault."""

    def __init__(self, dt_s: float) -> None:
        self._dt, self._values = dt_s, set[float]()
        self._last = self._change = self._held_s = self._longest_s = 0.0
        self._reversals = 0

    def add(self, value: float) -> None:
        change, self._last = value - self._last, value
        self._held_s = 0.0 if change else self._held_s + self._dt
        self._longest_s = max(self._longest_s, self._held_s)
        self._values.add(value)
        if change:
            self._reversals += change * self._change < 0
            self._change = change

    @property
    def is_noise(self) -> bool:
        return len(self._values) >= 5 and self._reversals >= 10 and self._longest_s <= 0.06


class Settling:
    """`attend` is called at every tick, and raises a `Fault` to stop."""

    def __init__(self, rig: Rig, station: Station, beat: Pacer, attend: Callable[[], None]) -> None:
        self._rig, self._station, self._beat, self._attend = rig, station, beat, attend
        self._dt, self._roles = 1 / station.rate_hz, list(rig.devices())
        self._watch = Watch(rig, self._dt, noisy_level=False)
        self._shakers: dict[int, Shaker] = {}
        self._ticks, self._opening = 0, rig.valve.safe_position

    def _tick(self) -> list[float]:
        _, lost = self._beat.wait()
        readings = self._station.read()
        self._ticks += 1
        if self._station.fault:
            raise Fault(self._station.fault)
        self._attend()
        # The level has no zero yet, so only its being a number can be checked.
        self._watch.check_readings([readings[0], 0 * readings[1], *readings[2:]], lost)
        if not self._shakers:
            self._take_over(readings)
        for place, shaker in self._shakers.items():
            shaker.check(readings[place], 0.0)
        self._watch.check_valve_moves(readings[2], self._opening)
        self._write()
        return readings

    def _take_over(self, readings: list[float]) -> None:
        """An output keeps its last value, so a table may have been left off centre. It starts from where it is."""
        for axis in ("table", "vertical"):
            if settings := getattr(self._rig, axis):
                place = self._roles.index(axis)
                away = settings.kind == "position" and abs(readings[place]) > settings.following_error_m
                self._shakers[place] = Shaker(self._rig, axis, self._dt, readings[place] if away else 0.0)
                self._shakers[place].begin_rest()

    def _write(self) -> None:
        table, *vertical = (shaker.rest() for shaker in self._shakers.values())
        self._station.write((table, self._opening, *vertical))

    def _record(self, seconds: float) -> Array:
        """Means of neighbouring ticks, few enough to be looked at between two ticks."""
        size = math.ceil(seconds / self._dt / _MOST_SAMPLES)
        sums = np.zeros((math.ceil(seconds / self._dt / size), len(self._roles)))
        self._flicker = _Flicker(self._dt)
        for row in sums:
            for _ in range(size):
                row += (readings := self._tick())
                self._flicker.add(readings[1])
        return sums / size

    def run(self, opening: float) -> Event:
        """Returns what was found, for the run's `start` event. On a fault the outputs are made safe first."""
        try:
            return self._settle(opening)
        except Fault:
            self._abandon()
            raise

    def _settle(self, opening: float) -> Event:
        rig, damper = self._rig, self._rig.model()
        window_s = max(damper.period_s, 0.5)
        self._opening = opening
        self._tick()
        while not all(shaker.at_rest for shaker in self._shakers.values()):
            self._tick()
        moved_at = 0
        while True:
            began = self._ticks
            samples = self._record(window_s)
            time = np.linspace(0, (self._ticks - began) * self._dt, len(samples), endpoint=False)
            zero, swing = fit_sine(time, samples[:, 1], damper.natural_frequency_rad_s)
            if abs(swing) <= rig.level.rest_m:
                break
            if self._ticks * self._dt > rig.level.settle_s:
                raise Fault(
                    f"the liquid did not come to rest within level.settle_s: it still swings {abs(swing):.3g} m, "
                    f"against a level.rest_m of {rig.level.rest_m:g}"
                )
            if rig.has_valve:  # Shut, the valve calms the liquid in a few cycles.
                self._opening, moved_at = rig.valve.blocking_range[1], self._ticks + 1
        moved_at, self._opening = moved_at and self._ticks, opening
        travel_s = 1.2 * rig.valve.stroke_time_s + 8 * rig.valve.lag_s if rig.has_valve else 0.0
        while abs(self._tick()[2] - opening) > (
            1e-4 if (self._ticks - moved_at) * self._dt < travel_s else _VALVE_NEAR
        ):
            pass
        means = samples.mean(axis=0).tolist()
        means[1] = zero
        self._station.zeros = [mean if role in ZEROED else 0.0 for role, mean in zip(self._roles, means, strict=True)]
        return {
            "zeros": {role: mean for role, mean in zip(self._roles, means, strict=True) if role in ZEROED},
            "noisy_level": self._flicker.is_noise,
            "settling_s": self._ticks * self._dt,
        }

    def _abandon(self) -> None:
        if not self._shakers:
            return
        if self._rig.has_valve:
            self._opening = self._rig.valve.safe_position
        for shaker in self._shakers.values():
            shaker.begin_rest(hold=True)
        while not all(shaker.at_rest for shaker in self._shakers.values()):
            self._beat.wait()
            self._write()
