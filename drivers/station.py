"""All of a rig's devices, opened together and then read and written as one."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from drivers.hardware import Hardware
from drivers.inertial import InertialTable
from drivers.interface import Device, DeviceFault, Driver, Hub, Hubs, Purpose
from drivers.readings import ROLES, Outputs, Readings

_EXTRA = slice(len(ROLES), None)


@dataclass(frozen=True)
class Failure:
    device: str
    """A role, or `clock` or `outputs` for hardware that several devices share."""
    error: Exception
    in_writing: bool = False

    @property
    def reason(self) -> str:
        if isinstance(self.error, DeviceFault):
            return str(self.error)
        return f"{self.device}: device lost: {type(self.error).__name__}: {self.error}"


@dataclass(frozen=True)
class StationTiming:
    """What a controller must know of how its devices keep time. See `Hub`."""

    rate_hz: float
    free_running: bool
    lead_ticks: int = 0
    valve_delay_s: float = 0.0


class Station:
    """`read` and `write` never raise. A failure joins `failures`, reads as NaN, and leaves the other devices working.

    `open_loop` names the outputs whose commands may be queued ahead.
    `only` names the devices to open, where not all are wanted. `opening` hears of each physical device before it is
    opened, and then of "". `noise_seed` varies a simulated rig's noise.
    """

    def __init__(
        self,
        hardware: Hardware,
        rate_hz: float,
        *,
        purpose: Purpose = Purpose.TEST,
        open_loop: Collection[str] = (),
        only: Sequence[str] = (),
        noise_seed: int = 0,
        opening: Callable[[str], None] = lambda _: None,
    ) -> None:
        wanted = {role: device for role, device in hardware.devices().items() if role in only or not only}
        self.rate_hz = rate_hz
        self.roles = list(wanted)
        self.devices: dict[str, Device] = {}
        self.failures: list[Failure] = []
        self.free_running = not hardware.is_simulated
        """True where the rig moves on in real time, also while a tick is late."""
        self._clock: Hub | None = None
        self._hubs: list[Hub] = []
        hubs = Hubs(hardware, rate_hz, purpose, open_loop, noise_seed, self._hubs)
        try:
            # The physical devices first, since the simulated ones must run at whatever rate their clock really gives.
            self._open({role: device for role, device in wanted.items() if device.is_physical}, hubs, opening)
            opening("")
            self._open(
                {role: device for role, device in wanted.items() if not device.is_physical}, hubs, lambda _: None
            )
        except BaseException:
            self.close()
            raise
        self._inertial: InertialTable | None = None
        if hardware.is_inertial and "table" in wanted:
            self.devices["table"] = self._inertial = InertialTable(
                self.devices["table"], hardware.lowest_table_hz, 1 / self.rate_hz
            )
            self.devices["acceleration"] = self._inertial.accelerometer
            self.roles.append("acceleration")
        self.set_zeros({})
        self._writers = [
            (role, place, self.devices[role].write)
            for place, role in enumerate(Outputs._fields)
            if role in wanted and not hardware.is_read_only(role)
        ]

    def _open(self, wanted: dict[str, Driver], hubs: Hubs, opening: Callable[[str], None]) -> None:
        started = len(hubs.opened)
        for role, device in wanted.items():
            opening(role)
            self.devices[role] = device.open(role, hubs)
        for hub in hubs.opened[started:]:
            hub.start()
            if hub.rate_hz:
                self._clock = hub
                self.rate_hz = hubs.rate_hz = hub.rate_hz

    @property
    def timing(self) -> StationTiming:
        lead_ticks = max((hub.lead_ticks for hub in self._hubs), default=0)
        valve_delay_s = max((hub.valve_delay_s for hub in self._hubs), default=0.0)
        return StationTiming(self.rate_hz, self.free_running, lead_ticks, valve_delay_s)

    @property
    def warnings(self) -> list[str]:
        return [warning for hub in self._hubs for warning in hub.warnings]

    def disable(self) -> bool:
        return any([hub.disable() for hub in self._hubs])  # noqa: C419 (every hub is to be asked)

    def set_zeros(self, zeros: Mapping[str, float]) -> None:
        if self._inertial:
            self._inertial.zero = zeros.get("acceleration")
        extra = [role for role in self.roles if role not in ROLES]
        places = [*ROLES, *extra]
        self._at_rest: list[Any] = [*Readings()[: len(ROLES)], *[0.0] * len(extra)]
        self._readers = [
            (role, places.index(role), self.devices[role].read, zeros.get(role, 0.0)) for role in self.roles
        ]

    def begin_ticks(self) -> None:
        for hub in self._hubs:
            hub.begin_ticks()

    def wait(self) -> float | None:
        """Block on the hardware's clock, and return the time lost. None where there is no such clock, or it failed."""
        try:
            return self._clock.wait() if self._clock else None
        except Exception as error:
            self.failures.append(Failure("clock", error))
            self._clock = None
            return None

    def pass_time(self, lost_s: float) -> None:
        if self._inertial and self.free_running:
            self._inertial.pass_time(lost_s)
        for hub in self._hubs if self.free_running else ():
            hub.pass_time(lost_s)

    def read(self) -> Readings:
        values = self._at_rest.copy()
        for role, place, read, zero in self._readers:
            try:
                values[place] = float(read()) - zero
            except Exception as error:
                self.failures.append(Failure(role, error))
                values[place] = math.nan
        values[_EXTRA] = (tuple(values[_EXTRA]),)
        return tuple.__new__(Readings, values)

    def write(self, outputs: Outputs) -> None:
        for role, place, write in self._writers:
            if (command := outputs[place]) is not None:
                try:
                    write(command)
                except Exception as error:
                    self.failures.append(Failure(role, error, in_writing=True))
        for hub in self._hubs:
            try:
                hub.commit()
            except Exception as error:
                self.failures.append(Failure("outputs", error, in_writing=True))

    def close(self) -> None:
        parts: list[tuple[str, Hub | Device]] = [*(("outputs", hub) for hub in self._hubs), *self.devices.items()]
        for role, part in parts:
            try:
                part.close()
            except Exception as error:  # One lost device must not keep the others open.
                self.failures.append(Failure(role, error))
