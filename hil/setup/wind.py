"""The forces that a wind [excitation] stands for."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from formats.forces import read_forces
from formats.settings import checked, read_toml
from formats.table import ReadOptions
from hil.setup.definition import ForceFile, Gust, Vortex, Wind
from physics.errors import InputError
from physics.signals import fade
from physics.wind import AIR_DENSITY_KG_M3, WindHistory, gusts

_DT_S = 0.005
_RAMP_S = 5.0
_FASTEST_SHEDDING_HZ = 10.0


def _generated(settings: Gust | Vortex) -> WindHistory:
    """The mean force is left out: it only leans the building, and would use up the table's stroke."""
    speed = settings.mean_speed_m_s
    samples = round(settings.duration_s / _DT_S) + 1
    force = AIR_DENSITY_KG_M3 * speed**2 / 2 * settings.area_m2
    if isinstance(settings, Gust):
        name = f"{settings.spectrum} gusts at {speed:g} m/s"
        force *= 2 * settings.drag_coefficient * settings.turbulence_intensity
        shape = gusts(settings.spectrum, speed, settings.length_scale_m, settings.seed, samples, _DT_S)
    else:
        hz = settings.strouhal * speed / settings.width_m
        if hz > _FASTEST_SHEDDING_HZ:
            raise InputError(f"vortices are shed at {hz:.3g} Hz, and the most is {_FASTEST_SHEDDING_HZ:g}")
        name = f"vortex shedding at {hz:.3g} Hz"
        force *= settings.lift_coefficient
        shape = np.sin(math.tau * hz * _DT_S * np.arange(samples))
    ramp = min(round(_RAMP_S / _DT_S), samples // 6)
    return WindHistory(name, _DT_S, {None: force * shape * fade(samples, ramp, ramp)})


def wind_history(settings: Wind, floors: int) -> WindHistory:
    if isinstance(settings, ForceFile):
        wind = read_forces(Path(settings.file), ReadOptions(settings.column, settings.unit, dt_s=settings.dt_s))
    else:
        assert isinstance(settings, Gust | Vortex)
        wind = _generated(settings)
    for floor in wind.forces_n:
        if floor is not None and not 1 <= floor <= floors:
            raise InputError(f"{wind.name}: has a force on floor {floor}, but the structure has floors 1 to {floors}")
    return replace(wind, forces_n={floor: settings.scale * values for floor, values in wind.forces_n.items()})


def load_wind(path: Path, floors: int, column: str | None, unit: str | None, dt_s: float | None) -> WindHistory:
    """From a table, or from the [excitation] of a TOML file."""
    if path.suffix.lower() != ".toml":
        return wind_history(ForceFile.model_construct(file=str(path), column=column, unit=unit, dt_s=dt_s), floors)
    values = read_toml(path).get("excitation", {})
    kinds: dict[str, type[Wind]] = {"force": ForceFile, "gust": Gust, "vortex": Vortex}
    if not isinstance(values, dict) or str(values.get("kind")) not in kinds:
        raise InputError(f"{path}: excitation.kind: must be one of {', '.join(kinds)}")
    return wind_history(checked(kinds[values["kind"]], values, path, path.parent), floors)
