"""Work in the background, with its results handed back in the window's own thread."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from formats.log import log_file
from physics.errors import InputError

_log = logging.getLogger("tlcd_lab.window")


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    _log.error("unexpected failure", exc_info=error)
    return f"{type(error).__name__}: {error}. The log, {log_file()}, says where this came from"


class Jobs:
    """One job runs on each lane.

    A newer one replaces any that is waiting there, and makes the running one's result moot.
    """

    def __init__(self) -> None:
        self._mail: deque[Callable[[], object]] = deque()
        self._running: set[str] = set()
        self._waiting: dict[str, Callable[[], None]] = {}

    def is_busy(self, lane: str | None = None) -> bool:
        return bool(self._running) if lane is None else lane in self._running

    def post(self, action: Callable[[], object]) -> None:
        """From any thread: have the window's thread do something."""
        self._mail.append(action)

    def deliver(self) -> None:
        while self._mail:
            self._mail.popleft()()

    def start(
        self,
        lane: str,
        work: Callable[[], Any],
        done: Callable[[Any], object],
        failed: Callable[[Exception], object],
    ) -> None:
        def finish(report: Callable[[Any], object], outcome: Any) -> None:
            self._running.discard(lane)
            if lane in self._waiting:
                self._waiting.pop(lane)()
            else:
                report(outcome)

        def run() -> None:
            try:
                report = done
                outcome = work()
            except Exception as error:
                report = failed
                outcome = error
            self.post(lambda: finish(report, outcome))

        def begin() -> None:
            self._running.add(lane)
            threading.Thread(target=run, daemon=True).start()

        if lane in self._running:
            self._waiting[lane] = begin
        else:
            begin()
