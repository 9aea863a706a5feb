"""Test, calibrate and design tuned liquid column dampers.

The names in `__all__` are the public API. Each is imported on first use, so that the command line starts quickly.
"""

import logging
from typing import TYPE_CHECKING, Any

from tlcd_lab._packages import own_module

if TYPE_CHECKING:
    from calibration.automatic import calibrate_rig
    from calibration.files import calibrate_decay, calibrate_forced
    from design.methods import Brief, design_dampers
    from design.model import load_model
    from design.simulation import simulate
    from design.study import Ranges, run_study
    from drivers.interface import Device
    from formats.ground_motion import load_record
    from formats.run_file import read_run
    from hil.procedures.operator import Operator
    from hil.procedures.running import Aborted, run_test
    from hil.setup.definition import load_test
    from hil.setup.rig import load_rig
    from physics.errors import InputError

__all__ = [
    "Aborted",
    "Brief",
    "Device",
    "InputError",
    "Operator",
    "Ranges",
    "calibrate_decay",
    "calibrate_forced",
    "calibrate_rig",
    "design_dampers",
    "load_model",
    "load_record",
    "load_rig",
    "load_test",
    "read_run",
    "run_study",
    "run_test",
    "simulate",
]

logging.getLogger("tlcd_lab").addHandler(logging.NullHandler())

_HOMES = {
    "calibration.automatic": "calibrate_rig",
    "calibration.files": "calibrate_decay calibrate_forced",
    "design.methods": "Brief design_dampers",
    "design.model": "load_model",
    "design.simulation": "simulate",
    "design.study": "Ranges run_study",
    "drivers.interface": "Device",
    "formats.ground_motion": "load_record",
    "formats.run_file": "read_run",
    "hil.setup.rig": "load_rig",
    "hil.procedures.operator": "Operator",
    "hil.procedures.running": "Aborted run_test",
    "hil.setup.definition": "load_test",
    "physics.errors": "InputError",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(own_module(module), name)
    raise AttributeError(f"module 'tlcd_lab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
