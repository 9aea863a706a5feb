"""Calibration files: writing them, and pointing a rig file at one."""

from pathlib import Path

from calibration.orifice import rising
from calibration.result import Fit
from formats.files import write_new
from formats.settings import checked, read_toml
from formats.toml_edit import relative, save_toml, toml_text
from hil.setup.rig import Calibration, Rig
from physics.errors import InputError

_SAME_OPENING = 0.02


def save_calibration(calibration: Calibration, folder: Path) -> Path:
    values = calibration.model_dump(mode="json", exclude_none=True)
    return write_new(
        folder / "calibration.toml",
        toml_text(values, "Name this file as `calibration` under [damper] in the rig file."),
    )


def apply_to_rig(rig_file: Path, calibration_file: Path) -> None:
    values = read_toml(rig_file)
    values["damper"]["calibration"] = relative(calibration_file, rig_file.parent)
    save_toml(rig_file, values, rig_file.parent)


def require_same_damper(rig: Rig, fit: Fit) -> None:
    theory = rig.damper.tube().theoretical_frequency_rad_s
    if not 0.75 < fit.natural_frequency_rad_s.value / theory < 1.33:
        raise InputError(
            f"this fit's {fit.natural_frequency_rad_s.value:.3g} rad/s is not this damper's, of about {theory:.3g}"
        )


def with_fit(rig: Rig, fit: Fit, blocking_ratio: float | None = None) -> Calibration:
    """The rig's calibration with a fit's frequency, viscous damping and points put in. Other openings keep theirs."""
    require_same_damper(rig, fit)
    points = list(rig.calibrated.head_loss or [])
    for opening in fit.openings:
        ratio = blocking_ratio if opening.blocking_ratio is None else opening.blocking_ratio
        if opening.head_loss and opening.head_loss.low <= 0:
            raise InputError(
                f"the head loss of {opening.head_loss} cannot be told from zero, so it is not saved. "
                "Record larger swings, or fit the forced motion"
            )
        if opening.head_loss and ratio is not None:
            points = [point for point in points if abs(point[0] - ratio) > _SAME_OPENING] + [
                (ratio, opening.head_loss.value)
            ]
    values = {
        **rig.calibrated.model_dump(exclude={"intervals", "by_swing"}),
        **rig.stamp(),
        "simulated": bool(rig.calibrated.simulated or fit.simulated),
        "natural_frequency_rad_s": fit.natural_frequency_rad_s.value,
        "viscous_damping_ratio": fit.viscous_damping_ratio.value,
        "head_loss": rising(points) if points else None,
        "sources": [*rig.calibrated.sources, *(Path(curve.source).name for curve in fit.curves)],
    }
    return checked(Calibration, values, "the fit")
