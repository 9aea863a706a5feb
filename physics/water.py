"""Closed forms for water at room temperature in a tube of square section."""

import math

KINEMATIC_VISCOSITY_M2_S = 1e-6
SURFACE_TENSION_N_M = 0.072


def perimeter_over_area(area_m2: float) -> float:
    return 4 / math.sqrt(area_m2)


def wall_damping_ratio(area_m2: float, frequency_rad_s: float) -> float:
    """Of the oscillating layer on the walls: (P/A) √(ν / 8ω). The frequency falls by the same fraction."""
    return perimeter_over_area(area_m2) * math.sqrt(KINEMATIC_VISCOSITY_M2_S / (8 * frequency_rad_s))


def slit_length_m(area_m2: float, blocking_ratio: float) -> float:
    """The length of column that a slit adds by its inertia: (2d/π) ln csc(π(1 − λ)/2)."""
    return -2 * math.sqrt(area_m2) / math.pi * math.log(math.sin(math.pi * (1 - blocking_ratio) / 2))
