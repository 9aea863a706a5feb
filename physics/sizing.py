"""From a frequency and a mass to a tube that can be built, and the checks that every tube must pass."""

import math
from dataclasses import replace

from physics.damper import GAS_LINEAR_FRACTION, Damper, GasSpring
from physics.errors import InputError
from physics.orifice import LOWEST_MEASURED_HEAD_LOSS
from physics.quantities import GRAVITY_M_S2


def open_length_m(frequency_rad_s: float, leg_angle_deg: float = 90.0) -> float:
    """L = 2g sin β / ω²."""
    return 2 * GRAVITY_M_S2 * math.sin(math.radians(leg_angle_deg)) / frequency_rad_s**2


def uniform_tube(
    length_m: float, length_ratio: float, mass_kg: float, leg_angle_deg: float = 90.0, density_kg_m3: float = 1000.0
) -> Damper:
    """An open tube of one section, whose horizontal part is `length_ratio` of its length."""
    return Damper(
        horizontal_length_m=length_ratio * length_m,
        vertical_length_m=(1 - length_ratio) * length_m / 2,
        area_m2=mass_kg / (density_kg_m3 * length_m),
        leg_angle_deg=leg_angle_deg,
        density_kg_m3=density_kg_m3,
    )


def sealed_for(damper: Damper, frequency_rad_s: float, gas: GasSpring, *, solve_pressure: bool = False) -> Damper:
    """The tube with the chamber height, or else the pressure, that gives a frequency (Reiterer and Ziegler, Eq. 35)."""
    lowest = replace(damper, gas=None).theoretical_frequency_rad_s
    if frequency_rad_s <= lowest:
        raise InputError(
            f"gas can only raise a tube's frequency, and this one has {lowest / math.tau:.4g} Hz when open, against "
            f"the {frequency_rad_s / math.tau:.4g} Hz wanted. Make the tube longer, or leave it open"
        )
    per_height = (frequency_rad_s**2 - lowest**2) * damper.density_kg_m3 * damper.length_m / (2 * gas.polytropic_index)
    if solve_pressure:
        return replace(damper, gas=replace(gas, pressure_pa=per_height * gas.height_m))
    return replace(damper, gas=replace(gas, height_m=gas.pressure_pa / per_height))


def feasibility_warnings(
    damper: Damper, head_loss: float | None, peak_level_m: float, damping_ratio: float, vertical_m_s2: float
) -> list[str]:
    """Where a result leaves the model's range, or asks for a tube that cannot be built."""
    warnings = []
    if peak_level_m >= damper.vertical_length_m:
        warnings.append(
            f"the liquid's stroke of {peak_level_m:.3g} m exceeds its legs, "
            f"filled to {damper.vertical_length_m:.3g} m: "
            "a leg would empty, and the model does not hold. Use longer legs or a higher head loss"
        )
    if damper.gas and peak_level_m > GAS_LINEAR_FRACTION * damper.gas.height_m:
        warnings.append(
            f"the liquid's stroke of {peak_level_m:.3g} m is past the gas spring's linear range of "
            f"{GAS_LINEAR_FRACTION * damper.gas.height_m:.3g} m, so the damper stiffens and detunes"
        )
    cutoff = damper.cutoff_damping_ratio(vertical_m_s2)
    if damping_ratio < cutoff:
        warnings.append(
            f"the damping ratio of {damping_ratio:.3g} is below the cut-off of {cutoff:.3g} for this vertical "
            "acceleration, so parametric resonance can occur"
        )
    if head_loss is not None and head_loss < LOWEST_MEASURED_HEAD_LOSS:
        warnings.append(
            f"a head loss of {head_loss:.3g} is below the least that Wu measured in a sharp-elbowed tube "
            f"({LOWEST_MEASURED_HEAD_LOSS}). It needs rounded bends, and must be confirmed by a test"
        )
    return warnings
