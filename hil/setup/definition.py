"""Test files: how the table moves, what the valve does, and which building is computed."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from drivers.roles import BlockingRatio
from formats.settings import (
    ClassName,
    Document,
    FilePath,
    NotNegative,
    Number,
    Positive,
    Section,
    Whole,
    load,
    one_of,
)
from hil.setup.structure import StructureSettings

LONGEST_TEST_S = 7 * 86400
Duration = Annotated[Number, Field(ge=0.5, le=LONGEST_TEST_S)]
Frequency = Annotated[Number, Field(ge=0.01, le=100)]


class _Scaled(Section):
    amplitude_m: NotNegative = 0.01
    """Of the table, or of the ground in a hybrid test."""
    amplitude_n: NotNegative | None = None
    """In a hybrid test: a force on the building, in place of ground motion."""

    @property
    def amplitude_key(self) -> str:
        return "amplitude_m" if self.amplitude_n is None else "amplitude_n"

    @property
    def amplitude(self) -> float:
        return self.amplitude_m if self.amplitude_n is None else self.amplitude_n


class Harmonic(_Scaled):
    frequency_hz: Frequency | None = None
    """By default the damper's own. For a stepped sine or a sweep, the centre of the default band."""
    ramp_cycles: Annotated[Number, Field(ge=0.5, le=100)] = 3.0
    """The length of the smooth start and end."""


class Sine(Harmonic):
    kind: Literal["sine"] = "sine"
    duration_s: Duration = 60.0
    """With both ramps."""


class FreeDecay(Harmonic):
    kind: Literal["free_decay"] = "free_decay"
    duration_s: Duration = 60.0
    """Drive and decay together."""
    drive_s: Positive | None = None
    """When the table is at rest again. By default after twelve cycles, or a third of the test if that is less."""

    @model_validator(mode="after")
    def _leaves_a_decay(self) -> Self:
        if self.drive_s and self.drive_s >= self.duration_s:
            raise ValueError(f"drive_s: must be less than duration_s (found {self.drive_s})")
        return self


class External(Harmonic):
    kind: Literal["external"] = "external"
    amplitude_m: NotNegative = 0.0
    """What the operator is told to play, and what is held against the limits. By default, neither is done."""
    duration_s: Duration = 60.0
    """From the start."""
    start: Literal["at_once", "motion", "trigger"] = "at_once"
    """When `duration_s` begins. The seconds before it are recorded too."""
    start_m: Positive = 0.001
    """How far the table must move to count as moving."""
    wait_s: Duration = 600.0
    """The longest wait for the start, and for the table to stop."""
    drive_s: Positive | None = None
    """When the operator is told to stop the table. The rest of `duration_s` then counts from when it is still."""


class _Band(Harmonic):
    start_hz: Frequency | None = None
    """By default 0.8 times the centre."""
    stop_hz: Frequency | None = None
    """By default 1.2 times the centre."""

    def band_hz(self, centre_hz: float) -> tuple[float, float]:
        centre = self.frequency_hz or centre_hz
        return self.start_hz or 0.8 * centre, self.stop_hz or 1.2 * centre


class SteppedSine(_Band):
    kind: Literal["stepped_sine"] = "stepped_sine"
    steps: Annotated[Whole, Field(ge=2, le=400)] = 9
    frequencies_hz: Annotated[list[Frequency], Field(min_length=1, max_length=400)] | None = None
    """In place of an even band."""
    duration_s: Duration = 180.0
    """The longest wait for a steady state at one frequency."""
    tolerance: Annotated[Positive, Field(le=0.5)] = 0.005
    """Steady means that five cycles in a row agree within this fraction."""

    def steps_hz(self, centre_hz: float) -> list[float]:
        start, stop = self.band_hz(centre_hz)
        return self.frequencies_hz or [start + (stop - start) * k / (self.steps - 1) for k in range(self.steps)]


class Sweep(_Band):
    kind: Literal["sweep"] = "sweep"
    duration_s: Duration = 300.0


