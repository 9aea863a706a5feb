"""The shared memory between the loop, the recorder and the front end. Each value has one writer, so nobody locks."""

import json
import math
import struct
from contextlib import suppress
from enum import IntEnum

import numpy as np

from drivers.workers import SharedMemory
from hil.control.events import Event, Note, parse_event
from physics.quantities import Array

_RING_S = 40.0
_SLOT_BYTES = 256
_HEADER_BYTES = 2048

_STOP_REASON = slice(_SLOT_BYTES, _HEADER_BYTES)
_EVENT_BYTES = 8192
_EVENT_SLOTS = 512


class Slot(IntEnum):
    ROWS = 0
    """Rows published by the loop."""
    SAVED = 1
    """Rows written to disk by the recorder."""
    EVENTS = 2
    FRONT_BEAT = 3
    LOOP_BEAT = 4
    RECORDER = 5
    """0 until it is ready, then 1, or minus the error number of a failed write, or `RECORDER_LOST`."""
    PROGRESS = 6
    MISSED = 7
    EVENTS_SAVED = 8
    STOP = 9
    """1 once the operator has asked to stop. This is its whole path, so that it waits behind nothing."""
    DEVICE = 10
    """The number, from 1, of the device that is being opened. `CLOSING` while they are closed, and otherwise 0."""
    TABLE_COMMAND = 11
    """The last one, or NaN while there has been none."""
    VERTICAL_COMMAND = 12
    MAY_NOT_HOME = 13
    """1 while a rescue must leave the shakers where they are."""

    RESTORED = 14
    """1 once the recorder has put back a run file that was deleted under it."""


CLOSING = -1

RECORDER_LOST = -1_000_000
COMMAND_SLOTS = {"table": Slot.TABLE_COMMAND, "vertical": Slot.VERTICAL_COMMAND}
_ROWS = int(Slot.ROWS)
_SAVED = int(Slot.SAVED)


class Link:
    """A header of `Slot` values and the reason to stop, a ring of events and a ring of rows."""

    def __init__(self, channels: int, rate_hz: float, handle: str | None = None) -> None:
        self.capacity = max(int(_RING_S * rate_hz), 2**14)
        self._channels = channels
        self._rows_at = _HEADER_BYTES + _EVENT_BYTES * _EVENT_SLOTS
        size = self._rows_at + 8 * channels * self.capacity
        self.shared = SharedMemory(size, handle)
        self._memory = self.shared.bytes
        self.slots = memoryview(self._memory)[:_SLOT_BYTES].cast("d")
        for slot in COMMAND_SLOTS.values() if handle is None else ():
            self.slots[slot] = math.nan
        self._pack = struct.Struct(f"{channels}d").pack_into
        self._row_bytes = 8 * channels
        self._published = 0

    def touch(self) -> None:
        """Map every page of the ring now, so that no tick waits for one."""
        self._memory[self._rows_at :] = bytes(len(self._memory) - self._rows_at)

    def publish(self, row: tuple[float, ...]) -> None:
        """A full ring keeps its old rows, so a disk that recovers gets a recording with no gap."""
        count = self._published
        if count - self.slots[_SAVED] < self.capacity:
            self._pack(self._memory, self._rows_at + count % self.capacity * self._row_bytes, *row)
            self.slots[_ROWS] = self._published = count + 1
        else:
            self.publish = lambda row: None  # type: ignore[method-assign]

    def rows(self, start: int, stop: int) -> Array:
        """A copy of published rows. They must be no older than the ring's capacity."""
        ring = np.frombuffer(self._memory, offset=self._rows_at, count=self.capacity * self._channels)
        return ring.reshape(self.capacity, self._channels)[np.arange(start, stop) % self.capacity]

    def ask_stop(self, reason: str) -> None:
        """From any thread, or a signal's handler."""
        with suppress(ValueError):  # The test has just ended, and the link is closed.
            self.shared.put_text(_STOP_REASON, reason)
            self.slots[Slot.STOP] = 1

    def stop_reason(self) -> str:
        return self.shared.text(_STOP_REASON)

    def last_commands(self) -> dict[str, float]:
        """Of each shaker that has been written."""
        return {axis: self.slots[slot] for axis, slot in COMMAND_SLOTS.items() if not math.isnan(self.slots[slot])}

    def announce(self, event: Event) -> None:
        text = json.dumps(event.record()).encode()
        if len(text) > _EVENT_BYTES:
            text = json.dumps(Note(f"a {event.kind} event was too long to record").record()).encode()
        count = int(self.slots[Slot.EVENTS])
        at = _HEADER_BYTES + count % _EVENT_SLOTS * _EVENT_BYTES
        self._memory[at : at + _EVENT_BYTES] = text.ljust(_EVENT_BYTES)
        self.slots[Slot.EVENTS] = count + 1

    def events(self, start: int) -> list[Event]:
        places = (_HEADER_BYTES + k % _EVENT_SLOTS * _EVENT_BYTES for k in range(start, int(self.slots[Slot.EVENTS])))
        return [parse_event(json.loads(self._memory[at : at + _EVENT_BYTES])) for at in places]

    def close(self) -> None:
        self.slots.release()
        self.shared.close()
