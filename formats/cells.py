"""One cell of a table: a number in any usual spelling, a clock time, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

from formats.units import find_unit

_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": "", "\u202f": "", "\u2009": "", "’": ""})
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf", "ovf"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group} ]\d{{3}})+([{mark}]\d*)?") for mark, group in (".,", ",.")}
_CLOCK = re.compile(r"(?:\S*\d[-/.]\S+,?[ T-]+)?(?:(\d{1,3}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?) ?([AP]M)?", re.IGNORECASE)
_ACCOUNTING = re.compile(r"\((\d*[.,][\d.,]+|\d{2,})\)|(\d[\d.,]*)-")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\d\s].{0,7})")
_LONGEST = 64


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def number(cell: str, decimal: str) -> float | None:
    if len(cell) > _LONGEST:
        return None
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell.translate(_TIDY))
    text = text.replace("'", "")
    if accounting := _ACCOUNTING.fullmatch(text):
        text = "-" + (accounting[1] or accounting[2])
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace(other, "").replace(" ", "")
    elif other in text:
        return None
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) else None


def typed_number(text: str) -> float | None:
    """A number that a person typed, with either decimal mark. None for one such as 1,250, which may be two things."""
    readings = {number(text.strip(), mark) for mark in ".,"} - {None}
    if "," not in text:
        return number(text.strip(), ".")
    return readings.pop() if len(readings) == 1 else None


def unit_in(cell: str) -> str:
    """The unit of a cell such as `12.5 mm`, or nothing."""
    match = _WITH_UNIT.fullmatch(cell[:_LONGEST])
    return match[2] if match and match[2] != "-" and find_unit(match[2]) else ""


def without_unit(cell: str) -> str:
    return cell.removesuffix(unit_in(cell)).rstrip()


def clock_time(cell: str) -> float | None:
    """Seconds since midnight, or since 1970 for an ISO date. Other dates are passed over: their order is ambiguous."""
    if ":" not in cell or len(cell) > _LONGEST:
        return None
    if cell[4:5] == "-":
        try:
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except ValueError:
            pass
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + (12 if match[4].upper() == "PM" else 0)
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that reads more of the cells. None where cells such as 1,234 are all the evidence there is."""
    point = comma = either = 0
    for cell in cells:
        as_point = number(cell, ".")
        as_comma = number(cell, ",")
        point += as_comma is None and as_point is not None
        comma += as_point is None and as_comma is not None
        either += "," in cell and as_point is not None and as_comma is not None
    if point or comma:
        return "," if comma > point else "."
    return None if either else "."