class Random(_Scaled):
    kind: Literal["random"] = "random"
    duration_s: Annotated[Duration, Field(le=8 * 3600)] = 120.0
    frequency_hz: Frequency | None = None
    """The centre of the default band. By default the damper's own."""
    low_hz: Frequency | None = None
    """By default 0.4 times the centre."""
    high_hz: Annotated[Frequency, Field(le=25)] | None = None
    """By default 3 times the centre."""
    seed: Annotated[Whole, Field(ge=0)] = 1

    def band_hz(self, centre_hz: float) -> tuple[float, float]:
        centre = self.frequency_hz or centre_hz
        return self.low_hz or 0.4 * centre, self.high_hz or min(3 * centre, 25)


class Record(Section):
    kind: Literal["record"] = "record"
    file: FilePath | None = None
    """A ground motion. Without one, a synthetic earthquake is made from the seed."""
    channel: str | Whole | None = None
    """By name or number, where the file has several."""
    unit: str | None = None
    """Where the file states none: g, m/s2, cm/s2."""
    dt_s: Positive | None = None
    """Where the file states no time step."""
    across_lines: bool = False
    """The file has one record, written several values to a line."""
    seed: Annotated[Whole, Field(ge=0)] = 1
    peak_g: Positive | None = None
    """By default the record's own."""
    time_scale: Annotated[Number, Field(ge=0.05, le=20)] = 1.0
    """0.5 plays it in half the time, at the same accelerations."""
    low_hz: Frequency = 0.1
    """Slower motion is filtered out, since it would use up the stroke."""
    high_hz: Annotated[Frequency, Field(le=25)] = 20.0

    amplitude_key: ClassVar[str] = "peak_g"
    amplitude_n: ClassVar[None] = None


class Wind(Section):
    scale: Positive = 1.0
    """A factor on the force."""

    amplitude_key: ClassVar[str] = "scale"

    @property
    def amplitude(self) -> float:
        return self.scale

    @property
    def amplitude_n(self) -> float:
        return self.scale


class ForceFile(Wind):
    kind: Literal["force"] = "force"
    file: FilePath
    """A table of force against time. Columns named such as `floor 3` act on those floors."""
    column: str | None = None
    """Where the file has several, and they name no floors."""
    unit: str | None = None
    """Where the file states none: N, kN."""
    dt_s: Positive | None = None
    """Where the file states no time step."""


class _Flow(Wind):
    mean_speed_m_s: Annotated[Positive, Field(le=150)] = 20.0
    area_m2: Positive = 1.0
    """That the wind acts on."""
    duration_s: Annotated[Duration, Field(le=8 * 3600)] = 120.0


class Gust(_Flow):
    kind: Literal["gust"] = "gust"
    spectrum: Literal["von_karman", "kaimal", "davenport"] = "von_karman"
    turbulence_intensity: Annotated[Positive, Field(le=1)] = 0.15
    length_scale_m: Positive = 100.0
    """Of the eddies. Davenport's spectrum has its own, 1200 m."""
    drag_coefficient: Positive = 1.3
    seed: Annotated[Whole, Field(ge=0)] = 1


class Vortex(_Flow):
    kind: Literal["vortex"] = "vortex"
    width_m: Positive = 5.0
    """Across the wind."""
    strouhal: Annotated[Positive, Field(le=1)] = 0.12
    lift_coefficient: Positive = 0.5


class Fixed(Section):
    law: Literal["fixed"] = "fixed"
    blocking_ratio: BlockingRatio = 0.6
    schedule: list[tuple[NotNegative, BlockingRatio]] = Field(default_factory=list)
    """Later settings, as [time in s, blocking ratio]."""


class TargetDamping(Section):
    damping_ratio: Annotated[Positive, Field(le=2)] = 0.1
    """The viscous ratio ξ that the liquid is to behave as if it had."""
    trim: bool = False
    """Measure the damping achieved, and slowly correct the law by it."""


