"""Keeping out level readings that the liquid cannot have reached, such as an ultrasonic gauge's lost echoes."""

import math
from collections import deque
from statistics import median

from hil.control.estimator import LiquidObserver
from hil.control.faults import Fault, FaultKind, Report
from hil.setup.rig import Rig

_PATIENCE_S = 0.175
"""Three readings in a row of a gauge that gives 20 a second, and not four."""
_PATIENCE_READINGS = 3.5
_LONGEST_HOLD_S = 0.15
_LEAST_JUMP = 0.01
"""Of the level limit. A jump below this is always believed."""


class EchoGate:
    """A true overflow comes in small steps, so it passes at once. Only a jump is doubted, and not for long."""

    def __init__(self, rig: Rig, dt_s: float, report: Report) -> None:
        damper = rig.model()
        self._dt = dt_s
        self._shortest_hold_s = 2.5 * dt_s
        self._report = report
        self._limit = rig.limits.level_m
        self._omega = damper.natural_frequency_rad_s
        self._fading_per_s = 1 / damper.period_s
        self._least_jump = max(_LEAST_JUMP * self._limit, 2 * rig.level.rest_m)
        self._recent_jump = self._least_jump
        self._finest_step = math.inf
        self._holds_s = deque[float](maxlen=15)
        self._believed = 0.0
        self._age_s = 0.0
        self._doubted_s = 0.0
        self.hold_s = 0.0
        """For how long the gauge holds each reading, once the motion has shown it."""
        self.rejections = 0
        """Each unbroken stretch counts once."""

    def passes(self, level: float, liquid: LiquidObserver, lost_s: float) -> bool:
        self._age_s = age_s = self._age_s + self._dt + lost_s
        jump = abs(level - self._believed)
        if jump > self._least_jump and jump > self._reach(liquid, age_s) and not self._gives_up(level):
            return False
        if self._doubted_s:
            self._doubted_s = 0.0
        elif not jump:
            return True
        elif not lost_s:
            faded = self._recent_jump / (1.0 + self._fading_per_s * age_s)
            self._recent_jump = jump if jump > faded else faded
            if self._shortest_hold_s < age_s < _LONGEST_HOLD_S:
                self._learn_hold(jump, age_s)
        self._believed = level
        self._age_s = 0.0
        return True

    def _reach(self, liquid: LiquidObserver, age_s: float) -> float:
        speed = math.hypot(liquid.velocity, self._omega * liquid.level)
        return self._least_jump + 2 * self._recent_jump + 1.5 * speed * age_s

    def _learn_hold(self, jump: float, age_s: float) -> None:
        self._finest_step = min(self._finest_step, jump)
        # A quick gauge with coarse steps also holds still, but it then moves by a single step.
        if jump > 1.5 * self._finest_step:
            self._holds_s.append(age_s)
            if len(self._holds_s) == self._holds_s.maxlen:
                self.hold_s = median(self._holds_s)
                self._holds_s.clear()

    def _gives_up(self, level: float) -> bool:
        self.rejections += not self._doubted_s
        self._doubted_s += self._dt
        if self._doubted_s <= max(_PATIENCE_S, _PATIENCE_READINGS * self.hold_s):
            return False
        story = f"the level jumped from {self._believed:.4g} to {level:.4g} m, and stayed for {self._doubted_s:.2g} s"
        if abs(level) > self._limit:
            reason = f"limits.level_m was passed, or the gauge lost several echoes in a row: {story}"
            self._report(Fault(FaultKind.LEVEL_LIMIT, reason, "level"))
        else:
            self._report(Fault(FaultKind.BAD_READING, f"the gauge lost several echoes in a row: {story}", "level"))
        return True
