"""Machine code for the few loops that need it."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(*, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        # Cached code imports its module by name, and that name has two forms. So each form gets its own cache file.
        function.__qualname__ = f"{function.__module__}.{function.__name__}"
        options = {"nogil": True, "inline": "always" if inline else "never", "error_model": "numpy"}
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # Neither the installation nor the user's cache can be written, so each start compiles.
            return njit(**options)(function)

    return decorate
