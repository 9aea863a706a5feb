"""The tables of a rig file that describe devices."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from formats.settings import ClassName, NotNegative, Number, Positive, Section, Whole, one_of
from physics.orifice import MOST_SHUT, check_points


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("must not be 0")
    return value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("must list the lower end first")
    return pair


def _invertible(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    check_points(points)
    return points


def _one_value_each(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if len({volts for volts, _ in points}) != len(points) or len(points) < 2:
        raise ValueError("needs two or more [volts, value] points, each at a different voltage")
    return points


BlockingRatio = Annotated[Number, Field(ge=0, le=MOST_SHUT)]
DampingRatio = Annotated[Number, Field(ge=0, le=2)]
Delay = Annotated[Number, Field(ge=0, le=2)]
Scale = Annotated[Number, AfterValidator(_not_zero)]
Span = Annotated[tuple[Number, Number], AfterValidator(_rising)]
HeadLossPoints = Annotated[list[tuple[BlockingRatio, Annotated[Positive, Field(le=1e9)]]], AfterValidator(_invertible)]


class Simulated(Section):
    driver: Literal["simulated"] = "simulated"


class Custom(Section):
    driver: ClassName = "my_driver.py:MyDevice"
    """Your own class."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to it as keyword arguments."""


class AnalogInput(Section):
    channel: str
    """The analog input, such as Dev1/ai0."""
    scale_per_v: Scale | None = None
    """SI units per volt. Negative reverses the sign."""
    offset_v: Number = 0.0
    """The voltage that means zero."""
    curve: Annotated[list[tuple[Number, Number]], AfterValidator(_one_value_each)] | None = None
    """[volts, value] points from `calibrate sensor`, in place of the scale."""
    terminal: Literal["diff", "rse", "nrse", "pseudo_diff"] = "diff"
    """How the input is wired."""
    range_v: Positive = 10.0
    """The input's range, plus and minus."""
    valid_v: Span | None = None
    """A voltage outside this is a fault. By default, the range or the curve's span."""
    iepe_mv_g: Positive | None = None
    """The sensitivity of an IEPE accelerometer, in place of the scale."""
    iepe_current_a: Positive = 0.002
    """Its excitation current."""

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if sum(value is not None for value in (self.scale_per_v, self.curve, self.iepe_mv_g)) != 1:
            raise ValueError("scale_per_v: give exactly one of scale_per_v, curve and iepe_mv_g")
        return self


class NiInput(AnalogInput):
    driver: Literal["ni"] = "ni"


class SerialPort(Section):
    port: str
    """COM3, /dev/ttyUSB0, or a pyserial URL."""
    stale_s: Positive = 0.5
    """This long without a reading is a fault."""


class TableBase(Section):
    kind: Literal["position", "electrodynamic"] = "position"
    """A position servo, or a shaker whose amplitude is levelled from its measured motion."""
    max_lag_s: Annotated[Positive, Field(le=2)] = 0.15
    """A table that lags more than this does not follow."""
    following_error_m: Positive = 0.001
    """The error allowed on top of the lag."""


class SimulatedTable(TableBase, Simulated):
    pass


class NiTable(TableBase, NiInput):
    output_channel: str
    """The analog output, such as Dev1/ao0."""
    output_m_per_v: Scale
    """Travel per volt of command."""
    output_range_v: Positive = 10.0
    """The output's range, plus and minus."""


class CustomTable(TableBase, Custom):
    pass


class LevelBase(Section):
    delay_s: Delay = 0.0
    """The sensor's delay, from its data sheet."""
    scale_uncertainty: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    """Relative, at 95 %. It widens the interval of η."""
    rest_m: Positive = 0.002
    """The liquid is at rest below this amplitude."""
    settle_s: Positive = 300.0
    """The longest wait for it to come to rest."""


class SimulatedLevel(LevelBase, Simulated):
    pass


class NiLevel(LevelBase, NiInput):
    other_leg: AnalogInput | None = None
    """A second sensor. The level is half the difference of the two."""


