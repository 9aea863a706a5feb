"""Whether the table's lag would make a hybrid test grow by itself."""

import math
from dataclasses import replace

import numpy as np

from hil.hybrid.building import computed_part
from hil.hybrid.compensator import SMOOTHING_RAD_S
from hil.setup.plan import Plan
from physics.system import assemble

ASSUMED_LAG_S = 0.04
"""For a table whose lag has not been measured."""


def growth_rate(plan: Plan, damping_ratio: float, count_scale: float = 1.0) -> float:
    """The fastest growth, in 1/s, of the loop building → compensator → table → liquid → building, linearised.

    Each pole of the exactly coupled system is followed by Newton's method while the table's error is switched on.
    """
    assert plan.test.hybrid is not None
    hybrid = plan.test.hybrid.changed(count=plan.test.hybrid.count * count_scale)
    plan = Plan(plan.rig, plan.test.model_copy(update={"hybrid": hybrid}))
    damper = plan.rig.model()
    system = computed_part(plan)
    lag = plan.rig.calibrated.table_lag_s or ASSUMED_LAG_S
    total = lag + 2 / SMOOTHING_RAD_S
    omega = damper.natural_frequency_rad_s
    place = system.loads[:, 1]
    sloshing = hybrid.count * damper.mass_kg * damper.coupling * damper.force_coupling

    model = plan.rig.table_model()

    def table(s: complex) -> complex:
        if model:
            at = np.array(s)
            return complex(model.response(at) * (model.inverse(at) if hybrid.compensation else 1))
        ahead = (1 + total * s + (total * s) ** 2 / 2) / (1 + s / SMOOTHING_RAD_S) ** 2 if hybrid.compensation else 1
        return complex(np.exp(-lag * s) * ahead)

    def determinant(s: complex, error: float) -> complex:
        restoring = 2 * damping_ratio * omega * s + omega**2
        own = system.mass * s * s + system.damping * s + system.stiffness
        feedback = sloshing * s * s * restoring * (1 + error * (table(s) - 1)) / (s * s + restoring)
        return complex(
            np.linalg.det((own + feedback * np.outer(place, place)) / np.diag(system.stiffness)) * (s * s + restoring)
        )

    absorber = replace(damper.absorber(0.0, hybrid.count, plan.floor), viscous_damping_ratio=damping_ratio)
    poles = np.linalg.eigvals(assemble(hybrid.structure.build(), [absorber]).state_matrix())
    fastest = -math.inf
    for pole in sorted((complex(p) for p in poles if p.imag > 0), key=abs)[:12]:
        for error in np.repeat(np.linspace(0.2, 1, 5), 3):
            value = determinant(pole, error)
            nudge = 1e-6 * abs(pole)
            if slope := (determinant(pole + nudge, error) - value) / nudge:
                pole -= value / slope
        fastest = max(fastest, pole.real)
    return fastest
