"""All of a rig's devices, opened together and then read and written as one."""

import math
from collections.abc import Sequence
from contextlib import suppress

from drivers.hardware import Hardware
from drivers.interface import Device, DeviceFault, Driver, Hub, Hubs

OUTPUTS = ("table", "valve", "vertical")


class Station:
    """`read` and `write` never raise. A failure sets `fault`, reads as NaN, and leaves the other devices working.

    `enable` is false where the rig is opened only to be read or made safe, so that its amplifier stays off.
    `only` names the devices to open, where not all are wanted. `noise_seed` varies a simulated rig's noise.
    """

    def __init__(
        self, hardware: Hardware, rate_hz: float, *, enable: bool = True, only: Sequence[str] = (), noise_seed: int = 0
    ) -> None:
        self.rate_hz, self.fault = rate_hz, ""
        self.devices: dict[str, Device] = {}
        self._clock: Hub | None = None
        self.free_running = not hardware.is_simulated
        """True where the rig moves on in real time, also while a tick is late."""
        self._hubs = list[Hub]()
        wanted = {role: device for role, device in hardware.devices().items() if role in only or not only}
        try:
            self._open(wanted, Hubs(hardware, rate_hz, enable, noise_seed, self._hubs))
        except BaseException:
            self.close()
            raise
        self.zeros = [0.0] * len(self.devices)
        self._readers = [(role, self.devices[role].read) for role in wanted]
        self._writers = [(role, self.devices[role].write) for role in OUTPUTS if role in self.devices]

    def _open(self, wanted: dict[str, Driver], hubs: Hubs) -> None:
        """The physical devices first, since the simulated ones must run at whatever rate their clock really gives."""
        for physical in (True, False):
            started = len(hubs.opened)
            for role, device in wanted.items():
                if device.is_physical == physical:
                    self.devices[role] = device.open(role, hubs)
            for hub in hubs.opened[started:]:
                hub.start()
                if hub.rate_hz:
                    self._clock = hub
                    self.rate_hz = hubs.rate_hz = hub.rate_hz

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
