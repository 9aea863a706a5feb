"""Any table that we read, recognised by its content rather than its name."""

from pathlib import Path

from formats import containers, lvm, tdms
from formats.delimited import read_delimited
from formats.files import first_bytes, open_text
from formats.table import ReadOptions, Table

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_binary_table(path: Path) -> bool:
    head = first_bytes(path)
    return head.startswith((tdms.MARK, b"MATLAB", *_WORKBOOK_MARKS)) or (
        path.suffix.lower() == ".mat" and 0 in head[:4]
    )


def read_table(path: Path, reading: ReadOptions = ReadOptions()) -> Table:
    if is_binary_table(path):
        head = first_bytes(path)
        if head.startswith(tdms.MARK):
            return containers.read_tdms(path)
        return (
            containers.read_workbook(path, reading)
            if head.startswith(_WORKBOOK_MARKS)
            else containers.read_matlab(path)
        )
    with open_text(path) as file:
        is_lvm = file.read(200).lstrip().startswith(lvm.MARK)
    return lvm.read_lvm(path) if is_lvm else read_delimited(path, reading)
