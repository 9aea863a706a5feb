"""Opening the user's files, whatever their encoding, and naming new ones so that nothing is overwritten."""

import codecs
import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from physics.errors import InputError

LARGEST_RECORDING_BYTES = 64 * 2**30
"""A day at 1 kHz is about 2 GiB as two columns of text, and 8 GiB as a run file."""

_SNIFF_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _cause(error: OSError) -> str:
    if isinstance(error, FileExistsError):
        return "a file is in the way of its folder"
    if isinstance(error, PermissionError) and sys.platform == "win32":
        return "access is denied. If another program, such as Excel, has it open, close it there"
    return error.strerror or str(error)


def first_bytes(path: Path, largest: int = LARGEST_RECORDING_BYTES) -> bytes:
    """The start of a file, once it is known to exist, to hold something, and to be within a size limit."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'is a folder, not a file' if path.is_dir() else 'no such file'}")
        size = path.stat().st_size
        if size > largest:
            raise InputError(f"{path}: {size / 2**20:,.0f} MiB is past the limit of {largest / 2**20:,.0f} MiB")
        with path.open("rb") as file:
            head = file.read(_SNIFF_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {_cause(error)}") from None
    if not head:
        raise InputError(f"{path}: the file is empty")
    return head


def _encoding(path: Path, head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.35 * len(head) and head[1 - start :: 2].count(0) < 0.05 * len(head):
            return name
    if head.rstrip(b"\0").count(0) > max(8, len(head) // 500):
        raise InputError(f"{path}: this is a binary file of a kind that is not read here. Export it as text")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < _SNIFF_BYTES)
    except UnicodeDecodeError:
        return "cp1252"  # A wrong code page can garble a name, but never a number.
    return "utf-8"


def open_text(path: Path, largest: int = LARGEST_RECORDING_BYTES) -> TextIO:
    """A decoded file whose lines all end in a line feed."""
    return path.open(encoding=_encoding(path, first_bytes(path, largest)), errors="replace")


def read_text(path: Path, largest: int) -> str:
    with open_text(path, largest) as file:
        return file.read().replace("\ufeff", "").replace("\u00a0", " ").rstrip("\0\x1a")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Make the file's folder, and turn a failure to write into a plain message."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield path
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {_cause(error)}") from None


@contextmanager
def _removed_on_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


@contextmanager
def creating(wanted: Path) -> Iterator[Path]:
    """A new file under the wanted name, or under `name-2` and so on where that is taken. A failure leaves none."""
    with writing(wanted):
        for number in itertools.count(1):
            path = wanted if number == 1 else wanted.with_stem(f"{wanted.stem}-{number}")
            with suppress(FileExistsError):
                path.touch(exist_ok=False)
                break
    with writing(path), _removed_on_failure(path):
        yield path


def write_new(wanted: Path, text: str) -> Path:
    with creating(wanted) as path:
        path.write_text(text, encoding="utf-8")
    return path


def replace_text(path: Path, text: str) -> None:
    """Replace a file in one step, so that an interruption leaves the old or the new text whole."""
    draft = path.with_name(path.name + ".part")
    with writing(path), _removed_on_failure(draft):
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
