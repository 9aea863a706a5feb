"""What the loop's process asks of the operating system.
Each request lasts until the process ends, and may be refused.
"""

import ctypes
import os
import sys
from contextlib import suppress

from hil.loop.pacing import SPIN_S

_HIGH_PRIORITY_CLASS = 0x80
_STAY_AWAKE = 0x80000001
_POWER_THROTTLING = 4
_SPEED = 0x1
_TIMER_RESOLUTION = 0x4


def ask_for_priority(rate_hz: float) -> bool:
    """The highest priority that suits the calling thread.

    Linux pauses a real-time thread that never sleeps for 50 ms each second. So one that spins asks for a high
    ordinary priority instead.
    """
    with suppress(OSError, AttributeError):
        if sys.platform == "win32":
            return bool(ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), _HIGH_PRIORITY_CLASS))
        if 1 / rate_hz > 2 * SPIN_S:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
        else:
            os.setpriority(os.PRIO_PROCESS, 0, -10)  # Any higher, and two loops could starve their recorders.
        return True
    return False


def keep_computer_awake() -> None:
    """Windows sleeps however busy a program is, and slows one that has no window in focus."""
    if sys.platform != "win32":
        return
    kernel = ctypes.windll.kernel32
    kernel.SetThreadExecutionState(ctypes.c_uint32(_STAY_AWAKE))
    ctypes.windll.winmm.timeBeginPeriod(1)
    with suppress(AttributeError):
        for controlled in (_SPEED | _TIMER_RESOLUTION, _SPEED):  # Windows 10 refuses the first.
            state = (ctypes.c_uint32 * 3)(1, controlled, 0)
            if kernel.SetProcessInformation(ctypes.c_void_p(-1), _POWER_THROTTLING, state, ctypes.sizeof(state)):
                return
