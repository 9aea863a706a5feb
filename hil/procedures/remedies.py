"""Changes to a rig file that would put right what the small move found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hil.setup.rig import Rig

_ALIKE = 0.15


@dataclass(frozen=True)
class Remedy:
    """`values` are new keys for the rig file's table of that `role`."""

    role: str
    title: str
    values: dict[str, Any]


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def rescaled(rig: Rig, role: str, factor: float) -> dict[str, Any]:
    """The keys that multiply a device's reading by `factor`. Empty where it has none that could."""
    device = getattr(rig, role)
    if getattr(device, "other_leg", None):
        return {}
    for key in ("scale_per_v", "scale_m"):
        if scale := getattr(device, key, None):
            return {key: _rounded(scale * factor)}
    if curve := getattr(device, "curve", None):
        return {"curve": [[volts, _rounded(value * factor)] for volts, value in curve]}
    return {"sign": -device.sign} if factor == -1 and hasattr(device, "sign") else {}


def centred(rig: Rig, reading_m: float) -> dict[str, Any]:
    """The keys that make the table read zero where it now reads `reading_m`."""
    scale = getattr(rig.table, "scale_per_v", None)
    if not scale or rig.is_inertial:
        return {}
    return {"offset_v": _rounded(getattr(rig.table, "offset_v", 0.0) + reading_m / scale)}


def _sensor_remedy(rig: Rig, role: str, gain: float, is_scale_wrong: bool) -> Remedy:
    if is_scale_wrong:
        return Remedy(role, f"Multiply the {role} sensor's scale by {1 / gain:.3g}", rescaled(rig, role, 1 / gain))
    return Remedy(role, f"Reverse the {role} sensor's sign", rescaled(rig, role, -1))


def _table_remedy(rig: Rig, gain: float, level_gain: float, is_scale_wrong: bool) -> Remedy | None:
    """The liquid tells how the table really moved, and so whether the sensor or the command is at fault."""
    if abs(level_gain - 1) < _ALIKE < abs(level_gain / gain - 1):
        return _sensor_remedy(rig, "table", gain, is_scale_wrong)
    travel = getattr(rig.table, "output_m_per_v", None)
    if travel and abs(level_gain / gain - 1) < _ALIKE < abs(level_gain - 1):
        factor = gain if is_scale_wrong else -1
        title = f"Multiply the command's travel per volt by {factor:.3g}"
        return Remedy("table", title, {"output_m_per_v": _rounded(travel * factor)})
    return None


def remedies(rig: Rig, gains: Mapping[str, float], wrong_scales: Mapping[str, bool]) -> list[Remedy]:
    """`wrong_scales` has each device that is at fault, and whether that is in its scale or only in its sign.

    While the table is wrong, every other finding is in doubt. Where two causes look alike, none is offered.
    """
    if "table" in wrong_scales:
        found = [_table_remedy(rig, gains["table"], gains.get("level", 0.0), wrong_scales["table"])]
    else:
        sensors = (role for role in wrong_scales if role not in ("valve", "vertical"))
        found = [_sensor_remedy(rig, role, gains[role], wrong_scales[role]) for role in sensors]
    return [remedy for remedy in found if remedy and remedy.values]
