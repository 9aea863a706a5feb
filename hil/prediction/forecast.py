"""The dry run: the whole test, computed beforehand and held against the rig's limits."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drivers.hardware import limit_keys
from formats.settings import SettingsError
from hil.control.change import ChangeSettings
from hil.control.excitation import Program, SineProgram, make_program, vertical_program
from hil.prediction.computed import computed_response
from hil.prediction.stability import growth_rate
from hil.setup import definition
from hil.setup.plan import WAVEFORM_DT_S, Plan, highest_hz, make_plan
from physics.damper import equivalent_damping_ratio
from physics.quantities import GRAVITY_M_S2, Array, peak, rms
from physics.response import Loading
from physics.signals import fade, second_difference
from physics.sizing import feasibility_warnings

_SAMPLES_PER_CYCLE = 61.8
_MOST_CYCLES = 150
_MOST_SWEPT_CYCLES = 1500
_CYCLES_PER_STEP = 25
_HYBRID_MARGIN = 1.05
"""The real damper differs from its model, and the compensator leads the target, so a hybrid test keeps room."""
_MOST_GROWTH = 1.5


@dataclass(frozen=True)
class Forecast:
    """`peaks` and `limits` share the keys of [limits]. A long harmonic test is shortened in the traces."""

    time_s: Array
    table_m: Array
    level_m: Array
    peaks: dict[str, float]
    limits: dict[str, float]
    damping_ratio: float
    """The liquid's typical equivalent damping."""
    duration_s: float
    warnings: list[str]

    @property
    def usage(self) -> float:
        """The largest peak as a fraction of its limit."""
        return max(value / self.limits[key] if math.isfinite(value) else math.inf for key, value in self.peaks.items())


def _sample(program: Program, dt_s: float) -> Array:
    values: list[float] = []
    while not program.done:
        values.append(program.step(len(values) * dt_s, 0.0, 0.0))
    return np.array(values)


def _stepped(settings: definition.SteppedSine, centre_hz: float, dt_s: float) -> Array:
    """Each frequency for a fixed number of cycles, since there is no response to wait on."""
    steps = settings.steps_hz(centre_hz)
    starts = np.cumsum([0.0, *(_CYCLES_PER_STEP / hz for hz in steps)])
    sine = SineProgram(
        settings.amplitude, steps[0], settings.ramp_cycles, starts[-1] + settings.ramp_cycles / steps[0], dt_s
    )
    values: list[float] = []
    for index, hz in enumerate(steps):
        sine.frequency.move(hz, starts[index], 2 / min(hz, sine.frequency.goal))
        while not sine.done and (index == len(steps) - 1 or len(values) * dt_s < starts[index + 1]):
            values.append(sine.step(len(values) * dt_s, 0.0, 0.0))
    return np.array(values)


def excitation_samples(plan: Plan) -> tuple[float, Array, Array, float]:
    """The time step, the excitation, the vertical motion, and the real test's expected length in seconds."""
    settings = plan.test.excitation
    vertical = plan.test.vertical
    centre = plan.centre_hz
    if isinstance(settings, definition.Random | definition.Record | definition.Wind):
        dt = WAVEFORM_DT_S
        values = plan.waveforms.get("drive", plan.waveforms["target"])
        duration = len(values) * dt
    else:
        fastest = highest_hz(settings, centre)
        shaking_hz = max(fastest, (getattr(vertical, "frequency_hz", None) or 2 * centre) if vertical else 0.0)
        dt = WAVEFORM_DT_S if "vertical" in plan.waveforms else 1 / (_SAMPLES_PER_CYCLE * shaking_hz)
        if isinstance(settings, definition.SteppedSine):
            values = _stepped(settings, centre, dt)
            duration = 0.7 * len(values) * dt
        else:
            cycles = _MOST_SWEPT_CYCLES if isinstance(settings, definition.Sweep) else _MOST_CYCLES
            longest = (cycles + 3 * settings.ramp_cycles) / fastest
            shorter = {"duration_s": min(settings.duration_s, longest)}
            if isinstance(settings, definition.FreeDecay) and settings.drive_s:
                shorter["drive_s"] = min(settings.drive_s, 0.9 * longest)
            values = _sample(make_program(settings.model_copy(update=shorter), centre, None, dt, []), dt)
            duration = settings.duration_s
    heights: Array = np.zeros(len(values))
    if vertical:
        heights = _sample(vertical_program(vertical, centre, plan.waveforms.get("vertical"), dt, len(values) * dt), dt)
    return dt, values, heights, duration


