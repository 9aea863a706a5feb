"""The computed building of a hybrid test. The table follows the damper's floor, and the damper's force comes back."""

import math
from collections import deque
from dataclasses import replace
from operator import mul
from typing import NamedTuple

import numpy as np

from drivers.readings import Readings
from hil.control.estimator import LiquidObserver, TrackedAlike
from hil.control.excitation import Program, Waveform
from hil.control.faults import FaultKind, Tripped
from hil.control.support import Support
from hil.hybrid.compensator import Compensator
from hil.hybrid.feed_forward import FeedForward
from hil.setup.channels import BuildingRow
from hil.setup.plan import Plan
from physics.integrator import Integrator
from physics.quantities import Array
from physics.signals import smooth_step
from physics.system import System, assemble

_FORCE_SMOOTHING_RAD_S = 150.0
_ENERGY_SMOOTHING_RAD_S = 40.0
_LEAST_SWAY = 0.1
"""Of the table's stroke. Before the energy put in reaches that of this sway, the energy error is mostly noise."""
_LETTING_GO_S = 1.5


def computed_part(plan: Plan) -> System:
    """The building, carrying the part of the liquid that moves with its floor. Its loads: excitation, damper force.

    With ÿ = ṗ − κẍ, the damper's force −m(ẍ + κ̄ÿ) splits into −m(1 − κκ̄)ẍ and −mκ̄ṗ. The first is plain mass.
    Computing it keeps the table's lag from turning that mass into negative damping.
    """
    hybrid = plan.test.hybrid
    damper = plan.rig.model()
    assert hybrid is not None
    system = assemble(hybrid.structure.build(), force_floor=hybrid.force_floor)
    place = system.to_floors[plan.floor - 1]
    rigid = hybrid.count * damper.mass_kg * (1 - damper.coupling * damper.force_coupling)
    by_force = plan.test.excitation.amplitude_n is not None
    excitation = system.loads[:, 1] if by_force else system.loads[:, 0] - rigid * place
    return replace(system, mass=system.mass + rigid * np.outer(place, place), loads=np.c_[excitation, place])


class _EnergyError:
    """The work of the damper's force on the tracking error, as a fraction of the most energy yet put in.

    Both are smoothed first: the sensors' noise is in each, and its product would pile up while nothing moves.
    """

    def __init__(self, least_energy_j: float, dt_s: float) -> None:
        self._most_energy = least_energy_j
        self._dt = dt_s
        self._smoothing = 1 - math.exp(-_ENERGY_SMOOTHING_RAD_S * dt_s)
        self._energy = self._work = self._force = self._slip = 0.0

    def __call__(self, input_power_w: float, force_n: float, slip_m_s: float) -> float:
        self._force += self._smoothing * (force_n - self._force)
        self._slip += self._smoothing * (slip_m_s - self._slip)
        self._work += self._force * self._slip * self._dt
        self._energy += input_power_w * self._dt
        self._most_energy = max(self._most_energy, self._energy)
        return self._work / self._most_energy


class _Excitation(NamedTuple):
    """Of one tick."""

    load: float
    next_load: float
    ground: float = 0.0
    ground_velocity: float = 0.0
    ground_acceleration: float = 0.0
    pattern: Array | None = None
    """Where each floor has a force of its own: those, on the building's coordinates."""


_AT_REST = _Excitation(0.0, 0.0)


