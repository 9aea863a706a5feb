"""A rig and a test that fit each other, with any waveform made: all that a run needs, and all that it stores."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

from formats.ground_motion import load_record
from formats.run_file import Run, create_run
from formats.settings import Section, SettingsError, checked
from hil.setup.definition import Fixed, Harmonic, LawSettings, Lqr, OnOff, Random, Record, SteppedSine, Sweep, Test
from hil.setup.rig import Rig
from physics.earthquake import GroundMotion, band_noise, synthetic_earthquake, table_displacement
from physics.errors import InputError, worded
from physics.quantities import Array
from physics.signals import fade
from physics.structure import Structure

WAVEFORM_DT_S = 0.005
_FEWEST_TICKS_PER_CYCLE = 20
_READINGS = {
    "table": ("table_position", "m"),
    "level": ("level", "m"),
    "valve": ("valve_position", ""),
    "acceleration": ("table_acceleration", "m/s^2"),
    "force": ("force", "N"),
    "vertical": ("vertical_position", "m"),
    "emergency_stop": ("emergency_stop_released", ""),
}
_TICK = {
    "time": "s",
    "lost_time": "s",
    "table_target": "m",
    "table_command": "m",
    "head_loss_command": "",
    "valve_command": "",
    "valve_saturation": "",
    "level_velocity": "m/s",
}


def reading_channels(rig: Rig) -> dict[str, str]:
    """The name and unit of each value that `Station.read` gives."""
    known = _READINGS | {f"extra.{name}": (name, device.unit) for name, device in rig.extra.items()}
    if rig.frame:
        known["frame"] = f"frame_{rig.frame.measures}", "m" if rig.frame.measures == "displacement" else "m/s^2"
    return dict(known[role] for role in rig.devices())


@dataclass(frozen=True)
class Plan:
    rig: Rig
    test: Test
    waveforms: dict[str, Array] = field(default_factory=dict)
    """Sampled at `WAVEFORM_DT_S`: `target`, `vertical`, and a `drive` that has been corrected for the table."""

    @property
    def centre_hz(self) -> float:
        return self.rig.model().natural_frequency_rad_s / math.tau

    def structure(self) -> Structure | None:
        """What the damper stands on: the computed building, the physical frame, or just the table."""
        return self.test.hybrid.structure.build() if self.test.hybrid else self.rig.frame_structure()

    @property
    def floor(self) -> int:
        hybrid = self.test.hybrid
        return hybrid.floor or hybrid.structure.build().floors if hybrid else 1

    @property
    def ends_in_free_decay(self) -> bool:
        return self.test.excitation.kind == "free_decay" and self.structure() is None

    @property
    def noise_seed(self) -> int:
        """Differs from test to test, as real noise does, but not with where the test's files lie."""
        excitation, valve = self.test.excitation, self.test.valve
        return crc32((excitation.model_dump_json(exclude={"file"}) + valve.model_dump_json(exclude={"law"})).encode())

    def channels(self) -> dict[str, str]:
        """The name and unit of each value in a tick's row."""
        channels = _TICK | reading_channels(self.rig)
        if self.rig.vertical:
            channels["vertical_command"] = "m"
        if self.test.hybrid:
            channels |= {
                "ground_acceleration": "m/s^2",
                "applied_force": "N",
                "damper_force": "N",
                "energy_error": "",
            }
            floors = range(1, self.test.hybrid.structure.build().floors + 1)
            channels |= {f"floor_{floor}_displacement": "m" for floor in floors}
        return channels

    def create_run_file(self, folder: Path) -> Path:
        now = datetime.now().astimezone()
        name = re.sub(r"[^\w.-]+", "-", self.test.name or self.test.excitation.kind).strip("-.")[:50]
        properties = {"started": now.isoformat(timespec="seconds"), "software_version": version("tlcd-lab")}
        setup = {"rig": stored(self.rig), "test": stored(self.test)}
        return create_run(
            folder / f"{now:%Y%m%d-%H%M%S}-{name}.tdms", properties, setup, self.channels(), self.waveforms
        )


def stored(section: Section) -> dict[str, Any]:
    """Every value, defaults too, so that a run means the same after a default changes."""
    values = section.model_dump(mode="json", exclude_none=True)
    if "amplitude_n" in values.get("excitation", ()):
        del values["excitation"]["amplitude_m"]
    return values


def plan_of(run: Run) -> Plan:
    return Plan(checked(Rig, run.setup["rig"], run.path), checked(Test, run.setup["test"], run.path), run.inputs)


