"""How a file was understood, for a person to check."""

from pathlib import Path
from typing import Any

import numpy as np

from formats.ground_motion import LARGEST_RECORD_BYTES, record_table
from formats.reader import read_table
from formats.run_file import is_run_file, read_run
from formats.table import Column, ReadOptions, Table
from formats.time_base import time_base
from physics.errors import InputError


def _run(path: Path) -> dict[str, Any]:
    run = read_run(path, data=False)
    return {
        "format": f"run file, format version {run.format_version}, {run.status}",
        "columns": [{"name": name, "unit": unit, "samples": run.samples} for name, unit in run.units.items()],
        "time_base": [f"time plus the running sum of lost_time, at {run.rate_hz:g} Hz"],
        "passed_over": [],
        "warnings": [],
    }


def _column(number: int, column: Column, *, is_signal: bool) -> dict[str, Any]:
    known = column.values[np.isfinite(column.values)]
    return {
        "number": number,
        "name": column.name,
        "unit": column.unit,
        "role": "signal" if is_signal else "counter" if column.is_counter else "time",
        "samples": len(known),
        "gaps": len(column.values) - len(known),
        "least": float(known.min()) if len(known) else None,
        "most": float(known.max()) if len(known) else None,
    }


def _time_bases(table: Table, signals: list[Column], reading: ReadOptions, warnings: list[str]) -> list[str]:
    served: dict[str, list[str]] = {}
    for column in signals[:40]:
        try:
            base = time_base(table, column, reading)
        except InputError as question:
            warnings.append(str(question))
        else:
            served.setdefault(f"{base}, for {np.nanmax(base.seconds) - np.nanmin(base.seconds):.6g} s", []).append(
                column.name
            )
    return [told if len(served) == 1 else f"{', '.join(names)}: {told}" for told, names in served.items()]


def inspect_file(path: Path, reading: ReadOptions) -> dict[str, Any]:
    """What a fit would have to ask comes as a warning."""
    if is_run_file(path):
        return _run(path)
    table = (record_table if path.stat().st_size <= LARGEST_RECORD_BYTES else read_table)(path, reading)
    signals = table.signals(reading)
    warnings = list(table.warnings)
    return {
        "format": table.kind,
        "columns": [
            _column(number, column, is_signal=any(column is signal for signal in signals))
            for number, column in enumerate(table.columns, 1)
        ],
        "time_base": _time_bases(table, signals, reading, warnings),
        "passed_over": table.passed_over,
        "warnings": list(dict.fromkeys(warnings)),
    }
