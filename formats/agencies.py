"""The strong-motion formats of PEER, CSMIP, COSMOS, USGS (SMC), ESM, K-NET and GeoNet."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from physics.errors import InputError
from physics.quantities import Array

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"

_LONGEST_HEADER = 150
KNOWN_FORMATS = "Known formats: PEER, CSMIP V1 and V2, COSMOS, SMC, ESM, K-NET, GeoNet V1A and V2A, and plain tables"


@dataclass(frozen=True)
class Trace:
    name: str
    dt_s: float
    unit: str
    values: Array


def _float(text: str, what: str) -> float:
    text = text.strip()
    value = float(text.upper().replace("D", "E")) if len(text) <= 40 and re.fullmatch(_NUMBER, text) else math.nan
    if not math.isfinite(value):
        raise InputError(f"found {text[:40]!r} where {what} should be")
    return value


def _find(pattern: str, text: str, what: str) -> re.Match[str]:
    if not (match := re.search(pattern, text[:20_000], re.IGNORECASE | re.MULTILINE)):
        raise InputError(f"its header does not give {what}")
    return match


def _counted(values: list[float], count: float, slack: int = 0) -> Array:
    if len(values) < count:
        raise InputError(f"it is truncated: its header promises {count:.0f} values, and {len(values)} are there")
    if len(values) > count + slack:
        raise InputError(f"its header promises {count:.0f} values, but {len(values)} are there")
    return np.array(values[: int(count)])


def _free(lines: list[str]) -> list[float]:
    """Numbers parted by white space, or touching where a minus sign fills the gap."""
    words = re.sub(r"(?<=[\d.])-", " -", " ".join(lines)).split()
    return [_float(word, "a sample") for word in words]


def _fixed(lines: list[str], width: int, count: float) -> Array:
    """The first `count` fixed-width fields, which may touch."""
    values: list[float] = []
    for line in lines:
        if len(values) >= count or line.startswith(("/&", "End")):
            break
        line = line.rstrip()
        if len(line) % width:
            raise InputError(f"it is truncated or its columns are shifted, at {line[:40]!r}")
        values += [_float(line[at : at + width], "a sample") for at in range(0, len(line), width)]
    return _counted(values, count, slack=10)


def _require_acceleration(description: str) -> None:
    if kind := re.search("velocit|displacement|response spectr|fourier", description, re.IGNORECASE):
        word = {"v": "velocity", "d": "displacement"}.get(kind[0][0].lower(), "a spectrum")
        raise InputError(f"it holds {word}, not acceleration. Use the record's acceleration file")


def _peer(lines: list[str]) -> Iterator[Trace]:
    at = next(index for index, line in enumerate(lines) if "NPTS" in line.upper())
    header = "\n".join(lines[:at])
    _require_acceleration(lines[at - 1] if at else "")
    pattern = rf"NPTS\s*=\s*(\d+)[\s,]*DT\s*=\s*({_NUMBER})(?![\d,]*,\d)|^\s*(\d+)\s+({_NUMBER})\s+NPTS"
    count, step = filter(None, _find(pattern, lines[at], "NPTS and DT").groups())
    unit = re.search(r"UNITS OF\s+([\w/^*]+)", header, re.IGNORECASE)
    values = _counted(_free(lines[at + 1 :]), _float(count, "NPTS"), slack=7)
    yield Trace(lines[1].strip() if at > 1 else "record", _float(step, "DT"), unit[1] if unit else "", values)


def _csmip(lines: list[str]) -> Iterator[Trace]:
    name = "record"
    pending = found = False
    for at, line in enumerate(lines):
        if channel := re.match(r"CHAN\s+(\d+):\s*(.{0,20})", line, re.IGNORECASE):
            name = f"{channel[1]}: {' '.join(channel[2].split('  ')[0].split())}"
            pending = True
        elif start := re.match(rf"\s*(\d+) POINTS OF ACCEL DATA.{{0,30}}? AT\s*({_NUMBER})", line, re.IGNORECASE):
            unit = _find(r"(?:UNITS:|, in)\s*([\w/]+)", line, "the unit")[1]
            width = re.search(r"\(\d+f([1-9]\d?)\.", line, re.IGNORECASE)
            values = _fixed(lines[at + 1 :], int(width[1]) if width else 10, _float(start[1], "the count"))
            pending = False
            found = True
            yield Trace(name, _float(start[2], "the time step"), unit, values)
    if (pending or not lines[-1].startswith("/&")) and (found or len(lines) <= _LONGEST_HEADER):
        raise InputError(f"it is truncated, within channel {name}")


def _csmip_pairs(lines: list[str], header: str, name: str) -> Trace:
    """Records that were read off film list a time before each value."""
    count = int(_find(r"NO\. OF POINTS\s*=\s*(\d{1,8})", header, "the number of points")[1])
    tenths = _find(r"UNITS OF .{0,30} AND G(/10)?", header, "the unit")[1]
    time, values = _fixed(lines[-math.ceil(count / 5) :], 7, 2 * count).reshape(-1, 2).T
    if count < 2 or np.any(np.diff(time) < 0) or not time[-1] > time[0]:
        raise InputError(f"channel {name} is in a layout of CSMIP's volume 1 that is unknown")
    even, step = np.linspace(time[0], time[-1], count, retstep=True)
    return Trace(name, float(f"{step:.6g}"), "g", np.interp(even, time, values) / (10 if tenths else 1))


def _csmip_uncorrected(lines: list[str]) -> Iterator[Trace]:
    starts = [at for at, line in enumerate(lines) if line.lower().startswith("uncorrected accelerogram")]
    for first, last in zip(starts, [*starts[1:], len(lines)], strict=True):
        block = lines[first:last]
        header = "\n".join(block[:30])
        channel = _find(r"^CHAN\s+(\d+):\s*(.{0,20})", header, "the channel")
        name = f"{channel[1]}: {' '.join(channel[2].split('  ')[0].split())}"
        if not block[-1].startswith("/&"):
            raise InputError(f"it is truncated, within channel {name}")
        pattern = (
            rf"^\s*(\d+) Accelerogram points at\s*({_NUMBER}) pts/sec in units of (\S+?) ?\.? .*?\(\d+f([1-9]\d?)\."
        )
        if start := re.search(pattern, header, re.IGNORECASE | re.MULTILINE):
            data = block[header.count("\n", 0, start.end()) + 1 :]
            rate = _float(start[2], "the rate")
            values = _fixed(data, int(start[4]), _float(start[1], "the count"))
            yield Trace(name, 1 / rate if rate else 0.0, start[3], values)
        else:
            yield _csmip_pairs(block[:-1], header, name)


def _geonet(lines: list[str]) -> Iterator[Trace]:
    """Each component has lines of text, four of integers and six of reals, and then its acceleration in mm/s²."""
    starts = [at for at, line in enumerate(lines) if re.match(r"(un)?corrected accelerogram", line, re.IGNORECASE)]
    for first, last in zip(starts, [*starts[1:], len(lines)], strict=True):
        block = lines[first:last]
        numbers = next((at for at, line in enumerate(block) if re.fullmatch(r"(\s+-?\d+){10}\s*", line)), None)
        if numbers is None or len(block) < numbers + 10:
            raise InputError("it is truncated, within the header of a component")
        header = "\n".join(block[:numbers])
        count = _float(_find(r"Number of points\s+(\d+)", header, "the number of points")[1], "the count")
        step = _find(rf"({_NUMBER}) sec intervals|intervals of\s+({_NUMBER})", header, "the time step")
        name = _find(r"^Component\s+(\S+)", header, "the component")[1]
        yield Trace(name, _float(step[1] or step[2], "the time step"), "mm/s2", _fixed(block[numbers + 10 :], 8, count))


def _cosmos(lines: list[str]) -> Iterator[Trace]:
    _require_acceleration(lines[0][:26])
    name = "record"
    step = 0.0
    for at, line in enumerate(lines):
        layout = re.search(r"Format\s*=\s*\(\d*[FEI]([1-9]\d?)", line, re.IGNORECASE)
        if line.startswith("Sta Cha"):
            name = " ".join(line.partition(":")[2].partition("(")[0].split())
        elif layout and "real-header" in line.lower():
            step = _fixed(lines[at + 1 :], int(layout[1]), 62)[61] / 1000  # item 62, in ms
        elif layout and (start := re.match(r"\s*(\d+)\s+(\w+).{0,80}?units\s*=\s*([\w/]+)", line, re.IGNORECASE)):
            _require_acceleration(start[2])
            yield Trace(name, step, start[3], _fixed(lines[at + 1 :], int(layout[1]), _float(start[1], "the count")))


def _smc(lines: list[str]) -> Iterator[Trace]:
    _require_acceleration(lines[0])
    integers = _fixed(lines[11:17], 10, 48)
    reals = _fixed(lines[17:27], 15, 50)
    if not 0 < reals[1] < 1e30:
        raise InputError("it is unevenly sampled. Use the corrected record")
    name = " ".join(lines[5].removeprefix("station =").split())
    yield Trace(name, 1 / reals[1], "cm/s2", _fixed(lines[27 + max(int(integers[15]), 0) :], 10, integers[16]))


def _esm(lines: list[str]) -> Iterator[Trace]:
    header = {key.strip(): value.strip() for key, colon, value in (line.partition(":") for line in lines) if colon}
    _require_acceleration(header.get("DATA_TYPE", ""))
    values = _counted(_free([line for line in lines if ":" not in line]), _float(header.get("NDATA", ""), "NDATA"))
    step = _float(header.get("SAMPLING_INTERVAL_S", ""), "SAMPLING_INTERVAL_S")
    yield Trace(f"{header.get('STATION_CODE', '')} {header.get('STREAM', '')}", step, header.get("UNITS", ""), values)


def _knet(lines: list[str]) -> Iterator[Trace]:
    header = "\n".join(lines[:17])
    rate = _float(_find(r"Sampling Freq\(Hz\)\s+([\d.]+)", header, "the sampling rate")[1], "the rate")
    duration = _float(_find(r"Duration Time\(s\)\s+([\d.]+)", header, "the duration")[1], "the duration")
    scale = _find(r"Scale Factor\s+([\d.]+)\(gal\)/([1-9][\d.]*)", header, "the scale factor")
    counts = _counted(_free(lines[17:]), max(round(rate * duration), 2), slack=round(rate))
    name = " ".join(_find(rf"^{key}\s+(\S+)", header, key)[1] for key in ("Station Code", "Dir."))
    gal_per_count = _float(scale[1], "the scale") / _float(scale[2], "the scale")
    yield Trace(name, 1 / rate if rate else 0.0, "gal", (counts - counts.mean()) * gal_per_count)


_FORMATS: tuple[tuple[str, Callable[[list[str]], Iterator[Trace]]], ...] = (
    (r"\A.{0,40}\(Format v\d", _cosmos),
    (r"\A\s*\d (\w*CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|RESPONSE SPECTRA|FOURIER)", _smc),
    (r"\A(un)?corrected accelerogram .*\nSite ", _geonet),
    (r"\A\s*CORRECTED ACCELEROGRAM(?s:.*)^CHAN\s+\d", _csmip),
    (r"\AUNCORRECTED ACCELEROGRAM(?s:.*)^CHAN\s+\d", _csmip_uncorrected),
    (r"^EVENT_(NAME|ID):", _esm),
    (r"\AOrigin Time", _knet),
    (r"NPTS\s*[=,]", _peer),
)


def agency_traces(text: str) -> list[Trace] | None:
    """The acceleration traces, or None where the text is in none of these formats."""
    lines = [line for line in text.replace("\x1a", "").split("\n") if line.strip()]
    head = "\n".join(line[:200] for line in lines[:10])
    for pattern, parse in _FORMATS:
        if re.search(pattern, head, re.IGNORECASE | re.MULTILINE):
            if not (traces := list(parse(lines))):
                if len(lines) > _LONGEST_HEADER:
                    raise InputError(f"it begins like a known format, but its layout is unknown. {KNOWN_FORMATS}")
                raise InputError("it is truncated: its header is there, but no acceleration data")
            return traces
    return None