def loading_of(plan: Plan, dt_s: float, values: Array, heights: Array) -> Loading:
    vertical = second_difference(heights, dt_s)
    if forces := plan.floor_forces():
        scale = peak(values) / (peak(plan.waveforms["target"]) or 1.0)
        return Loading.on_floors(dt_s, {floor: scale * each for floor, each in forces.items()})
    if plan.test.excitation.amplitude_n is not None:
        return Loading.of(dt_s, force=values, vertical=vertical)
    return Loading.of(dt_s, second_difference(values, dt_s), vertical=vertical)


def _motion_peaks(axis: str, position: Array, dt_s: float, acceleration: Array) -> dict[str, float]:
    return dict(
        zip(limit_keys(axis), (peak(position), peak(np.diff(position)) / dt_s, peak(acceleration)), strict=True)
    )


def forecast(plan: Plan, scale: float = 1.0) -> Forecast:
    """A lab's own law is not even loaded here. It is taken at its worst for the level: fully open."""
    rig = plan.rig
    law = plan.test.valve
    damper = plan.rig.model()

    if isinstance(law, definition.CustomLaw):
        law = definition.Fixed(blocking_ratio=rig.valve.blocking_range[0])
    dt, values, heights, duration = excitation_samples(plan)
    values = values * scale
    response = computed_response(plan, loading_of(plan, dt, values, heights), law)
    time = response.time_s
    level = response.level_m[0]
    table = np.interp(time, np.arange(len(values)) * dt, values, right=0.0)
    if plan.test.hybrid:
        table = table * (plan.test.excitation.amplitude_n is None) + response.displacement_m[plan.floor - 1]
        peaks = _motion_peaks("table", table, time[1], response.acceleration_m_s2[plan.floor - 1])
        if (model := rig.table_model()) and plan.test.hybrid.compensation:
            drive = model.drive_for(table * fade(len(table), 1, round(1 / time[1])), time[1])
            driven = _motion_peaks("table", drive, time[1], second_difference(drive, time[1])[2:-2])
            peaks = {key: max(value, driven[key]) for key, value in peaks.items()}
        peaks = {key: _HYBRID_MARGIN * value for key, value in peaks.items()}
    else:
        peaks = _motion_peaks("table", values, dt, second_difference(values, dt))
    if (model := rig.table_model()) and isinstance(plan.test.excitation, definition.Harmonic) and not plan.test.hybrid:
        hz = np.linspace(0, highest_hz(plan.test.excitation, plan.centre_hz), 100)
        boost = max(peak(np.abs(model.inverse(1j * math.tau * hz))), 1.0)
        peaks = {key: boost * value for key, value in peaks.items()}
    peaks["level_m"] = peak(level)
    if rig.frame:
        peaks["frame_m"] = peak(response.displacement_m)
    if plan.test.vertical:
        peaks |= _motion_peaks("vertical", heights, dt, second_difference(heights, dt))
    loss = damper.loss_factor_per_m * rig.orifice().head_loss(
        getattr(law, "blocking_ratio", rig.valve.blocking_range[0])
    )
    damping = damper.viscous_damping_ratio + equivalent_damping_ratio(loss, min(math.sqrt(2) * rms(level), 1e3))
    damping = getattr(law, "damping_ratio", damping)
    warnings = (
        plan.warnings
        + rig.calibration_doubts()
        + feasibility_warnings(damper, None, peak(level), damping, peaks.get("vertical_acceleration_m_s2", 0.0))
    )
    return Forecast(
        time, table, level, peaks, {key: getattr(rig.limits, key) for key in peaks}, damping, duration, warnings
    )


def largest_scale(plan: Plan, first: Forecast) -> float:
    """The factor on the excitation at which the first limit is just met, less a little for rounding."""
    low = 0.0
    high = math.inf
    scale = 1.0
    usage = first.usage
    for _ in range(16):
        low, high = (scale, high) if usage <= 1 else (low, scale)
        if 0.985 <= usage <= 1 or high < 1.01 * low or usage == 0:
            break
        guess = scale * 0.993 / usage
        scale = guess if low < guess < high else math.sqrt(low * high) if low else high / 10
        usage = forecast(plan, scale).usage
    return 0.995 * (max(low, scale) if usage <= 1 else low)


