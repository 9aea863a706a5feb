"""The one time integrator: compiled fourth-order Runge-Kutta that shortens its step where the liquid is stiff.

A nearly shut valve makes the quadratic loss stiff, at a rate of 2q|ẏ|. Each step is kept below the inverse of that
rate, so it stays stable, and the cost grows only as √q. Loads vary linearly within a step.
"""

import math
from typing import Any

import numpy as np

from physics.compiling import compiled
from physics.damper import Absorber
from physics.quantities import Array
from physics.system import System

STEPS_PER_PERIOD = 40
_LOSS, _VERTICAL_GAIN, _GAS, _GAS_HEIGHT, _GAS_INDEX = range(5)
_MOST_COMPRESSION = 0.99


@compiled(inline=True)
def _accelerate(
    gains: Array, liquids: Array, work: Array, at: int, to: int, ground: float, force: float, vertical: float
) -> None:
    """Accelerations into work[to:] from the displacements and velocities in work[at:]."""
    size = gains.shape[0]
    count = liquids.shape[0]
    for i in range(size):
        total = gains[i, 2 * size] * ground + gains[i, 2 * size + 1] * force
        for k in range(2 * size):
            total += gains[i, k] * work[at + k]
        work[to + i] = total
    for j in range(count):
        level = work[at + size - count + j]
        speed = work[at + 2 * size - count + j]
        extra = liquids[j, _LOSS] * abs(speed) * speed + liquids[j, _VERTICAL_GAIN] * vertical * level
        if liquids[j, _GAS] > 0:
            part = min(max(level / liquids[j, _GAS_HEIGHT], -_MOST_COMPRESSION), _MOST_COMPRESSION)
            index = liquids[j, _GAS_INDEX]
            extra += liquids[j, _GAS] * ((1 - part) ** -index - (1 + part) ** -index - 2 * index * part)
        for i in range(size):
            work[to + i] += gains[i, 2 * size + 2 + j] * extra


@compiled(inline=True)
def _stiffest_rate(gains: Array, liquids: Array, work: Array, ground_change: float, force_change: float) -> float:
    size = gains.shape[0]
    count = liquids.shape[0]
    rate = 0.0
    for j in range(count):
        i = size - count + j
        loss = abs(gains[i, 2 * size + 2 + j]) * liquids[j, _LOSS]
        push = abs(work[2 * size + i]) + abs(gains[i, 2 * size] * ground_change + gains[i, 2 * size + 1] * force_change)
        rate = max(rate, 2 * loss * abs(work[size + i]) + 2 * math.sqrt(loss * push))
        if liquids[j, _GAS] > 0:
            height = liquids[j, _GAS_HEIGHT]
            index = liquids[j, _GAS_INDEX]
            room = max(1 - abs(work[i]) / height, 1 - _MOST_COMPRESSION)
            rate = max(rate, 6 * math.sqrt(liquids[j, _GAS] * index / height * room ** -(index + 1)))
    return rate


@compiled(inline=True)
def _advance(
    gains: Array,
    liquids: Array,
    work: Array,
    dt: float,
    longest: float,
    start: tuple[float, float, float],
    end: tuple[float, float, float],
) -> None:
    """Advance work = (u, u̇, ü, scratch) by dt. ü is right for `start` on entry, and for `end` on return."""
    n = gains.shape[0]
    trial = 3 * n
    sums = 6 * n
    ground = end[0] - start[0]
    force = end[1] - start[1]
    vertical = end[2] - start[2]
    even = dt / math.ceil(dt / longest)
    done = 0.0
    while done < dt * (1 - 1e-12):
        rate = _stiffest_rate(gains, liquids, work, ground, force)
        h = min(even, dt - done)
        if rate * h > 1 and rate < 1e12:
            h = 1 / rate
        for i in range(2 * n):
            work[sums + i] = work[n + i]
            work[trial + i] = work[i] + 0.5 * h * work[n + i]
        for stage in range(3):
            part = (done + (h if stage == 2 else 0.5 * h)) / dt
            loads = start[0] + part * ground, start[1] + part * force, start[2] + part * vertical
            _accelerate(gains, liquids, work, trial, trial + 2 * n, loads[0], loads[1], loads[2])
            weight = 1.0 if stage == 2 else 2.0
            reach = 0.5 * h if stage == 0 else h
            for i in range(2 * n):
                slope = work[trial + n + i]
                work[sums + i] += weight * slope
                work[trial + i] = work[i] + reach * slope
        for i in range(2 * n):
            work[i] += h / 6 * work[sums + i]
        _accelerate(gains, liquids, work, 0, 2 * n, loads[0], loads[1], loads[2])
        done += h


