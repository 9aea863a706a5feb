"""The owner of the outputs, walked through its states by random faults."""

import random

import numpy as np
import pytest

from hil.control.faults import Fault, FaultKind, Severity
from hil.control.owner import Owner
from hil.control.shaker import State
from tests.lab import ROOT, make_rig

FAULTS = [
    Fault(FaultKind.STOP_ASKED, "asked"),
    Fault(FaultKind.LEVEL_LIMIT, "level", "level"),
    Fault(FaultKind.DEVICE_FAILED, "valve", "valve"),
    Fault(FaultKind.NOT_FOLLOWING, "astray", "table"),
    Fault(FaultKind.BAD_READING, "blind", "table"),
    Fault(FaultKind.DEVICE_FAILED, "button", "emergency_stop"),
    Fault(FaultKind.EMERGENCY_STOP, "pressed", "emergency_stop"),
]
RATE = 100


def walk(seed, rig):
    """Returns the states in which faults came, after checking every command."""
    rng = random.Random(seed)
    owner = Owner(rig, 1 / RATE)
    shaker = owner.shakers["table"]
    start = rng.choice((0.0, rng.uniform(-0.1, 0.1)))
    amplitude, omega = rng.uniform(0, 0.13), rng.uniform(1, 12)
    first = rng.choice((0, 3, rng.randrange(700)))
    ticks = np.cumsum(
        [first, *(rng.choice((0, 1, rng.randrange(40), rng.randrange(300))) for _ in range(rng.choice((1, 2))))]
    )
    due = list(zip(ticks, rng.sample(FAULTS, len(ticks)), strict=True))
    commands, met, driven, held_at = [], set(), 0, None
    for tick in range(ticks[-1] + 400):
        while due and due[0][0] == tick:
            met.add(shaker.state)
            owner.stop(fault := due.pop(0)[1])
            if fault.severity is Severity.EMERGENCY and held_at is None:
                held_at = shaker.limiter.position, abs(shaker.limiter.velocity)
        if shaker.state is State.UNKNOWN and tick == 2 and not owner.faults:
            owner.take_over({"table": start})
        elif shaker.state is State.CENTRED and tick > 250 and not (driven or owner.faults):
            owner.begin_driving()
        owner.set_valve(rng.random())
        if shaker.state is State.DRIVING:
            driven += 1
            shaker.follow(amplitude * np.sin(omega * driven / RATE))
            if driven == 200:
                owner.finish()
        else:
            owner.rest()
        if owner.outputs().table is not None:
            commands.append(owner.outputs().table)
    assert owner.is_still and owner.outputs().valve == 0.95
    if commands:
        assert commands[0] == start
        for order, limit in enumerate((0.1, 0.5, 10.0)):
            assert np.abs(np.diff([start, start, *commands], order)).max() * RATE**order <= limit * (1 + 1e-6)
    if commands and held_at:
        position, speed = held_at
        assert (
            shaker.state is State.HOLDING and abs(commands[-1] - position) <= speed**2 / 20 + 2 * speed / RATE + 1e-12
        )
    elif driven and owner.gravest.severity is Severity.STOP:
        assert commands[-1] == 0
    return met


def test_no_two_or_three_faults_make_a_step_or_send_a_held_table_home():
    rig = make_rig()
    assert set().union(*(walk(seed, rig) for seed in range(600))) == set(State)


def test_a_state_cannot_be_skipped():
    with pytest.raises(RuntimeError, match="unknown to driving"):
        Owner(make_rig(), 0.01).begin_driving()


def test_the_manual_lists_every_state_and_every_fault():
    page = (ROOT / "docs/hardware.md").read_text("utf-8")
    assert all(f"| `{each.value}` |" in page for each in (*State, *FaultKind))
