"""A model's steady response to a sine, and Farshidianfar and Oliazadeh's peak-response indices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from design.model import Model
from design.simulation import damper_warnings
from hil.setup.definition import TargetDamping
from physics.damper import Absorber
from physics.errors import InputError, Setting
from physics.harmonic import Load, harmonic_response, peak_response
from physics.quantities import Array
from physics.structure import Structure
from physics.system import assemble

SWEPT_MASS_RATIOS = (0.005, 0.01, 0.02, 0.03, 0.05)
SWEPT_LENGTH_RATIOS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class SineLoad:
    """A base acceleration in m/s², or a force in N on the top floor."""

    kind: Load
    amplitude: float


@dataclass(frozen=True)
class FrequencyResponse:
    """Amplitudes of the top floor and of each damper. The indices are peaks over the bare structure's peak."""

    frequency_rad_s: Array
    bare_m: Array
    damped_m: Array
    level_m: Array
    structure_index: float
    liquid_index: float
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        return {
            "bare": {"peak_displacement_m": float(self.bare_m.max())},
            "damped": {
                "peak_displacement_m": float(self.damped_m.max()),
                "peak_level_m": self.level_m.max(axis=1).tolist(),
            },
            "structure_index": self.structure_index,
            "liquid_index": self.liquid_index,
            "warnings": self.warnings,
        }


def _indices(structure: Structure, absorbers: list[Absorber], load: SineLoad, near: float) -> tuple[float, float]:
    bare = peak_response(assemble(structure), near, load.amplitude, load.kind, structure.floors)[0]
    floor, level = peak_response(assemble(structure, absorbers), near, load.amplitude, load.kind, structure.floors)
    return floor / bare, level / bare


def frequency_response(model: Model, load: SineLoad, mode: int = 1, vertical_m_s2: float = 0.0) -> FrequencyResponse:
    """From 0.6 to 1.4 times a mode's frequency. A damping law is taken to reach its ratio."""
    if not 0 < load.amplitude < 1e15:
        raise InputError(f"the load's amplitude must be above 0, not {load.amplitude}")
    structure = model.structure.build()
    absorbers = model.absorbers()
    for index, each in enumerate(model.dampers):
        if isinstance(each.control, TargetDamping):
            absorbers[index] = replace(absorbers[index], viscous_damping_ratio=each.control.damping_ratio)
        elif each.control:
            raise InputError(
                f"dampers[{index + 1}].control: this law has no closed form. Simulate it with {Setting.RECORD}"
            )
    near = float(structure.modes().frequencies_rad_s[mode - 1])
    omega = near * np.linspace(0.6, 1.4, 1601)
    bare, damped = (
        harmonic_response(assemble(structure, each), omega, load.amplitude, load.kind) for each in ([], absorbers)
    )
    levels = np.abs(damped.level_m)
    warnings = damper_warnings(model, levels.max(axis=1).tolist(), vertical_m_s2)
    tops = np.abs(bare.displacement_m[-1]), np.abs(damped.displacement_m[-1])
    return FrequencyResponse(omega, *tops, levels, *_indices(structure, absorbers, load, near), warnings)


def index_sweep(structure: Structure, absorber: Absorber, load: SineLoad, mode: int = 1) -> list[dict[str, float]]:
    """The indices of a plain tube with this one's tuning and loss, over mass and length ratio (their Figs. 2 and 3)."""
    modes = structure.modes()
    rows = []
    for mass_ratio in SWEPT_MASS_RATIOS:
        for ratio in SWEPT_LENGTH_RATIOS:
            varied = replace(
                absorber,
                mass_kg=mass_ratio * modes.mass_at(absorber.floor, mode),
                coupling=ratio,
                force_coupling=ratio,
            )
            floor, level = _indices(structure, [varied], load, float(modes.frequencies_rad_s[mode - 1]))
            rows.append(
                {"mass_ratio": mass_ratio, "length_ratio": ratio, "structure_index": floor, "liquid_index": level}
            )
    return rows
