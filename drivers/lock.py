"""One run at a time on a rig. The system releases the locks when their process ends, however it ends."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.hardware import Hardware
from drivers.interface import DeviceError


@contextmanager
def hold(hardware: Hardware, rig_file: str) -> Iterator[None]:
    """Lock the rig file, and each NI device and port by name, so that a copy of the file is held off too."""
    with ExitStack() as locks:
        used = {name for device in hardware.devices().values() for name in device.resources()}
        for name in sorted(used | ({os.path.realpath(rig_file)} if rig_file else set())):
            path = Path(tempfile.gettempdir(), f"tlcd-lab-{hashlib.sha256(os.fsencode(name)).hexdigest()[:24]}.lock")
            try:
                locks.enter_context(FileLock(path, timeout=0, mode=0o666))
            except (Timeout, PermissionError):
                raise DeviceError(f"the rig is in use by another run ({name}). Wait for it, or stop it") from None
        yield
