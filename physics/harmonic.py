"""Steady response to a sine, with the quadratic loss replaced by the viscous one that loses as much per cycle."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from physics.damper import Absorber
from physics.quantities import Array
from physics.system import System

Phasors = NDArray[Any]
Load = Literal["base", "force"]
_LINEARISED = 8 / (3 * np.pi)


def _amplitude(stiffness: Phasors, loss: Array, force: Array) -> Array:
    """The positive root Y of |Z + i b Y| Y = F.

    This is the quartic b²Y⁴ + 2b Im(Z) Y³ + |Z|²Y² − F² = 0 (Farshidianfar and Oliazadeh, Eq. 13). Without viscous
    damping it is Wu's Eq. 12, which bounds the root from above, so Newton's method descends to it.
    """
    square = np.abs(stiffness) ** 2
    cubic = 2 * loss * stiffness.imag
    y = np.sqrt(2 * force**2 / np.maximum(square + np.sqrt(square**2 + 4 * loss**2 * force**2), 1e-300))
    for _ in range(8):
        slope = 4 * loss**2 * y**3 + 3 * cubic * y**2 + 2 * square * y
        y = y - (loss**2 * y**4 + cubic * y**3 + square * y**2 - force**2) / np.maximum(slope, 1e-300)
    return y


def steady_level(absorber: Absorber, frequency_rad_s: Array, table_amplitude_m: float | Array) -> Phasors:
    """The level's complex amplitude on a table that moves as D sin ωt. Its angle is the phase against the table."""
    omega = np.asarray(frequency_rad_s, dtype=float)
    natural = absorber.natural_frequency_rad_s
    stiffness = natural**2 - omega**2 + 2j * absorber.viscous_damping_ratio * natural * omega
    loss = _LINEARISED * absorber.quadratic_damping_per_m * omega**2
    force = absorber.coupling * table_amplitude_m * omega**2
    amplitude = _amplitude(stiffness, loss, force)
    return amplitude * np.exp(-1j * np.angle(stiffness + 1j * loss * amplitude))


@dataclass(frozen=True)
class HarmonicResponse:
    """Complex amplitudes, one row for each floor or absorber and one column for each frequency."""

    frequency_rad_s: Array
    displacement_m: Phasors
    level_m: Phasors


def harmonic_response(system: System, frequency_rad_s: Array, amplitude: float, load: Load) -> HarmonicResponse:
    """The response to a base acceleration in m/s², or to a force in N.

    One nonlinear damper is solved by its quartic. Several are solved in turn, each by its own, until they agree.
    """
    omega = np.atleast_1d(np.asarray(frequency_rad_s, dtype=float))
    each = omega[:, None, None]
    # The trace of damping keeps an undamped system solvable exactly at resonance.
    matrix = system.stiffness * (1 + 1e-12j) - each**2 * system.mass + 1j * each * system.damping
    vector = amplitude * system.loads[:, 0 if load == "base" else 1]
    nonlinear = [
        (row, _LINEARISED * absorber.quadratic_damping_per_m * omega**2)
        for row, absorber in enumerate(system.absorbers, system.first_level)
        if absorber.quadratic_damping_per_m > 0
    ]
    added = np.zeros((system.size, len(omega)))
    for _ in range(200 if len(nonlinear) > 1 else 1):
        before = added.copy()
        for row, loss in nonlinear:
            matrix[:, row, row] -= 1j * added[row]
            receptance = np.linalg.inv(matrix)[:, row]
            stiffness = 1 / receptance[:, row]
            added[row] = loss * _amplitude(stiffness, loss, np.abs(stiffness * (receptance @ vector)))
            matrix[:, row, row] += 1j * added[row]
        if np.allclose(added, before, rtol=1e-7, atol=0):
            break
    solution = (np.linalg.inv(matrix) @ vector).T
    return HarmonicResponse(omega, system.to_floors @ solution, solution[system.first_level :])


def peak_response(system: System, near_rad_s: float, amplitude: float, load: Load, floor: int) -> tuple[float, float]:
    """The largest amplitudes, in m, of a floor and of any level, from 0.6 to 1.4 times a mode's frequency."""
    coarse = harmonic_response(system, near_rad_s * np.linspace(0.6, 1.4, 401), amplitude, load)
    crest = coarse.frequency_rad_s[np.argmax(np.abs(coarse.displacement_m[floor - 1]))]
    fine = harmonic_response(system, crest + near_rad_s * np.linspace(-0.002, 0.002, 41), amplitude, load)
    return float(np.abs(fine.displacement_m[floor - 1]).max()), float(np.abs(coarse.level_m).max(initial=0.0))
