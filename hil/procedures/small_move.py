"""A small move that shows whether each sensor's sign and scale are right."""

import cmath
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.catalogue import TableSettings
from formats.run_file import Run, read_run
from hil.control.events import Stopped, events_in
from hil.control.faults import FaultKind
from hil.prediction.computed import plan_system
from hil.procedures.operator import Operator
from hil.procedures.remedies import remedies
from hil.procedures.running import run_test
from hil.review.analysis import between
from hil.setup.definition import Test
from hil.setup.plan import Plan, plan_of
from hil.setup.rig import Rig
from physics.harmonic import harmonic_response
from physics.signals import fit_sine

_MOVE_M = 0.005
_CYCLES = 14
_RAMP_CYCLES = 4
_OPENING = 0.6
_NUDGED = 0.7
_ANY_SCALE = math.inf
"""On a frame the response rests on the frame's stated frequency, so only the sign is judged."""


class _Sensor(NamedTuple):
    name: str
    channel: str
    expected: complex
    tolerance: float
    key: str


class _Judge:
    """Collects each device's gain, and what is wrong with it."""

    def __init__(self) -> None:
        self.gains: dict[str, float] = {}
        self.findings: list[str] = []
        self.wrong_scales: dict[str, bool] = {}

    def add(self, name: str, gain: float, tolerance: float, key: str) -> None:
        self.gains[name] = gain
        if abs(gain) < 0.05:
            self.findings.append(f"the {name} hardly moved. Check its wiring, its power and {key}")
            return
        if gain < 0:
            self.findings.append(f"the {name} has the wrong sign. Reverse the sign of {key}")
            self.wrong_scales[name] = False
        if abs(abs(gain) - 1) > tolerance:
            self.findings.append(
                f"the {name} has the wrong scale: it reads {abs(gain):.3g} times what is expected. Check {key}"
            )
            self.wrong_scales[name] = True


def _level_key(rig: Rig) -> str:
    if getattr(rig.level, "other_leg", None):
        return "the scales of both legs: with one reversed, they cancel"
    return "the level's scale (or the table's, if that is wrong too)"


def _sensors(plan: Plan, run: Run, table: complex, omega: float) -> Iterator[_Sensor]:
    """What each sensor on the table must read, for a table that moves so."""
    rig = plan.rig
    damper = rig.model()
    system = plan_system(plan, rig.orifice().head_loss(float(np.median(run["valve_command"]))))
    response = harmonic_response(system, np.array([omega]), -(omega**2) * abs(table), "base")
    level = complex(response.level_m[0, 0]) * table / abs(table)
    sway = complex(response.displacement_m[0, 0]) * table / abs(table) if rig.frame else 0j
    shaking = -(omega**2) * (table + sway)
    is_exact = rig.frame is None and rig.table.kind == "position"
    if rig.table.is_physical == rig.level.is_physical:
        yield _Sensor("level", "level", level, 0.15 if rig.frame is None else _ANY_SCALE, _level_key(rig))
    if rig.acceleration:
        yield _Sensor(
            "acceleration", "table_acceleration", -(omega**2) * table, 0.15 if is_exact else _ANY_SCALE, "its scale"
        )
    if rig.force:
        force = (
            -(damper.mass_kg + rig.force.tube_mass_kg) * shaking
            + damper.mass_kg * damper.force_coupling * omega**2 * level
        )
        yield _Sensor("force", "force", force, 0.2 if is_exact else _ANY_SCALE, "its scale, and force.tube_mass_kg")
    if rig.frame:
        by_acceleration = rig.frame.measures == "acceleration"
        yield _Sensor(
            "frame", f"frame_{rig.frame.measures}", shaking if by_acceleration else sway, _ANY_SCALE, "its scale"
        )


def _signed(ratio: complex) -> float:
    return math.copysign(abs(ratio), ratio.real)


