"""Tables for other programs: CSV and MATLAB."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from formats.files import new_file, write_new, writing
from formats.run_file import FORMAT_VERSION, Run
from physics.errors import InputError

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


def export_csv(run: Run, wanted: Path) -> Path:
    path = new_file(wanted)
    line = ",".join(["%.12g"] * len(run.channels)) + "\n"
    with writing(path), path.open("w", encoding="utf-8") as file:
        file.write(_csv_text([[f"{name} ({unit})" if unit else name for name, unit in run.units.items()]]))
        for start in range(0, run.samples, _ROWS_AT_ONCE):
            block = np.column_stack([values[start : start + _ROWS_AT_ONCE] for values in run.channels.values()])
            file.write(line * len(block) % tuple(block.ravel().tolist()))
    return path


def export_matlab(run: Run, wanted: Path) -> Path:
    """One column vector for each channel, named with its unit, and the set-up and events as JSON text."""
    from scipy.io import savemat

    if 8 * run.samples >= _LARGEST_MATLAB_VARIABLE_BYTES:
        raise InputError(f"{run.path}: is too long for a .mat file. MATLAB opens the TDMS file itself with tdmsread")
    variables: dict[str, object] = {
        re.sub(r"\W+", "_", f"{name} {run.units[name]}".replace("^", "").strip(), flags=re.ASCII)[:63]: values
        for name, values in run.channels.items()
    }
    about = {"status": run.status, "reason": run.reason, "started": run.started, "events": run.events, **run.setup}
    path = new_file(wanted)
    with writing(path):
        savemat(path, {**variables, "about": json.dumps(about), "format_version": FORMAT_VERSION}, oned_as="column")
    return path
