"""The tables of a rig file that describe serial devices."""

import os
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.interface import Device, Driver, Hubs, Purpose
from drivers.roles import LevelBase, Scale, Span, ValveBase
from formats.settings import NotNegative, Positive, Whole

if TYPE_CHECKING:
    from drivers.serial.mailbox import Mailbox
    from drivers.serial.port import Conversation


class SerialPort(Driver):
    port: str
    """COM3, /dev/ttyUSB0, or a pyserial URL."""
    stale_s: Positive = 0.5
    """This long without a reading is a fault."""

    baud: Annotated[Whole, Field(gt=0)] = 9600

    def open(self, role: str, hubs: Hubs) -> Device:
        from drivers.serial.device import SerialDevice

        return SerialDevice(role, self, hubs.purpose)

    def conversation(self, mailbox: "Mailbox", purpose: Purpose) -> "Conversation":
        """Called in the device's own process."""
        raise NotImplementedError

    def resources(self) -> set[str]:
        return {"port " + (os.path.realpath(self.port) if self.port.startswith("/") else self.port.upper())}


class OptoNcdtLevel(LevelBase, SerialPort):
    driver: Literal["optoncdt"] = "optoncdt"
    baud: Annotated[Whole, Field(gt=0)] = 921600
    rate_khz: Annotated[Positive, Field(le=8)] = 2
    """The measuring rate."""
    sign: Literal[-1, 1] = -1
    """-1 for a sensor that looks down on the liquid."""
    dropout_s: NotNegative = 0.0
    """How long the sensor may report an error code before that is a fault."""

    def conversation(self, mailbox: "Mailbox", purpose: Purpose) -> "Conversation":
        from drivers.serial.optoncdt import OptoNcdt

        return OptoNcdt(mailbox, self)


class TextLevel(LevelBase, SerialPort):
    driver: Literal["text"] = "text"

    scale_m: Scale
    """Metres per unit of the number sent. Negative for a sensor that looks down."""
    prefix: str = ""
    """What each line starts with, such as R."""
    field: Annotated[Whole, Field(ge=1)] = 1
    """Which number on the line."""
    valid: Span | None = None
    """A number outside this is a fault."""

    def conversation(self, mailbox: "Mailbox", purpose: Purpose) -> "Conversation":
        from drivers.serial.text import TextSensor

        return TextSensor(mailbox, self)


class DynamixelValve(ValveBase, SerialPort):
    driver: Literal["dynamixel"] = "dynamixel"
    baud: Annotated[Whole, Field(gt=0)] = 57600
    servo_id: Annotated[Whole, Field(ge=0, le=252)] = 1
    open_count: Annotated[Whole, Field(ge=0, le=4095)]
    """The servo's position at λ = 0."""
    shut_count: Annotated[Whole, Field(ge=0, le=4095)]
    """The servo's position at λ = 1."""

    @model_validator(mode="after")
    def _turns(self) -> Self:
        if self.open_count == self.shut_count:
            raise ValueError("shut_count: must differ from open_count")
        return self

    def conversation(self, mailbox: "Mailbox", purpose: Purpose) -> "Conversation":
        from drivers.serial.dynamixel import Dynamixel

        return Dynamixel(mailbox, self, read_only=purpose is Purpose.READ)
