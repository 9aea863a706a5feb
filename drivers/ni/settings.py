"""The tables of a rig file that describe NI devices."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.interface import Device, Driver, Hubs
from drivers.roles import (
    AccelerometerBase,
    ContactBase,
    ExtraBase,
    ForceBase,
    FrameBase,
    LevelBase,
    Scale,
    Span,
    TableBase,
    ValveBase,
)
from formats.settings import NotNegative, Number, Positive, Section


def device_of(channel: str) -> str:
    return channel.strip("/ ").partition("/")[0]


def _one_value_each(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if len({volts for volts, _ in points}) != len(points) or len(points) < 2:
        raise ValueError("needs two or more [volts, value] points, each at a different voltage")
    return points


class AnalogInput(Section):
    channel: str
    """The analog input, such as Dev1/ai0."""
    scale_per_v: Scale | None = None
    """SI units per volt. Negative reverses the sign."""
    offset_v: Number = 0.0
    """The voltage that means zero."""
    curve: Annotated[list[tuple[Number, Number]], AfterValidator(_one_value_each)] | None = None
    """[volts, value] points from `calibrate sensor`, in place of the scale."""
    terminal: Literal["auto", "diff", "rse", "nrse", "pseudo_diff"] = "auto"
    """How the input is wired. `auto` is differential where the channel has that, and otherwise what it has."""
    range_v: Positive | None = None
    """The input's range, plus and minus. By default the device's widest, up to 10."""
    valid_v: Span | None = None
    """A voltage outside this is a fault. By default, the range or the curve's span."""
    iepe_mv_g: Positive | None = None
    """The sensitivity of an IEPE accelerometer, in place of the scale."""
    iepe_current_a: Positive = 0.002
    """Its excitation current."""

    iepe_corner_hz: NotNegative | None = None
    """The corner of the input's AC coupling, which is corrected for.
    Known for the 9234; otherwise from the data sheet.
    """

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if sum(value is not None for value in (self.scale_per_v, self.curve, self.iepe_mv_g)) != 1:
            raise ValueError("scale_per_v: give exactly one of scale_per_v, curve and iepe_mv_g")
        return self


class Ni(Driver):
    driver: Literal["ni"] = "ni"

    def open(self, role: str, hubs: Hubs) -> Device:
        from drivers.ni.daq import Daq
        from drivers.ni.devices import ni_device

        return ni_device(hubs.shared(Daq, lambda: Daq(hubs)), role, self, hubs.hardware)

    def resources(self) -> set[str]:
        channels = (getattr(self, key, "") for key in ("channel", "output_channel", "line"))
        return {f"NI device {device_of(channel).lower()}" for channel in channels if channel}


class NiInput(Ni, AnalogInput):
    pass


class NiAccelerometer(AccelerometerBase, NiInput):
    pass


class NiTable(TableBase, NiInput):
    output_channel: str = ""
    """The analog output, such as Dev1/ao0. An external table has none."""
    output_m_per_v: Scale | None = None
    """Travel per volt of command."""
    output_range_v: Positive | None = None
    """The most that may be sent, each way from the offset. By default all that the device can."""
    output_offset_v: Number = 0.0
    """The command for the centre. An output of 0 to 5 V needs one, and a level shifter that takes it off again."""

    @model_validator(mode="after")
    def _has_an_output(self) -> Self:
        for key in ("output_channel", "output_m_per_v"):
            if self.kind != "external" and not getattr(self, key):
                raise ValueError(f"{key}: is missing")
        return self

    def output_name(self) -> str:
        return f"{self.output_channel.lower()} at {self.output_m_per_v:g} m/V from {self.output_offset_v:g} V"


class NiLevel(LevelBase, NiInput):
    other_leg: AnalogInput | None = None
    """A second sensor. The level is half the difference of the two."""


class NiValve(Ni, ValveBase):
    output_channel: str
    """The analog output, such as Dev1/ao1."""
    open_v: Annotated[Number, Field(ge=-10, le=10)] = 0.0
    """The command for λ = 0."""
    shut_v: Annotated[Number, Field(ge=-10, le=10)] = 10.0
    """The command for λ = 1."""
    feedback: AnalogInput | None = None
    """Its measured blocking ratio. Without it the position is modelled, and a stuck valve goes unseen."""


class NiForce(ForceBase, NiInput):
    pass


class NiFrame(FrameBase, NiInput):
    pass


class NiExtra(ExtraBase, NiInput):
    pass


class NiContact(ContactBase, Ni):
    line: str
    """A digital line, such as Dev1/port0/line0. It must read high to run, so a cut wire stops the test."""


class NiSettings(Section):
    timing: Literal["auto", "single_point", "continuous"] = "auto"
    """`auto` takes hardware-timed single point where the devices report it."""
    lead_s: Annotated[Number, Field(ge=0, le=1)] = 0.1
    """On USB and CompactDAQ, how far ahead an open-loop table's commands are queued. It adds to the time to stop."""
    enable_line: str | None = None
    """A digital line for the amplifier's enable.
    It is active during a test, and a watchdog, where there is one, drops it.
    """
    enable_active: Literal["high", "low"] = "high"
    """The level that enables the amplifier."""
    watchdog_s: Annotated[Number, Field(ge=0.05, le=30)] = 0.5
    """The watchdog expires this long after the last tick."""
