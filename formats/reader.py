"""Any table that we read, recognised by its content rather than its name."""

from pathlib import Path

from formats import lvm, tdms
from formats.delimited import read_delimited
from formats.files import first_bytes, open_text
from formats.matlab import read_matlab
from formats.table import ReadOptions, Table
from formats.tdms_table import read_tdms
from formats.workbook import read_workbook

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
            return read_tdms(path)
        return read_workbook(path, reading) if head.startswith(_WORKBOOK_MARKS) else read_matlab(path)
    with open_text(path) as file:
        is_lvm = file.read(200).lstrip().startswith(lvm.MARK)
    return lvm.read_lvm(path) if is_lvm else read_delimited(path, reading)
