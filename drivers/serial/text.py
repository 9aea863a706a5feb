"""A sensor that sends one line of text for each reading: an Arduino, a MaxBotix, a Senix."""

import math
import re
from collections import Counter

from drivers.interface import DeviceFault
from drivers.serial.mailbox import Mailbox
from drivers.serial.port import Conversation
from drivers.serial.settings import TextLevel

_LONGEST_LINE = 256
_NUMBER = re.compile(rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\b(?:nan|inf|ovf)\b)", re.IGNORECASE)
_LINES_TO_LEARN = 4
_MOST_SHAPES = 64


def _fields(line: bytes) -> list[bytes]:
    return [field.rpartition(b":")[2] for field in re.split(rb"\s*[,;]\s*|\s+", line.strip())]


def _shape(line: bytes) -> bytes:
    """The line with each number as #, whatever its padding."""
    return re.sub(rb"\s*([,;:])\s*", rb"\1", b" ".join(_NUMBER.sub(b"#", line).split()))


class LineParser:
    """Numbers from a byte stream. It learns the shape of the readings' lines, and passes over every other line.

    The first line may be partial, so it is dropped.
    """

    def __init__(self, prefix: str, field: int) -> None:
        self.shapes = Counter[bytes]()
        self._prefix = prefix.encode()
        self._field = field - 1
        self._shape: bytes | None = None
        self._line = b""
        self._is_whole = False

    def feed(self, data: bytes) -> list[float]:
        *lines, self._line = re.split(rb"[\r\n]", self._line + data)
        if lines and not self._is_whole:
            lines = lines[1:]
            self._is_whole = True
        if len(self._line) > _LONGEST_LINE:
            self._line = b""
            self._is_whole = False
        values = (self._value(line.strip()) for line in lines if len(line) <= _LONGEST_LINE)
        return [value for value in values if value is not None]

    def _value(self, line: bytes) -> float | None:
        if not line.startswith(self._prefix):
            return None
        line = line[len(self._prefix) :]
        fields = _fields(line)
        word = fields[self._field] if self._field < len(fields) else b""
        if not _NUMBER.fullmatch(word):
            return None
        if self._shape is None:
            self._learn(_shape(line))
        if _shape(line) != self._shape:
            return None
        return math.nan if word.lstrip(b"+-").isalpha() else float(word)

    def _learn(self, shape: bytes) -> None:
        """The readings are far the commonest lines. Bare numbers need not be, beside lines that have a label."""
        if len(self.shapes) > _MOST_SHAPES:
            self.shapes.clear()
        self.shapes[shape] += 1
        has_label = re.compile(rb"[A-Za-z]").search
        rivals = [
            count
            for other, count in self.shapes.items()
            if other != shape and (has_label(shape) or not has_label(other))
        ]
        if self.shapes[shape] >= max(_LINES_TO_LEARN * (2 if has_label(shape) else 1), 2 * max(rivals, default=0) + 2):
            self._shape = shape


def suggestion(heard: bytes) -> str:
    """What arrived, and the settings that would read it."""
    if not heard:
        return "Nothing arrived. Check its power and wiring"
    shown = f"What arrived: {heard[-80:]!r}."
    if sum(byte < 9 or byte > 126 for byte in heard) > len(heard) / 5:
        return (
            f"{shown} That is no text, so the baud is probably wrong, or the signal inverted. Try 9600, 57600 or 115200"
        )
    lines = [line.strip() for line in re.split(rb"[\r\n]+", heard)[1:-1] if _NUMBER.search(line)]
    if not lines:
        return f"{shown} No whole line holds a number. Check the baud, and that each reading ends its line"
    usual = Counter(map(_shape, lines)).most_common(3)
    choices = []
    for shape, _ in usual:
        line = next(line for line in lines if _shape(line) == shape)
        prefix = re.match(rb"[^\d+.-]*", line)[0].rstrip()  # type: ignore[index]
        places = [str(k) for k, word in enumerate(_fields(line[len(prefix) :]), 1) if _NUMBER.fullmatch(word)]
        if places:
            choices.append(f'prefix = "{prefix.decode(errors="replace")}" with field = {" or ".join(places)}')
    return f"{shown} Try {'; or '.join(choices)}" if choices else f"{shown} Each number must stand apart from any unit"


class TextSensor(Conversation):
    def __init__(self, mailbox: Mailbox, settings: TextLevel) -> None:
        super().__init__(mailbox)
        self._settings = settings
        self._parser = LineParser(settings.prefix, settings.field)
        self._heard = b""

    def exchange(self) -> None:
        low, high = self._settings.valid or (-1e300, 1e300)
        data = self.receive()
        self._heard = (self._heard + data)[-2000:]
        for value in self._parser.feed(data):
            if not low <= value <= high:
                raise DeviceFault(f"the reading {value:g} is {'not a number' if math.isnan(value) else 'out of range'}")
            self.mailbox.publish(value * self._settings.scale_m)

    def explain_silence(self) -> str:
        return suggestion(self._heard)
