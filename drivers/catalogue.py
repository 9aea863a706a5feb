"""The one list of drivers.
Each serves the tables of a rig file whose base it has, and the first of those is the default.
"""

from typing import TYPE_CHECKING, Any

from drivers import roles
from drivers.custom import settings as custom
from drivers.interface import Driver
from drivers.ni import settings as ni
from drivers.serial import settings as serial
from drivers.simulated import settings as simulated
from formats.settings import Section, one_of

DRIVERS: tuple[type[Driver], ...] = (
    simulated.SimulatedTable,
    simulated.SimulatedLevel,
    simulated.SimulatedValve,
    simulated.SimulatedAccelerometer,
    simulated.SimulatedForce,
    simulated.SimulatedFrame,
    ni.NiTable,
    ni.NiLevel,
    ni.NiValve,
    ni.NiAccelerometer,
    ni.NiForce,
    ni.NiFrame,
    ni.NiContact,
    ni.NiExtra,
    serial.OptoNcdtLevel,
    serial.TextLevel,
    serial.DynamixelValve,
    simulated.Plates,
    custom.CustomTable,
    custom.CustomLevel,
    custom.CustomValve,
    custom.CustomAccelerometer,
    custom.CustomForce,
    custom.CustomFrame,
    custom.CustomContact,
    custom.CustomExtra,
)


def _any_driver(role: type[Section]) -> Any:
    serving = [driver for driver in DRIVERS if issubclass(driver, role)]
    (own,) = (driver for driver in serving if issubclass(driver, custom.Custom))
    named = {driver.model_fields["driver"].default: driver for driver in serving if driver is not own}
    return one_of("driver", named, own)


if TYPE_CHECKING:

    class TableSettings(roles.TableBase, Driver): ...

    class LevelSettings(roles.LevelBase, Driver): ...

    class ValveSettings(roles.ValveBase, Driver): ...

    class ForceSettings(roles.ForceBase, Driver): ...

    class FrameSettings(roles.FrameBase, Driver): ...

    class ExtraSettings(roles.ExtraBase, Driver): ...

    AccelerometerSettings = Driver
    ContactSettings = Driver
else:
    TableSettings = _any_driver(roles.TableBase)
    LevelSettings = _any_driver(roles.LevelBase)
    ValveSettings = _any_driver(roles.ValveBase)
    ForceSettings = _any_driver(roles.ForceBase)
    FrameSettings = _any_driver(roles.FrameBase)
    ExtraSettings = _any_driver(roles.ExtraBase)
    AccelerometerSettings = _any_driver(roles.AccelerometerBase)
    ContactSettings = _any_driver(roles.ContactBase)
