"""Time histories of a structure with its dampers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from physics.integrator import Integrator
from physics.quantities import Array
from physics.system import System

Control = Callable[[float, Integrator], None]
"""Called before each step with the time. It may read the state and set the losses."""


@dataclass(frozen=True)
class Loading:
    """Evenly sampled loads. Rows: horizontal ground acceleration (m/s²), force (N), vertical acceleration (m/s²)."""

    dt_s: float
    rows: Array
    floor_forces: Mapping[int, Array] = field(default_factory=dict)
    """In place of the ground and the one force: a force of its own on each of these floors."""

    @classmethod
    def of(
        cls, dt_s: float, ground: Array | None = None, force: Array | None = None, vertical: Array | None = None
    ) -> "Loading":
        """Missing or shorter loads are filled with zeros."""
        given = [np.empty(0) if values is None else values for values in (ground, force, vertical)]
        rows = np.zeros((3, max(map(len, given))))
        for row, values in zip(rows, given, strict=True):
            row[: len(values)] = values
        return cls(dt_s, rows)

    @classmethod
    def on_floors(cls, dt_s: float, forces: Mapping[int, Array]) -> "Loading":
        return cls(dt_s, np.zeros((3, len(next(iter(forces.values()))))), forces)

    @property
    def time_s(self) -> Array:
        return np.arange(self.rows.shape[1]) * self.dt_s

    def refined(self, longest_dt_s: float) -> "Loading":
        """The same piecewise-linear loads on a step no longer than the given one."""
        parts = math.ceil(self.dt_s / longest_dt_s - 1e-9)
        if parts <= 1:
            return self
        coarse = np.arange(self.rows.shape[1])
        fine = np.arange((len(coarse) - 1) * parts + 1) / parts
        forces = {floor: np.interp(fine, coarse, values) for floor, values in self.floor_forces.items()}
        return Loading(self.dt_s / parts, np.array([np.interp(fine, coarse, row) for row in self.rows]), forces)


@dataclass(frozen=True)
class Response:
    """One row for each floor or absorber. Displacement is relative to the ground; acceleration is absolute."""

    time_s: Array
    displacement_m: Array
    acceleration_m_s2: Array
    level_m: Array
    level_velocity_m_s: Array


def _under_floor_forces(system: System, integrator: Integrator, loading: Loading, control: Control | None) -> Array:
    """The two loads hold the forces at the two ends of a step, and one fades into the other."""
    places = system.to_floors[[floor - 1 for floor in loading.floor_forces]]
    patterns = np.array(list(loading.floor_forces.values())).T @ places
    samples = np.zeros((len(patterns), 3 * system.size))
    for k in range(len(patterns) - 1):
        if control:
            control(k * loading.dt_s, integrator)
        integrator.set_load(0, patterns[k])
        integrator.set_load(1, patterns[k + 1])
        integrator.step(1.0, 0.0, 0.0, 1.0)
        samples[k + 1] = integrator.state
    return samples.T


def time_history(system: System, loading: Loading, control: Control | None = None) -> Response:
    """The response from rest, at the loading's own samples."""
    integrator = Integrator(system, loading.dt_s)
    size = system.size
    first = system.first_level
    if loading.floor_forces:
        history = _under_floor_forces(system, integrator, loading, control)
    elif control is None:
        history = integrator.run(loading.rows)
    else:
        samples = np.zeros((loading.rows.shape[1], 3 * size))
        ground, force, vertical = loading.rows.tolist()
        for k in range(len(ground) - 1):
            control(k * loading.dt_s, integrator)
            integrator.step(ground[k], ground[k + 1], force[k], force[k + 1], (vertical[k] + vertical[k + 1]) / 2)
            samples[k + 1] = integrator.state
        history = samples.T
    # einsum, unlike a matrix product, starts no threads that would compete with a study's own.
    return Response(
        time_s=loading.time_s,
        displacement_m=np.einsum("fi,it->ft", system.to_floors, history[:size]),
        acceleration_m_s2=np.einsum("fi,it->ft", system.to_floors, history[2 * size :]) + loading.rows[0],
        level_m=history[first:size],
        level_velocity_m_s=history[size + first : 2 * size],
    )


def resolving_step_s(system: System) -> float:
    """A sampling step that finds every peak within 0.15 %: a sixtieth of the shortest period that matters.

    Modes more than twenty times faster than the first barely move, and the integrator steps through them by itself.
    """
    frequencies = np.sqrt(np.abs(np.linalg.eigvals(np.linalg.solve(system.mass, system.stiffness))))
    return math.tau / (60 * float(min(frequencies.max(), 20 * frequencies.min())))
