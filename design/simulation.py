"""A model's response to a ground motion, with and without its dampers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from design.model import Model
from hil.control.laws import LawContext
from hil.prediction.computed import Valved, controlled_history
from physics.damper import equivalent_damping_ratio
from physics.earthquake import GroundMotion
from physics.errors import InputError
from physics.orifice import orifice_map
from physics.quantities import Array, peak, rms
from physics.response import Loading, Response, resolving_step_s, time_history
from physics.sizing import feasibility_warnings
from physics.system import assemble
from physics.wind import WindHistory

_CONTROL_STEP_S = 0.005
_MOST_VALUES = 3e8


def _peaks(rows: Array) -> list[float]:
    return [peak(row) for row in rows]


@dataclass(frozen=True)
class Simulation:
    motion: GroundMotion | WindHistory
    bare: Response
    damped: Response
    liquid_dampers: int
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        def floors(response: Response) -> dict[str, list[float]]:
            return {
                "peak_displacement_m": _peaks(response.displacement_m),
                "peak_acceleration_m_s2": _peaks(response.acceleration_m_s2),
                "rms_acceleration_m_s2": [rms(row) for row in response.acceleration_m_s2],
            }

        strokes = _peaks(self.damped.level_m)
        damped = floors(self.damped) | {"peak_level_m": strokes[: self.liquid_dampers]}
        if strokes[self.liquid_dampers :]:
            damped["peak_mass_stroke_m"] = strokes[self.liquid_dampers :]
        return {"bare": floors(self.bare), "damped": damped, "warnings": self.warnings}


def damper_warnings(model: Model, strokes_m: list[float], vertical_m_s2: float) -> list[str]:
    """Every liquid damper's checks, at its largest stroke. A warning that several share is given once."""
    concerned: dict[str, list[str]] = {}
    for number, (each, absorber, stroke) in enumerate(
        zip(model.dampers, model.absorbers(), strokes_m, strict=False), 1
    ):
        passive = each.viscous_damping_ratio + equivalent_damping_ratio(absorber.quadratic_damping_per_m, stroke)
        ratio = getattr(each.control, "damping_ratio", math.inf) if each.control else passive
        found = feasibility_warnings(each.damper(), each.fixed_head_loss(), stroke, ratio, vertical_m_s2)
        for warning in found:
            concerned.setdefault(warning, []).append(str(number))
    return [f"damper {', '.join(numbers)}: {warning}" for warning, numbers in concerned.items()]


def _loading(motion: GroundMotion | WindHistory) -> Loading:
    if isinstance(motion, GroundMotion):
        return Loading.of(motion.dt_s, motion.acceleration_m_s2)
    by_floor = {floor: values for floor, values in motion.forces_n.items() if floor is not None}
    return (
        Loading.on_floors(motion.dt_s, by_floor) if by_floor else Loading.of(motion.dt_s, force=motion.forces_n[None])
    )


def simulate(model: Model, motion: GroundMotion | WindHistory, vertical: GroundMotion | None = None) -> Simulation:
    """From rest, for the length of the record."""
    structure = model.structure.build()
    absorbers = model.absorbers()
    system = assemble(structure, absorbers)
    wu = orifice_map("wu")
    valved = {
        index: Valved(
            LawContext(
                each.damper(), wu, each.valve.blocking_range, structure, absorber.floor, each.count, each.valve.lag_s
            ),
            each.control,
            each.valve,
        )
        for index, (each, absorber) in enumerate(zip(model.dampers, absorbers, strict=False))
        if each.control
    }
    loading = _loading(motion)
    if vertical:
        times = np.arange(len(vertical.acceleration_m_s2)) * vertical.dt_s
        loading = loading.refined(vertical.dt_s)
        loading.rows[2] = np.interp(loading.time_s, times, vertical.acceleration_m_s2, right=0.0)
    step = min(resolving_step_s(system), _CONTROL_STEP_S if valved else math.inf)
    if 3 * system.size * loading.time_s[-1] / min(step, loading.dt_s) > _MOST_VALUES:
        raise InputError(f"{loading.time_s[-1]:g} s is too long a record for this model. Check its time step")
    loading = loading.refined(step)
    try:
        damped, controls = controlled_history(system, valved, loading)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"an exception in a valve law: {type(error).__name__}: {error}") from None
    warnings = [*motion.warnings, *(vertical.warnings if vertical else ())]
    warnings += damper_warnings(model, _peaks(damped.level_m), peak(loading.rows[2]))
    warnings += [f"damper {k + 1}: {text}" for k, control in controls.items() for text in control.summary()["warnings"]]
    return Simulation(motion, time_history(assemble(structure), loading), damped, len(model.dampers), warnings)
