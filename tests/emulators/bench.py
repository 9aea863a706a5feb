"""Running the loop beside an emulator, in this process."""

from collections import deque
from contextlib import closing

from formats.run_file import read_run
from hil.loop.link import Link, Slot
from hil.loop.recorder import Recorder
from hil.loop.runner import Loop
from hil.setup.plan import make_plan
from physics.errors import InputError


def run_beside(emulator, rig, test, folder, at=None):
    """The real loop, paced by the emulated NI clock. `at` maps a tick of the test to something that happens then."""
    plan, pending = make_plan(rig, test), dict(at or {})
    path, channels = plan.create_run_file(folder), list(plan.channels())
    with closing(Link(len(channels), rig.loop.rate_hz)) as link, closing(Recorder(path, channels, 1, link)) as recorder:

        def each_read():
            link.slots[Slot.FRONT_BEAT] += 1
            if link.slots[Slot.ROWS] - link.slots[Slot.SAVED] > rig.loop.rate_hz:
                recorder.save()
            pending.pop(link.slots[Slot.ROWS], lambda: None)()

        emulator.on_read = each_read
        Loop(plan, link, deque()).run()
        recorder.save()
        if (ending := link.events(0)[-1])["kind"] == "refused":
            raise InputError(ending["reason"])
    return read_run(path)
