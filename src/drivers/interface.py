"""What the loop needs of a device."""

from physics.errors import InputError


class DeviceError(InputError):
    """A device cannot be opened. Nothing has moved, and the message gives the remedy."""


class DeviceFault(Exception):
    """A device failed while in use. The test stops."""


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


class Hub:
    """Hardware that several devices share, and that is read and written once a tick for all of them."""

    rate_hz: float | None = None
    """Set where the hub's own sample clock paces the loop."""

    def start(self) -> None:
        """Called once all its devices exist."""

    def begin_ticks(self) -> None:
        """Called just before the first tick: start clocks and watchdogs."""

    def wait(self) -> float:
        """Where the hub paces the loop: block until the next sample is in, and return the time lost in seconds."""
        raise NotImplementedError

    def commit(self) -> None:
        """After the devices are written."""

    def close(self) -> None:
        """Release the hardware."""
