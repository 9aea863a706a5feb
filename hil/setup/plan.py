"""A rig and a test that fit each other, with any waveform made: all that a run needs, and all that it stores."""

import math
import re
from dataclasses import dataclass, field, replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

from drivers.custom import plugin
from formats.ground_motion import load_record
from formats.run_file import Run, create_run
from formats.settings import Section, SettingsError, checked
from hil.setup.channels import RowLayout
from hil.setup.definition import (
    CustomLaw,
    Excitation,
    External,
    Fixed,
    Harmonic,
    LawSettings,
    Lqr,
    OnOff,
    Random,
    Record,
    SteppedSine,
    Sweep,
    Test,
    Wind,
)
from hil.setup.rig import Rig
from hil.setup.wind import wind_history
from physics.earthquake import GroundMotion, band_noise, synthetic_earthquake, table_displacement
from physics.errors import InputError, worded
from physics.quantities import Array, peak
from physics.signals import fade, second_difference
from physics.structure import Structure

WAVEFORM_DT_S = 0.005
_FLOOR = "floor_"

_MOST_OF_THE_PEAK = 0.75
_FEWEST_TICKS_PER_CYCLE = 20


@dataclass(frozen=True)
class Plan:
    rig: Rig
    test: Test
    waveforms: dict[str, Array] = field(default_factory=dict)
    """Sampled at `WAVEFORM_DT_S`: `target`, `vertical`, and a `drive` that has been corrected for the table."""

    record_factor: float | None = None
    """What the record's accelerations were multiplied by."""
    warnings: list[str] = field(default_factory=list)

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
        excitation = self.test.excitation
        valve = self.test.valve
        words = excitation.model_dump_json(exclude={"file", "across_lines"}) + valve.model_dump_json(
            exclude={"law", "trim"}
        )
        return crc32(words.encode())

    def floor_forces(self) -> dict[int, Array]:
        """Empty, unless the wind has a force of its own for each of several floors."""
        return {
            int(name.removeprefix(_FLOOR)): values for name, values in self.waveforms.items() if name.startswith(_FLOOR)
        }

    def channels(self) -> dict[str, str]:
        """The name and unit of each value in a tick's row."""
        return RowLayout(self.rig, self.test).units

    @property
    def open_loop(self) -> list[str]:
        """The outputs whose commands do not answer the readings from tick to tick."""
        shakers = [] if self.test.hybrid or self.rig.table.kind != "position" else ["table", "vertical"]
        return shakers + ["valve"] * isinstance(self.test.valve, Fixed)

    def own_code(self) -> list[str]:
        """The lab's own classes, which running this plan would load."""
        law = self.test.valve
        return [*self.rig.own_drivers(), *([law.law] if isinstance(law, CustomLaw) else [])]

    def create_run_file(self, folder: Path) -> Path:
        now = datetime.now().astimezone()
        name = re.sub(r"[^\w.-]+", "-", self.test.name or self.test.excitation.kind).strip("-.")[:50]
        properties = {"started": now.isoformat(timespec="seconds"), "software_version": version("tlcd-lab")}
        setup = {"rig": stored(self.rig), "test": stored(self.test)}
        if names := self.own_code():
            setup["code"] = {name: plugin.fingerprint(name) for name in names}
        return create_run(
            folder / f"{now:%Y%m%d-%H%M%S}-{name}.tdms",
            properties,
            setup,
            self.channels(),
            self.waveforms,
            self.rig.loop.rate_hz,
        )


def stored(section: Section) -> dict[str, Any]:
    """Every value, defaults too, so that a run means the same after a default changes."""
    values = section.model_dump(mode="json", exclude_none=True)
    if "amplitude_n" in values.get("excitation", ()):
        del values["excitation"]["amplitude_m"]
    return values


def plan_of(run: Run) -> Plan:
    return Plan(checked(Rig, run.setup["rig"], run.path), checked(Test, run.setup["test"], run.path), run.inputs)


def _as_recorded(record: Record, key: str) -> GroundMotion:
    if record.file is None:
        return synthetic_earthquake(record.seed)
    try:
        return load_record(
            record.file, channel=record.channel, unit=record.unit, dt_s=record.dt_s, across_lines=record.across_lines
        )
    except InputError as error:
        text = worded(error, lambda setting: f"{key}.{setting.value}")
        raise SettingsError("test", {f"{key}.file": text}) from None


def ground_motion(record: Record, key: str = "excitation") -> GroundMotion:
    """The record, scaled but not filtered."""
    return _as_recorded(record, key).scaled(record.peak_g, record.time_scale)