def scaled_amplitude(plan: Plan, scale: float) -> float:
    """The value of the excitation's amplitude key that a scale stands for."""
    settings = plan.test.excitation
    if isinstance(settings, definition.Record):
        return scale * peak(second_difference(plan.waveforms["target"], WAVEFORM_DT_S)) / GRAVITY_M_S2
    return scale * settings.amplitude


def _instability(plan: Plan, expected: Forecast) -> str:
    def grows(count_scale: float) -> bool:
        rate = growth_rate(plan, max(expected.damping_ratio, 1e-4), count_scale)
        return not rate * expected.duration_s < math.log(_MOST_GROWTH)

    if not plan.test.hybrid or not grows(1.0):
        return ""
    stable = next((0.7**k for k in range(1, 25) if not grows(0.7**k)), 0.0)
    return (
        f"the table's lag would make this test unstable. It is stable at a scale of {stable:.2g} on the damper, "
        f"count = {stable * plan.test.hybrid.count:.3g}"
        + ("" if plan.test.hybrid.compensation else ". Or turn on compensation")
    )


def require_safe(plan: Plan) -> Forecast:
    """Refuse a test that would pass a limit or go unstable, and say what would fit."""
    expected = forecast(plan)
    over = [key for key, value in expected.peaks.items() if not value <= expected.limits[key] * (1 + 1e-9)]
    if over:
        passed = "; ".join(
            f"limits.{key} is {expected.limits[key]:g}, and this needs {expected.peaks[key]:.4g}" for key in over
        )
        if any(key.startswith("vertical") for key in over) or not (scale := largest_scale(plan, expected)):
            raise SettingsError(
                "test", {"vertical" if plan.test.vertical else "excitation": f"{passed}. Shake it less"}
            )
        key = plan.test.excitation.amplitude_key
        fits = f"The largest scale that fits is {scale:.3g}: {key} = {scaled_amplitude(plan, scale):.3g}"
        raise SettingsError("test", {f"excitation.{key}": f"{passed}. {fits}"})
    if reason := _instability(plan, expected):
        raise SettingsError("test", {"hybrid.count": reason})
    return expected


def after_change(plan: Plan, change: ChangeSettings) -> Plan:
    """The plan with a live change made, once that is known to be safe."""
    settings = plan.test.excitation
    values = {}
    if plan.rig.is_external and (change.amplitude is not None or change.frequency_hz is not None):
        raise SettingsError("change", {"amplitude": "something else drives this table. Change its motion there"})
    if change.amplitude is not None:
        if not isinstance(settings, definition.Harmonic):
            raise SettingsError("change", {"amplitude": "only a harmonic test's amplitude can change while it runs"})
        values[settings.amplitude_key] = change.amplitude
    if change.frequency_hz is not None:
        if not isinstance(settings, definition.Sine | definition.FreeDecay):
            raise SettingsError("change", {"frequency_hz": "only a sine's frequency can change while it runs"})
        values["frequency_hz"] = change.frequency_hz
    excitation = settings.model_copy(update=values)
    test = plan.test.model_copy(update={"excitation": excitation, "valve": change.valve or plan.test.valve})
    changed = replace(make_plan(plan.rig, test), waveforms=plan.waveforms)  # A corrected drive stays as it is.
    require_safe(changed)
    if isinstance(settings, definition.Sine | definition.FreeDecay) and change.frequency_hz:
        # On its way the sine passes every frequency in between, the resonance perhaps among them.
        band = {"start_hz": settings.frequency_hz or plan.centre_hz, "stop_hz": change.frequency_hz}
        sweep = definition.Sweep.model_validate({**band, "ramp_cycles": 1, "duration_s": 12 / min(band.values())})
        loudest = {settings.amplitude_key: max(settings.amplitude, change.amplitude or 0.0)}
        require_safe(replace(changed, test=test.model_copy(update={"excitation": sweep.model_copy(update=loudest)})))
    return changed


def outlook(plan: Plan, *, with_scale: bool) -> dict[str, Any]:
    """What a safe test is expected to do and, if asked, how much larger it could be."""
    expected = require_safe(plan)
    figures = {
        "duration_s": expected.duration_s,
        "peaks": expected.peaks,
        "limits": expected.limits,
        "warnings": expected.warnings,
    }
    if plan.record_factor is not None:
        figures["record_factor"] = plan.record_factor
    if with_scale and expected.usage:
        scale = largest_scale(plan, expected)
        figures |= {
            "largest_scale": scale,
            f"largest_{plan.test.excitation.amplitude_key}": scaled_amplitude(plan, scale),
        }
    return figures
