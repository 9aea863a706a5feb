"""A sensor that sends one line of text for each reading: an Arduino, a MaxBotix, a Senix."""

import math
import re

from drivers.interface import DeviceFault
from drivers.serial.port import SerialDevice
from drivers.serial.settings import TextLevel

_LONGEST_LINE = 256
_NUMBER = re.compile(rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NOT_A_NUMBER = (b"nan", b"inf", b"-inf", b"ovf")


class LineParser:
    """Numbers from a byte stream. The first line may be partial, so it is dropped, as are banners and noise."""

    def __init__(self, prefix: str, field: int) -> None:
        self._prefix, self._field = prefix.encode(), field - 1
        self._line, self._whole = b"", False

    def feed(self, data: bytes) -> list[float]:
        *lines, self._line = re.split(rb"[\r\n]", self._line + data)
        if lines and not self._whole:
            lines, self._whole = lines[1:], True
        if len(self._line) > _LONGEST_LINE:
            self._line, self._whole = b"", False
        values = (self._value(line.strip()) for line in lines if len(line) <= _LONGEST_LINE)
        return [value for value in values if value is not None]

    def _value(self, line: bytes) -> float | None:
        if not line.startswith(self._prefix):
            return None
        fields = re.split(rb"\s*[,;]\s*|\s+", line[len(self._prefix) :].strip())
        word = fields[self._field].rpartition(b":")[2] if self._field < len(fields) else b""
        if word.lower() in _NOT_A_NUMBER:
            return math.nan
        return float(word) if _NUMBER.fullmatch(word) else None


class TextSensor(SerialDevice):
    def __init__(self, key: str, settings: TextLevel) -> None:
        self._settings, self._parser = settings, LineParser(settings.prefix, settings.field)
        super().__init__(key, settings, settings.baud)

    def _exchange(self) -> None:
        low, high = self._settings.valid or (-1e300, 1e300)
        for value in self._parser.feed(self._receive()):
            if not low <= value <= high:
                raise DeviceFault(f"the reading {value:g} is {'not a number' if math.isnan(value) else 'out of range'}")
            self._publish(value * self._settings.scale_m)