def _with_record(plan: Plan, name: str, record: Record, key: str) -> Plan:
    """With no peak asked for, the gain within the band is 1. With one, it is the filtered motion that gets it."""
    raw = _as_recorded(record, key)
    motion = raw.scaled(record.peak_g, record.time_scale)
    displacement = table_displacement(motion, record.low_hz, record.high_hz, WAVEFORM_DT_S)
    played = peak(second_difference(displacement, WAVEFORM_DT_S))
    kept = played / motion.peak_m_s2
    factor = 1.0
    if record.peak_g is not None:
        displacement = displacement * motion.peak_m_s2 / played
        factor = motion.peak_m_s2 / raw.peak_m_s2 / kept
    warnings = [*plan.warnings, *raw.warnings]
    if kept < _MOST_OF_THE_PEAK:
        effect = "so it is played that much weaker"
        if record.peak_g is not None:
            effect = (
                f"so to reach peak_g the rest is played {1 / kept:.2g} times as hard, at {factor:.3g} times the record"
            )
        warnings.append(
            f"{key}: the band of {record.low_hz:g} to {record.high_hz:g} Hz keeps only {kept:.0%} of the "
            f"record's peak, "
            f"{effect}. Look for an offset or a spike in the record, or widen the band"
        )
    return replace(
        plan,
        waveforms={**plan.waveforms, name: displacement},
        record_factor=factor if key == "excitation" else plan.record_factor,
        warnings=warnings,
    )


def _with_wind(plan: Plan, settings: Wind) -> Plan:
    """`target` is the one force, or the sum of the floors' own."""
    assert plan.test.hybrid is not None
    try:
        wind = wind_history(settings, plan.test.hybrid.structure.build().floors)
    except InputError as error:
        raise SettingsError(
            "test", {"excitation": worded(error, lambda setting: f"excitation.{setting.value}")}
        ) from None
    time = np.arange(0, wind.duration_s, WAVEFORM_DT_S)
    forces = {floor: np.interp(time, wind.time_s, values) for floor, values in wind.forces_n.items()}
    waveforms = {f"{_FLOOR}{floor}": values for floor, values in forces.items() if floor is not None}
    waveforms["target"] = np.sum(list(forces.values()), axis=0)
    return replace(plan, waveforms=plan.waveforms | waveforms, warnings=[*plan.warnings, *wind.warnings])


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


def _lowest_hz(excitation: Excitation, centre_hz: float) -> float:
    if isinstance(excitation, Wind):
        return 0.0
    if isinstance(excitation, Record):
        return excitation.low_hz
    if isinstance(excitation, SteppedSine):
        return min(excitation.steps_hz(centre_hz))
    if isinstance(excitation, Sweep | Random):
        return min(excitation.band_hz(centre_hz))
    return excitation.frequency_hz or centre_hz


def _table_problems(rig: Rig, test: Test, centre_hz: float) -> dict[str, str]:
    """What a table that we do not drive, or whose position we do not measure, cannot do."""
    excitation = test.excitation
    if rig.is_external != isinstance(excitation, External):
        cause = "something else drives this rig's table, so it must be" if rig.is_external else "needs table.kind ="
        return {"excitation.kind": f'{cause} "external"'}
    if test.hybrid and (rig.is_external or rig.is_inertial):
        return {"hybrid": "needs a table that we drive, with a position sensor"}
    if isinstance(excitation, External) and excitation.start == "trigger" and not rig.trigger:
        return {"excitation.start": "the rig has no [trigger]"}
    if rig.is_inertial and (lowest := _lowest_hz(excitation, centre_hz)) < 0.6 * rig.lowest_table_hz:
        return {
            "excitation": f"goes down to {lowest:.3g} Hz, where an accelerometer does not give this table's stroke. "
            "Use a position sensor, raise the test's frequencies, or lower table.lowest_hz"
        }
    return {}


def _problems(rig: Rig, test: Test, centre_hz: float) -> dict[str, str]:
    measured_frame = rig.frame is not None and rig.frame.measures == "displacement"
    problems = law_problems(rig, test.valve, has_structure=bool(test.hybrid) or measured_frame)
    problems |= _table_problems(rig, test, centre_hz)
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
    rig.require_stated_level()
    if isinstance(test.valve, CustomLaw):
        plugin.require_file(test.valve.law, "valve.law")
    if test.hybrid and (doubt := test.hybrid.structure.doubt_about_modes()):
        raise SettingsError("test", {"hybrid.structure.mode_shapes": doubt})
    plan = Plan(rig, test)
    if problems := _problems(rig, test, plan.centre_hz):
        raise SettingsError("test", problems)
    for name, key, part in (("target", "excitation", test.excitation), ("vertical", "vertical", test.vertical)):
        if isinstance(part, Record):
            plan = _with_record(plan, name, part, key)
        elif isinstance(part, Random):
            noise = band_noise(part.seed, part.duration_s, *part.band_hz(plan.centre_hz), WAVEFORM_DT_S)
            plan.waveforms[name] = part.amplitude * noise
    if isinstance(test.excitation, Wind):
        plan = _with_wind(plan, test.excitation)
    if (model := rig.table_model()) and "target" in plan.waveforms and not test.hybrid:
        target = plan.waveforms["target"]
        plan.waveforms["drive"] = model.drive_for(target, WAVEFORM_DT_S) * fade(len(target), 40, 40)
    elif rig.calibrated.table_lag_s and "target" in plan.waveforms and not test.hybrid:
        plan.waveforms["drive"] = _led(plan.waveforms["target"], rig.calibrated.table_lag_s) / (
            rig.calibrated.table_gain or 1
        )
    return plan
