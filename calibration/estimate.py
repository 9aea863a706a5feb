"""A number with its 95 % interval."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float, least: float = -math.inf) -> "Estimate":
        half_width = min(half_width, 1e12) if half_width == half_width else 1e12
        return cls(float(value), float(max(value - half_width, least)), float(value + half_width))

    @property
    def half_width(self) -> float:
        return self.high - self.value

    def scaled(self, factor: float, relative_uncertainty: float = 0.0) -> "Estimate":
        """Times a positive factor that has its own relative uncertainty, at 95 %."""
        value = factor * self.value
        below = math.hypot(factor * (self.value - self.low), relative_uncertainty * value)
        above = math.hypot(factor * self.half_width, relative_uncertainty * value)
        return Estimate(value, max(value - below, 0.0), value + above)

    def __str__(self) -> str:
        """The value to the second digit of its uncertainty, and the interval."""
        width = min(self.half_width, max(self.value - self.low, self.half_width / 10))
        places = min(max(1 - math.floor(math.log10(max(width, 1e-9))), 0), 7)
        return f"{self.value:.{places}f} ({self.low:.{places}f} to {self.high:.{places}f})"


def t_95(degrees_of_freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(max(degrees_of_freedom, 1.0), 0.975))
