"""What is recorded in each tick, and under which names."""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from drivers.readings import ROLES, Readings
from hil.setup.definition import Test
from hil.setup.rig import Rig


class BuildingRow(NamedTuple):
    ground_acceleration: float
    applied_force: float
    damper_force: float
    energy_error: float
    floors: Sequence[float]


class Row(NamedTuple):
    time: float
    lost_time: float
    table_target: float
    table_command: float
    head_loss_command: float
    valve_command: float
    valve_saturation: float
    level_velocity: float
    level_rejected: float
    valve_trim: float
    readings: Readings
    vertical_command: float | None
    building: BuildingRow | None


class Channel(NamedTuple):
    name: str
    unit: str


_ALWAYS = {
    "time": "s",
    "lost_time": "s",
    "table_target": "m",
    "table_command": "m",
    "head_loss_command": "",
    "valve_command": "",
    "valve_saturation": "",
    "level_velocity": "m/s",
    "level_rejected": "",
    "valve_trim": "",
}
_BUILDING = {"ground_acceleration": "m/s^2", "applied_force": "N", "damper_force": "N", "energy_error": ""}
_READINGS = {
    "table": Channel("table_position", "m"),
    "level": Channel("level", "m"),
    "valve": Channel("valve_position", ""),
    "acceleration": Channel("table_acceleration", "m/s^2"),
    "force": Channel("force", "N"),
    "vertical": Channel("vertical_position", "m"),
    "emergency_stop": Channel("emergency_stop_released", ""),
    "trigger": Channel("trigger", ""),
}


def reading_channels(rig: Rig) -> dict[str, Channel]:
    """For each of the rig's devices."""
    known = _READINGS | {f"extra.{name}": Channel(name, device.unit) for name, device in rig.extra.items()}
    if rig.frame:
        known["frame"] = Channel(
            f"frame_{rig.frame.measures}", "m" if rig.frame.measures == "displacement" else "m/s^2"
        )
    roles = list(rig.devices())
    if rig.is_inertial:
        roles.insert(1, "acceleration")
    return {role: known[role] for role in roles}


class RowLayout:
    """The one place that knows the order of a row's values. `units` has each channel's name, in that order."""

    def __init__(self, rig: Rig, test: Test) -> None:
        self.units = _ALWAYS | dict(reading_channels(rig).values())
        if rig.vertical:
            self.units["vertical_command"] = "m"
        if test.hybrid:
            floors = range(1, test.hybrid.structure.build().floors + 1)
            self.units |= _BUILDING | {f"floor_{floor}_displacement": "m" for floor in floors}
        self._always = itemgetter(*map(Row._fields.index, _ALWAYS))
        self._readings = itemgetter(*(ROLES.index(role) for role in reading_channels(rig) if role in ROLES))
        self._building = itemgetter(*map(BuildingRow._fields.index, _BUILDING))

    def values(self, row: Row) -> tuple[float, ...]:
        readings = row.readings
        values: tuple[float, ...] = self._always(row) + self._readings(readings) + readings.extra
        if row.vertical_command is not None:
            values += (row.vertical_command,)
        if building := row.building:
            values += (*self._building(building), *building.floors)
        return values
