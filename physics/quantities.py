"""Constants and the array type that every package shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

GRAVITY_M_S2 = 9.81
"""The value that all five papers use. It also converts records given in g."""


def peak(values: Array) -> float:
    """The largest magnitude, or 0 for no values."""
    return float(np.max(np.abs(values), initial=0.0))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
