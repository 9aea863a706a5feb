"""How the valve itself behaves: its speed, its lag, and the play in its linkage."""

import math

import numpy as np

from calibration.damping_curve import damping_curve
from calibration.orifice import rising
from calibration.result import Fit
from calibration.solver import Solution
from formats.run_file import Run
from hil.review.analysis import evenly_spaced
from hil.setup.definition import Fixed
from hil.setup.plan import Plan, make_plan
from hil.setup.rig import Rig
from physics.orifice import orifice_map
from physics.quantities import rms
from physics.valve import ValveMotion

_APPROACH = 0.08
"""More than any play that a usable valve has."""


def approaching(plan: Plan, *, closing: bool) -> tuple[Plan, float]:
    """The same test, with the valve coming to its opening from a known side as it starts; and when it is there."""
    law = plan.test.valve
    assert isinstance(law, Fixed)
    valve = plan.rig.valve
    start = float(np.clip(law.blocking_ratio + (-_APPROACH if closing else _APPROACH), *valve.blocking_range))
    schedule = [(0.0, law.blocking_ratio), *law.schedule]
    test = plan.test.changed(valve={"blocking_ratio": start, "schedule": schedule})
    travel_s = valve.stroke_time_s * abs(start - law.blocking_ratio) + 4 * valve.lag_s
    return make_plan(plan.rig, test), min(travel_s + 0.1, plan.rig.model().period_s)


def stroke_time_and_lag(rig: Rig, run: Run) -> dict[str, float]:
    """From the run's last step, which is a large one."""
    from scipy.optimize import least_squares

    command = run["valve_command"]
    steps = np.flatnonzero(np.diff(command))
    if not len(steps):
        return {}
    measured = evenly_spaced(run, run["valve_position"], slice(steps[-1] + 1, None))
    stride = max(int(run.rate_hz / 1000), 1)

    def misfit(logs: np.ndarray) -> np.ndarray:
        valve = ValveMotion(stride / run.rate_hz, rig.valve.blocking_range, math.exp(logs[0]), math.exp(logs[1]), 0.0)
        valve.position = measured[0]
        return np.array([valve.step(command[-1]) for _ in measured[stride::stride]]) - measured[stride::stride]

    half_way_s = max(int(np.argmax(np.abs(measured - measured[0]) > np.ptp(measured) / 2)), 1) / run.rate_hz
    best = least_squares(misfit, np.log([2 * half_way_s, half_way_s / 4]), bounds=(-12, 7))
    if rms(best.fun) > 0.05:
        return {}
    return {"valve_stroke_time_s": math.exp(best.x[0]), "valve_lag_s": math.exp(best.x[1])}


def play_between(opened: Solution, closed: Solution, fit: Fit) -> float:
    """The backlash, from two like bursts at one command. No feedback need see it: the water does."""
    amplitude = opened.typical_amplitude(0)
    tighter, looser = (
        damping_curve(each, 0).at(amplitude).value - fit.viscous_damping_ratio.value for each in (opened, closed)
    )
    orifice = orifice_map(rising([(o.blocking_ratio or 0.0, o.quadratic_damping_per_m.value) for o in fit.openings]))
    ratio = opened.problem.segments[0].blocking_ratio or 0.0
    if min(tighter, looser) <= 0:
        return 0.0
    return max(ratio - orifice.blocking_ratio(orifice.head_loss(ratio) * looser / tighter), 0.0)