@compiled()
def _step(
    gains: Array,
    liquids: Array,
    work: Array,
    dt: float,
    longest: float,
    ground: float,
    next_ground: float,
    force: float,
    next_force: float,
    vertical: float,
) -> None:
    _accelerate(gains, liquids, work, 0, 2 * gains.shape[0], ground, force, vertical)
    _advance(gains, liquids, work, dt, longest, (ground, force, vertical), (next_ground, next_force, vertical))


@compiled()
def _run(gains: Array, liquids: Array, work: Array, dt: float, longest: float, loads: Array, losses: Array) -> Array:
    n = gains.shape[0]
    samples = loads.shape[1]
    history = np.empty((3 * n, samples))
    for k in range(samples):
        now = loads[0, k], loads[1, k], loads[2, k]
        if k == 0 or len(losses):
            if len(losses):
                liquids[0, _LOSS] = losses[k]
            _accelerate(gains, liquids, work, 0, 2 * n, now[0], now[1], now[2])
        for i in range(3 * n):
            history[i, k] = work[i]
        if k + 1 < samples:
            _advance(gains, liquids, work, dt, longest, now, (loads[0, k + 1], loads[1, k + 1], loads[2, k + 1]))
    return history


def _liquid_terms(absorber: Absorber) -> list[float]:
    gas = absorber.gas
    spring = [absorber.gas_acceleration_m_s2, gas.height_m, gas.polytropic_index] if gas else [0.0, 0.0, 0.0]
    return [absorber.quadratic_damping_per_m, absorber.vertical_gain_per_m, *spring]


def liquid_history(
    absorber: Absorber, dt_s: float, level: float, velocity: float, loads: Array, losses: Array | None = None
) -> Array:
    """`Integrator.run` for one damper on a table, from a given state. A fit makes thousands, so it builds no matrices.

    The second row of `loads` accelerates the liquid itself. `losses` gives q for the step after each sample.
    """
    omega = absorber.natural_frequency_rad_s
    zeta = absorber.viscous_damping_ratio
    gains = np.array([[-(omega**2), -2 * zeta * omega, -absorber.coupling, 1.0, -1.0]])
    fastest = omega * (zeta + math.sqrt(zeta**2 - 1) if zeta > 1 else 1.0)
    work = np.zeros(8)
    work[:2] = level, velocity
    schedule = np.empty(0) if losses is None else np.ascontiguousarray(losses, dtype=float)
    longest = math.tau / (STEPS_PER_PERIOD * fastest)
    return _run(gains, np.array([_liquid_terms(absorber)]), work, float(dt_s), longest, loads, schedule)


class Integrator:
    """A system's state, advanced one step at a time or through whole load histories.

    `state` is a live view of (u, u̇, ü). `loss[j]` is absorber j's quadratic damping, which a valve may change.
    """

    def __init__(self, system: System, dt_s: float) -> None:
        size = system.size
        columns = np.c_[-system.stiffness, -system.damping, system.loads, -np.eye(size)[:, system.first_level :]]
        self._gains = np.ascontiguousarray(np.linalg.solve(system.mass, columns))
        self._liquids = np.array([_liquid_terms(absorber) for absorber in system.absorbers], dtype=float).reshape(-1, 5)
        self._inverse_mass = np.linalg.inv(system.mass)
        fastest = float(np.abs(np.linalg.eigvals(system.state_matrix())).max())
        self._dt = float(dt_s)
        self._longest = math.tau / (STEPS_PER_PERIOD * fastest)
        self._work = np.zeros(8 * size)
        self.state: Any = self._work[: 3 * size].data.cast("B").cast("d")
        self.loss: Any = self._liquids.reshape(-1).data[_LOSS::5]

    def step(
        self, ground: float, next_ground: float, force: float = 0.0, next_force: float = 0.0, vertical: float = 0.0
    ) -> None:
        """One step, given the ground acceleration and the force at its two ends."""
        _step(
            self._gains,
            self._liquids,
            self._work,
            self._dt,
            self._longest,
            ground,
            next_ground,
            force,
            next_force,
            vertical,
        )

    def set_load(self, which: int, pattern: Array) -> None:
        """Replace a column of the system's loads: 0 is the ground's, and 1 the force's."""
        self._gains[:, 2 * len(pattern) + which] = self._inverse_mass @ pattern

    def prepare(self) -> None:
        """Compile or load the machine code now, so that the first step is as quick as any other."""
        _step(self._gains, self._liquids, self._work.copy(), self._dt, self._longest, 0.0, 0.0, 0.0, 0.0, 0.0)

    def run(self, loads: Array) -> Array:
        """Rows of (u, u̇, ü) at each column of `loads`, whose rows are ground acceleration, force, vertical."""
        return _run(self._gains, self._liquids, self._work, self._dt, self._longest, loads, np.empty(0))
