"""Ticks outside a test, before it and in a rescue: the same owner and the same checks, with nothing recorded."""

from collections.abc import Callable

from drivers.readings import Outputs, Readings
from drivers.station import Station
from hil.control.estimator import Tracker
from hil.control.owner import Owner
from hil.control.safety import AxisWatch, ReadingWatch, ValveWatch
from hil.loop.link import COMMAND_SLOTS, Link, Slot
from hil.loop.pacing import Pacer
from hil.setup.rig import Rig


class Waiting:
    """`poll` is called in every tick, to bring in whatever else may stop the rig."""

    def __init__(
        self, rig: Rig, station: Station, pacer: Pacer, owner: Owner, link: Link, poll: Callable[[], None]
    ) -> None:
        self.dt_s = 1 / station.rate_hz
        self.ticks = 0
        self.owner = owner
        self.station = station
        self._pacer = pacer
        self._link = link
        self._poll = poll
        self._reading_watch = ReadingWatch(rig, self.dt_s, owner.stop)
        self._valve_watch = ValveWatch(rig, self.dt_s, owner.stop) if "valve" in station.roles else None
        self._axes = [
            (axis, AxisWatch(rig, axis, shaker, self.dt_s, owner.stop, station.timing.lead_ticks), Tracker(self.dt_s))
            for axis, shaker in owner.shakers.items()
        ]

    def tick(self, *, write: bool = True) -> Readings:
        owner = self.owner
        lost = self._pacer.wait()
        readings = self.station.read()
        while self.station.failures:
            owner.fail(self.station.failures.pop(0))
        self._poll()
        readings = self._reading_watch.check(readings, lost)
        if write:
            for axis, watch, tracker in self._axes:
                position = getattr(readings, axis)
                watch.check(position, tracker.update(position), lost)
            if self._valve_watch:
                self._valve_watch.check(readings.valve, owner.valve)
            owner.rest()
            note_commands(self._link, owner)
        self.station.write(owner.outputs() if write else Outputs())
        self.ticks += 1
        return readings

    def until_still(self) -> Readings:
        readings = self.tick()
        while not self.owner.is_still:
            readings = self.tick()
        return readings


def note_commands(link: Link, owner: Owner) -> None:
    """What a rescue needs to know, should this process be lost."""
    for axis, shaker in owner.shakers.items():
        if shaker.command is not None:
            link.slots[COMMAND_SLOTS[axis]] = shaker.command
    if owner.holds and owner.shakers:
        link.slots[Slot.MAY_NOT_HOME] = 1
