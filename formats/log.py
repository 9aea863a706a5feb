"""The log that a user can attach to a bug report, and the folder of this user's own state."""

import logging
import os
from contextlib import suppress
from pathlib import Path

_LARGEST_BYTES = 2**21


def state_folder() -> Path:
    from platformdirs import user_state_path

    return Path(os.environ.get("TLCD_LAB_STATE") or user_state_path("tlcd-lab", appauthor=False))


def log_file() -> Path:
    return state_folder() / "tlcd-lab.log"


def start_log() -> None:
    """Several processes append to it, and Windows cannot rename an open file.
    So it is set aside only here, at a start.
    """
    logger = logging.getLogger("tlcd_lab")
    path = log_file()
    for handler in list(logger.handlers):
        logger.removeHandler(handler)
        handler.close()
    logger.addHandler(logging.NullHandler())
    with suppress(OSError):
        if path.stat().st_size > _LARGEST_BYTES:
            path.replace(path.with_suffix(".old.log"))
    with suppress(OSError):  # A log that cannot be written must not stop a test.
        path.parent.mkdir(parents=True, exist_ok=True)
        handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
        handler.setFormatter(logging.Formatter("%(asctime)s %(process)d %(levelname)s %(name)s: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
