"""Other libraries' parsers, whose errors on a damaged file are of any type."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from physics.errors import InputError


@contextmanager
def foreign(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{path}: is not a readable {kind} file ({cause})") from None
