"""The imperfect parts of the simulated rig: a shaker's axis and a level sensor."""

import math
from collections import deque
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from drivers.simulated.settings import Transfer, Truth

_SERVO_DAMPING_RATIO = 0.7


def noise(seed: int, stream: int) -> Iterator[float]:
    """Unit normal numbers. Each stream has its own, so adding a sensor does not change another's noise."""
    generator = np.random.default_rng([seed, stream])
    while True:
        yield from generator.standard_normal(2048).data  # Rarely, since it makes a tick long.


class DelayLine:
    """A delay of any fraction of a step."""

    def __init__(self, delay_s: float, dt_s: float, value: float = 0.0) -> None:
        steps, self._fraction = divmod(delay_s / dt_s, 1)
        self._past = deque([value] * (int(steps) + 2), maxlen=int(steps) + 2)

    def step(self, value: float) -> float:
        past = self._past
        past.append(value)
        newer = past[1]
        return newer + self._fraction * (past[0] - newer) if self._fraction else newer


class _BetweenEndStops:
    def __init__(self, dt_s: float, end_stop_m: float) -> None:
        self._dt = dt_s
        self._end_stop = end_stop_m
        self.command = self.position = self.velocity = self.acceleration = 0.0

    def _arrive(self, position: float, velocity: float) -> float:
        if not -self._end_stop <= position <= self._end_stop:
            position = math.copysign(self._end_stop, position)
            velocity = 0.0
        self.acceleration = (velocity - self.velocity) / self._dt
        self.position = position
        self.velocity = velocity
        return self.acceleration


class Axis(_BetweenEndStops):
    """A delay, then a second-order servo, between two end stops."""

    def __init__(self, truth: Truth, dt_s: float, end_stop_m: float) -> None:
        omega = math.tau * truth.table_bandwidth_hz
        decay = _SERVO_DAMPING_RATIO * omega
        ringing = math.sqrt(omega**2 - decay**2)
        cosine = math.exp(-decay * dt_s) * math.cos(ringing * dt_s)
        sine = math.exp(-decay * dt_s) * math.sin(ringing * dt_s) / ringing
        self._transition = (cosine + decay * sine, sine, -(omega**2) * sine, cosine - decay * sine)
        self._delay = DelayLine(truth.table_delay_s, dt_s)
        self._gain = truth.table_gain
        super().__init__(dt_s, end_stop_m)
        self._trail_s = 2 * _SERVO_DAMPING_RATIO / omega
        self._goal = 0.0

    def step(self) -> float:
        """Advance, and return the mean acceleration over the step."""
        a, b, c, d = self._transition
        # The goal runs straight from one command to the next. The servo trails such a ramp by a fixed time.
        before = self._goal
        self._goal = goal = self._gain * self._delay.step(self.command)
        slope = (goal - before) / self._dt
        trail = self._trail_s * slope
        error = self.position - before + trail
        slip = self.velocity - slope
        return self._arrive(goal - trail + a * error + b * slip, slope + c * error + d * slip)


class TransferAxis(_BetweenEndStops):
    """Any linear table, between two end stops. Its command runs straight from one tick to the next."""

    def __init__(self, transfer: Transfer, dt_s: float, end_stop_m: float) -> None:
        from scipy.linalg import expm, matrix_balance

        numerator, denominator = (
            np.trim_zeros(np.array(each), "f") for each in (transfer.numerator, transfer.denominator)
        )
        order = len(denominator) - 1
        numerator = np.r_[np.zeros(order + 1 - len(numerator)), numerator] / denominator[0]
        denominator = denominator / denominator[0]
        dynamics, scaling = matrix_balance(np.r_[[-denominator[1:]], np.eye(order - 1, order)], permute=False)
        # The state is followed by the command and by its slope.
        whole = np.zeros((order + 2, order + 2))
        whole[:order, :order] = dynamics
        whole[0, order] = 1 / scaling[0, 0]
        whole[order, order + 1] = 1
        position = np.r_[(numerator[1:] - numerator[0] * denominator[1:]) @ scaling, numerator[0], 0]
        transition = expm(whole * dt_s)
        self._advance = np.vstack([transition, position @ transition, position @ whole @ transition])
        self._state = np.zeros(order + 2)
        super().__init__(dt_s, end_stop_m)

    def step(self) -> float:
        self._state[-1] = (self.command - self._state[-2]) / self._dt
        advanced = self._advance @ self._state
        self._state = advanced[:-2]
        position, velocity = advanced[-2:].tolist()
        return self._arrive(position, velocity)


class LevelSensor:
    """Delay, a rate of its own, offset, drift, white or coloured noise, and quantisation."""

    def __init__(self, truth: Truth, dt_s: float) -> None:
        self._delay = DelayLine(truth.level_delay_s, dt_s, truth.initial_level_m)
        self._noise = noise(truth.seed, 0)
        self._per_step = min(truth.level_rate_hz * dt_s, 1.0)
        interval = dt_s / self._per_step
        self._memory = math.exp(-interval / truth.level_noise_time_s) if truth.level_noise_time_s else 0.0
        self._fresh = truth.level_noise_m * math.sqrt(1 - self._memory**2)
        self._error = truth.level_noise_m * next(self._noise)
        self._offset = truth.level_offset_m
        self._drift = truth.level_drift_m_s * interval
        self._resolution = truth.level_resolution_m
        self._due = 1.0
        self._echoes = noise(truth.seed, 6)
        lost = truth.level_lost_echoes
        self._lost_below = NormalDist().inv_cdf(min(lost, 1 - 1e-12)) if lost else None
        self._lost_reading = truth.level_lost_echo_m
        self.reading = 0.0
        self.step(truth.initial_level_m)

    def step(self, level: float) -> None:
        level = self._delay.step(level)
        if self._due >= 1.0 - 1e-9:
            self._due -= 1.0
            self._error = self._memory * self._error + self._fresh * next(self._noise)
            self._offset += self._drift
            reading = level + self._offset + self._error
            self.reading = reading - reading % self._resolution if self._resolution else reading
            if self._lost_below is not None and next(self._echoes) < self._lost_below:
                self.reading = self._lost_reading
        self._due += self._per_step
