"""Calibration straight from files, as scripts and the command line ask for it."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from calibration.fit import fit_decay, fit_forced, fit_linear_decay
from calibration.known import Known
from calibration.recording import from_run, load_recording
from calibration.result import Fit
from formats.run_file import read_run
from formats.table import ReadOptions
from physics.errors import InputError


def split_options(options: dict[str, Any]) -> tuple[ReadOptions, Known]:
    about_tube = {field.name for field in fields(Known)}
    reading = ReadOptions(**{name: value for name, value in options.items() if name not in about_tube})
    return reading, Known(**{name: value for name, value in options.items() if name in about_tube})


def calibrate_decay(*files: Path | str, from_s: float | None = None, to_s: float | None = None, **options: Any) -> Fit:
    """Fit one or more free decays.

    The options are the command's flags: `column`, `unit`, `dt_s`, `length_m` and so on.
    """
    reading, known = split_options(options)
    return fit_decay(
        [load_recording(Path(file), reading, from_s=from_s, to_s=to_s) for file in files], known, from_s, to_s
    )


def calibrate_forced(
    *files: Path | str,
    table_column: str | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    **options: Any,
) -> Fit:
    """Fit the level's response to the measured table motion. The options are as for `calibrate_decay`."""
    reading, known = split_options(options)
    return fit_forced(
        [load_recording(Path(file), reading, table_column, forced=True, from_s=from_s, to_s=to_s) for file in files],
        known,
        from_s,
        to_s,
    )


def calibrate_frame(file: Path, from_s: float | None = None, to_s: float | None = None) -> dict[str, Any]:
    """The [frame] values, from a free decay with the valve shut so that the liquid rides along as plain mass."""
    run = read_run(file)
    column = next((name for name in run.channels if name in ("frame_displacement", "frame_acceleration")), None)
    if column is None:
        raise InputError(f"{file}: its rig has no [frame]")
    recording = from_run(run, column)
    assert recording.rig is not None and recording.rig.frame is not None
    fit = fit_linear_decay(recording, from_s, to_s)
    loaded = (1 + recording.rig.model().mass_kg / recording.rig.frame.mass_kg) ** 0.5
    warnings = fit.warnings
    if recording.blocking_ratio is not None and recording.blocking_ratio.min() < 0.9:
        warnings = [*warnings, "the valve was not shut, so the liquid moved, and added damping of its own"]
    with_liquid = fit.summary()["natural_frequency_hz"]
    return {
        "frequency_hz": with_liquid.scaled(loaded),
        "damping_ratio": fit.viscous_damping_ratio.scaled(loaded),
        "frequency_with_liquid_hz": with_liquid,
        "warnings": warnings,
    }
