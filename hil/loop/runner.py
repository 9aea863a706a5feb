"""The loop itself: wait, read, tick, write, publish. It never waits on a disk, a lock or the front end."""

import math
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from drivers.lock import hold
from drivers.station import Station
from hil.control.change import Change
from hil.control.controller import Controller
from hil.control.events import Ended, Opened, Refused
from hil.control.faults import EXTERNAL_ALARM, Fault, FaultKind
from hil.control.owner import Owner
from hil.control.taking_over import OffCentre
from hil.loop.last_command import keep_on_record
from hil.loop.link import CLOSING, RECORDER_LOST, Link, Slot
from hil.loop.pacing import Pacer, Timing
from hil.loop.settling import Settling
from hil.loop.waiting import Waiting, note_commands
from hil.setup.channels import Row, RowLayout
from hil.setup.plan import Plan
from physics.errors import InputError

Inbox = deque[Fault | Change]
SILENT_FRONT_END_S = 10.0
STALLED_DISK_S = 3.0
_ROUNDS_HZ = 50
_VIRTUAL_ROUND_TICKS = 500
_VALVE_NEAR = 0.1


class Loop:
    """On virtual time, `keep_up` is called between rounds of ticks, and may wait or do the recorder's work."""

    def __init__(
        self,
        plan: Plan,
        link: Link,
        inbox: Inbox,
        keep_up: Callable[[], None] | None = None,
        *,
        take_over: bool = False,
    ) -> None:
        self._plan = plan
        self._link = link
        self._inbox = inbox
        self._keep_up = keep_up
        self._take_over = take_over
        self._front_beat = -1.0
        self._front_seen = time.monotonic()
        self._has_heard_stop = False
        self._timing = Timing()
        self._warnings: list[str] = []

    def run(self, ready: Callable[[Station], bool] = lambda _: False) -> None:
        """Ends with `Ended`, or with `Refused` where nothing was written. `ready` runs just before the first tick."""
        rig = self._plan.rig
        link = self._link
        with ExitStack() as stack:
            try:
                if not self._keep_up:
                    stack.enter_context(hold(rig, rig.source))
                station = Station(
                    rig,
                    rig.loop.rate_hz,
                    open_loop=self._plan.open_loop,
                    noise_seed=self._plan.noise_seed,
                    opening=self._note_opening,
                )
                stack.enter_context(closing(station))
                controller = Controller(self._plan, station.timing)
                waiting = self._prepare(station, controller.owner)
                settling = Settling(rig, waiting, take_over=self._take_over)
                priority = ready(station)
                station.begin_ticks()
                link.announce(
                    Opened(**vars(station.timing), raised_priority=priority, virtual_time=bool(self._keep_up))
                )
                self._front_seen = time.monotonic()
                started = settling.run(controller.first_opening)
            except InputError as error:
                stack.close()
                link.announce(Refused(str(error)[:1000], isinstance(error, OffCentre)))
                return
            self._announce(controller.owner, None)
            if started:
                controller.begin(noisy_level=started.noisy_level)
                link.announce(started)
                self._ticks(station, controller)
                controller.owner.make_valve_safe()
                self._pacer.wait()
                station.write(controller.owner.outputs())
            link.slots[Slot.DEVICE] = CLOSING
            keep_on_record(rig, link.last_commands())
        link.announce(self._ending(station, controller))

    def _prepare(self, station: Station, owner: Owner) -> Waiting:
        self._pacer = Pacer(station, fast=bool(self._keep_up))
        self._most_backlog = self._link.capacity - 4096 if self._keep_up else STALLED_DISK_S * station.rate_hz
        return Waiting(self._plan.rig, station, self._pacer, owner, self._link, lambda: self._poll_waiting(owner))

    def _note_opening(self, role: str) -> None:
        self._link.slots[Slot.DEVICE] = list(self._plan.rig.devices()).index(role) + 1 if role else 0

    def _ending(self, station: Station, controller: Controller) -> Ended:
        owner = controller.owner

        for failure in station.failures:  # Of the last write, and of closing.
            if failure.device in ("valve", "outputs") and self._plan.rig.has_valve:
                self._warnings.append(f"the valve could NOT be made safe ({failure.reason[:200]})")
        count = controller.rejected_readings
        rejected = [f"{count} level reading(s) that the liquid cannot have reached were rejected"] if count else []
        advice = owner.gravest.advice if owner.gravest else ""
        return Ended(
            status="aborted" if owner.gravest else "completed",
            reason=owner.reason,
            advice=EXTERNAL_ALARM if advice and self._plan.rig.is_external else advice,
            timing=self._timing.summary(),
            valve=controller.valve_summary(),
            warnings=[*self._warnings[:1], *station.warnings, *rejected],
            time_s=controller.ticks / station.rate_hz,
        )

    def _poll_waiting(self, owner: Owner) -> None:
        slots = self._link.slots
        slots[Slot.LOOP_BEAT] += 1
        if self._keep_up and slots[Slot.LOOP_BEAT] % _VIRTUAL_ROUND_TICKS == 0:
            self._keep_up()
        if slots[Slot.STOP]:
            self._hear_stop(owner)
        for message in tuple(self._inbox):  # A change waits there for the test to begin.
            if isinstance(message, Fault):
                owner.stop(message, "loop")
        if trouble := self._trouble():
            owner.stop(trouble, "loop")

    def _hear_stop(self, owner: Owner) -> None:
        if not self._has_heard_stop:
            self._has_heard_stop = True
            owner.stop(Fault(FaultKind.STOP_ASKED, self._link.stop_reason()), "loop")

    def _trouble(self) -> Fault | None:
        slots = self._link.slots
        now = time.monotonic()
        if slots[Slot.FRONT_BEAT] != self._front_beat:
            self._front_beat = slots[Slot.FRONT_BEAT]
            self._front_seen = now
        if now - self._front_seen > SILENT_FRONT_END_S:
            return Fault(
                FaultKind.FRONT_END_LOST, f"the front end is dead: it has not answered for {SILENT_FRONT_END_S:g} s"
            )
        if slots[Slot.RECORDER] == RECORDER_LOST:
            return Fault(FaultKind.RECORDER_LOST, "the recorder's process died")
        if slots[Slot.RECORDER] < 0:
            return Fault(FaultKind.DISK, f"the disk is full or failing: {os.strerror(-int(slots[Slot.RECORDER]))}")
        if slots[Slot.ROWS] - slots[Slot.SAVED] > self._most_backlog:
            return Fault(FaultKind.DISK, "the disk has stalled: the recorder is falling behind")
        return None

    def _announce(self, owner: Owner, row: Row | None, tick: int = 0) -> None:
        while owner.events:
            self._link.announce(replace(owner.events.pop(0), tick=tick, time_s=row.time if row else 0.0))
        note_commands(self._link, owner)

    def _ticks(self, station: Station, controller: Controller) -> None:
        link = self._link
        slots = link.slots
        inbox = self._inbox
        pacer = self._pacer
        owner = controller.owner
        failures = station.failures
        clock = time.perf_counter
        values_of = RowLayout(self._plan.rig, self._plan.test).values
        stop_slot = int(Slot.STOP)
        table_slot = int(Slot.TABLE_COMMAND)
        round_ticks = _VIRTUAL_ROUND_TICKS if self._keep_up else max(int(station.rate_hz / _ROUNDS_HZ), 1)
        while not controller.finished:
            lost = pacer.wait()
            began = clock()
            tick = controller.ticks
            readings = station.read()
            while failures:
                owner.fail(failures.pop(0))
            if slots[stop_slot]:
                self._hear_stop(owner)
            while inbox:
                message = inbox.popleft()
                if isinstance(message, Fault):
                    owner.stop(message, "loop")
                else:
                    controller.change(message)
            ends_round = tick % round_ticks == 0
            if ends_round and (trouble := self._trouble()):
                owner.stop(trouble, "loop")
            row = controller.tick(readings, lost)
            slots[table_slot] = row.table_command
            if row.vertical_command is not None:
                slots[Slot.VERTICAL_COMMAND] = row.vertical_command
            station.write(owner.outputs())
            link.publish(values_of(row))
            if owner.events:
                self._announce(owner, row, tick)
                if owner.gravest and self._plan.rig.is_external:
                    self._drop_enable(station)
            self._timing.add(clock() - began, pacer.lateness_s, lost > 0.0)
            if ends_round:
                slots[Slot.LOOP_BEAT] += 1
                slots[Slot.PROGRESS] = controller.program.progress(controller.time_s)
                slots[Slot.MISSED] = self._timing.missed
                if self._keep_up:
                    self._keep_up()
        self._check_valve_is_safe(owner, row.readings.valve)

    def _drop_enable(self, station: Station) -> None:
        """It is all that we can do about a table that something else drives."""
        try:
            station.disable()
        except Exception as error:
            self._warnings.append(f"the enable line could NOT be dropped ({error})")

    def _check_valve_is_safe(self, owner: Owner, position: float) -> None:
        rig = self._plan.rig
        is_faulty = any(fault.device in ("valve", "outputs") for fault in owner.faults)
        if rig.has_valve and is_faulty and not abs(position - rig.valve.safe_position) <= _VALVE_NEAR:
            found = "cannot be read" if math.isnan(position) else f"is at {position:.2f}"
            self._warnings.append(
                f"the valve could NOT be made safe: it was sent to {rig.valve.safe_position:g}, and {found}"
            )
