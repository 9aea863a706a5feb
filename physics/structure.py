"""Linear structures: shear buildings, given matrices, or given modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from physics.errors import InputError
from physics.quantities import Array


@dataclass(frozen=True)
class Modes:
    """Undamped modes, lowest first. Each column of `shapes` (by floor) has a modal mass of 1 kg."""

    frequencies_rad_s: Array
    shapes: Array
    participation: Array
    damping_ratios: Array

    def mass_at(self, floor: int, mode: int = 1) -> float:
        """The modal mass in kg with the shape scaled to 1 at a floor."""
        return float(1 / max(self.shapes[floor - 1, mode - 1] ** 2, 1e-300))

    def generalised_mass(self, mode: int = 1) -> float:
        """The modal mass in kg with the shape scaled to a participation factor of 1 (Sadek, Eq. 5.1)."""
        return float(self.participation[mode - 1] ** 2)


@dataclass(frozen=True)
class Structure:
    """M ü + C u̇ + K u = −`ground_load` a_g, with floor displacements `to_floors` @ u relative to the ground."""

    mass: Array
    damping: Array
    stiffness: Array
    ground_load: Array
    to_floors: Array

    @property
    def floors(self) -> int:
        return len(self.to_floors)

    def modes(self) -> Modes:
        frequencies, vectors = _eigen(self.mass, self.stiffness)
        ratios = np.diag(vectors.T @ self.damping @ vectors) / (2 * frequencies)
        return Modes(frequencies, self.to_floors @ vectors, vectors.T @ self.ground_load, ratios)


def _eigen(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    for name, matrix in (("mass", mass), ("stiffness", stiffness)):
        if not np.allclose(matrix, matrix.T, atol=1e-9 * np.abs(matrix).max()) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise InputError(f"the {name} matrix must be symmetric and positive definite")
    root = np.linalg.inv(np.linalg.cholesky(mass))
    squares, vectors = np.linalg.eigh(root @ stiffness @ root.T)
    return np.sqrt(squares), root.T @ vectors


def _by_mode(damping_ratio: float | Sequence[float], modes: int) -> Array:
    ratios = np.atleast_1d(np.asarray(damping_ratio, dtype=float))
    if len(ratios) not in (1, modes):
        raise InputError(f"damping_ratio has {len(ratios)} values for {modes} modes. Give one, or one for each mode")
    return np.broadcast_to(ratios, modes)


def from_matrices(
    mass: Array, stiffness: Array, damping_ratio: float | Sequence[float] = 0.0, damping: Array | None = None
) -> Structure:
    """One row for each floor. Without a damping matrix, the damping is modal."""
    frequencies, vectors = _eigen(mass, stiffness)
    if damping is None:
        modal = np.diag(2 * _by_mode(damping_ratio, len(mass)) * frequencies)
        damping = mass @ vectors @ modal @ vectors.T @ mass
    return Structure(mass, damping, stiffness, mass.sum(axis=1), np.eye(len(mass)))


def shear_building(
    mass_kg: Sequence[float], stiffness_n_m: Sequence[float], damping_ratio: float | Sequence[float]
) -> Structure:
    """Floors and the storeys beneath them, from the ground up."""
    below = np.asarray(stiffness_n_m, dtype=float)
    stiffness = np.diag(below + np.r_[below[1:], 0]) - np.diag(below[1:], 1) - np.diag(below[1:], -1)
    return from_matrices(np.diag(np.asarray(mass_kg, dtype=float)), stiffness, damping_ratio)


def oscillator(mass_kg: float, frequency_rad_s: float, damping_ratio: float) -> Structure:
    """A structure of one degree of freedom."""
    return shear_building([mass_kg], [mass_kg * frequency_rad_s**2], damping_ratio)


def from_modes(
    mass_kg: Sequence[float],
    frequencies_hz: Sequence[float],
    shapes: Sequence[Sequence[float]],
    damping_ratio: float | Sequence[float],
) -> Structure:
    """Each shape lists the floors from the ground up, at any scale. There may be fewer modes than floors."""
    masses = np.asarray(mass_kg, dtype=float)
    columns = np.asarray(shapes, dtype=float).T
    modal_mass = masses @ columns**2
    if modal_mass.min() <= 0:
        raise InputError("a mode shape is all zeros")
    columns = columns / np.sqrt(modal_mass)
    frequencies = 2 * np.pi * np.asarray(frequencies_hz, dtype=float)
    damping = np.diag(2 * _by_mode(damping_ratio, len(frequencies)) * frequencies)
    return Structure(np.eye(len(frequencies)), damping, np.diag(frequencies**2), masses @ columns, columns)