class OptoNcdtLevel(LevelBase, SerialPort):
    driver: Literal["optoncdt"] = "optoncdt"
    baud: Annotated[Whole, Field(gt=0)] = 921600
    rate_khz: Annotated[Positive, Field(le=8)] = 2
    """The measuring rate."""
    sign: Literal[-1, 1] = -1
    """-1 for a sensor that looks down on the liquid."""
    dropout_s: NotNegative = 0.0
    """How long the sensor may report an error code before that is a fault."""


class TextLevel(LevelBase, SerialPort):
    driver: Literal["text"] = "text"
    baud: Annotated[Whole, Field(gt=0)] = 9600
    scale_m: Scale
    """Metres per unit of the number sent. Negative for a sensor that looks down."""
    prefix: str = ""
    """What each line starts with, such as R."""
    field: Annotated[Whole, Field(ge=1)] = 1
    """Which number on the line."""
    valid: Span | None = None
    """A number outside this is a fault."""


class CustomLevel(LevelBase, Custom):
    pass


class ValveBase(Section):
    blocking_range: Annotated[tuple[BlockingRatio, BlockingRatio], AfterValidator(_rising)] = (0.05, 0.95)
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


class SimulatedValve(ValveBase, Simulated):
    pass


class NiValve(ValveBase):
    driver: Literal["ni"] = "ni"
    output_channel: str
    """The analog output, such as Dev1/ao1."""
    open_v: Annotated[Number, Field(ge=-10, le=10)] = 0.0
    """The command for λ = 0."""
    shut_v: Annotated[Number, Field(ge=-10, le=10)] = 10.0
    """The command for λ = 1."""
    feedback: AnalogInput | None = None
    """Its measured blocking ratio. Without it the position is modelled, and a stuck valve goes unseen."""


class DynamixelValve(ValveBase, SerialPort):
    driver: Literal["dynamixel"] = "dynamixel"
    baud: Annotated[Whole, Field(gt=0)] = 57600
    servo_id: Annotated[Whole, Field(ge=0, le=252)] = 1
    open_count: Annotated[Whole, Field(ge=0, le=4095)]
    """The servo's position at λ = 0."""
    shut_count: Annotated[Whole, Field(ge=0, le=4095)]
    """The servo's position at λ = 1."""

    @model_validator(mode="after")
    def _turns(self) -> Self:
        if self.open_count == self.shut_count:
            raise ValueError("shut_count: must differ from open_count")
        return self


class Plates(ValveBase):
    driver: Literal["none"] = "none"
    blocking_range: tuple[BlockingRatio, BlockingRatio] = (0.0, MOST_SHUT)
    plates: Annotated[list[BlockingRatio], Field(min_length=1)] = [0.2, 0.4, 0.6, 0.8]
    """The blocking ratios of the plates that the lab has."""


class CustomValve(ValveBase, Custom):
    pass


class ForceBase(Section):
    tube_mass_kg: NotNegative = 0.0
    """The empty tube and all else that the load cell carries."""


class SimulatedForce(ForceBase, Simulated):
    pass


class NiForce(ForceBase, NiInput):
    pass


class CustomForce(ForceBase, Custom):
    pass


class FrameBase(Section):
    mass_kg: Positive
    """The frame's moving mass, with the empty tube."""
    frequency_hz: Annotated[Positive, Field(le=100)]
    """Without the liquid."""
    damping_ratio: DampingRatio = 0.01
    measures: Literal["displacement", "acceleration"] = "displacement"
    """Displacement against the table, or absolute acceleration."""


class SimulatedFrame(FrameBase, Simulated):
    pass


class NiFrame(FrameBase, NiInput):
    pass


class CustomFrame(FrameBase, Custom):
    pass


class ExtraBase(Section):
    unit: str = ""
    """As it is to appear in the run file."""


class NiExtra(ExtraBase, NiInput):
    pass


class CustomExtra(ExtraBase, Custom):
    pass


