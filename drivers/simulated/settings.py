"""The tables of a rig file that describe simulated devices, and their truth."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.interface import Device, Driver, Hubs
from drivers.roles import (
    AccelerometerBase,
    BlockingRatio,
    DampingRatio,
    Delay,
    ForceBase,
    FrameBase,
    HeadLossPoints,
    LevelBase,
    TableBase,
    ValveBase,
)
from formats.settings import NotNegative, Number, Positive, Section, Whole
from physics.orifice import MOST_SHUT


class _OnSimulatedRig(Driver):
    is_physical: ClassVar[bool] = False

    def open(self, role: str, hubs: Hubs) -> Device:
        from drivers.simulated.rig import SimulatedRig

        return hubs.shared(SimulatedRig, lambda: SimulatedRig(hubs.hardware, hubs.rate_hz, hubs.noise_seed)).device(
            role
        )


class Simulated(_OnSimulatedRig):
    driver: Literal["simulated"] = "simulated"


class SimulatedAccelerometer(AccelerometerBase, Simulated):
    pass


class SimulatedTable(TableBase, Simulated):
    pass


class SimulatedLevel(LevelBase, Simulated):
    pass


class SimulatedValve(ValveBase, Simulated):
    pass


class _Plate(Device):
    """A fixed orifice: it is wherever the test says that it is."""

    def __init__(self) -> None:
        self._blocking_ratio = 0.0

    def read(self) -> float:
        return self._blocking_ratio

    def write(self, value: float) -> None:
        self._blocking_ratio = value


class Plates(_OnSimulatedRig, ValveBase):
    driver: Literal["none"] = "none"
    blocking_range: tuple[BlockingRatio, BlockingRatio] = (0.0, MOST_SHUT)
    plates: Annotated[list[BlockingRatio], Field(min_length=1)] = [0.2, 0.4, 0.6, 0.8]
    """The blocking ratios of the plates that the lab has."""

    def open(self, role: str, hubs: Hubs) -> Device:
        if any(isinstance(device, Simulated) for device in hubs.hardware.devices().values()):
            return super().open(role, hubs)
        return _Plate()


class SimulatedForce(ForceBase, Simulated):
    pass


class SimulatedFrame(FrameBase, Simulated):
    pass


class Transfer(Section):
    """From command to position, as polynomials in s with the highest power first."""

    numerator: Annotated[list[Number], Field(min_length=1, max_length=13)]
    denominator: Annotated[list[Number], Field(min_length=2, max_length=13)]

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        numerator, denominator = (np.trim_zeros(np.array(each), "f") for each in (self.numerator, self.denominator))
        if not len(numerator) or len(denominator) < 2:
            raise ValueError("denominator: needs at least one pole, and a numerator that is not 0")
        if len(numerator) > len(denominator):
            raise ValueError("numerator: is of a higher order than the denominator, so the table is improper")
        poles = np.roots(denominator)
        if np.any(poles.real >= -1e-9 * np.abs(poles)):
            raise ValueError(f"denominator: has a pole at {poles[np.argmax(poles.real)]:.4g}, so the table is unstable")
        return self


class Truth(Section):
    """The simulated rig's truth."""

    seed: Annotated[Whole, Field(ge=0)] = 1
    """The same seed and test give the same noise. Another test gets other noise."""
    natural_frequency_hz: Annotated[Positive, Field(le=100)] | None = None
    """By default, theory."""
    viscous_damping_ratio: DampingRatio = 0.0
    head_loss: Literal["wu", "idelchik"] | HeadLossPoints = "wu"
    """A formula, or [λ, η] points."""
    wall_layer: bool = False
    """Add the damping of the layer on the walls, which also lowers the frequency."""
    meniscus_hysteresis: Annotated[Number, Field(ge=0, le=2)] = 0.0
    """Δcos θ of the contact angle, which acts as dry friction. About 0.3 for water on acrylic."""
    head_loss_exponent: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    """n, where η goes as the swing to the power −n."""
    head_loss_amplitude_m: Positive | None = None
    """The swing at which `head_loss` then holds. By default half the side of a leg."""
    plate_inertia: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The part of a slit's added length that the plate adds."""
    flow_asymmetry: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """By how much the loss differs between the two directions of flow."""
    sloshing: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """How far off the leg's centre line the gauge looks, where 1 is at the wall."""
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
    level_lost_echoes: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The part of the readings that are lost."""
    level_lost_echo_m: Number = 0.6
    """What the gauge then reads."""
    table_delay_s: Delay = 0.025
    table_bandwidth_hz: Annotated[Positive, Field(le=1000)] = 40.0
    table_gain: Number = 1.0
    table_transfer: Transfer | None = None
    """The table's dynamics, in place of its delay, bandwidth and gain."""
    table_noise_m: NotNegative = 2e-6
    table_end_stop_m: Positive | None = None
    """By default, a tenth past the stroke limit."""
    valve_stroke_time_s: Positive | None = None
    """By default, as in [valve]."""
    valve_lag_s: NotNegative | None = None
    """By default, as in [valve]."""
    valve_dead_band: NotNegative = 0.002
    valve_backlash: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    """The play between the motor, which the feedback reads, and the plate."""
    force_noise_n: NotNegative = 0.02
    acceleration_noise_m_s2: NotNegative = 0.002
    frame_frequency_hz: Annotated[Positive, Field(le=100)] | None = None
    """By default, as in [frame]."""
    frame_damping_ratio: DampingRatio | None = None
    """By default, as in [frame]."""
