"""The loop's and the recorder's processes: `python -m tlcd_lab._worker loop|fast|recorder RUN_FILE LINK`.

Each takes its plan from the run file's header, so what runs is what is recorded. Standard input brings messages from
the front end, and its end means that the front end has gone. Heavy imports wait until signals are being caught.
"""

import gc
import json
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from hil.loop.signals import stop_on_signals

if TYPE_CHECKING:
    from drivers.station import Station
    from hil.loop.link import Link
    from hil.loop.runner import Inbox
    from hil.setup.plan import Plan

_SAVE_EVERY_S = 0.2
_SILENT_LOOP_S = 10.0
_RECORDER_START_S = 60.0


def _messages() -> Iterator[dict]:
    """Read without Python's buffer, whose lock a waiting thread would hold against the interpreter's exit."""
    pending = b""
    while data := os.read(0, 65536):
        *lines, pending = (pending + data).split(b"\n")
        yield from map(json.loads, lines)


def _loop(plan: "Plan", link: "Link", inbox: "Inbox", *, fast: bool) -> None:
    from hil.control.change import prepare_change
    from hil.loop.link import Slot
    from hil.loop.pacing import ask_for_priority
    from hil.loop.runner import STALLED_DISK_S, Loop

    def listen() -> None:
        reason = "the front end is dead: it has closed or was killed"
        try:
            for message in _messages():
                inbox.append(message["stop"] if "stop" in message else prepare_change(plan, message["change"]))
        except Exception as error:
            reason = f"a change could not be made: {error}"
        inbox.append(reason)

    def ready(station: "Station") -> bool:
        link.touch()
        deadline = time.monotonic() + _RECORDER_START_S
        while not link.slots[Slot.RECORDER] and not inbox:
            if time.monotonic() > deadline:
                inbox.append("the disk has stalled: the recorder did not start")
            time.sleep(0.01)
        gc.collect()
        gc.freeze()  # Later collections then look only at the few objects that ticks make.
        sys.setswitchinterval(0.0002)  # A serial thread gives the interpreter back this soon.
        return not fast and ask_for_priority(station.rate_hz)

    def keep_up() -> None:
        deadline = time.monotonic() + STALLED_DISK_S
        while link.slots[Slot.ROWS] - link.slots[Slot.SAVED] > link.capacity / 2 and time.monotonic() < deadline:
            time.sleep(0.005)

    threading.Thread(target=listen, daemon=True).start()
    Loop(plan, link, inbox, keep_up if fast else None).run(ready)


def _record(plan: "Plan", link: "Link", path: Path) -> None:
    from hil.loop.link import Slot
    from hil.loop.recorder import Recorder

    front_end = threading.Thread(target=lambda: list(_messages()), daemon=True)
    front_end.start()
    beat, heard_at = 0.0, time.monotonic()
    with closing(Recorder(path, list(plan.channels()), plan.rig.loop.rate_hz, link)) as recorder:
        while not recorder.done and time.monotonic() - heard_at < _SILENT_LOOP_S:
            time.sleep(_SAVE_EVERY_S)
            recorder.save()
            if front_end.is_alive() or link.slots[Slot.LOOP_BEAT] != beat:
                beat, heard_at = link.slots[Slot.LOOP_BEAT], time.monotonic()


def main(role: str, run_file: str, handle: str) -> None:
    inbox: Inbox = deque()
    sys.stdout = sys.stderr
    with stop_on_signals(inbox.append):
        from formats.run_file import read_run
        from hil.loop.link import Link
        from hil.setup.plan import plan_of

        plan = plan_of(read_run(run_file))
        link = Link(len(plan.channels()), plan.rig.loop.rate_hz, handle)
        if role == "recorder":
            _record(plan, link, Path(run_file))
        else:
            _loop(plan, link, inbox, fast=role == "fast")
