"""What a serial device's own process and the loop tell each other. Each value has one writer, so nobody locks."""

import math
import time
from enum import IntEnum

from drivers.workers import SharedMemory

_NUMBER_BYTES = 128
_TEXT = slice(_NUMBER_BYTES, 2048)


class Box(IntEnum):
    VALUE = 0
    COUNT = 1
    """Of the readings so far."""
    LONGEST_GAP_S = 2
    FAILURES = 3
    """A count. The text is that of the newest."""
    IS_FAILING = 4
    GOAL = 5
    """A valve's command, or NaN while it has had none."""
    IS_CLOSING = 6
    """1 where the loop closes the device itself, and has not been lost."""


class Mailbox:
    def __init__(self, handle: str | None = None) -> None:
        self.shared = SharedMemory(_TEXT.stop, handle)
        self.numbers = memoryview(self.shared.bytes)[:_NUMBER_BYTES].cast("d")
        self._published_at = math.inf
        if handle is None:
            self.numbers[Box.GOAL] = math.nan

    def publish(self, value: float, count: int = 1) -> None:
        now = time.perf_counter()
        self.numbers[Box.LONGEST_GAP_S] = max(self.numbers[Box.LONGEST_GAP_S], now - self._published_at)
        self._published_at = now
        self.numbers[Box.VALUE] = value
        self.numbers[Box.COUNT] += count
        self.numbers[Box.IS_FAILING] = 0

    def fail(self, reason: str) -> None:
        if not self.numbers[Box.IS_FAILING]:
            self.shared.put_text(_TEXT, reason)
            self.numbers[Box.IS_FAILING] = 1
            self.numbers[Box.FAILURES] += 1

    def failure(self) -> str:
        return self.shared.text(_TEXT)

    def close(self) -> None:
        self.numbers.release()
        self.shared.close()