class Instantaneous(TargetDamping):
    law: Literal["instantaneous"] = "instantaneous"


class Envelope(TargetDamping):
    law: Literal["envelope"] = "envelope"


class OnOff(Section):
    law: Literal["on_off"] = "on_off"
    open_blocking_ratio: BlockingRatio | None = None
    """By default the valve's most open."""
    shut_blocking_ratio: BlockingRatio = 0.8


class Lqr(Section):
    law: Literal["lqr"] = "lqr"
    effort_weight: Positive = 1.0
    """The cost of the orifice's force against the building's energy. Less damps harder."""


class CustomLaw(Section):
    law: ClassName = "my_law.py:MyLaw"
    """Your own class."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to it as keyword arguments."""


if TYPE_CHECKING:
    Excitation = Sine | FreeDecay | SteppedSine | Sweep | Random | Record | External | ForceFile | Gust | Vortex
    VerticalExcitation = Sine | Record
    LawSettings = Fixed | Instantaneous | Envelope | OnOff | Lqr | CustomLaw
else:
    _KINDS = {"sine": Sine, "free_decay": FreeDecay, "stepped_sine": SteppedSine, "sweep": Sweep}
    _LAWS = {"fixed": Fixed, "instantaneous": Instantaneous, "envelope": Envelope, "on_off": OnOff, "lqr": Lqr}
    Excitation = one_of(
        "kind",
        {
            **_KINDS,
            "random": Random,
            "record": Record,
            "external": External,
            "force": ForceFile,
            "gust": Gust,
            "vortex": Vortex,
        },
    )
    VerticalExcitation = one_of("kind", {"sine": Sine, "record": Record})
    LawSettings = one_of("law", _LAWS, CustomLaw)


class Hybrid(Section):
    structure: StructureSettings
    count: Annotated[Positive, Field(le=1e7)] = 1.0
    """How many tubes the one on the table stands for."""
    floor: Annotated[Whole, Field(ge=1)] | None = None
    """Where they stand. By default the top."""
    force_floor: Annotated[Whole, Field(ge=1)] | None = None
    """Where `amplitude_n` acts. By default the top."""
    compensation: bool = True
    """Remove the table's lag adaptively."""
    energy_error: Positive = 0.25
    """Abort when the work of the tracking error passes this fraction of the energy put in."""

    @model_validator(mode="after")
    def _floors_exist(self) -> Self:
        floors = self.structure.build().floors
        for key in ("floor", "force_floor"):
            if (getattr(self, key) or 1) > floors:
                raise ValueError(f"{key}: the structure has floors 1 to {floors} (found {getattr(self, key)})")
        return self


class Test(Document):
    __test__ = False  # Not a test case, though pytest would take the name for one.

    name: Annotated[str, Field(max_length=200)] = ""
    """For the run file's name and the report."""
    specimen: Annotated[str, Field(max_length=200)] | None = None
    """Which tube or plate is on the table."""
    notes: Annotated[str, Field(max_length=10_000)] = ""
    excitation: Excitation
    valve: LawSettings = Field(default_factory=Fixed)
    vertical: VerticalExcitation | None = None
    """For the vertical shaker. A sine lasts as long as the test."""
    hybrid: Hybrid | None = None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.excitation.amplitude_n is not None and not self.hybrid:
            raise ValueError(
                f"excitation.{self.excitation.amplitude_key}: a force needs a [hybrid.structure] to act on"
            )
        if self.excitation.amplitude_n is not None and "amplitude_m" in self.excitation.model_fields_set:
            raise ValueError("excitation.amplitude_n: give it or amplitude_m, not both")
        if self.vertical and self.vertical.amplitude_n is not None:
            raise ValueError("vertical.amplitude_n: a shaker takes amplitude_m")
        return self


def load_test(path: Path | str) -> Test:
    """Read and check a test file."""
    test = load(Test, Path(path))
    return test if test.name else test.model_copy(update={"name": Path(path).stem})
