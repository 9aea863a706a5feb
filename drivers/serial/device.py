"""A serial device as the loop sees it.
Its exchanges run in a process of their own, and a tick takes the newest value.
"""

import math
import sys
import time

from drivers.interface import Device, DeviceError, DeviceFault, Purpose
from drivers.serial.mailbox import Box, Mailbox
from drivers.serial.settings import SerialPort
from drivers.workers import dismiss, start_worker

FIRST_READING_S = 4.0
"""An Arduino resets when its port opens, and is silent for up to about three seconds."""
_CLOSING_S = 8.0
_STALE_WHILE_CHECKING_S = 3.0
"""`check` is there to measure the gaps, so it outwaits those that would stop a test."""
_VALUE, _COUNT, _FAILURES, _IS_FAILING, _GOAL = map(int, (Box.VALUE, Box.COUNT, Box.FAILURES, Box.IS_FAILING, Box.GOAL))


def latency_remedy() -> str:
    where = "in /sys/bus/usb-serial/devices/*/latency_timer"
    if sys.platform == "win32":
        where = "in Device Manager, under the port's Port Settings, Advanced"
    return f"An FTDI adapter holds a steady stream back: set its latency timer to 2 ms, {where}"


class SerialDevice(Device):
    def __init__(self, key: str, settings: SerialPort, purpose: Purpose) -> None:
        self._key = key
        self._stale_s = max(settings.stale_s, _STALE_WHILE_CHECKING_S * (purpose is Purpose.READ))
        self._mailbox = Mailbox()
        self._numbers = numbers = self._mailbox.numbers
        arguments = type(settings).__name__, settings.model_dump_json(), purpose.value, str(FIRST_READING_S)
        self._process = start_worker("drivers.serial.worker", self._mailbox.shared, *arguments)
        while not (numbers[_COUNT] or numbers[_FAILURES]) and self._process.poll() is None:
            time.sleep(0.005)
        self._count = numbers[_COUNT]
        self._failures_told = 0.0
        self._received_at = math.inf
        if not self._count:
            cause = self._mailbox.failure() or "its process died"
            dismiss(self._process, _CLOSING_S)
            self._mailbox.close()
            raise DeviceError(f"{key}.port = {settings.port!r}: {cause}")

    def read(self) -> float:
        numbers = self._numbers
        if numbers[_IS_FAILING] or numbers[_FAILURES] != self._failures_told:
            self._failures_told = numbers[_FAILURES]
            raise DeviceFault(f"{self._key}: {self._mailbox.failure()}")
        now = time.perf_counter()
        if numbers[_COUNT] != self._count or now < self._received_at:
            self._count = numbers[_COUNT]
            self._received_at = now
        elif now - self._received_at > self._stale_s:
            raise DeviceFault(
                f"{self._key}: the reading is stale: nothing came for {self._stale_s:g} s. `check` measures the gaps"
            )
        return numbers[_VALUE]

    def write(self, value: float) -> None:
        self._numbers[_GOAL] = value

    def readings_received(self) -> int:
        return int(self._numbers[_COUNT])

    def longest_gap_s(self) -> float:
        return self._numbers[Box.LONGEST_GAP_S]

    def close(self) -> None:
        """Raises where an output's last command could not be seen through."""
        self._numbers[Box.IS_CLOSING] = 1
        dismiss(self._process, _CLOSING_S)
        has_failed = self._process.returncode and not math.isnan(self._numbers[_GOAL])
        cause = self._mailbox.failure() or "its process died"
        self._mailbox.close()
        if has_failed:
            raise DeviceFault(f"{self._key}: {cause}")
