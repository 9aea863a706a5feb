"""Where a shaker's first command may be. A wrong guess is a step, so a reading alone is never believed."""

import math

from hil.setup.rig import Rig
from physics.errors import InputError, Setting

_GAIN_ERROR = 0.1


class OffCentre(InputError):
    """Nothing was written, because it is not known where a shaker's output stands."""


def _tolerance_m(rig: Rig, axis: str) -> float:
    settings = getattr(rig, axis)
    return (settings.centre_tolerance_m or settings.following_error_m) if settings.kind == "position" else math.inf


def agrees(rig: Rig, axis: str, reading: float, command: float) -> bool:
    return abs(reading - command) <= _tolerance_m(rig, axis) + _GAIN_ERROR * abs(command)


def first_command(rig: Rig, axis: str, reading: float, last: float | None) -> float | None:
    """The centre or the last command on record, where the reading agrees with it."""
    if getattr(rig, axis).measures == "acceleration" and getattr(rig, axis).kind == "position":
        return last or 0.0  # No reading can confirm it, but an output holds its last value.
    if agrees(rig, axis, reading, 0.0):
        return 0.0
    is_usable = last is not None and abs(last) <= rig.limits.of(axis).stroke_m
    return last if last is not None and is_usable and agrees(rig, axis, reading, last) else None


def operators_word(rig: Rig, axis: str, reading: float, last: float | None, *, take_over: bool) -> float:
    """The reading itself, where the operator has said that it is true."""
    found = f"the {axis} reads {1000 * reading:.1f} mm off centre"
    if not abs(reading) <= rig.limits.of(axis).stroke_m:
        raise InputError(
            f"{found}, which is past limits.{axis}_stroke_m, so nothing was written. "
            "Check its sensor's zero and scale, or bring it back by its own controls"
        )
    if take_over:
        return reading
    record = "no command to it is on record" if last is None else f"our last command was {1000 * last:.1f} mm"
    raise OffCentre(
        f"{found}, and {record}, so nothing was written. If it stands at the centre, correct its sensor's zero "
        f"({axis}.offset_v). If it really stands there, {Setting.TAKE_OVER} starts from that reading and brings it home"
    )
