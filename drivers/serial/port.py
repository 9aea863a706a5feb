"""A serial port, and the conversation that a kind of device holds on it."""

import logging
import sys
from contextlib import suppress
from typing import Any, cast

import serial

from drivers.interface import DeviceFault
from drivers.serial.mailbox import Mailbox

_POLL_S = 0.002


def list_ports() -> list[dict[str, str]]:
    """Empty where the system cannot list them, as under Wine. A port can still be opened by its name."""
    try:
        from serial.tools.list_ports import comports

        return [{"port": port.device, "description": port.description} for port in comports()]
    except (OSError, AttributeError):
        logging.getLogger("tlcd_lab.serial").warning("the serial ports cannot be listed", exc_info=True)
        return []


def open_port(name: str, baud: int) -> serial.SerialBase:
    try:
        port = serial.serial_for_url(name, baudrate=baud, timeout=_POLL_S, write_timeout=0.2, exclusive=True)
    except (OSError, ValueError) as error:
        text = str(error).lower()
        remedy = "Check the name: `tlcd-lab check` lists the ports that are present"
        is_denied = "permission" in text or "access is denied" in text
        if "busy" in text or "lock" in text or (is_denied and sys.platform == "win32"):
            remedy = "The port is busy. Close the program that has it, such as a serial monitor"
        elif is_denied:
            remedy = "Add your user to the dialout group, and log in again"
        raise DeviceFault(f"cannot be opened ({error}). {remedy}") from None
    with suppress(AttributeError, NotImplementedError, ValueError):  # Only some Linux adapters have it.
        cast(Any, port).set_low_latency_mode(True)
    with suppress(AttributeError, OSError):  # Windows' usual buffer holds a third of a second of a fast stream.
        cast(Any, port).set_buffer_size(rx_size=2**16)
    return port


class Conversation:
    """Subclasses give `exchange`, and hand each value to the mailbox. Any of their methods may raise."""

    port: serial.SerialBase
    recovers = False
    """Whether to go on trying after a failure, as an output must, to be made safe."""

    def __init__(self, mailbox: Mailbox) -> None:
        self.mailbox = mailbox

    def receive(self) -> bytes:
        return bytes(self.port.read(4096))

    def begin(self) -> None:
        """Configure the device."""

    def exchange(self) -> None:
        """Do a few milliseconds of talking."""
        raise NotImplementedError

    def abandon(self) -> None:
        """The loop was lost, and nobody else will make the device safe."""

    def is_finished(self) -> bool:
        """Once the loop has gone: whether the device is as it should stay."""
        return True

    def end(self) -> None:
        """Leave the device."""

    def explain_silence(self) -> str:
        return "Check its power, wiring, baud and settings"
