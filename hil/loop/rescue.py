"""Making one output safe after the loop's process is lost. It is called safe only once its own sensor says so."""

import math
from contextlib import closing

from drivers.interface import Purpose
from drivers.lock import hold
from drivers.station import Station
from hil.control.events import Rescued
from hil.control.owner import Owner
from hil.control.taking_over import agrees
from hil.loop.link import Link, Slot
from hil.loop.pacing import Pacer
from hil.loop.waiting import Waiting
from hil.setup.rig import Rig
from physics.errors import InputError

_VALVE_NEAR = 0.05
_SETTLING_S = 0.3


def _valve(rig: Rig, waiting: Waiting) -> Rescued:
    owner = waiting.owner
    goal = rig.valve.safe_position
    owner.make_valve_safe()
    waiting.tick()
    while True:
        position = waiting.tick().valve
        if owner.gravest:
            return Rescued("valve", False, owner.reason)
        if abs(position - goal) <= _VALVE_NEAR:
            is_measured = getattr(rig.valve, "feedback", True) is not None
            return Rescued("valve", True, f"is at {position:.2f}" if is_measured else f"was sent to {goal:g}")


def _shaker(rig: Rig, axis: str, waiting: Waiting, last: float) -> Rescued:
    owner = waiting.owner
    position = getattr(waiting.tick(write=False), axis)
    if not owner.gravest and not agrees(rig, axis, position, last):
        return Rescued(
            axis, False, f"it reads {position:.4g} m, but its last command was {last:.4g} m, so it was left alone"
        )
    if not owner.gravest:
        owner.take_over({axis: last})
        waiting.until_still()
        for _ in range(math.ceil((_SETTLING_S + getattr(rig, axis).max_lag_s) / waiting.dt_s)):
            position = getattr(waiting.tick(), axis)
    if owner.gravest:
        return Rescued(axis, False, owner.reason)
    return Rescued(axis, agrees(rig, axis, position, 0.0), f"is at {position:z.4f} m")


def rescue(rig: Rig, role: str, link: Link) -> Rescued:
    """Only this device is opened, with the emergency stop for a shaker, since any other may be what was lost."""
    roles = [role] if role == "valve" else [role, "emergency_stop"]
    slots = link.slots

    def beat() -> None:
        slots[Slot.DEVICE] = 0
        slots[Slot.LOOP_BEAT] += 1

    try:
        slots[Slot.DEVICE] = list(rig.devices()).index(role) + 1
        with (
            hold(rig, rig.source),
            closing(Station(rig, rig.loop.rate_hz, purpose=Purpose.RESCUE, only=roles)) as station,
        ):
            if role != "valve" and station.disable():
                return Rescued(role, True, "has its amplifier disabled")
            station.begin_ticks()
            owner = Owner(rig, 1 / station.rate_hz, axes=[] if role == "valve" else [role])
            waiting = Waiting(rig, station, Pacer(station, fast=False), owner, link, beat)
            return _valve(rig, waiting) if role == "valve" else _shaker(rig, role, waiting, link.last_commands()[role])
    except InputError as error:
        return Rescued(role, False, str(error))
