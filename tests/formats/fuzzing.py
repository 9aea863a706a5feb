"""Seeded damage to a sample of every format, and to every serial stream."""

import random

from calibration.recording import load_recording
from drivers.serial.dynamixel import Packet, PacketParser
from drivers.serial.optoncdt import Decoder
from drivers.serial.text import LineParser
from formats.ground_motion import read_ground_motions
from formats.run_file import read_run
from formats.table import ReadOptions
from hil import examples
from hil.setup.definition import load_test
from hil.setup.rig import load_rig
from physics.errors import InputError
from tests.formats.samples import RECORDS
from tests.formats.test_tables import SAVED_AS, rows
from tests.lab import ROOT

_LVM = "LabVIEW Measurement\t\n***End_of_Header***\nY_Unit_Label\tmm\nDelta_X\t0.02\nX_Value\tlevel\tComment\n" + rows(
    "\t"
)
_TOKENS = [
    b"\0",
    b"\n",
    b",",
    b'"',
    b"1e999",
    b"nan",
    b"-",
    b"9" * 400,
    b"\xff\xfe",
    b"[",
    b"=",
    b"\t",
    b":",
    b"0",
    b"\xe2\x80\xa8",
]
FILES = {
    **{
        name: (text.encode(), lambda path: read_ground_motions(path, ReadOptions(unit=None)))
        for name, text in RECORDS.items()
    },
    **{
        name: (SAVED_AS[name], load_recording)
        for name in ("plain", "semicolons", "spaces", "dates", "quoted commas", "utf-16")
    },
    "lvm": (_LVM.encode(), load_recording),
    "rig": ((examples.FOLDER / "rig-hardware.toml").read_bytes(), load_rig),
    "test": ((examples.FOLDER / "hybrid.toml").read_bytes(), load_test),
    "run": ((ROOT / "tests/fixtures/version-1/run.tdms").read_bytes(), read_run),
}
STREAMS = {
    "optoncdt": (b"\x03\x4a\x80" * 50, Decoder),
    "text": (b"R0480 \r12.5,3\n" * 20, lambda: LineParser("", 1)),
    "dynamixel": (Packet(1, 0x55, b"\0\xff\xff\xfd\0").encode() * 10, PacketParser),
}


def damaged(data, seed):
    rng, data = random.Random(seed), bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 8))):
        at, span = rng.randrange(len(data) + 1), rng.choice((1, 1, 4, 60, 10**6))
        data[at : at + span] = rng.choice(
            (b"", rng.randbytes(min(span, 60)), rng.choice(_TOKENS), data[at : at + span] * 3)
        )
    return bytes(data)


def try_file(name, seed, folder):
    """Anything but a result or a plain message propagates. Returns whether it was refused."""
    sample, read = FILES[name]
    (path := folder / "damaged").write_bytes(damaged(sample, seed))
    try:
        read(path)
    except InputError as error:
        assert path.name in str(error) and len(str(error)) < 5000
        return True
    return False


def try_stream(name, seed):
    """Returns how many bytes the parser is left holding."""
    sample, make = STREAMS[name]
    parser, data = make(), damaged(sample, seed) + random.Random(seed).randbytes(300) + b"7" * 600
    parser.feed(sample)
    for at in range(0, len(data), 37):
        parser.feed(data[at : at + 37])
    assert parser.feed(sample), "it must find its place again"
    return sum(len(value) for value in vars(parser).values() if isinstance(value, bytes))