def ground_motion(record: Record, key: str = "excitation") -> GroundMotion:
    """The record, scaled but not yet filtered."""
    if record.file is None:
        return synthetic_earthquake(record.seed).scaled(record.peak_g, record.time_scale)
    try:
        motion = load_record(record.file, channel=record.channel, unit=record.unit, dt_s=record.dt_s)
    except InputError as error:
        text = worded(error, lambda setting: f"{key}.{setting.value}")
        raise SettingsError("test", {f"{key}.file": text}) from None
    return motion.scaled(record.peak_g, record.time_scale)


def law_problems(rig: Rig, law: LawSettings, *, has_structure: bool) -> dict[str, str]:
    low, high = rig.valve.blocking_range
    if isinstance(law, Fixed):
        for ratio in (law.blocking_ratio, *(ratio for _, ratio in law.schedule)):
            if not low <= ratio <= high:
                return {"valve.blocking_ratio": f"{ratio} is outside the rig's valve.blocking_range of {low} to {high}"}
    if not rig.has_valve and (not isinstance(law, Fixed) or law.schedule):
        return {"valve.law": 'this rig has plates and no valve, so it needs "fixed", with no schedule'}
    if isinstance(law, OnOff | Lqr) and not has_structure:
        return {"valve.law": f'"{law.law}" needs a [hybrid.structure], or a frame whose displacement is measured'}
    return {}


def _problems(rig: Rig, test: Test, centre_hz: float) -> dict[str, str]:
    measured_frame = rig.frame is not None and rig.frame.measures == "displacement"
    problems = law_problems(rig, test.valve, has_structure=bool(test.hybrid) or measured_frame)
    if test.vertical and not rig.vertical:
        problems["vertical"] = "the rig has no [vertical] shaker"
    if test.hybrid and rig.frame:
        problems["hybrid"] = "the damper must stand on the table, but this rig has a [frame]"
    if rig.table.kind == "electrodynamic" and (test.hybrid or not isinstance(test.excitation, Harmonic)):
        problems["excitation.kind"] = "an electrodynamic shaker can be levelled in harmonic tests only"
    for key, part in (("excitation", test.excitation), ("vertical", test.vertical)):
        if (
            isinstance(part, Harmonic)
            and (hz := highest_hz(part, centre_hz)) > rig.loop.rate_hz / _FEWEST_TICKS_PER_CYCLE
        ):
            problems[f"{key}.frequency_hz"] = (
                f"{hz:g} Hz needs a loop.rate_hz of {_FEWEST_TICKS_PER_CYCLE * hz:g} or more"
            )
    if isinstance(test.excitation, Random) and (band := test.excitation.band_hz(centre_hz))[0] >= band[1]:
        problems["excitation.high_hz"] = f"must be above low_hz, but the band is {band[0]:.3g} to {band[1]:.3g} Hz"
    for name in set(rig.extra) & set(Plan(rig.model_copy(update={"extra": {}}), test).channels()):
        problems[f"extra.{name}"] = "is the name of a built-in channel. Choose another"
    return problems


def highest_hz(excitation: Harmonic, centre_hz: float) -> float:
    if isinstance(excitation, SteppedSine):
        return max(excitation.steps_hz(centre_hz))
    return max(excitation.band_hz(centre_hz)) if isinstance(excitation, Sweep) else excitation.frequency_hz or centre_hz


def _led(target: Array, lag_s: float) -> Array:
    """The target, early by the table's calibrated lag."""
    ahead = np.exp(1j * math.tau * np.fft.rfftfreq(2 * len(target), WAVEFORM_DT_S) * lag_s)
    return np.fft.irfft(np.fft.rfft(target, 2 * len(target)) * ahead)[: len(target)] * fade(len(target), 40, 40)


def make_plan(rig: Rig, test: Test) -> Plan:
    plan = Plan(rig, test)
    if problems := _problems(rig, test, plan.centre_hz):
        raise SettingsError("test", problems)
    for name, key, part in (("target", "excitation", test.excitation), ("vertical", "vertical", test.vertical)):
        if isinstance(part, Record):
            plan.waveforms[name] = table_displacement(
                ground_motion(part, key), part.low_hz, part.high_hz, WAVEFORM_DT_S
            )
        elif isinstance(part, Random):
            noise = band_noise(part.seed, part.duration_s, *part.band_hz(plan.centre_hz), WAVEFORM_DT_S)
            plan.waveforms[name] = part.amplitude * noise
    if rig.calibrated.table_lag_s and "target" in plan.waveforms and not test.hybrid:
        plan.waveforms["drive"] = _led(plan.waveforms["target"], rig.calibrated.table_lag_s) / (
            rig.calibrated.table_gain or 1
        )
    return plan
