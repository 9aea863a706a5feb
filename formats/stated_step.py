"""A time step or a sampling rate that a file states by name, in a header or as a variable."""

import re

from formats import cells
from formats.table import Account
from formats.units import find_unit

_STEP = re.compile(r"dt|ts|deltat|deltax|xinc(rement)?|increment|timestep|timeincrement|tinterval|hresolution|"
                   r"sampl(e|ing)(interval|period|time)")  # fmt: skip
_RATE = re.compile(r"fs|fps|framerate|scanrate|sampl(e|ing)(rate|freq|frequency)")
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "s/s": 1.0, "sa/s": 1.0, "sps": 1.0, "fps": 1.0, "ks/s": 1e3}
_ENTRY = re.compile(
    r"[#%/\s]*([A-Za-z][A-Za-z_ ]*?) ?(?:[(\[](.{1,5})[)\]])?[\s:=]+([-+.,\d]+(?:[eE][-+]?\d+)?)\s*(\S{0,7})\s*"
)


def stated_step(name: str, value: float, unit: str = "") -> Account | None:
    """None where the name is of something else."""
    key = re.sub(r"[\s_]", "", name.rpartition("/")[2].casefold())
    known = find_unit(unit)
    if not 1e-12 < value < 1e12:
        return None
    if _STEP.fullmatch(key) and (not unit or (known and known.dimension == "time")):
        return Account(name, step_s=value * (known.to_si if known else 1.0))
    if _RATE.fullmatch(key) and unit.casefold() in _HERTZ:
        return Account(name, step_s=1 / (value * _HERTZ[unit.casefold()]))
    return None


def steps_in_header(rows: list[list[str]]) -> tuple[Account, ...]:
    """From lines such as `Sample rate: 100 Hz` or `Increment,0.02`."""
    found = []
    for row in rows:
        words = list(dict.fromkeys(cell for cell in row if cell))
        if entry := _ENTRY.fullmatch(" ".join(words)[:120]):
            value = cells.typed_number(entry[3])
            found.append(stated_step(entry[1], value, entry[2] or entry[4]) if value else None)
    return tuple(account for account in found if account)


def lift_increment(rows: list[list[str]]) -> list[list[str]]:
    """Rigol writes `Start` and `Increment` among the columns' names, with their values among the units.

    They get a line of their own here, and the column that counts the samples is named for what it does.
    """
    names = [cell.casefold() for cell in rows[0]] if len(rows) > 2 else []
    if "start" not in names or "increment" not in names or len(rows[1]) <= names.index("increment"):
        return rows
    width = min(names.index("start"), names.index("increment"))
    if any(rows[2][width:]):
        return rows
    headings = [f"{name} ({unit})" if unit else name for name, unit in zip(rows[0][:width], rows[1], strict=False)]
    if rows[1][0].casefold() == "sequence":
        headings[0] = "Sequence"
    return [["Increment", rows[1][names.index("increment")]], headings, *rows[2:]]
