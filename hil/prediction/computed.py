"""Time histories in which valves follow the loop's own laws, at their own speed and within their own range."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.roles import ValveBase
from hil.control.change import law_context
from hil.control.laws import LawContext, make_law
from hil.control.valve import ValveControl
from hil.setup.definition import Fixed, LawSettings
from hil.setup.plan import Plan
from physics.integrator import Integrator
from physics.response import Loading, Response, resolving_step_s, time_history
from physics.system import System, assemble
from physics.valve import ValveMotion


@dataclass(frozen=True)
class Valved:
    """A damper with a valve."""

    context: LawContext
    law: LawSettings
    valve: ValveBase


def controlled_history(
    system: System, valved: Mapping[int, Valved], loading: Loading
) -> tuple[Response, dict[int, ValveControl]]:
    """`valved` is keyed by the absorber's index. The laws see the exact state, as through perfect sensors."""
    controls = {}
    motions = {}
    dt = loading.dt_s
    for index, each in valved.items():
        controls[index] = ValveControl(each.context, each.law, make_law(each.context, each.law), dt)
        motions[index] = ValveMotion(dt, each.valve.blocking_range, each.valve.stroke_time_s, each.valve.lag_s, 0.0)
        motions[index].position = getattr(each.law, "blocking_ratio", each.valve.safe_position)
    parts = [
        (i, controls[i], motions[i], v.context.orifice.head_loss, v.context.damper.loss_factor_per_m)
        for i, v in valved.items()
    ]
    size = system.size
    own = system.first_level

    def control(time_s: float, integrator: Integrator) -> None:
        state = integrator.state.tolist()
        structure = state[:own] + state[size : size + own]
        for index, valve, motion, head_loss, factor in parts:
            loss = factor * head_loss(motion.position)
            command = valve.update(time_s, state[own + index], state[size + own + index], structure, loss)
            integrator.loss[index] = factor * head_loss(motion.step(command))

    return time_history(system, loading, control if valved else None), controls


def plan_system(plan: Plan, head_loss: float | None = 0.0) -> System:
    """The plan's damper on whatever it stands on. With no head loss given, the structure alone."""
    context = law_context(plan)
    hybrid = plan.test.hybrid
    absorbers = [] if head_loss is None else [context.damper.absorber(head_loss, context.count, context.floor)]
    return assemble(context.structure, absorbers, hybrid.force_floor if hybrid else None)


def computed_response(plan: Plan, loading: Loading, law: LawSettings) -> Response:
    """What the plan's damper would do under a law, by the rig's drawing and calibration."""
    context = law_context(plan)
    passive = isinstance(law, Fixed) and not law.schedule
    system = plan_system(plan, context.orifice.head_loss(getattr(law, "blocking_ratio", 0.0)))
    valved = {} if passive else {0: Valved(context, law, plan.rig.valve)}
    return controlled_history(system, valved, loading.refined(resolving_step_s(system)))[0]
