"""Machine code for the few loops that need it."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(*, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        # Cached code imports its module by name, and that name has two forms. So each form gets its own cache file.
        function.__qualname__ = f"{function.__module__}.{function.__name__}"
        return njit(cache=True, nogil=True, inline="always" if inline else "never", error_model="numpy")(function)

    return decorate
