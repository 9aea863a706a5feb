"""The steps that take a rig from nothing to ready: what is connected, live readings, and a jog."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from drivers.interface import Purpose
from drivers.lock import hold
from drivers.readings import Outputs
from drivers.station import Station
from hil.loop.pacing import Pacer
from hil.procedures.operator import Operator
from hil.setup.definition import Test
from hil.setup.plan import WAVEFORM_DT_S, Plan, make_plan
from hil.setup.rig import Rig
from physics.errors import InputError
from physics.signals import fade

_NI_LISTS = {
    "channel": "ai_physical_chans",
    "output_channel": "ao_physical_chans",
    "line": "di_lines",
    "enable_line": "do_lines",
}
CONNECTED_KEYS = ("port", *_NI_LISTS)
_WATCHING_HZ = 50.0
_SHOWING_S = 0.25
_JOG_CYCLES = 2.0
_JOG_HOLD_S = 3.0


def connected(key: str) -> list[str]:
    """What could be written for one of `CONNECTED_KEYS`."""
    if key == "port":
        from drivers.serial.port import list_ports

        return sorted(port["port"] for port in list_ports())
    from nidaqmx.errors import Error
    from nidaqmx.system import System

    try:
        return [name for device in System.local().devices for name in getattr(device, _NI_LISTS[key]).channel_names]
    except Error:  # NI-DAQmx is not installed.
        return []


def watch_readings(rig: Rig, operator: Operator, show: Callable[[dict[str, float]], None]) -> None:
    """Until the operator stops it: each device's mean, four times a second. Nothing is written."""
    rig.require_stated_level()
    with hold(rig, rig.source), closing(Station(rig, _WATCHING_HZ, purpose=Purpose.READ)) as station:
        station.begin_ticks()
        pacer = Pacer(station, fast=False)
        while not operator.stop_reason:
            rows = []
            until = time.monotonic() + _SHOWING_S
            while time.monotonic() < until:
                pacer.wait()
                rows.append(station.read().by_role(station.roles))
                station.write(Outputs())
            if station.failures:
                raise InputError(station.failures[0].reason)
            show({role: float(np.mean([row[role] for row in rows])) for role in station.roles})


def jog_plan(rig: Rig, position_m: float, blocking_ratio: float) -> Plan:
    """Slowly there, a short hold, and back. It is a test like any other, so every limit and check applies."""
    if rig.table.kind != "position" or rig.is_inertial:
        raise InputError("only a position servo that we drive, with a position sensor, can be jogged")
    ramp = round(
        max(_JOG_CYCLES * rig.model().period_s, 8 * abs(position_m) / rig.limits.table_velocity_m_s) / WAVEFORM_DT_S
    )
    samples = 2 * ramp + round(_JOG_HOLD_S / WAVEFORM_DT_S)
    excitation = {"kind": "random", "amplitude_m": abs(position_m), "duration_s": samples * WAVEFORM_DT_S}
    test = Test.model_validate({"name": "jog", "excitation": excitation, "valve": {"blocking_ratio": blocking_ratio}})
    return replace(make_plan(rig, test), waveforms={"target": position_m * fade(samples, ramp, ramp)})
