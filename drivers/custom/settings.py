"""The tables of a rig file that name a lab's own driver."""

from typing import Any

from pydantic import Field

from drivers.custom import plugin
from drivers.interface import Device, DeviceError, Driver, Hubs
from drivers.roles import (
    AccelerometerBase,
    ContactBase,
    ExtraBase,
    ForceBase,
    FrameBase,
    LevelBase,
    TableBase,
    ValveBase,
)
from formats.settings import ClassName


class Custom(Driver):
    driver: ClassName = "my_driver.py:MyDevice"
    """Your own class."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to it as keyword arguments."""

    def open(self, role: str, hubs: Hubs) -> Device:
        device = plugin.build(self.driver, f"{role}.driver", **self.options)
        if not isinstance(device, Device):
            raise DeviceError(f"{role}.driver: {self.driver} must be a subclass of tlcd_lab.Device")
        return device


class CustomTable(TableBase, Custom):
    pass


class CustomLevel(LevelBase, Custom):
    pass


class CustomValve(ValveBase, Custom):
    pass


class CustomForce(ForceBase, Custom):
    pass


class CustomFrame(FrameBase, Custom):
    pass


class CustomExtra(ExtraBase, Custom):
    pass


class CustomAccelerometer(AccelerometerBase, Custom):
    pass


class CustomContact(ContactBase, Custom):
    pass
