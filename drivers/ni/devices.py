"""Volts to and from the rig's quantities."""

import math
from typing import Any

from nidaqmx import errors

from drivers.hardware import Hardware
from drivers.interface import Device, DeviceError, DeviceFault
from drivers.ni.capabilities import product_of
from drivers.ni.daq import Daq
from drivers.ni.errors import explain
from drivers.ni.outputs import Output
from drivers.ni.settings import AnalogInput, NiContact, NiLevel, NiTable, NiValve
from physics.lookup import smooth_lookup
from physics.valve import ValveMotion

_CURVE_MARGIN = 0.05
_NI_GRAVITY_M_S2 = 9.80665


class _Input(Device):
    def __init__(self, daq: Daq, key: str, analog: AnalogInput) -> None:
        self._key = key
        self._index = daq.add_input(key, analog)
        self._values = daq.inputs.values
        self._scale = analog.scale_per_v or _NI_GRAVITY_M_S2
        self._offset = analog.offset_v
        self._curve = smooth_lookup(analog.curve, _CURVE_MARGIN).at if analog.curve else None
        self._unit = "g" if analog.iepe_mv_g else "V"
        most = 0.999 * daq.inputs.channels[self._index].most
        low, high = analog.valid_v or (-most, most)
        self._low = max(low, -most)
        self._high = min(high, most)
        if analog.curve:
            first = min(analog.curve)[0]
            last = max(analog.curve)[0]
            reach = _CURVE_MARGIN * (last - first)
            self._low = max(self._low, first - reach)
            self._high = min(self._high, last + reach)

    def read(self) -> float:
        volts = self._values[self._index]
        if volts < self._low or volts > self._high:
            raise DeviceFault(
                f"{self._key}: the reading of {volts:.4g} {self._unit} is out of range "
                f"({self._low:.4g} to {self._high:.4g} {self._unit})"
            )
        return self._curve(volts) if self._curve else self._scale * (volts - self._offset)


class _TwoLegs(Device):
    """Half the difference of two legs, in which evaporation and common drift cancel."""

    def __init__(self, rising: Device, falling: Device) -> None:
        self._rising = rising
        self._falling = falling

    def read(self) -> float:
        return (self._rising.read() - self._falling.read()) / 2


def _require_reach(output: Output, needed_v: tuple[float, float], what: str, remedy: str) -> None:
    low, high = output.range_v
    if needed_v[0] < low - 1e-9 or needed_v[1] > high + 1e-9:
        raise DeviceError(
            f"{output.key}.output_channel: "
            f"{output.channel} of the {product_of(output.channel)} gives {low:g} to {high:g} V, "
            f"and {what} needs {needed_v[0]:.3g} to {needed_v[1]:.3g} V. {remedy}"
        )


class _Shaker(_Input):
    def __init__(self, daq: Daq, key: str, table: NiTable, stroke_m: float) -> None:
        super().__init__(daq, key, table)
        assert table.output_m_per_v is not None
        self._m_per_v = table.output_m_per_v
        self._centre_v = table.output_offset_v
        reach_v = stroke_m / abs(self._m_per_v)
        self._lowest_v = self._centre_v - reach_v
        self._highest_v = self._centre_v + reach_v
        self._output = daq.add_output(key, table.output_channel, (self._lowest_v, self._highest_v))
        remedy = f"Lower limits.{key}_stroke_m, or use a level shifter and state its {key}.output_offset_v"
        _require_reach(self._output, (self._lowest_v, self._highest_v), "the stroke", remedy)

    def write(self, value: float) -> None:
        volts = self._centre_v + value / self._m_per_v
        if not self._lowest_v - 1e-6 <= volts <= self._highest_v + 1e-6:
            raise DeviceFault(f"{self._key}: a command of {volts:.3g} V is outside the stroke")
        low, high = self._output.range_v
        self._output.volts = low if volts < low else high if volts > high else volts


class _Valve(Device):
    def __init__(self, daq: Daq, key: str, valve: NiValve) -> None:
        self._daq = daq
        self._settings = valve
        low, high = sorted(self._volts(ratio) for ratio in valve.blocking_range)
        self._output = daq.add_output(key, valve.output_channel, (low, high))
        _require_reach(self._output, (low, high), "the valve", "State its open_v and shut_v, or add an amplifier")
        self._feedback = _Input(daq, f"{key}.feedback", valve.feedback) if valve.feedback else None
        self._model: ValveMotion | None = None

    def _volts(self, blocking_ratio: float) -> float:
        return self._settings.open_v + blocking_ratio * (self._settings.shut_v - self._settings.open_v)

    def read(self) -> float:
        if self._feedback:
            return self._feedback.read()
        return self._model.position if self._model else self._settings.safe_position

    def write(self, value: float) -> None:
        valve = self._settings
        low, high = self._output.range_v
        self._output.volts = min(max(self._volts(value), low), high)
        if self._model is None:
            dt = 1 / (self._daq.rate_hz or self._daq.wanted_rate_hz)
            self._model = ValveMotion(dt, valve.blocking_range, valve.stroke_time_s, valve.lag_s, 0.0)
            self._model.position = valve.safe_position
        if not self._feedback and not math.isnan(value):
            self._model.step(value)


class _Contact(Device):
    """1 while the line is high, as it is while the emergency stop is released."""

    def __init__(self, daq: Daq, key: str, contact: NiContact) -> None:
        self._key = key
        self._reader = daq.add_line(key, contact.line)

    def read(self) -> float:
        try:
            return float(self._reader.read_one_sample_one_line(0.1))
        except errors.Error as error:
            raise DeviceFault(f"{self._key}: {explain(error)}") from None


def ni_device(daq: Daq, key: str, device: Any, hardware: Hardware) -> Device:
    if isinstance(device, NiTable) and device.kind != "external":
        return _Shaker(daq, key, device, hardware.limits.of(key).stroke_m)
    if isinstance(device, NiValve):
        return _Valve(daq, key, device)
    if isinstance(device, NiContact):
        return _Contact(daq, key, device)
    if isinstance(device, NiLevel) and device.other_leg:
        return _TwoLegs(_Input(daq, key, device), _Input(daq, f"{key}.other_leg", device.other_leg))
    return _Input(daq, key, device)
