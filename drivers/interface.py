"""What the loop needs of a device."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, ClassVar, TypeVar

from formats.settings import Section
from physics.errors import InputError

if TYPE_CHECKING:
    from drivers.hardware import Hardware


class DeviceError(InputError):
    """A device cannot be opened. Nothing has moved, and the message gives the remedy."""


class DeviceFault(Exception):
    """A device failed while in use. The test stops."""


class OutputsDisabled(DeviceFault):
    """The hardware has switched the amplifier off by itself."""


class Device:
    """One signal in SI units. Neither method may wait, and either may raise to stop the test."""

    def read(self) -> float:
        """The newest measurement: a level, a position, a blocking ratio, a force."""
        raise NotImplementedError

    def write(self, value: float) -> None:
        """Command a table's position or a valve's blocking ratio. Sensors do not need it."""
        raise NotImplementedError

    def close(self) -> None:
        """Release the device. An output keeps its last value."""

    def readings_received(self) -> int | None:
        """A running count, for a device that delivers at a rate of its own."""
        return None

    def longest_gap_s(self) -> float | None:
        """The longest time between two deliveries, for such a device."""
        return None


class Hub:
    """Hardware that several devices share, and that is read and written once a tick for all of them."""

    rate_hz: float | None = None
    """Set where the hub's own sample clock paces the loop."""

    lead_ticks = 0
    """A shaker's command leaves the hardware this many ticks after it is written."""
    valve_delay_s = 0.0
    """What the hardware adds between the liquid's motion and a command that answers it."""
    warnings: Sequence[str] = ()

    def start(self) -> None:
        """Called once all its devices exist."""

    def begin_ticks(self) -> None:
        """Called just before the first tick: start clocks and watchdogs."""

    def wait(self) -> float:
        """Where the hub paces the loop: block until the next sample is in, and return the time lost in seconds."""
        raise NotImplementedError

    def commit(self) -> None:
        """After the devices are written."""

    def pass_time(self, lost_s: float) -> None:
        """No tick ran for this long. Real hardware has moved on by itself."""

    def close(self) -> None:
        """Release the hardware."""

    def disable(self) -> bool:
        """Switch the shaker's amplifier off, where the hardware can. Returns whether it did."""
        return False


class Driver(Section):
    """The table of a rig file that describes one device, and knows how to open it."""

    is_physical: ClassVar[bool] = True
    driver: str

    def open(self, role: str, hubs: "Hubs") -> Device:
        """Import the vendor's library here, so that a rig without it never loads it."""
        raise NotImplementedError

    def resources(self) -> set[str]:
        """The names of what only one run may use at a time."""
        return set()

    def output_name(self) -> str:
        """What tells this device's output from any other, so that its last command can be kept on record."""
        return self.driver


H = TypeVar("H", bound=Hub)


class Purpose(Enum):
    TEST = "test"
    READ = "read"
    """Nothing is written, and the amplifier stays off."""
    RESCUE = "rescue"
    """Outputs are written, and the amplifier is not switched on."""


@dataclass
class Hubs:
    """What a device may know as it opens, and the shared hardware that has been opened so far."""

    hardware: "Hardware"
    rate_hz: float
    purpose: Purpose
    open_loop: Collection[str]
    """The outputs whose commands do not answer the readings, and so may be queued ahead."""
    noise_seed: int
    opened: list[Hub] = field(default_factory=list)

    def shared(self, kind: type[H], create: Callable[[], H]) -> H:
        for hub in self.opened:
            if isinstance(hub, kind):
                return hub
        hub = create()
        self.opened.append(hub)
        return hub