class NiContact(Section):
    driver: Literal["ni"] = "ni"
    line: str
    """A digital line, such as Dev1/port0/line0. It must read high to run, so a cut wire stops the test."""


class NiSettings(Section):
    timing: Literal["auto", "single_point", "continuous"] = "auto"
    """`auto` takes hardware-timed single point where the devices report it."""
    enable_line: str | None = None
    """A digital line for the amplifier's enable. It is high during a test, and the watchdog pulls it low."""
    watchdog_s: Annotated[Number, Field(ge=0.05, le=30)] = 0.5
    """The watchdog expires this long after the last tick."""


class Simulation(Section):
    """The simulated rig's truth."""

    seed: Annotated[Whole, Field(ge=0)] = 1
    """The same seed and test give the same noise. Another test gets other noise."""
    natural_frequency_hz: Annotated[Positive, Field(le=100)] | None = None
    """By default, theory."""
    viscous_damping_ratio: DampingRatio = 0.0
    head_loss: Literal["wu", "idelchik"] | HeadLossPoints = "wu"
    """A formula, or [λ, η] points."""
    initial_level_m: Number = 0.0
    """Where the liquid is let go before the test."""
    level_noise_m: NotNegative = 0.0005
    level_noise_time_s: NotNegative = 0.0
    """The noise's correlation time; 0 is white."""
    level_offset_m: Number = 0.002
    level_drift_m_s: Number = 1e-6
    level_resolution_m: NotNegative = 0.00005
    level_rate_hz: Positive = 500.0
    level_delay_s: Delay = 0.001
    table_delay_s: Delay = 0.025
    table_bandwidth_hz: Annotated[Positive, Field(le=1000)] = 40.0
    table_gain: Number = 1.0
    table_noise_m: NotNegative = 2e-6
    table_end_stop_m: Positive | None = None
    """By default, a tenth past the stroke limit."""
    valve_stroke_time_s: Positive | None = None
    """By default, as in [valve]."""
    valve_lag_s: NotNegative | None = None
    """By default, as in [valve]."""
    valve_dead_band: NotNegative = 0.002
    force_noise_n: NotNegative = 0.02
    acceleration_noise_m_s2: NotNegative = 0.002
    frame_frequency_hz: Annotated[Positive, Field(le=100)] | None = None
    """By default, as in [frame]."""
    frame_damping_ratio: DampingRatio | None = None
    """By default, as in [frame]."""


if TYPE_CHECKING:
    TableSettings = SimulatedTable | NiTable | CustomTable
    LevelSettings = SimulatedLevel | NiLevel | OptoNcdtLevel | TextLevel | CustomLevel
    ValveSettings = SimulatedValve | NiValve | DynamixelValve | Plates | CustomValve
    ForceSettings = SimulatedForce | NiForce | CustomForce
    FrameSettings = SimulatedFrame | NiFrame | CustomFrame
    SensorSettings = Simulated | NiInput | Custom
    ContactSettings = NiContact | Custom
    ExtraSettings = NiExtra | CustomExtra
else:
    TableSettings = one_of("driver", {"simulated": SimulatedTable, "ni": NiTable}, CustomTable)
    LevelSettings = one_of(
        "driver",
        {"simulated": SimulatedLevel, "ni": NiLevel, "optoncdt": OptoNcdtLevel, "text": TextLevel},
        CustomLevel,
    )
    ValveSettings = one_of(
        "driver",
        {"simulated": SimulatedValve, "ni": NiValve, "dynamixel": DynamixelValve, "none": Plates},
        CustomValve,
    )
    ForceSettings = one_of("driver", {"simulated": SimulatedForce, "ni": NiForce}, CustomForce)
    FrameSettings = one_of("driver", {"simulated": SimulatedFrame, "ni": NiFrame}, CustomFrame)
    SensorSettings = one_of("driver", {"simulated": Simulated, "ni": NiInput}, Custom)
    ContactSettings = one_of("driver", {"ni": NiContact}, Custom)
    ExtraSettings = one_of("driver", {"ni": NiExtra}, CustomExtra)
