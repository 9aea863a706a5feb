"""The level against its limit, and against what the table's motion must cause."""

import math
from collections import deque

from hil.control.faults import Fault, FaultKind, Report
from hil.setup.definition import Fixed
from hil.setup.plan import Plan
from physics.damper import Damper

_NOISY_FROZEN_S = 0.5
_STEPS_PER_CYCLE = 32
_WINDOW_STEPS = 40
_LEAST_SHARE = 0.15
"""A working gauge shows at least this part of the sluggish tube's motion."""
_CLEAR_MOTION_M = 0.0015
"""As an RMS. Less may hide within a gauge's steps."""
_SLUGGISH_DAMPING_RATIO = 0.15
_SLUGGISH_LOSS = 2.0
_MAY_SEAL = 0.9


class _SluggishTube:
    """The damper's equation with more damping than any real tube has at that opening, so that it moves less."""

    def __init__(self, damper: Damper, dt_s: float) -> None:
        omega = damper.natural_frequency_rad_s
        self._dt = dt_s
        self._stiffness = omega**2
        self._drag = 1 + 2 * dt_s * omega * (_SLUGGISH_DAMPING_RATIO + damper.viscous_damping_ratio)
        self._coupling = damper.coupling
        self._flow = 0.0
        self._level = 0.0

    def step(self, support_velocity: float, loss: float) -> float:
        pushed = self._flow - self._dt * self._stiffness * self._level - self._coupling * support_velocity
        choking = 4 * self._dt * _SLUGGISH_LOSS * loss * abs(pushed)
        velocity = 2 * pushed / (self._drag + math.sqrt(self._drag**2 + choking))
        self._flow = velocity + self._coupling * support_velocity
        self._level += self._dt * velocity
        return self._level


class _Spread:
    """The standard deviation of the last few values, from running sums, so that no tick is long."""

    def __init__(self, length: int) -> None:
        self._values = deque([0.0] * length)
        self._sum = 0.0
        self._squares = 0.0

    def __call__(self, value: float) -> float:
        oldest = self._values.popleft()
        self._values.append(value)
        self._sum += value - oldest
        self._squares += value * value - oldest * oldest
        count = len(self._values)
        return math.sqrt(max(self._squares / count - (self._sum / count) ** 2, 0.0))


def _table_moves_liquid(plan: Plan) -> bool:
    """Not where one of them is simulated and the other real, nor where a valve is shut to lock the liquid."""
    rig = plan.rig
    law = plan.test.valve
    locked = isinstance(law, Fixed) and not law.schedule and law.blocking_ratio >= _MAY_SEAL
    return rig.table.is_physical == rig.level.is_physical and not locked


class GaugeWatch:
    """`noisy` says that the level flickered at rest. Such a gauge never holds still."""

    def __init__(self, plan: Plan, dt_s: float, report: Report, *, noisy: bool) -> None:
        damper = plan.rig.model()
        self._report = report
        self._limit = plan.rig.limits.level_m
        self._most_same = round(_NOISY_FROZEN_S / dt_s) if noisy else math.inf
        self._compares = _table_moves_liquid(plan)
        self._ticks_per_step = max(round(damper.period_s / _STEPS_PER_CYCLE / dt_s), 1)
        step_s = self._ticks_per_step * dt_s
        self._tube = _SluggishTube(damper, step_s)
        window = round(_WINDOW_STEPS / _STEPS_PER_CYCLE * damper.period_s / step_s)
        # The newest motion is left out of the comparison, since a late gauge cannot have shown it yet.
        unseen = window // 5 + math.ceil(plan.rig.level_delay_s / step_s)
        self._unseen = deque([0.0] * unseen)
        self._expected = _Spread(window - window // 5)
        self._measured = _Spread(window + unseen - window // 5)
        self._last = math.nan
        self._same = 0
        self._finest_step = math.inf
        self._ticks = 0
        self._level_sum = 0.0
        self._velocity_sum = 0.0
        self._loss_sum = 0.0

    def check(self, level: float, support_velocity: float, loss: float) -> None:
        if not abs(level) <= self._limit:
            self._report(
                Fault(FaultKind.LEVEL_LIMIT, f"limits.level_m was passed: the level is {level:.4g} m", "level")
            )
        if level == self._last:
            self._same += 1
            if self._same > self._most_same:
                self._report(Fault(FaultKind.LEVEL_FROZEN, f"the level reading is frozen at {level:.4g} m", "level"))
        else:
            if (step := abs(level - self._last)) < self._finest_step:
                self._finest_step = step
            self._last = level
            self._same = 0
        self._level_sum += level
        self._velocity_sum += support_velocity
        self._loss_sum += loss
        self._ticks += 1
        if self._ticks == self._ticks_per_step:
            self._compare()

    def _compare(self) -> None:
        ticks = self._ticks
        measured = self._measured(self._level_sum / ticks)
        self._unseen.append(self._tube.step(self._velocity_sum / ticks, self._loss_sum / ticks))
        expected = self._expected(self._unseen.popleft())
        self._ticks = 0
        self._level_sum = self._velocity_sum = self._loss_sum = 0.0
        if not self._compares:
            return
        clear = max(_CLEAR_MOTION_M, self._finest_step if self._finest_step < math.inf else 0.0)
        if expected > clear and measured < _LEAST_SHARE * expected:
            reason = (
                f"the level reading is frozen: it moves by {1000 * measured:.2g} mm RMS, "
                f"where the table's motion must cause {1000 * expected:.2g} mm or more"
            )
            self._report(Fault(FaultKind.LEVEL_FROZEN, reason, "level"))
