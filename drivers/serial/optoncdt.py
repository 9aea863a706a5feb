"""Micro-Epsilon optoNCDT 1420 laser sensor, on its RS422 binary stream."""

import math
import re
import time

from drivers.interface import DeviceFault
from drivers.serial.mailbox import Mailbox
from drivers.serial.port import Conversation
from drivers.serial.settings import OptoNcdtLevel

# Three bytes L, M, H carry six bits each. Their top bits are 00, 01, and 10 for the distance.
_VALUE = re.compile(rb"[\x00-\x3f][\x40-\x7f][\x80-\xbf]")
_FULL_SCALE = 65520
_ERRORS = {
    262075: "too much data for the baud rate",
    262076: "no peak: clear water needs a float or dye",
    262077: "the target is before the measuring range",
    262078: "the target is beyond the measuring range",
    262080: "the value cannot be computed",
    262081: "the peak is too large",
    262082: "the laser is off",
}


class Decoder:
    """18-bit values from a byte stream that may start, or lose bytes, anywhere."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> list[int]:
        data = self._tail + data
        self._tail = data[-2:]
        return [low | (middle & 63) << 6 | (high & 63) << 12 for low, middle, high in _VALUE.findall(data)]


def distance_m(value: float, range_m: float) -> float:
    """From the start of the measuring range."""
    return (102 * value / _FULL_SCALE - 1) / 100 * range_m


class OptoNcdt(Conversation):
    def __init__(self, mailbox: Mailbox, settings: OptoNcdtLevel) -> None:
        super().__init__(mailbox)
        self._settings = settings
        self._decoder = Decoder()
        self._range_m = math.nan
        self._good_at = -math.inf

    def _command(self, text: str) -> bytes:
        """Values keep flowing during a reply, but they never spell its closing prompt."""
        self.port.write(text.encode() + b"\n")
        reply = b""
        deadline = time.monotonic() + 1.0
        while b"->" not in reply:
            if time.monotonic() > deadline:
                raise DeviceFault(f"the sensor did not answer {text}")
            reply = reply[-4096:] + self.receive()
        if refusal := re.search(rb"E\d{3}[ -~]*", reply.partition(b"->")[0]):
            raise DeviceFault(f"the sensor refused {text}: {refusal[0].decode()}")
        return reply

    def begin(self) -> None:
        self._command("OUTPUT NONE")
        if not (stated := re.search(rb"Measuring range:\s*(\d+\.?\d*)\s*mm", self._command("GETINFO"))):
            raise DeviceFault("the sensor did not state its measuring range")
        self._range_m = float(stated[1]) / 1000
        rate = f"MEASRATE {self._settings.rate_khz:g}"
        for text in ("MASTERMV NONE", rate, "OUTREDUCEDEVICE NONE", "OUTADD_RS422 NONE", "OUTPUT RS422"):
            self._command(text)

    def exchange(self) -> None:
        values = self._decoder.feed(self.receive())
        good = [value for value in values if value <= _FULL_SCALE]
        if len(good) < len(values) and time.monotonic() - self._good_at >= self._settings.dropout_s:
            raise DeviceFault(f"the reading is out of range: {_ERRORS.get(max(values), f'code {max(values)}')}")
        if good:
            self._good_at = time.monotonic()
            self.mailbox.publish(self._settings.sign * distance_m(sum(good) / len(good), self._range_m), len(good))