class Building:
    def __init__(self, plan: Plan, dt_s: float) -> None:
        hybrid = plan.test.hybrid
        rig = plan.rig
        damper = plan.rig.model()
        assert hybrid is not None
        system = computed_part(plan)
        self._size = system.size
        self._dt = dt_s
        self._count = hybrid.count
        self._integrator = Integrator(system, dt_s)
        self._integrator.prepare()
        self._place = system.to_floors[plan.floor - 1].tolist()
        self._load = system.loads[:, 0].tolist()
        direct = np.array_equal(system.to_floors, np.eye(system.size))
        self._to_floors = None if direct else system.to_floors
        self._by_force = plan.test.excitation.amplitude_n is not None
        self._sloshing_kg = damper.mass_kg * damper.force_coupling
        self._has_cell = rig.force is not None
        self._cell = TrackedAlike(dt_s)
        self._carried_kg = (
            damper.mass_kg - self._sloshing_kg * damper.coupling + (rig.force.tube_mass_kg if rig.force else 0)
        )
        model = rig.table_model() if hybrid.compensation else None
        self._compensator = Compensator(dt_s) if hybrid.compensation and not model else None
        self._feed_forward = FeedForward(model, system, self._place, dt_s) if model else None
        self._foreseen = deque([_AT_REST] * (self._feed_forward.ticks_ahead if self._feed_forward else 0))
        self._floor_forces = [
            (system.to_floors[floor - 1], Waveform(values)) for floor, values in plan.floor_forces().items()
        ]
        self._smoothing = 1 - math.exp(-_FORCE_SMOOTHING_RAD_S * dt_s)
        self._acceleration = 0.0
        self._ahead = self._now = self._last = 0.0
        flexibility = system.to_floors[plan.floor - 1] @ np.linalg.solve(system.stiffness, system.loads[:, 1])
        least_energy = 0.5 * (_LEAST_SWAY * rig.limits.table_stroke_m) ** 2 / float(flexibility)
        self._energy_error = _EnergyError(least_energy, dt_s)
        self._sway = 0.0
        self._most_error = hybrid.energy_error
        self._ended_s = 0.0
        self.has_let_go = False
        self.state: list[float] = [0.0] * (2 * system.size)
        self.row = BuildingRow(0.0, 0.0, 0.0, 0.0, [0.0] * len(system.to_floors))

    def tick(
        self,
        program: Program,
        time_s: float,
        readings: Readings,
        support: Support,
        liquid: LiquidObserver,
        *,
        on_time: bool,
    ) -> tuple[float, float]:
        """Step the building. Returns the floor's absolute position, and the command that puts the table there.

        A table that is making up for missed ticks is not `on_time`, and its lag then teaches the compensator nothing.
        """
        size = self._size
        place = self._place
        feed_forward = self._feed_forward
        excitation = self._excite(program, time_s)
        if feed_forward:  # The excitation waits in a queue, so that the table can be led by what is to come.
            if excitation.pattern is not None:
                feed_forward.unloaded.set_load(0, excitation.pattern)
            feed_forward.look_ahead(excitation.ground, excitation.load, excitation.next_load)
            self._foreseen.append(excitation)
            excitation = self._foreseen.popleft()
        load, next_load, ground, ground_velocity, ground_acceleration, pattern = excitation
        if pattern is not None:
            self._integrator.set_load(0, pattern)
            self._load = pattern.tolist()

        values = self._integrator.state.tolist()
        self.state = values[: 2 * size]
        velocities = values[size : 2 * size]
        self._sway = sum(map(mul, place, values))
        target = ground + self._sway
        velocity = ground_velocity + sum(map(mul, place, velocities))
        acceleration = ground_acceleration + sum(map(mul, place, values[2 * size :]))

        if not self._has_cell:
            force = -self._count * self._sloshing_kg * liquid.flow_rate
        else:
            force = self._count * (self._cell.update(readings.force) + self._carried_kg * support.acceleration)

        slip = 0.0 if program.done else support.velocity - velocity
        error = self._energy_error(load * sum(map(mul, self._load, velocities)), force, slip)
        floors = values[:size] if self._to_floors is None else (self._to_floors @ values[:size]).tolist()
        self.row = BuildingRow(
            ground_acceleration,
            (load if pattern is None else self._now) if self._by_force else 0.0,
            force,
            error,
            floors,
        )
        if not abs(error) <= self._most_error:
            raise Tripped(
                FaultKind.ENERGY_ERROR, f"the hybrid test's energy error has grown to {error:.0%} of the energy put in"
            )

        self._integrator.step(load, next_load, force, force)
        fading = 1.0
        if program.done:
            target, velocity, acceleration = self._let_go(target, velocity, acceleration)
            fading -= smooth_step(self._ended_s / _LETTING_GO_S)
        if feed_forward:
            learn = on_time and not program.done
            feed_forward.adaptation.adapt(target, velocity, acceleration, readings.table, learn=learn)
            return target, feed_forward.command(self.state, force, fading)
        self._acceleration += self._smoothing * (acceleration - self._acceleration)
        if self._compensator:
            return target, self._compensator(target, velocity, self._acceleration, readings.table, learn=on_time)
        return target, target

    def _reference(self, now: float) -> float:
        """The excitation as it reaches the building, against which a stepped sine measures its phase."""
        if not self._foreseen:
            return now
        return self._foreseen[0].load if self._by_force else self._foreseen[0].ground

    def _excite(self, program: Program, time_s: float) -> _Excitation:
        """The program runs two ticks ahead, so that its acceleration is known at both ends of the step."""
        dt = self._dt
        last = self._last
        now = self._now
        following = self._ahead
        ahead = program.step(time_s, self._sway, self._reference(now))
        self._last = now
        self._now = following
        self._ahead = ahead
        if self._floor_forces:
            pattern = sum(place * force.step(time_s + dt / 2, 0.0, 0.0) for place, force in self._floor_forces)
            return _Excitation(1.0, 1.0, pattern=np.asarray(pattern))
        if self._by_force:
            return _Excitation(now, following)
        load = (following - 2 * now + last) / dt**2
        return _Excitation(load, (ahead - 2 * following + now) / dt**2, now, (following - last) / (2 * dt), load)

    def _let_go(self, position: float, velocity: float, acceleration: float) -> tuple[float, float, float]:
        """The building may still sway when the test ends, so the table's target fades from its floor to the centre."""
        dt = self._dt
        self._ended_s = self._ended_s + self._dt
        self.has_let_go = self._ended_s > _LETTING_GO_S + 0.1
        before, share, after = (1 - smooth_step((self._ended_s + shift) / _LETTING_GO_S) for shift in (-dt, 0, dt))
        rate = (after - before) / (2 * dt)
        curve = (after - 2 * share + before) / dt**2
        return (
            share * position,
            share * velocity + rate * position,
            share * acceleration + 2 * rate * velocity + curve * position,
        )
