"""The adaptive time series compensator (Chae, Kazemibidokhti and Ricles 2013), which removes the table's lag."""

import math
from collections.abc import Sequence

SMOOTHING_RAD_S = 300.0
"""The command passes two first-order filters, so that sensor noise does not become table acceleration."""

_REGRESSOR_RAD_S = 40.0
_MEMORY_S = 4.0
_ADAPTING_S = 0.15
_SMALL_MOTION_M = 2e-5
_BOUNDS = ((0.7, 1.4), (0.0, 0.2), (0.0, 0.02))


class _Derivatives:
    """Three first-order filters in a row, which give a signal and its first two derivatives with one common lag."""

    def __init__(self, dt_s: float) -> None:
        self._share = 1 - math.exp(-_REGRESSOR_RAD_S * dt_s)
        self._dt = dt_s
        self._first = self._second = self._now = self._last = self._before = 0.0

    def add(self, value: float) -> None:
        share = self._share
        self._first += share * (value - self._first)
        self._second += share * (self._first - self._second)
        self._before = self._last
        self._last = self._now
        self._now += share * (self._second - self._now)

    def centred(self) -> tuple[float, float, float]:
        now = self._now
        last = self._last
        before = self._before
        dt = self._dt
        return last, (now - before) / (2 * dt), (now - 2 * last + before) / (dt * dt)


class Compensator:
    """u = a₀x + a₁ẋ + a₂ẍ, where the coefficients are those that best explain past commands from the measured motion.

    The fit forgets over four seconds, two cycles of a slow damper. It leans on (1, τ, τ²/2) where a single frequency
    leaves it open, and on its last values while the motion is small. The coefficients are bounded, and approach each
    new fit through a filter, which bounds their rates.
    """

    def __init__(self, dt_s: float, bounds: Sequence[tuple[float, float]] = _BOUNDS) -> None:
        self._bounds = bounds
        self._sent = _Derivatives(dt_s)
        self._measured = _Derivatives(dt_s)
        self._every = max(round(0.01 / dt_s), 1)
        self._kept = math.exp(-self._every * dt_s / _MEMORY_S)
        self._approach = 1 - math.exp(-dt_s / _ADAPTING_S)
        self._smoothing = 1 - math.exp(-SMOOTHING_RAD_S * dt_s)
        self._sums = [0.0] * 9
        self._fit = (1.0, 0.0, 0.0)
        self._ticks = 0
        self._gain, self.lag_s, self._curve = self._fit
        self._half_smooth = self._smooth = 0.0

    def __call__(self, position: float, velocity: float, acceleration: float, measured: float, *, learn: bool) -> float:
        command = self.adapt(position, velocity, acceleration, measured, learn=learn)
        self._half_smooth += self._smoothing * (command - self._half_smooth)
        self._smooth += self._smoothing * (self._half_smooth - self._smooth)
        return self._smooth

    def apply(self, position: float, velocity: float, acceleration: float) -> float:
        return self._gain * position + self.lag_s * velocity + self._curve * acceleration

    def adapt(self, position: float, velocity: float, acceleration: float, measured: float, *, learn: bool) -> float:
        gain, lag, curve = self._fit
        self._gain += self._approach * (gain - self._gain)
        self.lag_s += self._approach * (lag - self.lag_s)
        self._curve += self._approach * (curve - self._curve)
        command = self.apply(position, velocity, acceleration)
        self._sent.add(command)
        self._measured.add(measured)
        self._ticks += 1
        if learn and self._ticks % self._every == 0:
            self._refit()
        return command

    def _refit(self) -> None:
        (x, v, a) = self._measured.centred()
        u = self._sent.centred()[0]
        kept = self._kept
        news = x * x, x * v, x * a, v * v, v * a, a * a, x * u, v * u, a * u
        self._sums = [kept * old + (1 - kept) * new for old, new in zip(self._sums, news, strict=True)]
        xx, xv, xa, vv, va, aa, xu, vu, au = self._sums
        gain, lag, _ = self._fit
        small = _SMALL_MOTION_M**2
        on_gain = small
        on_lag = 10 * small
        on_curve = 1e4 * small + 1e-3 * aa
        xx = xx + on_gain
        vv = vv + on_lag
        aa = aa + on_curve
        xu = xu + on_gain * gain
        vu = vu + on_lag * lag
        au = au + on_curve * lag * lag / 2
        # Gaussian elimination of the three symmetric equations.
        vv = vv - xv * xv / xx
        va = va - xv * xa / xx
        vu = vu - xv * xu / xx
        curve = (au - xa * xu / xx - va * vu / vv) / (aa - xa * xa / xx - va * va / vv)
        lag = (vu - va * curve) / vv
        gain = (xu - xv * lag - xa * curve) / xx
        gain, lag, curve = (
            min(max(c, low), high) for c, (low, high) in zip((gain, lag, curve), self._bounds, strict=True)
        )
        self._fit = gain, lag, curve
