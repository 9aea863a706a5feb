"""A structure and its dampers as one set of equations (Reiterer and Ziegler 2005, Eq. 24)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from physics.damper import Absorber
from physics.errors import InputError
from physics.quantities import Array
from physics.structure import Structure


@dataclass(frozen=True)
class System:
    """M ü + C u̇ + K u + (nonlinear liquid terms) = `loads` @ (ground acceleration, force).

    `u` lists the structure's coordinates and then one level for each absorber.
    """

    mass: Array
    damping: Array
    stiffness: Array
    loads: Array
    to_floors: Array
    absorbers: tuple[Absorber, ...]

    @property
    def size(self) -> int:
        return len(self.mass)

    @property
    def first_level(self) -> int:
        return self.size - len(self.absorbers)

    def state_matrix(self) -> Array:
        """A in ż = A z for z = (u, u̇), without the quadratic loss."""
        lower = -np.linalg.solve(self.mass, np.c_[self.stiffness, self.damping])
        return np.r_[np.eye(self.size, 2 * self.size, self.size), lower]

    def state_input(self, load: Array) -> Array:
        """The column of B in ż = A z + B w for a load vector."""
        return np.r_[np.zeros(self.size), np.linalg.solve(self.mass, load)]


def assemble(structure: Structure | None, absorbers: Sequence[Absorber] = (), force_floor: int | None = None) -> System:
    """Couple the absorbers to their floors. With no structure they stand on the ground, as on a shake table."""
    own = len(structure.mass) if structure else 0
    size = own + len(absorbers)
    mass, damping, stiffness = np.zeros((3, size, size))
    loads = np.zeros((size, 2))
    to_floors = np.zeros((structure.floors if structure else 0, size))
    if structure:
        for floor in [force_floor or 1, *(absorber.floor for absorber in absorbers)]:
            if not 1 <= floor <= structure.floors:
                raise InputError(f"floor {floor} does not exist: the structure has floors 1 to {structure.floors}")
        mass[:own, :own] = structure.mass
        damping[:own, :own] = structure.damping
        stiffness[:own, :own] = structure.stiffness
        to_floors[:, :own] = structure.to_floors
        loads[:own, 0] = -structure.ground_load
        loads[:, 1] = to_floors[(force_floor or structure.floors) - 1]
    for row, absorber in enumerate(absorbers, own):
        place = to_floors[absorber.floor - 1] if structure else np.zeros(size)
        mass += absorber.mass_kg * np.outer(place, place)
        mass[:, row] += absorber.mass_kg * absorber.force_coupling * place
        mass[row] += absorber.coupling * place
        mass[row, row] = 1
        damping[row, row] = 2 * absorber.viscous_damping_ratio * absorber.natural_frequency_rad_s
        stiffness[row, row] = absorber.natural_frequency_rad_s**2
        loads[:, 0] -= absorber.mass_kg * place
        loads[row, 0] = -absorber.coupling
    return System(mass, damping, stiffness, loads, to_floors, tuple(absorbers))
