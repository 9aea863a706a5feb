"""Model files: a structure, its liquid dampers, and any mass dampers to compare them with."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers.hardware import TubeSettings
from drivers.roles import BlockingRatio, DampingRatio, ValveBase
from formats.settings import Document, NotNegative, Positive, Section, Whole, load
from hil.setup.definition import CustomLaw, Frequency, LawSettings
from hil.setup.structure import StructureSettings
from physics.damper import Absorber, Damper
from physics.orifice import orifice_map

Floor = Annotated[Whole, Field(ge=1)]


class ModelDamper(TubeSettings):
    floor: Floor | None = None
    """By default the top."""
    count: Annotated[Positive, Field(le=1e7)] = 1
    """Identical tubes."""
    head_loss: Annotated[NotNegative, Field(le=1e9)] | None = None
    blocking_ratio: BlockingRatio | None = None
    """In place of the head loss, through Wu's formula."""
    control: LawSettings | None = None
    """A valve law, in place of a fixed head loss. Its keys are those of a test's [valve]."""
    valve: ValveBase = Field(default_factory=ValveBase)
    """The valve's range and speed, as in a rig file."""
    viscous_damping_ratio: DampingRatio = 0.0
    natural_frequency_hz: Frequency | None = None
    """A measured one, in place of theory."""

    @model_validator(mode="after")
    def _one_loss(self) -> Self:
        if sum(value is not None for value in (self.head_loss, self.blocking_ratio, self.control)) != 1:
            raise ValueError("head_loss: give exactly one of head_loss, blocking_ratio and [dampers.control]")
        return self

    def damper(self) -> Damper:
        measured = self.natural_frequency_hz and math.tau * self.natural_frequency_hz
        return replace(self.tube(), measured_frequency_rad_s=measured, viscous_damping_ratio=self.viscous_damping_ratio)

    def fixed_head_loss(self) -> float | None:
        return self.head_loss if self.blocking_ratio is None else orifice_map("wu").head_loss(self.blocking_ratio)


class MassDamper(Section):
    floor: Floor | None = None
    """By default the top."""
    mass_kg: Positive
    frequency_hz: Frequency
    damping_ratio: DampingRatio


class Model(Document):
    structure: StructureSettings
    dampers: Annotated[list[ModelDamper], Field(max_length=100)] = Field(default_factory=list)
    mass_dampers: Annotated[list[MassDamper], Field(max_length=100)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if doubt := self.structure.doubt_about_modes():
            raise ValueError(f"structure.mode_shapes: {doubt}")
        top = self.structure.build().floors
        for key in ("dampers", "mass_dampers"):
            for number, damper in enumerate(getattr(self, key), 1):
                if (damper.floor or 1) > top:
                    raise ValueError(
                        f"{key}[{number}].floor: the structure has floors 1 to {top} (found {damper.floor})"
                    )
        return self

    def own_laws(self) -> list[str]:
        """The lab's own classes, which a time history would load."""
        return [each.control.law for each in self.dampers if isinstance(each.control, CustomLaw)]

    def absorbers(self) -> list[Absorber]:
        """The liquid dampers, then the mass dampers."""
        top = self.structure.build().floors
        liquid = [
            each.damper().absorber(each.fixed_head_loss() or 0.0, each.count, each.floor or top)
            for each in self.dampers
        ]
        return liquid + [
            Absorber(
                each.mass_kg,
                math.tau * each.frequency_hz,
                viscous_damping_ratio=each.damping_ratio,
                floor=each.floor or top,
            )
            for each in self.mass_dampers
        ]


def load_model(path: Path | str) -> Model:
    """Read and check a model file."""
    return load(Model, Path(path))
