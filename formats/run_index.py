"""Where each sample of a run file lies, so that a long run opens quickly and a part is read without the rest.

An eight-hour run has 144,000 segments, but only a few dozen different descriptions. So npTDMS reads each description
once, and the samples are then taken straight from their places.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from formats import tdms
from formats.foreign import foreign
from physics.errors import InputError
from physics.quantities import Array

_SAMPLE_BYTES = 8
_NEW_OBJECT_LIST = 1 << 2
_INTERLEAVED_OR_BIG_ENDIAN = 1 << 5 | 1 << 6


class _Rewritten(Exception):
    """Another program has saved the file in a layout of its own."""


@dataclass
class RunIndex:
    path: Path
    properties: dict[str, Any] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    events: list[str] = field(default_factory=list)
    samples: int = 0
    _places: list[tuple[int, int]] = field(default_factory=list)
    """Each segment's first byte of data, and its number of samples."""
    _header: tdms.Segment | None = None
    _whole: Any = None

    def inputs(self) -> dict[str, Array]:
        source = self._whole
        if self._header and source is None:
            with self.path.open("rb") as file:
                source = _parsed(file, self._header)
        return {channel.name: np.asarray(channel[:], dtype=float) for channel in _channels(source, "inputs")}

    def pieces(self, name: str, part: range) -> Iterator[Array]:
        """A channel's samples, a few megabytes at a time."""
        step = 2**20
        for start in range(part.start, part.stop, step):
            yield self.read(name, range(start, min(start + step, part.stop)))

    @cached_property
    def _firsts(self) -> list[int]:
        return [0, *accumulate(samples for _, samples in self._places)]

    def read(self, name: str, part: range) -> Array:
        if self._whole is not None:
            return np.asarray(self._whole["run"][name][part.start : part.stop], dtype=float)
        if not part:
            return np.empty(0)
        column = list(self.units).index(name)
        first = bisect_right(self._firsts, part.start) - 1
        last = bisect_left(self._firsts, part.stop)
        values = np.empty(self._firsts[last] - self._firsts[first], "<f8")
        room = values.data.cast("B")
        with self.path.open("rb", buffering=0) as file:
            for data_start, samples in self._places[first:last]:
                size = _SAMPLE_BYTES * samples
                file.seek(data_start + column * size)
                file.readinto(room[:size])
                room = room[size:]
        return values[part.start - self._firsts[first] : part.stop - self._firsts[first]]

    def _take(self, source: Any) -> None:
        self.properties |= source.properties
        self.events += [text for channel in _channels(source, "events") for text in channel[:]]

    def _walk(self, file: BinaryIO) -> None:
        known: dict[bytes, int] = {}
        for segment in tdms.whole_segments(file):
            file.seek(segment.start)
            description = file.read(segment.data_start - segment.start)
            if self._header is None:
                self._read_header(file, segment)
                continue
            samples = known.get(description)
            if samples is None:
                samples = self._read_segment(file, segment, description, known)
            if samples:
                self._places.append((segment.data_start, samples))
                self.samples += samples

    def _read_header(self, file: BinaryIO, segment: tdms.Segment) -> None:
        source = _parsed(file, segment, data=False)
        if "run" not in source or any(
            len(channel) for group in ("run", "events") for channel in _channels(source, group)
        ):
            raise _Rewritten
        self._header = segment
        self._take(source)
        self.units = {channel.name: channel.properties["unit_string"] for channel in source["run"].channels()}

    def _read_segment(self, file: BinaryIO, segment: tdms.Segment, description: bytes, known: dict[bytes, int]) -> int:
        if description[4] & (_NEW_OBJECT_LIST | _INTERLEAVED_OR_BIG_ENDIAN) != _NEW_OBJECT_LIST:
            raise _Rewritten
        source = _parsed(file, segment)
        filled = [channel for channel in _channels(source, "run") if len(channel)]
        samples = len(filled[0]) if filled else 0
        if filled:
            file.seek(segment.data_start)
            expected = b"".join(channel[:].astype("<f8").tobytes() for channel in filled)
            is_regular = [(channel.name, len(channel)) for channel in filled] == [
                (name, samples) for name in self.units
            ]
            if not is_regular or file.read(len(expected)) != expected:
                raise _Rewritten
        self._take(source)
        if not source.properties and not _channels(source, "events"):
            known[description] = samples
        return samples


def _channels(source: Any, group: str) -> list[Any]:
    return list(source[group].channels()) if group in source else []


def _parsed(file: BinaryIO, segment: tdms.Segment, *, data: bool = True) -> Any:
    file.seek(segment.start)
    return tdms.parse(file.read(segment.end - segment.start), data=data)


def index_run(path: Path) -> RunIndex:
    index = RunIndex(path)
    with foreign(path, "TDMS"):
        try:
            with path.open("rb", buffering=0) as file:
                index._walk(file)
        except _Rewritten:
            index = RunIndex(path)
            index._whole = whole = tdms.read_up_to(path, tdms.whole_length(path))
            index._take(whole)
            index.units = {channel.name: channel.properties["unit_string"] for channel in whole["run"].channels()}
            index.samples = min(map(len, whole["run"].channels()))
    if not index.units:
        raise InputError(f"{path}: was cut off within its header, before any sample")
    return index
