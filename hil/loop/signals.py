"""Signals that ask a test to stop."""

import signal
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
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught and pass_on:
            signal.raise_signal(caught[0])
