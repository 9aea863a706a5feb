"""Opening a TDMS file that may have been cut off at any byte."""

import io
import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from formats.files import first_bytes
from formats.foreign import foreign
from physics.errors import InputError

MARK = b"TDSm"
_LEAD_IN_BYTES = 28
_UNFINISHED = 2**64 - 1
_BIG_ENDIAN = 1 << 6


def _whole_length(file: BinaryIO) -> int:
    """The length of the complete segments. LabVIEW marks a last segment that it never closed, and npTDMS reads that."""
    size, end = file.seek(0, io.SEEK_END), 0
    while end + _LEAD_IN_BYTES <= size:
        file.seek(end)
        lead = file.read(_LEAD_IN_BYTES)
        (length,) = struct.unpack_from(">Q" if lead[4] & _BIG_ENDIAN else "<Q", lead, 12)
        if lead[:4] == MARK and length == _UNFINISHED:
            return size
        if lead[:4] != MARK or end + _LEAD_IN_BYTES + length > size:
            break
        end += _LEAD_IN_BYTES + length
    return end


class _Head(io.FileIO):
    """A file that ends after its last complete segment, even while it is being written."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            self.length = _whole_length(file)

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


@contextmanager
def open_tdms(path: Path, *, data: bool = True) -> Iterator[Any]:
    """An `nptdms.TdmsFile` of the complete segments, with all their data or with their properties alone."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)
    if not first_bytes(path).startswith(MARK):
        raise InputError(f"{path}: is not a TDMS file")
    head = _Head(path)
    with foreign(path, "TDMS"), _Reader(head) as file:
        if not head.length:
            raise InputError(f"{path}: was cut off within its header, before any sample")
        yield (TdmsFile.read if data else TdmsFile.read_metadata)(file)