def _diagnose(run: Run, frequency_hz: float) -> dict[str, Any]:
    plan = plan_of(run)
    rig = plan.rig
    omega = math.tau * frequency_hz
    part = between(run, _RAMP_CYCLES / frequency_hz, (_CYCLES - _RAMP_CYCLES) / frequency_hz)
    time = run.true_time()[part]

    def swing(channel: str) -> complex:
        return fit_sine(time, run[channel][part], omega)[1]

    sent = swing("table_command")
    follows = swing("table_position") / sent
    judge = _Judge()
    judge.gains["table"] = _signed(follows)
    delay = -cmath.phase(math.copysign(1, follows.real) * follows) / omega
    if rig.table.kind == "position":
        judge.add("table", _signed(follows), 0.05, "table.scale_per_v or table.output_m_per_v")
    # The others are judged against the command, so that a wrong table sensor is not blamed on them.
    moved = sent * cmath.exp(-1j * omega * delay) if rig.table.kind == "position" else swing("table_position")
    sensors = list(_sensors(plan, run, moved, omega))
    if rig.vertical:
        sensors.append(_Sensor("vertical", "vertical_position", swing("vertical_command"), 0.05, "its scales"))
    for sensor in sensors:
        judge.add(sensor.name, _signed(swing(sensor.channel) / sensor.expected), sensor.tolerance, sensor.key)
    if rig.has_valve:
        command = run["valve_command"]
        position = run["valve_position"]
        step = int(np.argmax(command != command[0]))
        steady = max(round(0.2 * run.rate_hz), 1)
        travel = position[-steady:].mean() - position[step - steady : step].mean()
        judge.add("valve", float(travel / (command[-1] - command[0])), 0.1, "its open and shut settings")
    return {
        **{f"{name}_gain": gain for name, gain in judge.gains.items()},
        "table_delay_s": delay,
        "findings": judge.findings,
        "remedies": remedies(rig, judge.gains, judge.wrong_scales),
    }


def _gentle_sine(rig: Rig, axis: str, frequency_hz: float) -> dict[str, float]:
    limits = rig.limits.of(axis)
    omega = math.tau * frequency_hz
    amplitude = min(
        _MOVE_M, 0.1 * limits.stroke_m, 0.2 * limits.velocity_m_s / omega, 0.2 * limits.acceleration_m_s2 / omega**2
    )
    return {"amplitude_m": amplitude, "frequency_hz": frequency_hz, "duration_s": _CYCLES / frequency_hz}


def _lenient(shaker: TableSettings, amplitude_m: float) -> TableSettings:
    """A wrong sign or scale is what is being looked for, so it must not count as failing to follow."""
    tolerance = shaker.centre_tolerance_m or shaker.following_error_m
    return shaker.model_copy(update={"following_error_m": 5 * amplitude_m, "centre_tolerance_m": tolerance})


def small_move(rig: Rig, out: Path, operator: Operator, *, fast: bool = False) -> dict[str, Any]:
    """Shake by 5 mm at twice the damper's frequency, where the head loss hardly matters, and nudge the valve."""
    frequency_hz = 2 / rig.model().period_s
    sines = {axis: _gentle_sine(rig, axis, frequency_hz) for axis in ("table", "vertical") if getattr(rig, axis)}
    low, high = rig.valve.blocking_range
    nudge = [(_CYCLES - _RAMP_CYCLES) / frequency_hz, low + _NUDGED * (high - low)]
    valve = {"blocking_ratio": low + _OPENING * (high - low), "schedule": [nudge] if rig.has_valve else []}
    lenient = {axis: _lenient(getattr(rig, axis), sine["amplitude_m"]) for axis, sine in sines.items()}
    test = Test.model_validate(
        {"name": "check", "excitation": sines["table"], "vertical": sines.get("vertical"), "valve": valve}
    )
    result = run_test(rig.model_copy(update=lenient), test, out, fast=fast, operator=operator)
    about = {
        "run_file": str(result.run_file),
        "status": result.status,
        "reason": result.reason,
        "advice": result.advice,
    }
    run = read_run(result.run_file)
    if result.status == "completed":
        return {**about, **_diagnose(run, frequency_hz)}
    faults = [stop.as_fault() for stop in events_in(run, Stopped)]
    hint = f". Check {_level_key(rig)}" if any(fault.kind is FaultKind.LEVEL_FROZEN for fault in faults) else ""
    finding = f"the move was stopped, which may mean a wrong sign or scale: {result.reason}{hint}"
    return {**about, "findings": [finding], "remedies": []}
