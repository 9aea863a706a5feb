"""The first day with hardware: what is attached, what it reads, and whether its signs and scales are right."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from drivers.lock import hold
from drivers.readings import Outputs
from drivers.station import Station
from formats.run_file import Run, read_run
from hil.control.events import TimingFigures
from hil.control.taking_over import agrees
from hil.loop.pacing import Pacer, Timing
from hil.loop.settling import ZEROED
from hil.loop.supervisor import hung_opening
from hil.procedures.operator import Operator
from hil.procedures.running import run_test
from hil.setup.channels import reading_channels
from hil.setup.definition import Test
from hil.setup.rig import Rig
from physics.errors import InputError
from physics.harmonic import steady_level
from physics.signals import fit_sine

_MOVE_M, _MOVE_CYCLES, _MOVE_OPENING = 0.005, 14, 0.6


_READING_PATIENCE_S = 60.0


def attached() -> dict[str, Any]:
    from drivers.ni.daq import list_devices
    from drivers.serial.port import list_ports

    try:
        return {"ni_devices": list_devices(), "serial_ports": list_ports()}
    except InputError as error:
        return {"ni_devices": [], "ni_problem": str(error), "serial_ports": list_ports()}


@dataclass(frozen=True)
class DeviceReading:
    device: str
    driver: str
    reading: float
    noise: float
    unit: str
    rate_hz: float


@dataclass(frozen=True)
class Heard:
    devices: list[DeviceReading]
    rate_hz: float
    timing: TimingFigures
    warnings: list[str]

    def zeros(self) -> dict[str, float]:
        """The readings that a test would take as zero."""
        return {each.device: each.reading for each in self.devices if each.device in ZEROED}


def _listen(rig: Rig, seconds: float, opening: Callable[[str], None]) -> Heard:
    with hold(rig, rig.source), closing(Station(rig, rig.loop.rate_hz, enable=False, opening=opening)) as station:
        station.begin_ticks()
        pacer = Pacer(station, fast=False)
        timing = Timing()
        rows = []
        counts = {role: device.readings_received() or 0 for role, device in station.devices.items()}
        started = time.perf_counter()
        while time.perf_counter() - started < seconds and not station.failures:
            lost = pacer.wait()
            began = time.perf_counter()
            rows.append(station.read().by_role(station.roles))
            station.write(Outputs())
            timing.add(time.perf_counter() - began, pacer.lateness_s, lost > 0)
        elapsed = time.perf_counter() - started
        if station.failures:
            raise InputError(station.failures[0].reason)
        devices = {}
        for role, channel in reading_channels(rig).items():
            values = np.array([row[role] for row in rows])
            if not np.isfinite(values).all():
                raise InputError(f"{role}: the reading is not a number (NaN). Check the sensor and its wiring")
            received = station.devices[role].readings_received()
            rate = station.rate_hz if received is None else (received - counts[role]) / elapsed
            driver = rig.devices()[role].driver
            devices[role] = DeviceReading(role, driver, float(values.mean()), float(values.std()), channel.unit, rate)
    figures = timing.summary()
    warnings = []
    if figures["missed"] > 0.01 * figures["ticks"]:
        warnings.append(f"this computer missed {figures['missed']} of {figures['ticks']} ticks. Lower loop.rate_hz")
    if not agrees(rig, "table", devices["table"].reading, 0.0):
        warnings.append(f"the table reads {devices['table'].reading:.4g} m. If it is centred, set table.offset_v")
    if devices["level"].rate_hz * rig.model().period_s < 20:
        warnings.append("the level sensor gives under 20 readings a cycle: too slow for a semi-active law")
    return Heard(list(devices.values()), station.rate_hz, figures, warnings)


def listen(rig: Rig, seconds: float = 2.0) -> Heard:
    """Open every device and read it at the loop's rate. No output is written, and the amplifier is not enabled.

    It is done in a thread that can be left behind, since a device may never answer.
    """
    rig.require_stated_level()
    news: SimpleQueue[str | Heard | Exception] = SimpleQueue()

    def work() -> None:
        try:
            news.put(_listen(rig, seconds, news.put))
        except Exception as error:
            news.put(error)

    threading.Thread(target=work, daemon=True).start()
    role = ""
    while True:
        try:
            found = news.get(timeout=rig.loop.open_timeout_s if role else seconds + _READING_PATIENCE_S)
        except Empty:
            raise InputError(hung_opening(rig, role) if role else "a device hangs when it is read") from None
        if isinstance(found, Exception):
            raise found
        if isinstance(found, Heard):
            return found
        role = found


def _judge(name: str, gain: float, tolerance: float, key: str) -> list[str]:
    if abs(gain) < 0.05:
        return [f"the {name} hardly moved. Check its wiring, its power and {key}"]
    found = [f"the {name} has the wrong sign. Reverse the sign of {key}"] if gain < 0 else []
    if abs(abs(gain) - 1) > tolerance:
        found.append(f"the {name} has the wrong scale: it reads {abs(gain):.3g} times what is expected. Check {key}")
    return found


def _diagnose(rig: Rig, run: Run, frequency_hz: float) -> dict[str, Any]:
    part = slice(int(4 / frequency_hz * run.rate_hz), int((_MOVE_CYCLES - 4) / frequency_hz * run.rate_hz))
    omega = math.tau * frequency_hz
    sent, table, level = (
        fit_sine(run["time"][part], run[n][part], omega)[1] for n in ("table_command", "table_position", "level")
    )
    table_sign = math.copysign(1, (table / sent).real)
    delay = -float(np.angle(table_sign * table / sent)) / omega
    # The liquid is judged against the command, so that a wrong table sensor is not blamed on the level's.
    absorber = rig.model().absorber(rig.orifice().head_loss(float(np.median(run["valve_command"]))))
    expected = complex(steady_level(absorber, np.array(omega), abs(sent))) * sent / abs(sent)
    gains = {
        "table_gain": table_sign * abs(table / sent),
        "level_gain": math.copysign(abs(level / expected), (level / expected).real),
    }
    findings = []
    if rig.table.kind == "position":
        findings += _judge("table", gains["table_gain"], 0.05, "table.scale_per_v or table.output_m_per_v")
    if not rig.frame:
        findings += _judge(
            "level", gains["level_gain"], 0.15, "the level's scale (or the table's, if that is wrong too)"
        )
    if rig.has_valve:
        command, position = run["valve_command"], run["valve_position"]
        before = int(np.argmax(command != command[0])) - 1
        gains["valve_gain"] = float((position[-1] - position[before]) / (command[-1] - command[before]))
        findings += _judge("valve", gains["valve_gain"], 0.1, "its open and shut settings")
    return {**gains, "table_delay_s": delay, "findings": findings}


def small_move(rig: Rig, out: Path, operator: Operator, *, fast: bool = False) -> dict[str, Any]:
    """Shake by 5 mm at twice the damper's frequency, where the head loss hardly matters, and nudge the valve."""
    frequency_hz = 2 / rig.model().period_s
    stroke, velocity, acceleration = rig.limits.of("table")
    omega = math.tau * frequency_hz
    amplitude = min(_MOVE_M, 0.1 * stroke, 0.2 * velocity / omega, 0.2 * acceleration / omega**2)
    low, high = rig.valve.blocking_range
    opening, nudge_s = low + _MOVE_OPENING * (high - low), (_MOVE_CYCLES - 4) / frequency_hz
    valve = {"blocking_ratio": opening, "schedule": [[nudge_s, low + 0.7 * (high - low)]] if rig.has_valve else []}
    excitation = {"amplitude_m": amplitude, "frequency_hz": frequency_hz, "duration_s": _MOVE_CYCLES / frequency_hz}
    tolerance = rig.table.centre_tolerance_m or rig.table.following_error_m
    # A wrong sign or scale is what is being looked for, so here it must not count as failing to follow.
    lenient = rig.model_copy(
        update={
            "table": rig.table.model_copy(update={"following_error_m": 5 * amplitude, "centre_tolerance_m": tolerance})
        }
    )
    test = Test.model_validate({"name": "check", "excitation": excitation, "valve": valve})
    result = run_test(lenient, test, out, fast=fast, operator=operator)
    about = {
        "run_file": str(result.run_file),
        "status": result.status,
        "reason": result.reason,
        "advice": result.advice,
    }
    if result.status != "completed":
        return {
            **about,
            "findings": [f"the move was stopped, which points to a wrong sign or scale: {result.reason}"],
        }
    return {**about, **_diagnose(rig, read_run(result.run_file), frequency_hz)}
