"""Valve laws. Each turns the state into the head loss δ that it wants; the valve's range is applied afterwards."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.custom import plugin
from hil.setup import definition
from physics.damper import Damper
from physics.orifice import OrificeMap
from physics.structure import Structure
from physics.system import assemble

_STILL_M_S = 1e-9


@dataclass(frozen=True)
class LawContext:
    """What a law may know beforehand: the damper as drawn or calibrated, its valve, and what it stands on."""

    damper: Damper
    orifice: OrificeMap
    blocking_range: tuple[float, float]
    structure: Structure | None = None
    floor: int = 1
    count: float = 1.0
    valve_lag_s: float = 0.0


@dataclass(slots=True)
class LawState:
    """What a law is given at each tick. The liquid's values are estimates from the sensors."""

    time_s: float = 0.0
    level_m: float = 0.0
    velocity_m_s: float = 0.0
    velocity_amplitude_m_s: float = 0.0
    structure: Sequence[float] = ()
    """The structure's displacements and then its velocities, against the ground. Empty without a structure."""


Law = Callable[[LawState], float]


def _fixed(context: LawContext, settings: definition.Fixed) -> Law:
    schedule = sorted(settings.schedule)
    starts = [start for start, _ in schedule]
    losses = [
        context.orifice.head_loss(ratio) for ratio in (settings.blocking_ratio, *(ratio for _, ratio in schedule))
    ]
    return lambda state: losses[bisect_right(starts, state.time_s)]


def _target_damping(context: LawContext, settings: definition.TargetDamping) -> Law:
    """δ = 4Lω(ξ − ζ) / (r|ẏ|) (Shiri et al. 2025, Eq. 67).

    The envelope form (Eq. 68) has the velocity amplitude for |ẏ|, times 3π/8. The paper omits that factor, without
    which the loss per cycle is 15 % short.
    """
    damper = context.damper
    wanted = settings.damping_ratio - damper.viscous_damping_ratio
    gain = 2 * damper.natural_frequency_rad_s * wanted / damper.loss_factor_per_m
    if isinstance(settings, definition.Envelope):
        gain *= 3 * math.pi / 8
        return lambda state: gain / (state.velocity_amplitude_m_s + _STILL_M_S)
    # A valve that lags would act partly as a spring, so it is given the velocity that it will meet on arrival.
    omega = damper.natural_frequency_rad_s
    lead = min(omega * context.valve_lag_s, math.pi / 4)
    now = math.cos(lead)
    ahead = omega * math.sin(lead)
    return lambda state: gain / (abs(now * state.velocity_m_s - ahead * state.level_m) + _STILL_M_S)


def _on_off(context: LawContext, settings: definition.OnOff) -> Law:
    """Shut while the orifice's drag pulls the floor back towards its rest position, else open (a groundhook)."""
    assert context.structure is not None
    place = context.structure.to_floors[context.floor - 1].tolist()
    opened = context.blocking_range[0] if settings.open_blocking_ratio is None else settings.open_blocking_ratio
    low, high = context.orifice.head_loss(opened), context.orifice.head_loss(settings.shut_blocking_ratio)

    def law(state: LawState) -> float:
        return high if state.velocity_m_s * math.fsum(map(float.__mul__, place, state.structure)) < 0 else low

    return law


def lqr_gains(context: LawContext, effort_weight: float) -> list[float]:
    """K in drag = −K z, for z = (structure, level, their velocities) and the drag as an acceleration of the liquid.

    The model is Shiri's Eqs. 58 and 59 in state-space form. The cost is the structure's energy, plus the weight times
    m (drag / ω)², which has the same unit, so that one weight suits structures of any size.
    """
    from scipy.linalg import block_diag, solve_continuous_are

    structure = context.structure
    damper = context.damper
    assert structure is not None
    absorber = damper.absorber(0.0, context.count, context.floor)
    system = assemble(structure, [replace(absorber, viscous_damping_ratio=max(damper.viscous_damping_ratio, 1e-3))])
    drag = system.state_input(-np.eye(system.size)[-1])[:, None]
    effort = effort_weight * absorber.mass_kg / damper.natural_frequency_rad_s**2
    energy = block_diag(structure.stiffness, 0.0, structure.mass, 0.0) / effort
    riccati = solve_continuous_are(system.state_matrix(), drag, energy, np.eye(1))
    return (drag.T @ riccati)[0].tolist()


def _clipped_lqr(context: LawContext, settings: definition.Lqr) -> Law:
    """The head loss that gives the regulator's drag. An orifice can only resist the flow, so otherwise it opens."""
    gains = lqr_gains(context, settings.effort_weight)
    half = len(gains) // 2
    on_structure = gains[: half - 1] + gains[half:-1]
    on_level = gains[half - 1]
    on_velocity = gains[-1]
    factor = context.damper.loss_factor_per_m

    def law(state: LawState) -> float:
        velocity = state.velocity_m_s
        drag = (
            -sum(map(float.__mul__, on_structure, state.structure)) - on_level * state.level_m - on_velocity * velocity
        )
        return drag * math.copysign(1.0, velocity) / (factor * velocity * velocity + _STILL_M_S)

    return law


def make_law(context: LawContext, settings: definition.LawSettings) -> Law:
    if isinstance(settings, definition.Fixed):
        return _fixed(context, settings)
    if isinstance(settings, definition.TargetDamping):
        return _target_damping(context, settings)
    if isinstance(settings, definition.OnOff):
        return _on_off(context, settings)
    if isinstance(settings, definition.Lqr):
        return _clipped_lqr(context, settings)
    return plugin.build(settings.law, "valve.law", context, **settings.options)
