"""Signals that ask a test to stop."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REASONS = {
    "SIGINT": "stopped by Ctrl-C (SIGINT)",
    "SIGBREAK": "stopped by Ctrl-Break",
    "SIGTERM": "stopped by SIGTERM",
    "SIGQUIT": "stopped by SIGQUIT",
    "SIGHUP": "the terminal was closed (SIGHUP)",
    "SIGTSTP": "stopped by Ctrl-Z",
}

_CLOSINGS = {2: "the console was closed", 5: "the user logged off", 6: "the computer is shutting down"}


@contextmanager
def _stop_on_closing(stop: Callable[[str], None]) -> Iterator[None]:
    """Windows ends a process as soon as its handler for a closed console returns, or after five seconds.
    So this waits.
    """
    if sys.platform != "win32":
        yield
        return
    import ctypes

    finished = threading.Event()

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)
    def handle(event: int) -> bool:
        if event in _CLOSINGS:
            stop(_CLOSINGS[event])
            finished.wait()
        return False

    ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)
    try:
        yield
    finally:
        finished.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, False)


@contextmanager
def stop_on_signals(stop: Callable[[str], None], *, pass_on: bool = False) -> Iterator[None]:
    """However often they come, they only ask. Nothing interrupts the ramp to rest.

    With `pass_on`, the first is raised again on leaving, so that it reaches whatever would have had it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reasons = {getattr(signal, name): reason for name, reason in _REASONS.items() if hasattr(signal, name)}
    caught: list[int] = []

    def handle(number: int, _: object) -> None:
        caught.append(number)
        stop(reasons[number])

    # A signal that is ignored already, as under nohup, stays so. Ctrl-C and SIGTERM always count.
    wanted = [n for n in reasons if n in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, handle) for number in wanted}
    try:
        with _stop_on_closing(stop):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught and pass_on:
            signal.raise_signal(caught[0])
