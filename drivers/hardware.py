"""What a rig is made of: its tube, its devices and its limits."""

import math
import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from drivers.catalogue import (
    AccelerometerSettings,
    ContactSettings,
    ExtraSettings,
    ForceSettings,
    FrameSettings,
    LevelSettings,
    TableSettings,
    ValveSettings,
)
from drivers.interface import Driver
from drivers.ni.settings import NiSettings, NiTable
from drivers.readings import ROLES
from drivers.simulated.settings import Plates, Simulated, Truth
from formats.settings import Document, FilePath, NotNegative, Number, Positive, Section, SettingsError
from physics.damper import Damper, GasSpring

Length = Annotated[Positive, Field(ge=1e-3, le=1e3)]


class TubeSettings(Section):
    horizontal_length_m: Length
    """B, between the legs' centre lines."""
    vertical_length_m: Length
    """H, the filled length of one leg."""
    area_m2: Positive
    """The section of a leg."""
    area_ratio: Annotated[Number, Field(ge=0.01, le=100)] = 1.0
    """A leg's section over the horizontal section."""
    leg_angle_deg: Annotated[Number, Field(ge=1, le=90)] = 90.0
    """From the horizontal."""
    density_kg_m3: Annotated[Number, Field(ge=100, le=20000)] = 1000.0
    gas_height_m: Length | None = None
    """The chamber above each leg of a sealed tube. Leave it out for an open one."""
    gas_pressure_pa: Annotated[NotNegative, Field(le=1e8)] = 101325.0
    """Absolute, at rest."""
    polytropic_index: Annotated[Number, Field(ge=1, le=1.7)] = 1.2

    def tube(self) -> Damper:
        gas = GasSpring(self.gas_height_m, self.gas_pressure_pa, self.polytropic_index) if self.gas_height_m else None
        return Damper(
            self.horizontal_length_m,
            self.vertical_length_m,
            self.area_m2,
            self.area_ratio,
            self.leg_angle_deg,
            self.density_kg_m3,
            gas,
        )


class DamperSettings(TubeSettings):
    length_uncertainty_m: NotNegative = 0.0
    """Of the whole liquid length L, at 95 %. It widens the interval of η."""
    calibration: FilePath | None = None
    """Written by `calibrate rig`. Without it, theory and Wu's formula are used."""


class Limits(Section):
    table_stroke_m: Positive
    """From the centre, each way."""
    table_velocity_m_s: Positive
    table_acceleration_m_s2: Positive
    level_m: Positive
    """From the rest level, each way. Keep it below the filled length and the rim."""
    frame_m: Positive | None = None
    """Required with a frame: its displacement against the table."""
    vertical_stroke_m: Positive | None = None
    """Required with a vertical shaker, as are the next two."""
    vertical_velocity_m_s: Positive | None = None
    vertical_acceleration_m_s2: Positive | None = None

    def of(self, axis: str) -> "MotionLimits":
        """Of "table" or "vertical"."""
        return MotionLimits(*(getattr(self, key) for key in limit_keys(axis)))


class MotionLimits(NamedTuple):
    stroke_m: float
    velocity_m_s: float
    acceleration_m_s2: float


def limit_keys(axis: str) -> tuple[str, str, str]:
    return f"{axis}_stroke_m", f"{axis}_velocity_m_s", f"{axis}_acceleration_m_s2"


def _simulated() -> Any:
    return {"driver": "simulated"}


