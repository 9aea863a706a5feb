"""The simulated rig: table, optional frame and vertical shaker, liquid and valve, advanced once a tick."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.hardware import Hardware
from drivers.interface import Device, Hub
from drivers.simulated.parts import Axis, LevelSensor, TransferAxis, noise
from drivers.simulated.settings import Plates
from drivers.simulated.water import Water, is_real_water
from physics.integrator import Integrator
from physics.orifice import MOST_SHUT, orifice_map
from physics.structure import oscillator
from physics.system import assemble
from physics.valve import ValveMotion

_LONGEST_PAUSE_S = 1.0


class _Signal(Device):
    def __init__(self, read: Callable[[], float], write: Callable[[float], None] | None = None) -> None:
        # Bound in place of the methods: a call less, in every tick.
        vars(self).update(read=read, **({"write": write} if write else {}))


class SimulatedRig(Hub):
    def __init__(self, hardware: Hardware, rate_hz: float, noise_seed: int = 0) -> None:
        self._truth = truth = hardware.simulation.model_copy(
            update={"seed": hardware.simulation.seed << 32 | noise_seed}
        )
        valve = hardware.valve
        dt = 1 / rate_hz
        frequency = truth.natural_frequency_hz and math.tau * truth.natural_frequency_hz
        self._damper = replace(
            hardware.damper.tube(),
            measured_frequency_rad_s=frequency,
            viscous_damping_ratio=truth.viscous_damping_ratio,
        )
        self._dt = dt
        self._owed_s = 0.0
        self._hardware = hardware
        frame = None
        if stated := hardware.frame:
            damping = stated.damping_ratio if truth.frame_damping_ratio is None else truth.frame_damping_ratio
            frame = oscillator(stated.mass_kg, math.tau * (truth.frame_frequency_hz or stated.frequency_hz), damping)
        system = assemble(frame, [self._damper.absorber(0.0)])
        self._size = system.size
        self._level_at = system.first_level
        # The system's second load, a force on the frame, is not used here. It becomes a drag on the liquid.
        loads = np.c_[system.loads[:, 0], -np.eye(system.size)[self._level_at]]
        self._liquid = Integrator(replace(system, loads=loads), dt)
        self._water = Water(truth, self._damper, dt) if is_real_water(truth) else None
        self._half_play = 0.0 if isinstance(valve, Plates) else truth.valve_backlash / 2
        self._loss = 0.0
        self._liquid.prepare()
        self._liquid.state[self._level_at] = truth.initial_level_m
        self._head_loss = orifice_map(truth.head_loss).head_loss
        self._loss_factor = self._damper.loss_factor_per_m
        end_stop_m = truth.table_end_stop_m or 1.1 * hardware.limits.table_stroke_m
        transfer = truth.table_transfer
        self._table = TransferAxis(transfer, dt, end_stop_m) if transfer else Axis(truth, dt, end_stop_m)
        self._vertical = Axis(truth, dt, math.inf) if hardware.vertical else None
        self._sensor = LevelSensor(truth, dt)
        lag = valve.lag_s if truth.valve_lag_s is None else truth.valve_lag_s
        stroke_time = truth.valve_stroke_time_s or valve.stroke_time_s
        motion = (dt, 0.0, 0.0) if isinstance(valve, Plates) else (stroke_time, lag, truth.valve_dead_band)
        self._valve = ValveMotion(dt, valve.blocking_range, *motion)
        self._valve_command = self._valve.position
        self._opening = math.nan

    def commit(self) -> None:
        motor = self._valve.step(self._valve_command)
        if not abs(motor - self._opening) <= self._half_play:
            self._move_plate(motor)
        acceleration = self._table.step()
        lift = self._vertical.step() if self._vertical else 0.0
        state = self._liquid.state
        if (water := self._water) is None:
            self._liquid.step(acceleration, acceleration, 0.0, 0.0, lift)
            self._sensor.step(state[self._level_at])
            return
        level, velocity, liquid_acceleration = state[self._level_at :: self._size]
        self._liquid.loss[0] = self._loss * water.loss_factor(level, velocity)
        drag = water.drag(velocity, liquid_acceleration)
        self._liquid.step(acceleration, acceleration, drag, drag, lift)
        self._sensor.step(state[self._level_at] + water.sloshing(self._support_acceleration()))

    def _move_plate(self, motor: float) -> None:
        trail = self._half_play if motor < self._opening else -self._half_play
        plate = motor + trail
        self._opening = 0.0 if plate < 0.0 else MOST_SHUT if plate > MOST_SHUT else plate
        self._liquid.loss[0] = self._loss = self._loss_factor * self._head_loss(self._opening)
        if self._water:
            self._water.set_opening(self._opening)

    def pass_time(self, lost_s: float) -> None:
        """Beside real devices, the simulated ones must keep the same time."""
        self._owed_s += min(lost_s, _LONGEST_PAUSE_S)
        while self._owed_s > self._dt / 2:
            self._owed_s -= self._dt
            self.commit()

    def _support_acceleration(self) -> float:
        return self._table.acceleration + (self._liquid.state[2 * self._size] if self._level_at else 0.0)

    def _force(self) -> float:
        tube = self._hardware.force.tube_mass_kg if self._hardware.force else 0.0
        sloshing = self._damper.mass_kg * self._damper.force_coupling * self._liquid.state[3 * self._size - 1]
        return -(self._damper.mass_kg + tube) * self._support_acceleration() - sloshing

    def device(self, role: str) -> Device:
        """The device for a table of the rig file. `partial` is quicker than a lambda, in every tick."""
        truth = self._truth

        def noisy(signal: Callable[[], float], size: float, stream: int) -> Callable[[], float]:
            errors = noise(truth.seed, stream)
            return (lambda: signal() + size * next(errors)) if size else signal

        if role == "level":
            return _Signal(partial(getattr, self._sensor, "reading"))
        if role == "valve":
            return _Signal(partial(getattr, self._valve, "position"), partial(setattr, self, "_valve_command"))
        if role == "force":
            return _Signal(noisy(self._force, truth.force_noise_n, 1))
        if role == "acceleration":
            return _Signal(noisy(lambda: self._table.acceleration, truth.acceleration_noise_m_s2, 2))
        if role == "frame" and self._hardware.frame and self._hardware.frame.measures == "acceleration":
            return _Signal(noisy(self._support_acceleration, truth.acceleration_noise_m_s2, 3))
        if role == "frame":
            return _Signal(noisy(lambda: self._liquid.state[0], truth.table_noise_m, 3))
        axis = self._vertical if role == "vertical" and self._vertical else self._table
        position = noisy(partial(getattr, axis, "position"), truth.table_noise_m, 4 if axis is self._table else 5)
        if role == "table" and self._hardware.is_inertial:
            position = noisy(lambda: axis.acceleration, truth.acceleration_noise_m_s2, 2)
        return _Signal(position, partial(setattr, axis, "command"))
