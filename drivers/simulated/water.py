"""What real water adds to the damper's equation. All of it is theory for a square section, not checked on a tube."""

import cmath
import math

from drivers.simulated.settings import Truth
from physics.damper import Damper
from physics.quantities import GRAVITY_M_S2
from physics.water import SURFACE_TENSION_N_M, perimeter_over_area, slit_length_m, wall_damping_ratio

_SLOSHING_DAMPING_RATIO = 0.01
_LEAST_SWING = 0.01
"""Of the reference swing. Below it, η grows no further."""


def is_real_water(truth: Truth) -> bool:
    return any(
        (
            truth.wall_layer,
            truth.meniscus_hysteresis,
            truth.head_loss_exponent,
            truth.plate_inertia,
            truth.flow_asymmetry,
            truth.sloshing,
        )
    )


class Water:
    def __init__(self, truth: Truth, damper: Damper, dt_s: float) -> None:
        side = math.sqrt(damper.area_m2)
        self._truth = truth
        self._damper = damper
        self._dt = dt_s
        self._omega = omega = damper.natural_frequency_rad_s
        self._wall = wall_damping_ratio(damper.area_m2, omega) if truth.wall_layer else 0.0
        pull = SURFACE_TENSION_N_M * truth.meniscus_hysteresis * perimeter_over_area(damper.area_m2)
        self._friction = omega**2 * pull / (2 * damper.density_kg_m3 * GRAVITY_M_S2)
        self._reference_m = truth.head_loss_amplitude_m or side / 2
        depth = math.tanh(math.pi * damper.vertical_length_m / side)
        sloshing_rad_s = math.sqrt(GRAVITY_M_S2 * math.pi / side * depth)
        self._turn = cmath.exp(complex(-_SLOSHING_DAMPING_RATIO, 1) * sloshing_rad_s * dt_s)
        self._kick = 4 / math.pi * depth * math.sin(truth.sloshing * math.pi / 2) * dt_s / sloshing_rad_s
        self._wave = 0j
        self._added_mass = 0.0

    def set_opening(self, blocking_ratio: float) -> None:
        plate_m = self._truth.plate_inertia * slit_length_m(self._damper.area_m2, blocking_ratio)
        self._added_mass = min(2 * self._wall + plate_m / self._damper.length_m, 0.9)

    def loss_factor(self, level: float, velocity: float) -> float:
        swing = max(math.hypot(level, velocity / self._omega) / self._reference_m, _LEAST_SWING)
        return swing**-self._truth.head_loss_exponent * (1 + math.copysign(0.5, velocity) * self._truth.flow_asymmetry)

    def drag(self, velocity: float, acceleration: float) -> float:
        """As an acceleration of the column. The friction is softened just enough to be stable over one tick."""
        sliding = velocity / math.hypot(velocity, 2 * self._friction * self._dt + 1e-12)
        return self._added_mass * acceleration + 2 * self._wall * self._omega * velocity + self._friction * sliding

    def sloshing(self, support_acceleration: float) -> float:
        """One tick of the wave within a leg. Returns its height under the gauge."""
        self._wave = self._turn * self._wave - self._kick * support_acceleration
        return self._wave.imag