class Hardware(Document):
    damper: DamperSettings
    table: TableSettings = Field(default_factory=_simulated, validate_default=True)
    level: LevelSettings = Field(default_factory=_simulated, validate_default=True)
    valve: ValveSettings = Field(default_factory=_simulated, validate_default=True)
    limits: Limits
    acceleration: AccelerometerSettings | None = None
    """An accelerometer on the table."""
    force: ForceSettings | None = None
    """A load cell under the tube. Positive is a push on the support in the table's positive direction."""
    frame: FrameSettings | None = None
    """A flexible frame between the table and the damper."""
    vertical: TableSettings | None = None
    """A vertical shaker."""
    emergency_stop: ContactSettings | None = None
    trigger: ContactSettings | None = None
    """A digital line that goes high when an external table starts."""
    extra: dict[str, ExtraSettings] = Field(default_factory=dict)
    """Further channels to record, each as [extra.NAME]."""
    ni: NiSettings = Field(default_factory=NiSettings)
    simulation: Truth = Field(default_factory=Truth)

    @model_validator(mode="after")
    def _limits_are_whole(self) -> Self:
        needed = [*(["frame_m"] if self.frame else []), *(limit_keys("vertical") if self.vertical else [])]
        for key in needed:
            if getattr(self.limits, key) is None:
                raise ValueError(f"limits.{key}: is missing, and has no default")
        room = min(self.damper.vertical_length_m, self.damper.gas_height_m or 1e9)
        if self.limits.level_m > room:
            raise ValueError(
                f"limits.level_m: is past the {room:g} m that the legs allow (found {self.limits.level_m})"
            )
        for axis, shaker in (("table", self.table), ("vertical", self.vertical)):
            if isinstance(shaker, NiTable) and shaker.output_m_per_v:
                reach = (shaker.output_range_v or 10.0) * abs(shaker.output_m_per_v)
                if self.limits.of(axis).stroke_m > reach * (1 + 1e-9):
                    raise ValueError(f"limits.{axis}_stroke_m: is past the {reach:g} m that the output can command")
        if self.vertical and self.vertical.kind != "position":
            raise ValueError('vertical.kind: must be "position": only the table\'s amplitude can be levelled')
        if self.vertical and (self.vertical.measures != "position" or self.is_external):
            raise ValueError("vertical: needs a position sensor of its own, and a table that we drive")
        if self.is_inertial and (self.acceleration or self.frame):
            raise ValueError("table.measures: with [acceleration] or [frame], the table needs a position sensor")
        for name in self.extra:
            if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
                raise ValueError(f"extra: the name {name!r} must be a letter, then up to 39 letters, digits or _")
        return self

    def devices(self) -> dict[str, Driver]:
        """The settings of each device that is present, by its table's name, in the order that they are read."""
        present = {role: getattr(self, role) for role in ROLES if getattr(self, role)}
        return present | {f"extra.{name}": device for name, device in self.extra.items()}

    @property
    def is_simulated(self) -> bool:
        """True where nothing physical is attached."""
        return not any(device.is_physical for device in self.devices().values())

    @property
    def simulated_parts(self) -> list[str]:
        return [role for role, device in self.devices().items() if isinstance(device, Simulated)]

    def require_stated_level(self) -> None:
        """Beside real hardware, a simulated level guards nothing. So it must be asked for, and is never a default."""
        stated = "level" in self.model_fields_set and "driver" in self.level.model_fields_set
        if not stated and not self.is_simulated:
            problem = (
                "is missing. This rig has real hardware, and without a gauge limits.level_m would guard nothing. "
                'Name the gauge\'s driver, or state driver = "simulated" under [level] to run without one'
            )
            raise SettingsError("rig", {"level.driver": problem})

    @property
    def is_external(self) -> bool:
        return self.table.kind == "external"

    @property
    def is_inertial(self) -> bool:
        """Whether the table's position is estimated from an accelerometer."""
        return self.table.measures == "acceleration"

    @property
    def lowest_table_hz(self) -> float:
        return self.table.lowest_hz or self.damper.tube().theoretical_frequency_rad_s / math.tau

    def is_read_only(self, role: str) -> bool:
        """A simulated external table is written to: that stands in for whoever would start it."""
        return role == "table" and self.is_external and self.table.is_physical

    @property
    def has_valve(self) -> bool:
        return not isinstance(self.valve, Plates)
