"""Rig files, and the calibration files that they name."""

import math
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.custom.settings import Custom
from drivers.hardware import Hardware
from drivers.roles import BlockingRatio, DampingRatio, Delay, HeadLossPoints
from formats.settings import Document, NotNegative, Number, Positive, Section, checked, load, read_toml
from physics.damper import Damper
from physics.errors import InputError
from physics.orifice import OrificeMap, orifice_map
from physics.structure import Structure, oscillator
from physics.table_model import TableModel

_FEWEST_TICKS_PER_PERIOD = 20


class BySwing(Section):
    """How real water's damping departs from the equation:
    it adds `friction_m` / Y, and η goes as Y to the −exponent.
    """

    amplitude_m: Positive
    """The swing at which the map of η holds."""
    exponent: Annotated[Number, Field(ge=0, le=1)]
    friction_m: NotNegative


class MeasuredTable(Section):
    """position / command = exp(−s `delay_s`) / `denominator`(s), from `calibrate table`."""

    delay_s: Delay
    denominator: Annotated[list[Number], Field(min_length=1, max_length=6)]
    """A polynomial in s, with the highest power first."""
    trusted_hz: Annotated[Number, Field(ge=0.5, le=200)]
    rate_hz: Positive
    """Of the loop that measured it. One of its ticks is in the delay."""

    @model_validator(mode="after")
    def _follows(self) -> Self:
        if not 0.2 < self.denominator[-1] < 5:
            raise ValueError(f"denominator: must end near 1, for a table that follows (found {self.denominator[-1]})")
        return self


class Calibration(Document):
    """What was measured on a rig. Whatever is absent falls back on theory and the rig file."""

    format_version: Literal[1, 2] = 2  # type: ignore[assignment]
    natural_frequency_rad_s: Annotated[Number, Field(ge=0.01, le=600)] | None = None
    viscous_damping_ratio: DampingRatio = 0.0
    head_loss: HeadLossPoints | None = None
    """[λ, η] points."""
    by_swing: BySwing | None = None
    frequency_by_opening: list[tuple[BlockingRatio, Positive]] | None = None
    """[λ, ω_d in rad/s] points, for the reader."""
    valve_backlash: NotNegative | None = None
    """As a blocking ratio. The map is that of a valve that has just opened."""
    tube: dict[str, Number] | None = None
    """The keys of [damper] when it was measured."""
    measured_on: str | None = None
    """The date, as 2026-12-21."""
    simulated: bool | None = None
    """Whether it was measured on a simulated tube."""
    level_delay_s: Delay | None = None
    table_lag_s: Delay | None = None
    table_gain: Positive | None = None
    table: MeasuredTable | None = None
    valve_stroke_time_s: Positive | None = None
    valve_lag_s: NotNegative | None = None
    intervals: dict[str, Any] = Field(default_factory=dict)
    """95 % intervals of the values above, for the reader."""
    sources: list[str] = Field(default_factory=list)
    """The recordings that it came from."""


class LoopSettings(Section):
    rate_hz: Annotated[Number, Field(ge=10, le=20000)] = 1000.0
    overrun_fraction: Annotated[Number, Field(ge=0.01, le=1)] | None = None
    """How much time may be lost to missed ticks, over any five seconds. By default 0.1, or 0.5 on a simulated rig."""

    open_timeout_s: Annotated[Number, Field(ge=0.1, le=600)] = 15.0
    """The longest that one device may take to open."""


class Rig(Hardware):
    loop: LoopSettings = Field(default_factory=LoopSettings)
    calibrated: Calibration = Field(default_factory=Calibration)
    """Filled from the file that `damper.calibration` names."""
    source: str = ""
    """Filled with the rig file's own path."""

    def model(self) -> Damper:
        """The damper as the controller knows it: its drawing and its calibration, never the simulation's truth."""
        return replace(
            self.damper.tube(),
            measured_frequency_rad_s=self.calibrated.natural_frequency_rad_s,
            viscous_damping_ratio=self.calibrated.viscous_damping_ratio,
        )

    def orifice(self) -> OrificeMap:
        return orifice_map(self.calibrated.head_loss or "wu")

    def stamp(self) -> dict[str, Any]:
        """What a calibration made now records of this rig."""
        return {
            "format_version": 2,
            "tube": self._geometry(),
            "measured_on": date.today().isoformat(),
            "simulated": not self.level.is_physical,
        }

    def _geometry(self) -> dict[str, float]:
        values = self.damper.model_dump(exclude={"length_uncertainty_m"})
        flat = values | {f"gas_{key}": value for key, value in (values.get("gas") or {}).items()}
        return {key: value for key, value in flat.items() if isinstance(value, int | float)}

    def calibration_doubts(self) -> list[str]:
        """Where the calibration was not made on this rig."""
        known = self.calibrated
        name = "the calibration" + (f" of {known.measured_on}" if known.measured_on else "")
        doubts = []
        then = known.tube or self._geometry()
        now = self._geometry()
        changes = [
            f"{key} was {then.get(key, 'absent')} and is {now.get(key, 'absent')}"
            for key in dict.fromkeys([*then, *now])
            if not math.isclose(then.get(key, math.nan), now.get(key, math.nan), rel_tol=1e-3)
        ]
        if changes:
            doubts.append(f"{name} is of another tube: {', '.join(changes)}. Calibrate again")
        if known.simulated and self.level.is_physical:
            doubts.append(f"{name} was made on a simulated rig, and says nothing of this real one. Calibrate again")
        return doubts

    def table_model(self) -> TableModel | None:
        measured = self.calibrated.table
        if measured is None or self.table.kind != "position":
            return None
        delay_s = max(measured.delay_s + 1 / self.loop.rate_hz - 1 / measured.rate_hz, 0.0)
        trusted_hz = min(measured.trusted_hz, self.loop.rate_hz / 10)
        return TableModel(delay_s, tuple(measured.denominator[::-1]), trusted_hz)

    def own_drivers(self) -> list[str]:
        return list(dict.fromkeys(device.driver for device in self.devices().values() if isinstance(device, Custom)))

    def frame_structure(self) -> Structure | None:
        frame = self.frame
        return oscillator(frame.mass_kg, math.tau * frame.frequency_hz, frame.damping_ratio) if frame else None

    @property
    def overrun_fraction(self) -> float:
        return self.loop.overrun_fraction or (0.5 if self.is_simulated else 0.1)

    @property
    def level_delay_s(self) -> float:
        return self.level.delay_s if self.calibrated.level_delay_s is None else self.calibrated.level_delay_s


def rig_from(values: dict[str, Any], path: Path) -> Rig:
    """The rig that these values would describe if they stood in the file at `path`."""
    rig = checked(Rig, values, path, path.parent)
    calibrated = rig.calibrated
    if rig.damper.calibration:
        try:
            calibrated = load(Calibration, Path(rig.damper.calibration))
        except InputError as error:
            raise InputError(f"{path}: damper.calibration: {error}") from None
    rig = rig.model_copy(update={"calibrated": calibrated, "source": str(path.absolute())})
    if rig.loop.rate_hz * rig.model().period_s < _FEWEST_TICKS_PER_PERIOD:
        raise InputError(
            f"{path}: loop.rate_hz: {rig.loop.rate_hz:g} is too slow for this damper, "
            f"which needs {_FEWEST_TICKS_PER_PERIOD / rig.model().period_s:.0f} or more"
        )
    return rig


def load_rig(path: Path | str) -> Rig:
    """Read and check a rig file, with its calibration."""
    return rig_from(read_toml(Path(path)), Path(path))
