"""A serial device whose exchanges run in a thread. The tick only takes its newest value."""

import math
import threading
import time
from contextlib import suppress
from typing import Any, cast

import serial

from drivers.interface import Device, DeviceError, DeviceFault
from drivers.serial.settings import SerialPort

FIRST_READING_S = 4.0
"""An Arduino resets when its port opens, and is silent for up to about three seconds."""

_POLL_S = 0.002


def list_ports() -> list[dict[str, str]]:
    from serial.tools.list_ports import comports

    return [{"port": port.device, "description": port.description} for port in comports()]


def _open(key: str, name: str, baud: int) -> serial.SerialBase:
    try:
        port = serial.serial_for_url(name, baudrate=baud, timeout=_POLL_S, write_timeout=0.2, exclusive=True)
    except (OSError, ValueError) as error:
        text = str(error).lower()
        remedy = "Check the name: `tlcd-lab check` lists the ports that are present"
        if any(word in text for word in ("busy", "lock", "access is denied")):
            remedy = "The port is busy. Close the program that has it, such as a serial monitor"
        elif "permission" in text:
            remedy = "Add your user to the dialout group, and log in again"
        raise DeviceError(f"{key}.port = {name!r}: cannot be opened ({error}). {remedy}") from None
    with suppress(AttributeError, NotImplementedError, ValueError):  # Only some Linux adapters have it.
        cast(Any, port).set_low_latency_mode(True)
    return port


class SerialDevice(Device):
    """Subclasses give `_begin`, `_exchange` and `_end`, and hand each value to `_publish`."""

    def __init__(self, key: str, settings: SerialPort, baud: int) -> None:
        self._key, self._stale_s = key, settings.stale_s
        self._value, self._received_at, self._count = math.nan, -math.inf, 0
        self._failure, self._closing = "", False
        self._port = _open(key, settings.port, baud)
        self._ready = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        if not self._ready.wait(FIRST_READING_S) or self._failure:
            self.close()
            cause = self._failure or f"no reading came within {FIRST_READING_S:g} s"
            raise DeviceError(f"{key}.port = {settings.port!r}: {cause}. Check its power, wiring, baud and settings")

    def _begin(self) -> None:
        """Configure the device."""

    def _exchange(self) -> None:
        """Do a few milliseconds of talking."""
        raise NotImplementedError

    def _end(self) -> None:
        """Leave the device as it should stay."""

    def _receive(self) -> bytes:
        return bytes(self._port.read(4096))

    def _publish(self, value: float, count: int = 1) -> None:
        self._value, self._received_at = value, time.monotonic()
        self._count += count
        self._ready.set()

    def _serve(self) -> None:
        try:
            self._begin()
            while not self._closing:
                self._exchange()
        except Exception as error:  # A lost port raises OSError, or termios.error, which is not one.
            self._failure = str(error) if isinstance(error, DeviceFault) else f"device lost ({error})"
            self._ready.set()
        with suppress(Exception):
            self._end()

    def read(self) -> float:
        if self._failure:
            raise DeviceFault(f"{self._key}: {self._failure}")
        if time.monotonic() - self._received_at > self._stale_s:
            raise DeviceFault(f"{self._key}: the reading is stale: nothing came for {self._stale_s:g} s")
        return self._value

    def readings_received(self) -> int:
        return self._count

    def close(self) -> None:
        self._closing = True
        self._thread.join(2.0)
        self._port.close()
