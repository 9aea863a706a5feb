"""From the ring to the run file. Unlike a live plot, the recorder may skip nothing."""

import errno
import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from formats.run_file import RunWriter
from hil.control.events import Ended, Refused
from hil.loop.link import Link, Slot

_RESERVE_S = 15.0
_SYNC_S = 2.0


class Recorder:
    """Keeps some disk space in reserve. If the disk fills, that is given up, so the stop and its reason still fit."""

    def __init__(self, path: Path, channels: Sequence[str], rate_hz: float, link: Link) -> None:
        self._writer = RunWriter(path, channels)
        self._link = link
        self._reserve = tempfile.TemporaryFile(dir=path.parent, buffering=0)  # noqa: SIM115
        self._synced_at = time.monotonic()
        self.done = False
        try:
            self._reserve.write(bytes(int(8 * len(channels) * rate_hz * _RESERVE_S)))
            link.slots[Slot.RECORDER] = 1
        except OSError as error:
            self._failed(error)

    def _failed(self, error: OSError) -> None:
        self._link.slots[Slot.RECORDER] = -(error.errno or errno.EIO)
        self._reserve.close()

    def save(self) -> None:
        """Write all that has been published. `done` is set once the test's last event has been dealt with."""
        link = self._link
        # Before the rows, so that an ending never precedes its last row.
        events = link.events(int(link.slots[Slot.EVENTS_SAVED]))
        saved = int(link.slots[Slot.SAVED])
        published = int(link.slots[Slot.ROWS])
        ending = next((event for event in events if isinstance(event, Ended | Refused)), None)
        for _ in range(2):
            try:
                if events or published > saved:
                    self._writer.append(link.rows(saved, published), [event.record() for event in events])
                link.slots[Slot.SAVED] = published
                link.slots[Slot.EVENTS_SAVED] += len(events)
                break
            except OSError as error:
                self._failed(error)
        else:
            if ending:
                with suppress(OSError):
                    self._writer.overwrite_ending(ending.reason or "the disk is full or failing")
        self.done = ending is not None
        self._restore()
        if self.done or time.monotonic() - self._synced_at > _SYNC_S:
            self._synced_at = time.monotonic()
            with suppress(OSError):  # Some network drives cannot sync.
                os.fsync(self._writer.fileno())

    def _restore(self) -> None:
        try:
            if self._writer.restore_if_deleted():
                self._link.slots[Slot.RESTORED] = 1
        except OSError as error:
            self._failed(error)

    def close(self) -> None:
        self._reserve.close()
        self._writer.close()
