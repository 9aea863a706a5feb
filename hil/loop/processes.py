"""The processes of a test: the loop, the recorder, and a rescue.

Each takes its plan from the run file's header, so what runs is what is recorded. Standard input brings changes from
the front end, and its end means that the front end has gone. Heavy imports wait until signals are being caught.
"""

import gc
import json
import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.workers import private_input
from formats.log import start_log
from hil.loop.signals import stop_on_signals

if TYPE_CHECKING:
    from hil.loop.link import Link
    from hil.loop.runner import Inbox
    from hil.setup.plan import Plan

_SAVE_EVERY_S = 0.2
_SILENT_LOOP_S = 10.0
_RECORDER_START_S = 60.0


def _messages(descriptor: int) -> Iterator[dict[str, Any]]:
    """Read without Python's buffer, whose lock a waiting thread would hold against the interpreter's exit."""
    pending = b""
    while data := os.read(descriptor, 65536):
        *lines, pending = (pending + data).split(b"\n")
        yield from map(json.loads, lines)


def _loop(plan: "Plan", link: "Link", inbox: "Inbox", orders: int, *, fast: bool, take_over: bool) -> None:
    from drivers.station import Station
    from hil.control.change import prepare_change
    from hil.control.faults import Fault, FaultKind
    from hil.loop.link import Slot
    from hil.loop.runner import STALLED_DISK_S, Loop
    from hil.loop.system import ask_for_priority, keep_computer_awake

    def listen() -> None:
        try:
            for values in _messages(orders):
                inbox.append(prepare_change(plan, values))
        except Exception as error:
            inbox.append(Fault(FaultKind.LAW_FAILED, f"a change could not be made: {error}"))
        else:
            inbox.append(Fault(FaultKind.FRONT_END_LOST, "the front end is dead: it has closed or was killed"))

    def ready(station: Station) -> bool:
        link.touch()
        deadline = time.monotonic() + _RECORDER_START_S
        while not link.slots[Slot.RECORDER] and not any(isinstance(message, Fault) for message in tuple(inbox)):
            if time.monotonic() > deadline:
                inbox.append(Fault(FaultKind.DISK, "the disk has stalled: the recorder did not start"))
            time.sleep(0.01)
        gc.set_threshold(700)
        gc.freeze()  # Later collections then look only at the few objects that ticks make.
        sys.setswitchinterval(0.0002)  # Another thread gives the interpreter back this soon.
        keep_computer_awake()
        return not fast and ask_for_priority(station.rate_hz)

    def keep_up() -> None:
        deadline = time.monotonic() + STALLED_DISK_S
        while link.slots[Slot.ROWS] - link.slots[Slot.SAVED] > link.capacity / 2 and time.monotonic() < deadline:
            time.sleep(0.005)

    threading.Thread(target=listen, daemon=True).start()
    Loop(plan, link, inbox, keep_up if fast else None, take_over=take_over).run(ready)


def _record(path: Path, handle: str, orders: int) -> None:
    from formats.run_file import read_run
    from hil.loop.link import Link, Slot
    from hil.loop.recorder import Recorder

    header = read_run(path, data=False)
    rate_hz = header.setup["rig"]["loop"]["rate_hz"]
    link = Link(len(header.units), rate_hz, handle)
    front_end = threading.Thread(target=lambda: list(_messages(orders)), daemon=True)
    front_end.start()
    beat = 0.0
    heard_at = time.monotonic()
    with closing(Recorder(path, list(header.units), rate_hz, link)) as recorder:
        while not recorder.done and time.monotonic() - heard_at < _SILENT_LOOP_S:
            time.sleep(_SAVE_EVERY_S)
            recorder.save()
            if front_end.is_alive() or link.slots[Slot.LOOP_BEAT] != beat:
                beat = link.slots[Slot.LOOP_BEAT]
                heard_at = time.monotonic()


def _control(job: str, path: Path, handle: str, option: str, inbox: "Inbox", orders: int) -> None:
    from formats.run_file import read_run
    from hil.loop.link import Link
    from hil.loop.rescue import rescue
    from hil.setup.plan import plan_of

    plan = plan_of(read_run(path, only=["time"]))
    link = Link(len(plan.channels()), plan.rig.loop.rate_hz, handle)
    if job == "rescue":
        link.announce(rescue(plan.rig, option, link))
    else:
        _loop(plan, link, inbox, orders, fast=job == "fast", take_over=option == "take over")


def main(handle: str, job: str, run_file: str, option: str = "") -> None:
    orders = private_input()
    sys.stdout = sys.stderr
    early: list[str] = []
    inbox: Inbox = deque()
    with stop_on_signals(early.append):
        from hil.control.faults import Fault, FaultKind

        def stop(reason: str) -> None:
            inbox.append(Fault(FaultKind.STOP_ASKED, reason))

        with stop_on_signals(stop):
            for reason in early:
                stop(reason)
            try:
                if job == "recorder":
                    _record(Path(run_file), handle, orders)
                else:
                    _control(job, Path(run_file), handle, option, inbox, orders)
            except Exception:
                start_log()
                logging.getLogger("tlcd_lab.loop").exception("the %s process failed", job)
                sys.exit(1)
