"""What a law that asks for a damping ratio must add to its head loss, on water that does not obey the equation."""

import math

from hil.control.estimator import LiquidObserver
from hil.setup.definition import LawSettings, TargetDamping
from hil.setup.rig import Rig

_STEPS_PER_CYCLE = 40
_AVERAGING_CYCLES = 0.5

_SMOOTHING = 1.5
"""In multiples of the damper's frequency."""
_CORRECTING_CYCLES = 3.0
_MOST_TRIM = 5.0
_AT_AN_END = 0.8
"""The part of the time at one end of the valve's range, from which the trim presses no further that way."""
_LEAST_SHARE = 0.02


class _Mean:
    """Two lags in a row."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._rough = 0.0
        self._smooth = 0.0

    def __call__(self, value: float) -> float:
        self._rough += self._share * (value - self._rough)
        self._smooth += self._share * (self._rough - self._smooth)
        return self._smooth


class Trim:
    """`factor` is the whole correction: what the calibration knows of the swing's size, times the trim's own `value`.

    The damping achieved comes from the balance of energy, with no orifice map: 2ξω ẏ² = −κ ẍẏ − d/dt (ẏ² + ω²y²)/2.
    """

    def __init__(self, rig: Rig, settings: LawSettings, dt_s: float) -> None:
        damper = rig.model()
        self._omega = damper.natural_frequency_rad_s
        self._coupling = damper.coupling
        self._viscous = damper.viscous_damping_ratio
        self._by_swing = rig.calibrated.by_swing
        self._least_swing = rig.level.rest_m
        self._ticks_per_step = max(round(damper.period_s / _STEPS_PER_CYCLE / dt_s), 1)
        self._step_s = self._ticks_per_step * dt_s
        self._gain = self._step_s / (_CORRECTING_CYCLES * damper.period_s)
        share = self._step_s / (_AVERAGING_CYCLES * damper.period_s)
        self._mean_power = _Mean(share)
        self._mean_square = _Mean(share)
        self._mean_saturation = _Mean(share)
        # The gauge's noise would count as motion. One filter on all three signals removes it, and keeps their balance.
        smoothing = 1 - math.exp(-_SMOOTHING * self._omega * self._step_s)
        self._smooth_level = _Mean(smoothing)
        self._smooth_velocity = _Mean(smoothing)
        self._smooth_support = _Mean(smoothing)
        self._ticks = 0
        self._energy = 0.0
        self._support_velocity = 0.0
        self._velocity = 0.0
        self.value = 1.0
        self.factor = 1.0
        self.change(settings)

    def change(self, settings: LawSettings) -> None:
        self._asked = settings.damping_ratio if isinstance(settings, TargetDamping) else 0.0
        self._is_on = isinstance(settings, TargetDamping) and settings.trim
        self.is_needed = bool(self._asked and (self._is_on or self._by_swing))
        if not self._is_on:
            self.value = self.factor = 1.0

    def update(self, liquid: LiquidObserver, support_velocity: float, saturation: float) -> None:
        self._ticks += 1
        if self._ticks % self._ticks_per_step:
            return
        level = self._smooth_level(liquid.level)
        velocity = self._smooth_velocity(liquid.velocity)
        support_velocity = self._smooth_support(support_velocity)
        work = -self._coupling * (support_velocity - self._support_velocity) * (velocity + self._velocity) / 2
        energy = (velocity**2 + (self._omega * level) ** 2) / 2
        power = self._mean_power((work - energy + self._energy) / self._step_s)
        square = self._mean_square(velocity**2)
        at_end = self._mean_saturation(saturation)
        self._energy = energy
        self._velocity = velocity
        self._support_velocity = support_velocity
        swing = math.sqrt(2 * square) / self._omega * (1 + _SMOOTHING**-2)
        if self._is_on and swing > self._least_swing:
            self._correct(power / (2 * self._omega * square), at_end)
        self.factor = self.value * self._for_swing(max(swing, self._least_swing))

    def _correct(self, achieved: float, at_end: float) -> None:
        shortfall = min(max(1 - achieved / self._asked, -1.0), 1.0)
        if math.copysign(1.0, shortfall) * at_end < _AT_AN_END:
            self.value = min(max(self.value * math.exp(self._gain * shortfall), 1 / _MOST_TRIM), _MOST_TRIM)

    def _for_swing(self, swing_m: float) -> float:
        known = self._by_swing
        if known is None or self._asked <= self._viscous:
            return 1.0
        share = max(1 - known.friction_m / swing_m / (self._asked - self._viscous), _LEAST_SHARE)
        return share * (swing_m / known.amplitude_m) ** known.exponent
