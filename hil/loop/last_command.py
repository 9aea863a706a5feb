"""Our last command to each real shaker, kept between runs.
An output holds its value, and so the next run starts there.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from formats.files import replace_text
from formats.log import state_folder
from hil.setup.rig import Rig
from physics.errors import InputError


def _file(rig: Rig, axis: str) -> Path:
    name = f"{axis} {rig.devices()[axis].output_name()}"
    return state_folder() / "last-commands" / f"{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:24]}.json"


def keep_on_record(rig: Rig, commands: Mapping[str, float]) -> None:
    for axis, command in commands.items():
        if rig.devices()[axis].is_physical and not rig.is_read_only(axis):
            with suppress(InputError):  # With no record, the next run asks the operator.
                replace_text(_file(rig, axis), json.dumps({"format_version": 1, "command_m": command}))


def on_record(rig: Rig, axis: str) -> float | None:
    try:
        return float(json.loads(_file(rig, axis).read_bytes())["command_m"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
