"""A lab's own drivers, around a model of a rig that shares no code with the product. It logs what it is sent.

In the test's process it runs on a virtual clock. In a command's processes it runs on the real one, and its outputs are
kept in the file that `log` names, since a real output holds its value too.
"""

import json
import random
import time
from collections import deque
from itertools import pairwise
from pathlib import Path

import numpy as np

from tlcd_lab import Device

STEP_S = 0.001


class Clock:
    """Stands in for the `time` module."""

    def __init__(self):
        self.now = 1.0

    def perf_counter(self):
        self.now += 1e-10
        return self.now

    def sleep(self, seconds):
        self.now += seconds


class World:
    """Wu's tube. `spoil` maps a device to a function of its true reading, and `broken` names outputs that raise."""

    def __init__(
        self, clock=time, *, start_m=0.0, noise_m=0.0005, width=1.15, length=2.3, lag_s=0.02, log=None, seed=0
    ):
        self.clock, self.noise_m, self.log = clock, noise_m, log and Path(log)
        self.width, self.length = width, length
        self.sent = {"table": [], "valve": []}
        self.spoil, self.broken, self.released = {}, set(), True
        self.on_read = lambda: None
        earlier = read_log(self.log) if self.log and self.log.exists() else self.sent
        self.command = self.table = earlier["table"][-1][1] if earlier["table"] else start_m
        self.valve_command = self.valve = earlier["valve"][-1][1] if earlier["valve"] else 0.5
        self.speed = self.level = self.flow = self.acceleration = 0.0
        self.time = clock.perf_counter()
        self.random = random.Random(seed)
        self._delayed = deque([self.command] * max(round(lag_s / STEP_S), 1))

    def advance(self):
        now = self.clock.perf_counter()
        while self.time + STEP_S / 2 < now:
            self.time += STEP_S
            self._delayed.append(self.command)
            self.acceleration = 200**2 * (self._delayed.popleft() - self.table) - 300 * self.speed
            self.speed += STEP_S * self.acceleration
            self.table += STEP_S * self.speed
            self.valve += max(min((self.valve_command - self.valve) / 30, 4 * STEP_S), -4 * STEP_S)
            loss = (2.1 * self.valve**0.1 - 0.6 * self.valve) ** 1.6 / (1 - self.valve) ** 2 / (2 * self.length)
            velocity = self.flow - self.width / self.length * self.speed
            self.flow -= STEP_S * (2 * 9.81 / self.length * self.level + loss * abs(velocity) * velocity)
            self.level += STEP_S * (self.flow - self.width / self.length * self.speed)

    def read(self, role):
        if role == "table":
            self.on_read()
        self.advance()
        noisy = self.level + self.random.gauss(0, self.noise_m)
        value = {"table": self.table, "level": noisy, "valve": self.valve, "button": float(self.released)}.get(role)
        value = self._load(role) if value is None else value
        return self.spoil[role](value) if role in self.spoil else value

    def _load(self, role):
        """The accelerometer, or the load cell under 51.75 kg of water."""
        coupling = self.width / self.length
        sloshing = -2 * 9.81 / self.length * self.level - coupling * self.acceleration
        return self.acceleration if role == "acceleration" else -51.75 * (self.acceleration + coupling * sloshing)

    def write(self, role, value):
        if role in self.broken:
            raise OSError("unplugged")
        self.advance()
        setattr(self, "command" if role == "table" else "valve_command", value)
        self.sent[role].append((self.clock.perf_counter(), value))
        if self.log:
            with self.log.open("a") as file:
                file.write(json.dumps([role, *self.sent[role][-1]]) + "\n")

    def commands(self, role="table"):
        return [value for _, value in self.sent[role]]


def read_log(path):
    sent = {"table": [], "valve": []}
    for line in Path(path).read_text().split("\n")[:-1] if Path(path).exists() else ():
        role, when, value = json.loads(line)
        sent[role].append((when, value))
    return sent


class Part(Device):
    """`fails_if` and `hangs_if` name files. While one exists, the device cannot be opened."""

    world = None

    def __init__(self, role, offset=0.0, fails_if="", hangs_if="", **settings):
        if fails_if and Path(fails_if).exists():
            raise OSError("no answer")
        if hangs_if and Path(hangs_if).exists():
            time.sleep(3600)
        Part.world = Part.world or World(**settings)
        self._role, self._offset = role, offset

    def read(self):
        return Part.world.read(self._role) + self._offset

    def write(self, value):
        Part.world.write(self._role, value)


def tables(table=None, valve=None, **settings):
    """For a rig file."""
    own = {"table": table or {}, "level": {}, "valve": valve or {}, "emergency_stop": {}}
    return {
        role: {
            "driver": f"{__name__}:Part",
            "options": {"role": role.replace("emergency_stop", "button"), **settings, **options},
        }
        for role, options in own.items()
    }


def virtual_world(patch, **settings):
    """`patch` is monkeypatch.setattr, or plain setattr."""
    from hil.loop import pacing

    world = World(Clock(), **settings)
    patch(pacing, "time", world.clock)
    patch(pacing, "SPIN_S", 0.0)
    patch(Part, "world", world)
    return world


def stall_every(world, every_s, stall_s):
    """The computer pauses in the middle of a tick."""
    due = [world.clock.now + every_s]

    def pause(value):
        if world.clock.now > due[0]:
            due[0] += every_s
            world.clock.sleep(stall_s)
        return value

    world.spoil["button"] = pause


def frequency_hz(sent):
    """From the upward crossings of the middle half of the commands, by the world's own clock."""
    middle = sent[len(sent) // 4 : 3 * len(sent) // 4]
    crossings = [t0 + (t1 - t0) * a / (a - b) for (t0, a), (t1, b) in pairwise(middle) if a < 0 <= b]
    return 1 / np.polyfit(range(len(crossings)), crossings, 1)[0]
