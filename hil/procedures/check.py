"""The first day with hardware: what is attached, and what it reads."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from drivers.interface import Purpose
from drivers.lock import hold
from drivers.readings import Outputs
from drivers.serial.device import latency_remedy
from drivers.station import Station
from hil.control.events import TimingFigures
from hil.control.taking_over import agrees
from hil.loop.pacing import Pacer, Timing
from hil.loop.settling import ZEROED
from hil.loop.supervisor import hung_opening
from hil.setup.channels import reading_channels
from hil.setup.rig import Rig
from physics.errors import InputError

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

    longest_gap_s: float | None


@dataclass(frozen=True)
class Heard:
    devices: list[DeviceReading]
    rate_hz: float
    timing: TimingFigures
    warnings: list[str]

    def zeros(self) -> dict[str, float]:
        """The readings that a test would take as zero."""
        return {each.device: each.reading for each in self.devices if each.device in ZEROED}


def _gap_warnings(rig: Rig, devices: Iterable[DeviceReading]) -> list[str]:
    warnings = []
    for each in devices:
        stale_s = getattr(rig.devices().get(each.device), "stale_s", math.inf)
        gap_s = each.longest_gap_s or 0.0
        if gap_s > stale_s / 2 or gap_s > max(rig.model().period_s / 20, 5 / max(each.rate_hz, 1e-9)):
            warnings.append(
                f"{each.device}: its readings come with gaps of up to {gap_s:.2f} s, against a stale_s of {stale_s:g}. "
                + latency_remedy()
            )
    return warnings


def _listen(rig: Rig, seconds: float, opening: Callable[[str], None]) -> Heard:
    with (
        hold(rig, rig.source),
        closing(Station(rig, rig.loop.rate_hz, purpose=Purpose.READ, opening=opening)) as station,
    ):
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
            driver = rig.devices().get(role, rig.table).driver
            devices[role] = DeviceReading(
                role,
                driver,
                float(values.mean()),
                float(values.std()),
                channel.unit,
                rate,
                station.devices[role].longest_gap_s(),
            )
    figures = timing.summary()
    warnings = []
    if figures["missed"] > 0.01 * figures["ticks"]:
        warnings.append(f"this computer missed {figures['missed']} of {figures['ticks']} ticks. Lower loop.rate_hz")
    warnings += _gap_warnings(rig, devices.values())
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
