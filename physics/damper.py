"""One liquid column damper: its geometry, and the reduced form that the equations use.

    ÿ + 2ζω ẏ + q|ẏ|ẏ + 2 sin β (g + z̈) y / L + Δp(y) / (ρL) = −κ ẍ
    force on the support = −m (ẍ + κ̄ ÿ)

Reiterer and Ziegler 2005, Eqs. 1 to 3 and 7, with a viscous term added.
"""

import math
from dataclasses import dataclass

from physics.quantities import GRAVITY_M_S2

GAS_LINEAR_FRACTION = 0.3
"""A gas spring is near linear while the level stays within this part of the chamber's height."""


@dataclass(frozen=True)
class GasSpring:
    """The sealed chamber above each leg: Δp = p₀[(H/(H−y))ⁿ − (H/(H+y))ⁿ]."""

    height_m: float
    pressure_pa: float = 101325.0
    polytropic_index: float = 1.2


@dataclass(frozen=True)
class Absorber:
    """A damper by its reduced parameters. With both couplings at 1 it is a tuned mass damper."""

    mass_kg: float
    natural_frequency_rad_s: float
    coupling: float = 1.0
    """κ: how strongly the support's acceleration drives the liquid."""
    force_coupling: float = 1.0
    """κ̄: how strongly the liquid's acceleration loads the support."""
    viscous_damping_ratio: float = 0.0
    quadratic_damping_per_m: float = 0.0
    floor: int = 1
    vertical_gain_per_m: float = 0.0
    """2 sin β / L: stiffness per unit of vertical acceleration."""
    gas_acceleration_m_s2: float = 0.0
    """p₀ / (ρL)."""
    gas: GasSpring | None = None


@dataclass(frozen=True)
class Damper:
    """A U-tube. `area_m2` is a leg's section, and `area_ratio` is that over the horizontal section."""

    horizontal_length_m: float
    vertical_length_m: float
    area_m2: float
    area_ratio: float = 1.0
    leg_angle_deg: float = 90.0
    density_kg_m3: float = 1000.0
    gas: GasSpring | None = None
    viscous_damping_ratio: float = 0.0
    measured_frequency_rad_s: float | None = None

    @property
    def length_m(self) -> float:
        """The effective length L = 2H + rB."""
        return 2 * self.vertical_length_m + self.area_ratio * self.horizontal_length_m

    @property
    def _mass_length_m(self) -> float:
        return 2 * self.vertical_length_m + self.horizontal_length_m / self.area_ratio

    @property
    def _span_m(self) -> float:
        return self.horizontal_length_m + 2 * self.vertical_length_m * math.cos(math.radians(self.leg_angle_deg))

    @property
    def mass_kg(self) -> float:
        return self.density_kg_m3 * self.area_m2 * self._mass_length_m

    @property
    def coupling(self) -> float:
        """κ = (B + 2H cos β) / L."""
        return self._span_m / self.length_m

    @property
    def force_coupling(self) -> float:
        """κ̄ = (B + 2H cos β) / (2H + B/r)."""
        return self._span_m / self._mass_length_m

    @property
    def vertical_gain_per_m(self) -> float:
        return 2 * math.sin(math.radians(self.leg_angle_deg)) / self.length_m

    @property
    def _gas_acceleration_m_s2(self) -> float:
        return self.gas.pressure_pa / (self.density_kg_m3 * self.length_m) if self.gas else 0.0

    @property
    def theoretical_frequency_rad_s(self) -> float:
        """ω² = (2g/L)(sin β + n p₀ / (ρ g H_a))."""
        gas = 2 * self.gas.polytropic_index * self._gas_acceleration_m_s2 / self.gas.height_m if self.gas else 0.0
        return math.sqrt(GRAVITY_M_S2 * self.vertical_gain_per_m + gas)

    @property
    def natural_frequency_rad_s(self) -> float:
        """The measured frequency where there is one, else theory."""
        return self.measured_frequency_rad_s or self.theoretical_frequency_rad_s

    @property
    def period_s(self) -> float:
        return math.tau / self.natural_frequency_rad_s

    @property
    def loss_factor_per_m(self) -> float:
        """q / η = r / (2L)."""
        return self.area_ratio / (2 * self.length_m)

    def cutoff_damping_ratio(self, vertical_acceleration_m_s2: float) -> float:
        """The damping that rules out parametric resonance (Reiterer and Ziegler, Eq. 16)."""
        return vertical_acceleration_m_s2 * self.vertical_gain_per_m / (4 * self.natural_frequency_rad_s**2)

    def absorber(self, head_loss: float, count: float = 1, floor: int = 1) -> Absorber:
        """`count` such tubes on one floor, in reduced form."""
        return Absorber(
            mass_kg=count * self.mass_kg,
            natural_frequency_rad_s=self.natural_frequency_rad_s,
            coupling=self.coupling,
            force_coupling=self.force_coupling,
            viscous_damping_ratio=self.viscous_damping_ratio,
            quadratic_damping_per_m=head_loss * self.loss_factor_per_m,
            floor=floor,
            vertical_gain_per_m=self.vertical_gain_per_m,
            gas_acceleration_m_s2=self._gas_acceleration_m_s2,
            gas=self.gas,
        )


def equivalent_damping_ratio(quadratic_damping_per_m: float, amplitude_m: float) -> float:
    """The viscous ratio that loses as much per cycle at resonance: 4qY / 3π."""
    return 4 * quadratic_damping_per_m * amplitude_m / (3 * math.pi)
