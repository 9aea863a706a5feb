"""A tube with the effects of real water, written from their closed forms. Nothing here uses the package under test."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np


@dataclass(frozen=True)
class Tube:
    length: float = 2.3
    side: float = 0.15
    hysteresis: float = 0.3
    exponent: float = 0.15
    head_loss: float = 12.4
    """At a swing of half the side."""

    @property
    def omega(self):
        return math.sqrt(2 * 9.81 / self.length)

    @property
    def wall(self):
        return 4 / self.side * math.sqrt(1e-6 / (8 * self.omega))

    def meniscus(self, amplitude):
        return 0.072 * self.hysteresis * 4 / self.side / (math.pi * 1000 * 9.81 * amplitude)

    def head_loss_at(self, amplitude):
        return self.head_loss * (2 * amplitude / self.side) ** -self.exponent

    def damping_ratio(self, amplitude):
        plate = 4 * self.head_loss_at(amplitude) / (2 * self.length) * amplitude / (3 * math.pi)
        return self.wall + self.meniscus(amplitude) + plate

    @cache  # noqa: B019
    def decay(self, start, cycles=20, per_cycle=100):
        """By leapfrog, at 2,000 steps a cycle."""
        omega, dt = self.omega, math.tau / self.omega / 2000
        friction = math.pi / 2 * omega**2 * self.meniscus(1.0)
        level, velocity, levels = start, 0.0, []
        for _ in range(2000 * cycles):
            levels.append(level)
            loss = self.head_loss_at(math.hypot(level, velocity / omega) + 1e-9) / (2 * self.length)
            velocity -= dt * (omega**2 * level + (2 * self.wall * omega + loss * abs(velocity)) * velocity)
            velocity = math.copysign(max(abs(velocity) - dt * friction, 0.0), velocity)
            level += dt * velocity
        return np.arange(cycles * per_cycle) * math.tau / omega / per_cycle, np.array(levels[:: 2000 // per_cycle])


LARGE = Tube()
DESK = Tube(0.4, 0.02, 0.08)


def achieved_damping(time, table, level, omega, natural, coupling=0.5):
    """Of a steady sine, from the part of the table's push that is in phase with the liquid's velocity."""
    basis = np.c_[np.ones(len(time)), np.cos(omega * time), -np.sin(omega * time)]
    push, swing = (complex(*np.linalg.lstsq(basis, values)[0][1:]) for values in (table, level))
    return (coupling * omega**2 * push / swing).imag / (2 * natural * omega), abs(swing)
