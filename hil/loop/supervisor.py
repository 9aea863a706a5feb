"""Starting the loop and the recorder, and stepping in when the loop's process dies or hangs."""

import json
import logging
import subprocess
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from drivers.workers import dismiss, start_worker
from formats.log import log_file
from formats.run_file import cut_to_whole_segments
from hil.control.events import Ended, Refused, Rescued
from hil.control.faults import UNSAFE_ADVICE, Fault, FaultKind
from hil.loop.last_command import keep_on_record
from hil.loop.link import CLOSING, RECORDER_LOST, Link, Slot
from hil.loop.recorder import Recorder
from hil.setup.plan import Plan
from hil.setup.rig import Rig
from physics.errors import InputError

_POLL_S = 0.025
"""Patience is counted in polls rather than seconds, so that a pause of the front end is not blamed on the loop."""
_TICKING_PATIENCE_S = 4.0
_STARTING_PATIENCE_S = 180.0
_STOPPED_PATIENCE_S = 2.0
_LEAVING_PATIENCE_S = 60.0
_log = logging.getLogger("tlcd_lab.supervisor")
Send = Callable[[dict[str, Any]], None]


class Supervisor:
    """`poll(send)` is called often, and says whether the test has ended."""

    def __init__(self, plan: Plan, path: Path, link: Link, poll: Callable[[Send], bool]) -> None:
        self._plan = plan
        self._rig = plan.rig
        self._path = path
        self._link = link
        self._poll = poll

    def run(self, *, fast: bool, take_over: bool) -> None:
        self._recorder = recorder = self._start("recorder")
        loop = self._start("fast" if fast else "loop", "take over" if take_over else "")

        def send(change: dict[str, Any]) -> None:
            with suppress(OSError):
                assert loop.stdin is not None
                loop.stdin.write(json.dumps(change).encode() + b"\n")

        try:
            hung = self._watch(loop, send, may_pause=fast)
            if not self._poll(send):
                loop.kill()
                status = loop.wait()
                self._link.announce(self._loop_lost("hung" if hung else f"died with status {status}"))
        finally:
            # Where this is an exception's way out, the loop takes the end of its input as its order to stop.
            dismiss(loop, None if loop.poll() is None and not self._has_ended() else _TICKING_PATIENCE_S)
            dismiss(recorder, _LEAVING_PATIENCE_S)
        if recorder.returncode and self._link.slots[Slot.LOOP_BEAT]:
            self._finish_recording()

    def _has_ended(self) -> bool:
        return any(isinstance(event, Ended | Refused) for event in self._link.events(max(self._events() - 1, 0)))

    def _events(self) -> int:
        return int(self._link.slots[Slot.EVENTS])

    def _start(self, job: str, option: str = "") -> subprocess.Popen[bytes]:
        return start_worker("hil.loop.processes", self._link.shared, job, str(self._path.absolute()), option)

    def _watch(self, process: subprocess.Popen[bytes], send: Send, *, may_pause: bool = False) -> bool:
        """Until the process or the test ends. Returns whether it has hung."""
        slots = self._link.slots
        first_beat = slots[Slot.LOOP_BEAT]
        seen = None
        silent_s = 0.0
        while process.poll() is None and not self._poll(send):
            if self._recorder.poll():
                slots[Slot.RECORDER] = RECORDER_LOST
            beat = slots[Slot.LOOP_BEAT]
            device = slots[Slot.DEVICE]
            silent_s = silent_s + _POLL_S if (beat, device) == seen else 0.0
            seen = beat, device
            if device:
                is_unwanted = device != CLOSING and slots[Slot.STOP] and not beat
                patience = _STOPPED_PATIENCE_S if is_unwanted else self._rig.loop.open_timeout_s
            else:
                patience = _STARTING_PATIENCE_S if beat == first_beat or may_pause else _TICKING_PATIENCE_S
            if silent_s > patience:
                return True
            time.sleep(_POLL_S)
        return False

    def _loop_lost(self, cause: str) -> Ended | Refused:
        link = self._link
        _log.error("the loop process %s", cause)
        if not link.slots[Slot.LOOP_BEAT]:  # No tick has run.
            if link.slots[Slot.STOP]:
                return Ended("aborted", link.stop_reason(), "Nothing had moved.")
            if (number := int(link.slots[Slot.DEVICE])) > 0:
                role = list(self._rig.devices())[number - 1]
                return Refused(
                    hung_opening(self._rig, role)
                    if cause == "hung"
                    else f"{role}: the loop {cause} as it opened this device"
                )
            if not self._path.exists():
                return Refused(f"{self._path}: was deleted before the test began")
            return Refused(f"the loop process {cause} before the test began. The log, {log_file()}, may say why")
        fault = Fault(FaultKind.LOOP_LOST, f"the loop process {cause}")
        outcomes = [self._rescue(role) for role in ("valve", "table", "vertical") if self._is_ours(role)]
        keep_on_record(self._rig, link.last_commands())
        failed = [
            f"the {each.device} could NOT be made safe ({each.outcome[:150]})" for each in outcomes if not each.safe
        ]
        done = ", ".join(f"the {each.device} {each.outcome}" for each in outcomes)
        told = failed or [
            f"its supervisor made the outputs safe: {done}" if outcomes else "no real output had been written"
        ]
        return Ended(
            "aborted",
            "; ".join([fault.reason, *told]),
            UNSAFE_ADVICE if failed or self._rig.is_external else fault.advice,
        )

    def _is_ours(self, role: str) -> bool:
        """Whether it is a real output that the loop had taken."""
        device = self._rig.devices().get(role)
        written = self._link.last_commands()
        return (
            not self._rig.is_read_only(role)
            and device is not None
            and device.is_physical
            and (bool(written) if role == "valve" else role in written)
        )

    def _rescue(self, role: str) -> Rescued:
        """In a process of its own, since whatever hung the loop may hang it too."""
        link = self._link
        if role != "valve" and link.slots[Slot.MAY_NOT_HOME] and not self._rig.ni.enable_line:
            return Rescued(role, True, "is held where it stopped")

        link.slots[Slot.DEVICE] = 0
        before = self._events()
        process = self._start("rescue", role)
        hung = self._watch(process, lambda change: None)
        process.kill()
        dismiss(process, None)
        found = [event for event in link.events(before) if isinstance(event, Rescued)]
        return found[0] if found else Rescued(role, False, f"its rescue {'hung' if hung else 'died'} too")

    def _finish_recording(self) -> None:
        """The recorder's process died, perhaps within a write. Whatever the file lacks is still in the ring."""
        slots = self._link.slots
        with suppress(InputError, OSError):  # The result then says how many samples were not written.
            saved = cut_to_whole_segments(self._path)
            slots[Slot.SAVED] = saved.samples
            slots[Slot.EVENTS_SAVED] = len(saved.events)
            with closing(Recorder(self._path, list(self._plan.channels()), 0.0, self._link)) as recorder:
                recorder.save()


def hung_opening(rig: Rig, role: str) -> str:
    return (
        f"{role}: the device did not open within loop.open_timeout_s, {rig.loop.open_timeout_s:g} s, so nothing was "
        "written. Check its power and its cable"
    )
