"""Driving an identified table in a hybrid test, where the target is not known in advance.

The building is linear, so its motion has two parts. That of the excitation alone is computed ahead of time, and passes
through the table's inverse.
What the damper adds is a sum of free modes, each of which that inverse only scales and turns.
"""

import math
from collections import deque
from collections.abc import Sequence
from operator import mul
from typing import Any

import numpy as np

from hil.hybrid.compensator import SMOOTHING_RAD_S, Compensator
from physics.integrator import Integrator
from physics.system import System
from physics.table_model import TableModel

_LOOK_AHEAD_CYCLES = 3.0
"""Of the highest trusted frequency. The inverse's own ringing has died by then."""
_SMALL_CORRECTIONS = ((0.85, 1.15), (-0.012, 0.012), (-5e-5, 5e-5))

_FORCE_RAD_S = 150.0
"""The force that comes back is noisy, and is smoothed first."""


def ticks_ahead(model: TableModel, dt_s: float) -> int:
    return math.ceil((model.delay_s + _LOOK_AHEAD_CYCLES / model.trusted_hz) / dt_s)


class FeedForward:
    """`system` has two loads: the excitation, and the force that comes back.
    `place` picks the floor from its coordinates.
    """

    def __init__(self, model: TableModel, system: System, place: Sequence[float], dt_s: float) -> None:
        self._share = share = 1 - math.exp(-SMOOTHING_RAD_S * dt_s)
        self._dt = dt_s
        self._place = list(place)
        self.ticks_ahead = ahead = ticks_ahead(model, dt_s)

        def inverse(s: np.ndarray) -> np.ndarray:
            """Of the table and, within its band, of the smoothing in front of it."""
            within = 1 / (1 + (np.abs(s) / (2 * math.tau * model.trusted_hz)) ** 8)
            return model.inverse(s) * (1 + within * (((1 - (1 - share) * np.exp(-s * dt_s)) / share) ** 2 - 1))

        s = 1j * math.tau * np.fft.rfftfreq(16 * ahead, dt_s)
        gentle = 1 / (1 + (s.imag * dt_s / 1.5) ** 8)  # So that a lead of part of a tick does not ring.
        taps = np.roll(np.fft.irfft(inverse(s) * gentle), ahead)[: 2 * ahead + 1]
        self._taps = taps[::-1] * model.denominator[0] / taps.sum()
        self._targets = np.zeros(2 * len(taps))
        """Each is held twice, so that the latest are always side by side."""
        self._target_cells: Any = self._targets.data
        self._oldest = 0

        dynamics = system.state_matrix()
        poles, modes = np.linalg.eig(dynamics)
        floor = np.r_[place, np.zeros(system.size)]
        is_slow = np.abs(poles) < 4 * math.tau * model.trusted_hz
        scales = np.where(is_slow, inverse(np.where(is_slow, poles, 0)), model.denominator[0])
        gains = (floor @ modes * scales @ np.linalg.pinv(modes)).real
        at_rest = -np.linalg.solve(dynamics, system.state_input(system.loads[:, 1]))
        self._gains: list[float] = gains.tolist()
        self._force_gain = float((model.denominator[0] * floor - gains) @ at_rest)

        self.unloaded = Integrator(system, dt_s)
        """The building without the force that comes back, `ticks_ahead` in the future."""
        self.unloaded.prepare()
        self._its_shares = deque([0.0] * ahead)
        self.adaptation = Compensator(dt_s, _SMALL_CORRECTIONS)
        """Whatever the model misses shows as the table's error against its target."""
        self._half_smooth = self._smooth = 0.0
        self._half_correction = self._correction = 0.0
        self._force_share = 1 - math.exp(-_FORCE_RAD_S * dt_s)
        self._force = 0.0

    def look_ahead(self, ground: float, load: float, next_load: float) -> None:
        """Once a tick, with the excitation of `ticks_ahead` later."""
        state = self.unloaded.state.tolist()
        length = len(self._taps)
        oldest = self._oldest
        self._target_cells[oldest] = self._target_cells[oldest + length] = ground + sum(map(mul, self._place, state))
        self._oldest = (oldest + 1) % length
        self._its_shares.append(sum(map(mul, self._gains, state)))
        self.unloaded.step(load, next_load, 0.0, 0.0)

    def command(self, state: Sequence[float], force: float, fading: float = 1.0) -> float:
        foreseen = float(self._taps.dot(self._targets[self._oldest : self._oldest + len(self._taps)]))
        self._force += self._force_share * (force - self._force)
        added = sum(map(mul, self._gains, state)) - self._its_shares.popleft() + self._force_gain * self._force
        half_step = self._share * (fading * (foreseen + added) - self._half_smooth)
        self._half_smooth += half_step
        step = self._share * (self._half_smooth - self._smooth)
        self._smooth += step
        velocity = step / self._dt
        acceleration = self._share * (half_step - step) / self._dt**2
        correction = self.adaptation.apply(self._smooth, velocity, acceleration) - self._smooth
        self._half_correction += self._share * (correction - self._half_correction)
        self._correction += self._share * (self._half_correction - self._correction)
        return self._smooth + self._correction
