"""Volts to and from the rig's quantities."""

import math
from typing import Any

from nidaqmx import errors

from drivers.interface import Device, DeviceFault
from drivers.ni.daq import IEPE_RANGE_V, Daq
from drivers.ni.errors import explain
from drivers.ni.settings import AnalogInput, NiContact, NiLevel, NiTable, NiValve
from physics.lookup import smooth_lookup
from physics.valve import ValveMotion

_CURVE_MARGIN = 0.05
_NI_GRAVITY_M_S2 = 9.80665


class _Input(Device):
    def __init__(self, daq: Daq, key: str, analog: AnalogInput) -> None:
        self._daq, self._key, self._index = daq, key, daq.add_input(key, analog)
        self._scale, self._offset = analog.scale_per_v or _NI_GRAVITY_M_S2, analog.offset_v
        self._curve = smooth_lookup(analog.curve, _CURVE_MARGIN) if analog.curve else None
        self._unit = "g" if analog.iepe_mv_g else "V"
        most = 0.999 * (1000 * IEPE_RANGE_V / analog.iepe_mv_g if analog.iepe_mv_g else analog.range_v)
        self._low, self._high = analog.valid_v or (-most, most)
        if analog.curve:
            first, last = min(analog.curve)[0], max(analog.curve)[0]
            reach = _CURVE_MARGIN * (last - first)
            self._low, self._high = max(self._low, first - reach), min(self._high, last + reach)

    def read(self) -> float:
        volts = self._daq.inputs[self._index]
        if volts < self._low or volts > self._high:
            raise DeviceFault(
                f"{self._key}: the reading of {volts:.4g} {self._unit} is out of range "
                f"({self._low:.4g} to {self._high:.4g} {self._unit})"
            )
        return self._curve(volts) if self._curve else self._scale * (volts - self._offset)


class _TwoLegs(Device):
    """Half the difference of two legs, in which evaporation and common drift cancel."""

    def __init__(self, rising: Device, falling: Device) -> None:
        self._rising, self._falling = rising, falling

    def read(self) -> float:
        return (self._rising.read() - self._falling.read()) / 2


class _Shaker(_Input):
    def __init__(self, daq: Daq, key: str, table: NiTable) -> None:
        super().__init__(daq, key, table)
        self._most, self._m_per_v = table.output_range_v, table.output_m_per_v
        self._output = daq.add_output(key, table.output_channel, -self._most, self._most)

    def write(self, value: float) -> None:
        volts = value / self._m_per_v
        if not abs(volts) <= self._most * (1 + 1e-6):
            raise DeviceFault(f"{self._key}: a command of {volts:.3g} V is outside output_range_v")
        self._daq.outputs[self._output] = min(max(volts, -self._most), self._most)


class _Valve(Device):
    def __init__(self, daq: Daq, key: str, valve: NiValve) -> None:
        self._daq, self._settings = daq, valve
        self._output = daq.add_output(key, valve.output_channel, *sorted((valve.open_v, valve.shut_v)))
        self._feedback = _Input(daq, f"{key}.feedback", valve.feedback) if valve.feedback else None
        self._model: ValveMotion | None = None

    def read(self) -> float:
        if self._feedback:
            return self._feedback.read()
        return self._model.position if self._model else self._settings.safe_position

    def write(self, value: float) -> None:
        valve = self._settings
        self._daq.outputs[self._output] = valve.open_v + value * (valve.shut_v - valve.open_v)
        if self._model is None:
            dt = 1 / (self._daq.rate_hz or self._daq.wanted_rate_hz)
            self._model = ValveMotion(dt, valve.blocking_range, valve.stroke_time_s, valve.lag_s, 0.0)
            self._model.position = valve.safe_position
        if not self._feedback and not math.isnan(value):
            self._model.step(value)


class _Contact(Device):
    """1 while the emergency stop is released, 0 while it is pressed."""

    def __init__(self, daq: Daq, key: str, contact: NiContact) -> None:
        self._reader = daq.add_line(key, contact.line)

    def read(self) -> float:
        try:
            return float(self._reader.read_one_sample_one_line(0.1))
        except errors.Error as error:
            raise DeviceFault(f"emergency_stop: {explain(error)}") from None


def ni_device(daq: Daq, key: str, device: Any) -> Device:
    if isinstance(device, NiTable):
        return _Shaker(daq, key, device)
    if isinstance(device, NiValve):
        return _Valve(daq, key, device)
    if isinstance(device, NiContact):
        return _Contact(daq, key, device)
    if isinstance(device, NiLevel) and device.other_leg:
        return _TwoLegs(_Input(daq, key, device), _Input(daq, f"{key}.other_leg", device.other_leg))
    return _Input(daq, key, device)
