"""Opening a TDMS file that may have been cut off at any byte."""

import io
import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from formats.foreign import foreign

MARK = b"TDSm"
_LEAD_IN_BYTES = 28
_UNFINISHED = 2**64 - 1
_BIG_ENDIAN = 1 << 6


class Segment(NamedTuple):
    start: int
    data_start: int
    end: int


def whole_segments(file: BinaryIO) -> Iterator[Segment]:
    """LabVIEW marks a last segment that it never closed. That one runs to the end of the file."""
    size = file.seek(0, io.SEEK_END)
    start = 0
    while start + _LEAD_IN_BYTES <= size:
        file.seek(start)
        lead = file.read(_LEAD_IN_BYTES)
        length, metadata = struct.unpack_from(">QQ" if lead[4] & _BIG_ENDIAN else "<QQ", lead, 12)
        end = size if length == _UNFINISHED else start + _LEAD_IN_BYTES + length
        if lead[:4] != MARK or end > size:
            return
        yield Segment(start, min(start + _LEAD_IN_BYTES + metadata, end), end)
        start = end


def whole_length(path: Path) -> int:
    with path.open("rb", buffering=0) as file:
        return max((segment.end for segment in whole_segments(file)), default=0)


def readable_length(path: Path) -> tuple[int, bool]:
    """All of it, unless it ends within a segment's header; and whether it was cut off."""
    size = path.stat().st_size
    whole = whole_length(path)
    with path.open("rb") as file:
        file.seek(whole)
        lead = file.read(_LEAD_IN_BYTES)
    if len(lead) < _LEAD_IN_BYTES or lead[:4] != MARK:
        return whole, whole < size
    (metadata,) = struct.unpack_from(">Q" if lead[4] & _BIG_ENDIAN else "<Q", lead, 20)
    return (size if whole + _LEAD_IN_BYTES + metadata < size else whole), True


class _Head(io.FileIO):
    """A file that ends early."""

    def __init__(self, path: Path, length: int) -> None:
        super().__init__(path)
        self.length = length

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return super().seek(self.length + offset) if whence == io.SEEK_END else super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer).cast("B")[: max(self.length - self.tell(), 0)]) or 0


class _Reader(io.BufferedReader):
    """A damaged length in the file never sets aside more memory than the file's own size."""

    def __init__(self, head: _Head) -> None:
        super().__init__(head)
        self._length = head.length

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size and min(size, self._length))


def _tdms_file() -> Any:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)
    return TdmsFile


def parse(segment: bytes, *, data: bool = True) -> Any:
    """An `nptdms.TdmsFile` of one segment that describes itself, with its data or with its properties alone."""
    return (_tdms_file().read if data else _tdms_file().read_metadata)(io.BytesIO(segment))


def read_up_to(path: Path, length: int, *, data: bool = True) -> Any:
    """An `nptdms.TdmsFile` of the file's first bytes."""
    with foreign(path, "TDMS"), _Reader(_Head(path, length)) as file:
        return (_tdms_file().read if data else _tdms_file().read_metadata)(file)
