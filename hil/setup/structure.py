"""The [structure] table of model files and hybrid tests."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.roles import DampingRatio
from formats.settings import Number, Positive, Section
from physics import structure
from physics.quantities import Array

MOST_FLOORS = 200
_ByFloor = Annotated[list[Positive], Field(min_length=1, max_length=MOST_FLOORS)]
_Matrix = Annotated[list[list[Number]], Field(min_length=1, max_length=MOST_FLOORS)]
_FASTEST_MODE_RAD_S = 1e4


_MOST_OVERLAP = 0.1
"""Measured or rounded shapes are never quite orthogonal."""


def _overlap(shapes: Array, mass_kg: list[float]) -> float:
    products = (shapes * mass_kg) @ shapes.T
    sizes = np.sqrt(np.diag(products)) + 1e-300
    return float(np.abs(products / sizes[:, None] / sizes - np.eye(len(shapes))).max())


class StructureSettings(Section):
    """A shear building (`stiffness_n_m`), given matrices (`stiffness_matrix`), or given modes (`mode_shapes`)."""

    mass_kg: _ByFloor | None = None
    """By floor, from the ground up."""
    stiffness_n_m: _ByFloor | None = None
    """Of the storey below each floor."""
    damping_ratio: DampingRatio | list[DampingRatio] = 0.02
    """By mode. A single number serves all modes."""
    mass_matrix: _Matrix | None = None
    """In place of `mass_kg`."""
    stiffness_matrix: _Matrix | None = None
    damping_matrix: _Matrix | None = None
    """In place of `damping_ratio`."""
    frequencies_hz: _ByFloor | None = None
    """One for each mode shape."""
    mode_shapes: _Matrix | None = None
    """One row for each mode, listing the floors."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(form is not None for form in (self.stiffness_n_m, self.stiffness_matrix, self.mode_shapes)) != 1:
            raise ValueError("stiffness_n_m: give exactly one of stiffness_n_m, stiffness_matrix and mode_shapes")
        if (self.mass_kg is None) == (self.mass_matrix is None):
            raise ValueError("mass_kg: give exactly one of mass_kg and mass_matrix")
        if not self.stiffness_matrix and (self.mass_matrix or self.damping_matrix):
            raise ValueError("stiffness_matrix: is needed with mass_matrix or damping_matrix")
        floors = len(self.mass_kg or self.mass_matrix or ())
        for key in ("stiffness_n_m", "mass_matrix", "stiffness_matrix", "damping_matrix", "mode_shapes"):
            rows = getattr(self, key) or []
            sizes = [len(row) for row in rows if isinstance(row, list)] + [len(rows)] * (key != "mode_shapes")
            if rows and set(sizes) != {floors}:
                raise ValueError(f"{key}: must have {floors} values a row, one for each floor")
        if len(self.frequencies_hz or ()) != len(self.mode_shapes or ()):
            raise ValueError("frequencies_hz: must have one value for each row of mode_shapes")
        if self.build().modes().frequencies_rad_s[-1] > _FASTEST_MODE_RAD_S:
            raise ValueError(f"mass_kg: gives a mode above {_FASTEST_MODE_RAD_S:g} rad/s. Check the units: kg and N/m")
        return self

    def doubt_about_modes(self) -> str:
        """Not part of the validation, since a run that was recorded with such modes must still open."""
        if not self.mode_shapes or not self.mass_kg:
            return ""
        shapes = np.array(self.mode_shapes)
        if (overlap := _overlap(shapes, self.mass_kg)) <= _MOST_OVERLAP:
            return ""
        is_transposed = shapes.shape[0] == shapes.shape[1] and _overlap(shapes.T, self.mass_kg) <= _MOST_OVERLAP
        hint = "Their transpose is: write one row for each mode" if is_transposed else "Check them, and mass_kg"
        return f"are not orthogonal through the masses: two of them overlap by {overlap:.0%}. {hint}"

    def build(self) -> structure.Structure:
        masses = self.mass_kg or []
        if self.stiffness_n_m:
            return structure.shear_building(masses, self.stiffness_n_m, self.damping_ratio)
        if self.mode_shapes:
            return structure.from_modes(masses, self.frequencies_hz or [], self.mode_shapes, self.damping_ratio)
        mass = np.array(self.mass_matrix) if self.mass_matrix else np.diag(masses)
        damping = np.array(self.damping_matrix) if self.damping_matrix else None
        return structure.from_matrices(mass, np.array(self.stiffness_matrix), self.damping_ratio, damping)
