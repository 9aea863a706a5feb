"""What a rig file says of a table, a gauge or a valve, whichever driver stands behind it."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from formats.settings import NotNegative, Number, Positive, Section
from physics.orifice import MOST_SHUT, check_points


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("must not be 0")
    return value


def lower_first(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("must list the lower end first")
    return pair


def _invertible(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    check_points(points)
    return points


BlockingRatio = Annotated[Number, Field(ge=0, le=MOST_SHUT)]

DampingRatio = Annotated[Number, Field(ge=0, le=2)]

Delay = Annotated[Number, Field(ge=0, le=2)]

Scale = Annotated[Number, AfterValidator(_not_zero)]

Span = Annotated[tuple[Number, Number], AfterValidator(lower_first)]

HeadLossPoints = Annotated[list[tuple[BlockingRatio, Annotated[Positive, Field(le=1e9)]]], AfterValidator(_invertible)]


class TableBase(Section):
    kind: Literal["position", "electrodynamic", "external"] = "position"
    """A position servo; a shaker that is levelled by its measured motion; or a table that something else drives."""
    measures: Literal["position", "acceleration"] = "position"
    """What its sensor reads. From an accelerometer, its stroke and velocity are estimates."""
    lowest_hz: Positive | None = None
    """With an accelerometer: the slowest motion that those estimates must follow. By default the damper's frequency."""
    max_lag_s: Annotated[Positive, Field(le=2)] = 0.15
    """A table that lags more than this does not follow."""
    following_error_m: Positive = 0.001
    """The error allowed on top of the lag."""

    centre_tolerance_m: Positive | None = None
    """Before a test, a reading this near the centre counts as centred. By default `following_error_m`."""


class LevelBase(Section):
    delay_s: Delay = 0.0
    """The sensor's delay, from its data sheet."""
    scale_uncertainty: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    """Relative, at 95 %. It widens the interval of η."""
    rest_m: Positive = 0.002
    """The liquid is at rest below this amplitude."""
    settle_s: Positive = 300.0
    """The longest wait for it to come to rest."""


class ValveBase(Section):
    blocking_range: Annotated[tuple[BlockingRatio, BlockingRatio], AfterValidator(lower_first)] = (0.05, 0.95)
    """The least and the most that the valve can block."""
    stroke_time_s: Positive = 0.25
    """From open to shut at full speed."""
    lag_s: NotNegative = 0.03
    """The time constant of small moves."""
    safe_blocking_ratio: BlockingRatio | None = None
    """Where it goes on a fault and after a test. By default its most shut, which calms the liquid fastest."""

    @property
    def safe_position(self) -> float:
        return self.blocking_range[1] if self.safe_blocking_ratio is None else self.safe_blocking_ratio

    @model_validator(mode="after")
    def _safe_is_reachable(self) -> Self:
        if not self.blocking_range[0] <= self.safe_position <= self.blocking_range[1]:
            raise ValueError(f"safe_blocking_ratio: must lie within blocking_range (found {self.safe_position})")
        return self


class ForceBase(Section):
    tube_mass_kg: NotNegative = 0.0
    """The empty tube and all else that the load cell carries."""


class FrameBase(Section):
    mass_kg: Positive
    """The frame's moving mass, with the empty tube."""
    frequency_hz: Annotated[Positive, Field(le=100)]
    """Without the liquid."""
    damping_ratio: DampingRatio = 0.01
    measures: Literal["displacement", "acceleration"] = "displacement"
    """Displacement against the table, or absolute acceleration."""


class ExtraBase(Section):
    unit: str = ""
    """As it is to appear in the run file."""


class AccelerometerBase(Section):
    pass


class ContactBase(Section):
    pass
