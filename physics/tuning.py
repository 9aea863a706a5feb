"""The best frequency and damping for a damper, by each paper's method. Lengths and areas follow in `sizing`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from physics.damper import Absorber
from physics.harmonic import Load, peak_response
from physics.quantities import Array
from physics.structure import Structure
from physics.system import assemble

SADEK_LENGTH_RATIO = 0.8
SADEK_GROUPS = 5
_SADEK_BANDWIDTH = ((0.005, 0.01, 0.02, 0.04), (0.025, 0.05, 0.10, 0.125))


@dataclass(frozen=True)
class Tuning:
    frequency_ratio: float
    damping_ratio: float


def den_hartog(mass_ratio: float, coupling_product: float = 1.0) -> Tuning:
    """Den Hartog's optimum through the equivalent mass damper (Reiterer and Ziegler, Eqs. 17, 19 and 20).

    `coupling_product` is κκ̄, the part of the liquid that acts as a moving mass.
    """
    dead_weight = 1 + mass_ratio * (1 - coupling_product)
    equivalent = coupling_product * mass_ratio / dead_weight
    return Tuning(1 / (1 + equivalent) / math.sqrt(dead_weight), math.sqrt(3 * equivalent / (8 * (1 + equivalent))))


def sadek_frequency_ratio(mass_ratio: float) -> float:
    """Sadek, Mohraz and Lew, Eq. 3.3."""
    return math.sqrt(1 - mass_ratio / 2) / (1 + mass_ratio)


def sadek_head_loss(mass_ratio: float, peak_g: float) -> float:
    """Sadek, Mohraz and Lew, Eq. 3.7."""
    return 3.58 * mass_ratio / peak_g


def sadek_group_ratios(mass_ratio: float, centre: float = 1.0, groups: int = SADEK_GROUPS) -> Array:
    """Frequency ratios of multiple dampers (Sadek, Eqs. 4.1 and 4.2), with the bandwidths of section 4.4."""
    return centre * (1 + np.interp(mass_ratio, *_SADEK_BANDWIDTH) * np.linspace(-0.5, 0.5, groups))


def _minimise(cost: Callable[[Array], float], start: Array) -> Array:
    """Nelder-Mead over the logarithms, which keeps every value positive."""
    from scipy.optimize import minimize

    simplex = np.log(start) + np.r_[np.zeros((1, len(start))), 0.03 * np.eye(len(start))]
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9, "maxfev": 1500 * len(start)}
    return np.exp(minimize(lambda x: math.log(cost(np.exp(x))), simplex[0], method="Nelder-Mead", options=options).x)


def state_space_tuning(
    structure: Structure, start: Sequence[Absorber], displacement_weight: float = 10.0, velocity_weight: float = 1.0
) -> list[Absorber]:
    """Minimise the weighted area under the floors' squared frequency response (Reiterer and Ziegler, Eqs. 32, 33)."""
    from scipy.linalg import solve_continuous_lyapunov

    def tuned(values: Array) -> list[Absorber]:
        return [
            replace(absorber, natural_frequency_rad_s=float(frequency), viscous_damping_ratio=float(damping))
            for absorber, (frequency, damping) in zip(start, values.reshape(-1, 2), strict=True)
        ]

    def index(values: Array) -> float:
        system = assemble(structure, tuned(values))
        weights = np.kron(np.diag([displacement_weight, velocity_weight]), system.to_floors.T @ system.to_floors)
        ground = system.state_input(system.loads[:, 0])
        return abs(float(ground @ solve_continuous_lyapunov(system.state_matrix().T, -weights) @ ground))

    # Equal dampers sit on a saddle of the index, so they start slightly apart.
    spread = 1 + 0.03 * (np.arange(len(start)) - (len(start) - 1) / 2) / len(start) * 2
    first = np.c_[spread * [a.natural_frequency_rad_s for a in start], [a.viscous_damping_ratio for a in start]]
    return sorted(tuned(_minimise(index, first.ravel())), key=lambda absorber: absorber.natural_frequency_rad_s)


def least_peak(
    structure: Structure, start: Absorber, free: Sequence[str], amplitude: float, load: Load, mode: int = 1
) -> Absorber:
    """Vary the named fields of an absorber to minimise its floor's harmonic peak near a mode.

    With the viscous ratio free this is Shiri's optimal ξ (Fig. 16). With the quadratic damping and the frequency
    free it is the direct optimum of the nonlinear damper at that load.
    """
    near = float(structure.modes().frequencies_rad_s[mode - 1])

    def varied(values: Array) -> Absorber:
        return replace(start, **dict(zip(free, values.tolist(), strict=True)))

    def cost(values: Array) -> float:
        return peak_response(assemble(structure, [varied(values)]), near, amplitude, load, start.floor)[0]

    return varied(_minimise(cost, np.array([getattr(start, name) for name in free])))
