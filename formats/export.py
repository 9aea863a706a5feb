"""Tables for other programs: CSV and MATLAB."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from formats.files import creating, write_new
from formats.run_file import FORMAT_VERSION, Run
from physics.errors import InputError
from physics.quantities import Array

_ROWS_AT_ONCE = 20_000
_LARGEST_MATLAB_VARIABLE_BYTES = 2**31


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _csv_text(rows: Sequence[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    return text.getvalue()


def write_records(wanted: Path, records: Sequence[Mapping[str, object]]) -> Path:
    """A small CSV file with one row for each record."""
    names = list(dict.fromkeys(name for record in records for name in record))
    return write_new(wanted, _csv_text([names, *([record.get(name) for name in names] for record in records)]))


def _with_true_time(run: Run) -> tuple[dict[str, Array], dict[str, str]]:
    """`time` is when each sample was taken, so that another program needs nothing else.
    `tick_time` is the run's own.
    """
    channels = {**run.channels, "time": run.true_time(), "tick_time": run["time"]}
    return channels, {**run.units, "tick_time": "s"}


def export_csv(run: Run, wanted: Path) -> Path:
    channels, units = _with_true_time(run)
    line = ",".join(["%.12g"] * len(channels)) + "\n"
    with creating(wanted) as path, path.open("w", encoding="utf-8") as file:
        file.write(_csv_text([[f"{name} ({units[name]})" if units[name] else name for name in channels]]))
        for start in range(0, run.samples, _ROWS_AT_ONCE):
            block = np.column_stack([values[start : start + _ROWS_AT_ONCE] for values in channels.values()])
            file.write(line * len(block) % tuple(block.ravel().tolist()))
    return path


def export_matlab(run: Run, wanted: Path) -> Path:
    """One column vector for each channel, named with its unit, and the set-up and events as JSON text."""
    from scipy.io import savemat

    if 8 * run.samples >= _LARGEST_MATLAB_VARIABLE_BYTES:
        raise InputError(f"{run.path}: is too long for a .mat file. MATLAB opens the TDMS file itself with tdmsread")
    channels, units = _with_true_time(run)
    variables: dict[str, object] = {
        re.sub(r"\W+", "_", f"{name} {units[name]}".replace("^", "").strip(), flags=re.ASCII)[:63]: values
        for name, values in channels.items()
    }
    about = {"status": run.status, "reason": run.reason, "started": run.started, "events": run.events, **run.setup}
    with creating(wanted) as path:
        savemat(path, {**variables, "about": json.dumps(about), "format_version": FORMAT_VERSION}, oned_as="column")
    return path
