"""Running the loop beside an emulator, in this process."""

from collections import deque
from contextlib import closing

from formats.run_file import read_run
from hil.control.events import Refused
from hil.loop.link import Link, Slot
from hil.loop.recorder import Recorder
from hil.loop.runner import Loop
from hil.setup.plan import make_plan
from physics.errors import InputError


def run_beside(emulator, rig, test, folder, at=None, take_over=False):
    """The real loop, on the emulator's clock. `at` maps a tick of the test to something that happens then."""
    plan, pending = make_plan(rig, test), dict(at or {})
    path, channels = plan.create_run_file(folder), list(plan.channels())
    with closing(Link(len(channels), rig.loop.rate_hz)) as link, closing(Recorder(path, channels, 1, link)) as recorder:

        def each_read():
            link.slots[Slot.FRONT_BEAT] += 1
            if link.slots[Slot.ROWS] - link.slots[Slot.SAVED] > rig.loop.rate_hz:
                recorder.save()
            while pending and min(pending) <= link.slots[Slot.ROWS]:
                pending.pop(min(pending))()

        emulator.on_read = each_read
        emulator.link = link
        Loop(plan, link, deque(), take_over=take_over).run()
        recorder.save()
        if isinstance(ending := link.events(0)[-1], Refused):
            raise InputError(ending.reason)
    return read_run(path)
