"""The loop itself: wait, read, tick, write, publish. It never waits on a disk, a lock or the front end."""

import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing

from drivers.lock import hold
from drivers.station import Station
from hil.control.change import Change
from hil.control.controller import Controller
from hil.control.safety import Fault
from hil.loop.link import Link, Slot
from hil.loop.pacing import Pacer, Timing
from hil.loop.settling import Settling
from hil.setup.plan import Plan
from physics.errors import InputError

Inbox = deque[str | Change]
"""Reasons to stop, and changes."""

SILENT_FRONT_END_S = 10.0
STALLED_DISK_S = 3.0
_ROUNDS_HZ, _VIRTUAL_ROUND_TICKS = 50, 500


class Loop:
    """On virtual time, `keep_up` is called between rounds of ticks, and may wait or do the recorder's work."""

    def __init__(self, plan: Plan, link: Link, inbox: Inbox, keep_up: Callable[[], None] | None = None) -> None:
        self._plan, self._link, self._inbox, self._keep_up = plan, link, inbox, keep_up
        self._front_beat, self._front_seen = -1.0, time.monotonic()
        self._timing = Timing()

    def run(self, ready: Callable[[Station], bool] = lambda _: False) -> None:
        """Ends with an `end` event, or with `refused` where nothing moved. `ready` runs just before the first tick."""
        rig, link = self._plan.rig, self._link
        with ExitStack() as stack:
            try:
                if not self._keep_up:
                    stack.enter_context(hold(rig, rig.source))
                station = stack.enter_context(closing(Station(rig, rig.loop.rate_hz, noise_seed=self._plan.noise_seed)))
                controller = Controller(self._plan, station.rate_hz, free_running=station.free_running)
                priority = ready(station)
                station.begin_ticks()
            except InputError as error:
                link.announce({"kind": "refused", "reason": str(error)[:1000]})
                return
            link.announce(
                {
                    "kind": "opened",
                    "rate_hz": station.rate_hz,
                    "free_running": station.free_running,
                    "raised_priority": priority,
                    "virtual_time": bool(self._keep_up),
                }
            )
            reason = self._test(station, controller)
        link.announce(
            {
                "kind": "end",
                "status": "aborted" if reason else "completed",
                "reason": reason,
                "time_s": controller.ticks / station.rate_hz,
                "timing": self._timing.summary(),
                "valve": controller.valve_summary(),
            }
        )

    def _test(self, station: Station, controller: Controller) -> str:
        beat = Pacer(station, fast=bool(self._keep_up))
        self._most_backlog = self._link.capacity - 4096 if self._keep_up else STALLED_DISK_S * station.rate_hz
        self._front_seen = time.monotonic()
        try:
            found = Settling(self._plan.rig, station, beat, self._attend_settling).run(controller.outputs[1])
        except Fault as fault:
            return str(fault)[:400]
        controller.begin(noisy_level=found["noisy_level"])
        self._link.announce({"kind": "start", **found})
        self._ticks(station, controller, beat)
        if self._plan.rig.has_valve:
            beat.wait()
            station.write((controller.outputs[0], self._plan.rig.valve.safe_position, *controller.outputs[2:]))
        return controller.reason

    def _attend_settling(self) -> None:
        self._link.slots[Slot.LOOP_BEAT] += 1
        if self._keep_up and self._link.slots[Slot.LOOP_BEAT] % _VIRTUAL_ROUND_TICKS == 0:
            self._keep_up()
        if reason := next((message for message in tuple(self._inbox) if isinstance(message, str)), self._trouble()):
            raise Fault(reason)

    def _trouble(self) -> str:
        slots, now = self._link.slots, time.monotonic()
        if slots[Slot.FRONT_BEAT] != self._front_beat:
            self._front_beat, self._front_seen = slots[Slot.FRONT_BEAT], now
        if now - self._front_seen > SILENT_FRONT_END_S:
            return f"the front end is dead: it has not answered for {SILENT_FRONT_END_S:g} s"
        if slots[Slot.RECORDER] < 0:
            return f"the disk is full or failing: {os.strerror(-int(slots[Slot.RECORDER]))}"
        if slots[Slot.ROWS] - slots[Slot.SAVED] > self._most_backlog:
            return "the disk has stalled: the recorder is falling behind"
        return ""

    def _ticks(self, station: Station, controller: Controller, beat: Pacer) -> None:
        link, inbox, timing = self._link, self._inbox, self._timing
        clock, events = time.perf_counter, controller.events
        round_ticks = _VIRTUAL_ROUND_TICKS if self._keep_up else max(int(station.rate_hz / _ROUNDS_HZ), 1)
        while not controller.finished:
            late, lost = beat.wait()
            began, tick = clock(), controller.ticks
            readings = station.read()
            if station.fault:
                controller.stop(station.fault)
            while inbox:
                message = inbox.popleft()
                controller.stop(message) if isinstance(message, str) else controller.change(message)
            if tick % round_ticks == 0 and (trouble := self._trouble()):
                controller.stop(trouble)
            row = controller.tick(readings, lost)
            station.write(controller.outputs)
            link.publish(row)
            while events:
                link.announce({**events.pop(0), "tick": tick, "time_s": row[0]})
            timing.add(clock() - began, late, lost > 0)
            if tick % round_ticks == 0:
                link.slots[Slot.LOOP_BEAT] += 1
                link.slots[Slot.PROGRESS] = controller.program.progress(row[0])
                link.slots[Slot.MISSED] = timing.missed
                if self._keep_up:
                    self._keep_up()
