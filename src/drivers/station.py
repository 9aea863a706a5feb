"""All of a rig's devices, opened together and then read and written as one."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from drivers import plugin, settings
from drivers.hardware import Hardware
from drivers.interface import Device, DeviceError, DeviceFault, Hub

if TYPE_CHECKING:
    from drivers.ni.daq import Daq
    from drivers.simulated.rig import SimulatedRig

OUTPUTS = ("table", "valve", "vertical")


class _Plate(Device):
    """A fixed orifice: it is wherever the test says that it is."""

    def __init__(self) -> None:
        self._blocking_ratio = 0.0

    def read(self) -> float:
        return self._blocking_ratio

    def write(self, value: float) -> None:
        self._blocking_ratio = value


class Station:
    """`read` and `write` never raise. A failure sets `fault`, reads as NaN, and leaves the other devices working.

    `enable` is false where the rig is opened only to be read or made safe, so that its amplifier stays off.
    `only` names the devices to open, where not all are wanted. `occasion` varies a simulated rig's noise.
    """

    def __init__(
        self, hardware: Hardware, rate_hz: float, *, enable: bool = True, only: Sequence[str] = (), occasion: int = 0
    ) -> None:
        self.rate_hz, self.fault = rate_hz, ""
        self.devices: dict[str, Device] = {}
        self._clock: Hub | None = None
        self.free_running = not hardware.is_simulated
        """True where the rig moves on in real time, also while a tick is late."""
        self._hardware, self._hubs = hardware, list[Hub]()
        self._daq: Daq | None = None
        self._simulated: SimulatedRig | None = None
        wanted = {role: device for role, device in hardware.devices().items() if role in only or not only}
        try:
            self._open(wanted, enable, occasion)
        except BaseException:
            self.close()
            raise
        self.zeros = [0.0] * len(self.devices)
        self._readers = [(role, self.devices[role].read) for role in wanted]
        self._writers = [(role, self.devices[role].write) for role in OUTPUTS if role in self.devices]

    def _open(self, wanted: dict[str, Any], enable: bool, occasion: int) -> None:
        if on_daq := {role: device for role, device in wanted.items() if device.driver == "ni"}:
            from drivers.ni.daq import Daq
            from drivers.ni.devices import ni_device

            self._daq = Daq(self._hardware.ni, self.rate_hz, enable=enable)
            self._hubs.append(self._daq)
            self.devices |= {role: ni_device(self._daq, role, device) for role, device in on_daq.items()}
            self._daq.start()
            if self._daq.rate_hz:
                self._clock, self.rate_hz = self._daq, self._daq.rate_hz
        if any(device.driver == "simulated" for device in wanted.values()):
            from drivers.simulated.rig import SimulatedRig

            self._simulated = SimulatedRig(self._hardware, self.rate_hz, occasion)
            self._hubs.append(self._simulated)
        for role, device in wanted.items():
            if role not in self.devices:
                self.devices[role] = self._device(role, device)

    def _device(self, role: str, device: Any) -> Device:
        if self._simulated and device.driver in ("simulated", "none"):
            return self._simulated.device(role)
        if isinstance(device, settings.Plates):
            return _Plate()
        if isinstance(device, settings.Custom):
            own = plugin.build(device.driver, f"{role}.driver", **device.options)
            if not isinstance(own, Device):
                raise DeviceError(f"{role}.driver: {device.driver} must be a subclass of tlcd_lab.Device")
            return own
        from drivers.serial.dynamixel import DynamixelValve
        from drivers.serial.optoncdt import OptoNcdt
        from drivers.serial.text import TextSensor

        return {"optoncdt": OptoNcdt, "text": TextSensor, "dynamixel": DynamixelValve}[device.driver](role, device)

    def _failed(self, role: str, error: Exception) -> None:
        text = str(error) if isinstance(error, DeviceFault) else f"{role}: device lost: {type(error).__name__}: {error}"
        self.fault = self.fault or text

    def begin_ticks(self) -> None:
        for hub in self._hubs:
            hub.begin_ticks()

    def wait(self) -> float | None:
        """Block on the hardware's clock, and return the time lost. None where there is no such clock, or it failed."""
        try:
            return self._clock.wait() if self._clock else None
        except Exception as error:
            self._failed("clock", error)
            self._clock = None
            return None

    def read(self) -> list[float]:
        """One value for each of `Hardware.devices`, less its zero."""
        values = []
        for (role, read), zero in zip(self._readers, self.zeros, strict=True):
            try:
                values.append(float(read()) - zero)
            except Exception as error:
                self._failed(role, error)
                values.append(math.nan)
        return values

    def write(self, commands: Sequence[float]) -> None:
        """One command for each of `OUTPUTS` that the rig has."""
        for (role, write), command in zip(self._writers, commands, strict=False):
            try:
                write(command)
            except Exception as error:
                self._failed(role, error)
        for hub in self._hubs:
            try:
                hub.commit()
            except Exception as error:
                self._failed("outputs", error)

    def close(self) -> None:
        parts: list[Hub | Device] = [*self._hubs, *self.devices.values()]
        for part in parts:
            with suppress(Exception):  # One lost device must not keep the others open.
                part.close()
