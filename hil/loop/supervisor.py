"""Starting the loop and the recorder, and stepping in when the loop's process dies or hangs."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from drivers.lock import hold
from drivers.station import Station
from hil.control.shaker import Shaker
from hil.loop.link import Link, Slot
from hil.loop.pacing import Pacer
from hil.loop.recorder import Recorder
from hil.setup.plan import Plan
from hil.setup.rig import Rig
from physics.errors import InputError

_POLL_S = 0.025
_HUNG_POLLS = 160
"""Counted in polls rather than seconds, so that a pause of the front end itself is not blamed on the loop."""
_RECORDER_PATIENCE_S = 60.0


def _start(role: str, path: Path, link: Link) -> subprocess.Popen[bytes]:
    """A fresh interpreter, never a fork. Unlike `multiprocessing`, this does not run the user's script again."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tlcd_lab._worker", role, str(path.absolute()), link.handle],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        bufsize=0,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        **link.inheritance,
    )


def _make_safe(rig: Rig, role: str, last_command: float) -> None:
    with closing(Station(rig, rig.loop.rate_hz, enable=False, only=[role])) as station:
        station.begin_ticks()
        beat = Pacer(station, fast=False)
        shaker = None if role == "valve" else Shaker(rig, role, 1 / station.rate_hz, last_command)
        if shaker:
            shaker.begin_rest()
        while True:
            beat.wait()
            station.write([shaker.rest() if shaker else rig.valve.safe_position])
            if station.fault:
                raise InputError(station.fault)
            if not shaker or shaker.at_rest:
                break


def _rescue(plan: Plan, link: Link) -> str:
    """Shut the valve and bring each shaker home from its last command. Each is opened alone, in case one is lost."""
    rig, rows = plan.rig, int(link.slots[Slot.ROWS])
    last = dict(zip(plan.channels(), link.rows(rows - 1, rows)[0].tolist(), strict=True)) if rows else {}
    failures = []
    for role, device in reversed(rig.devices().items()):
        wanted = role == "valve" or (role in ("table", "vertical") and rows)
        if wanted and device.driver not in ("simulated", "none"):
            try:
                with hold(rig, rig.source):
                    _make_safe(rig, role, last.get(f"{role}_command", 0.0))
            except InputError as error:
                failures.append(f"the {role} could NOT be made safe ({str(error)[:150]})")
    return "; ".join(failures) or "its supervisor made the outputs safe"


def supervise(
    plan: Plan, path: Path, link: Link, attend: Callable[[Callable[[Any], None]], bool], *, fast: bool
) -> None:
    """Run the test in processes of its own. `attend(send)` is called often, and says whether the test has ended."""
    recorder, loop = _start("recorder", path, link), _start("fast" if fast else "loop", path, link)

    def send(message: Any) -> None:
        with suppress(OSError):
            assert loop.stdin is not None
            loop.stdin.write(json.dumps(message).encode() + b"\n")

    try:
        beat, silent = 0.0, 0
        while loop.poll() is None and silent < _HUNG_POLLS:
            ended = attend(send)
            silent = silent + 1 if link.slots[Slot.LOOP_BEAT] == beat > 0 and not (ended or fast) else 0
            beat = link.slots[Slot.LOOP_BEAT]
            time.sleep(_POLL_S)
        if not attend(send):
            loop.kill()
            cause = "hung" if silent >= _HUNG_POLLS else f"died with status {loop.wait()}"
            loop.wait()
            link.announce(
                {"kind": "end", "status": "aborted", "reason": f"the loop process {cause}; {_rescue(plan, link)}"}
            )
    finally:
        for process, patience in ((loop, None), (recorder, _RECORDER_PATIENCE_S)):
            assert process.stdin is not None
            process.stdin.close()  # Where this is an exception's way out, the loop takes that as its order to stop.
            with suppress(subprocess.TimeoutExpired):
                process.wait(patience)
    if recorder.returncode:
        _finish_recording(plan, path, link)


def _finish_recording(plan: Plan, path: Path, link: Link) -> None:
    """The recorder's process died. What it had not saved is still in the ring."""
    with closing(Recorder(path, list(plan.channels()), 0.0, link)) as recorder:
        recorder.save()
