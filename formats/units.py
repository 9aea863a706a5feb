"""Units as people write them in headers."""

import math
import re
import unicodedata
from dataclasses import dataclass

from physics.errors import InputError, Setting
from physics.quantities import GRAVITY_M_S2

_UNITS: dict[str, dict[str, float]] = {
    "time": {"s sec secs second seconds": 1, "ms msec millis milliseconds": 1e-3, "us micros microseconds": 1e-6,
             "ns": 1e-9, "min mins minute minutes": 60, "h hr hrs hour hours": 3600, "days day d": 86400},
    "length": {"m metre metres meter meters": 1, "cm": 1e-2, "mm millimetres millimeters": 1e-3, "um": 1e-6,
               "in inch inches": 0.0254, "ft": 0.3048},
    "angle": {"rad radians": 1, "deg degrees °": math.pi / 180},
    "acceleration": {"g": GRAVITY_M_S2, "m/s2": 1, "cm/s2 gal": 1e-2, "mm/s2": 1e-3, "in/s2": 0.0254, "ft/s2": 0.3048},
    "velocity": {"m/s": 1, "cm/s": 1e-2, "mm/s": 1e-3, "in/s": 0.0254},
    "frequency": {"hz": math.tau, "rad/s": 1},
    "voltage": {"v volt volts": 1, "mv": 1e-3},
    "force": {"n newtons": 1, "kn": 1e3},
    "pressure": {"pa": 1, "kpa": 1e3, "mpa": 1e6, "bar": 1e5},
    "ratio": {"- 1": 1, "% percent": 0.01},
}  # fmt: skip
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_NOT_SUFFIXES = {"in", "min", "n", "h", "d", "-", "1"}
"""As in `level_min` or `flow_in`. After a name for time, though, they are units."""


@dataclass(frozen=True)
class Unit:
    dimension: str
    to_si: float


_BY_NAME = {
    name: Unit(dimension, factor)
    for dimension, units in _UNITS.items()
    for names, factor in units.items()
    for name in names.split()
}


def find_unit(text: str) -> Unit | None:
    name = unicodedata.normalize("NFKC", text).casefold().strip().strip("()[]").replace("μ", "u")
    name = re.sub(r"[\s^*]", "", name).replace("_", "/").replace("/sec", "/s").replace("/s/s", "/s2")
    return _BY_NAME.get(name)


def to_si(text: str, dimension: str, setting: Setting) -> float:
    """The factor for a unit that the user named with `setting`."""
    unit = find_unit(text)
    if unit is None or unit.dimension != dimension:
        raise InputError(f"{setting}: {text!r} is not a unit of {dimension}. Use one of {unit_choices(dimension)}")
    return unit.to_si


def unit_choices(dimension: str) -> str:
    return ", ".join(names.split()[0] for names in _UNITS[dimension])


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and unit, from forms such as `level (mm)`, `level [mm]`, `level / mm` and `level_mm`."""
    heading = " ".join(heading.split())[:200].translate(_WIDE_BRACKETS)
    if bracketed := re.fullmatch(r"(.*?) ?[(\[]([^()\[\]]+)[)\]]", heading):
        name = bracketed[1].rstrip("_ ")
        unit = bracketed[2].strip()
        if name and (find_unit(unit) or len(unit) <= 5 and not unit.isdigit()):  # noqa: RUF021
            return name, unit
    for inner in re.finditer(r" ?[(\[]([^()\[\]]+)[)\]] ?", heading):
        if inner.start() and find_unit(inner[1]) and inner[1] not in ("1", "-"):
            return f"{heading[: inner.start()]} {heading[inner.end() :]}".strip(), inner[1].strip()
    if timed := re.fullmatch(r"(t|time|elapsed(?:[ _]time)?)(?: in |[ _/,]+)(min|h|d)", heading, re.IGNORECASE):
        return timed[1], timed[2]
    for gap in re.finditer(r" in |[ _/,]+", heading):
        unit = heading[gap.end() :]
        if gap.start() and find_unit(unit) and unit.casefold() not in _NOT_SUFFIXES:
            return heading[: gap.start()], unit
    return heading, ""
