"""What a recording shows, measured from its motion alone."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from formats.run_file import Run
from hil.control.events import Changed, Opened, Resting, Step, Stopped, events_in
from hil.review.stretches import steady_stretches
from hil.setup import definition
from hil.setup.plan import Plan, plan_of
from physics.damper import Damper
from physics.quantities import Array, peak
from physics.signals import block_means, fit_sine, smoothed
from physics.tracking import Tracking, tracking


def excitation_time(run: Run) -> Array:
    """The excitation's own time, as it reached the table. In format version 1, a missed tick put it off."""
    if run.format_version == 1:
        return run["time"]
    return run.true_time() - sum(opened.lead_ticks for opened in events_in(run, Opened)) / run.rate_hz


def between(run: Run, start_s: float, stop_s: float) -> slice:
    return slice(*np.searchsorted(excitation_time(run), (start_s, stop_s)).tolist())


def evenly_spaced(run: Run, values: Array, part: slice = slice(None)) -> Array:
    """A channel at the run's rate in true time, with a straight line across each pause of the loop."""
    if not run["lost_time"][part].any():
        return values[part]
    time = run.true_time()[part]
    return np.interp(np.arange(time[0], time[-1], 1 / run.rate_hz), time, values[part])


def support_position(run: Run) -> Array:
    """Of the table, plus the frame where its displacement is measured."""
    return run["table_position"] + run.channels.get("frame_displacement", 0.0)


def believed_level(run: Run) -> Array:
    """The level, with a straight line through the readings that the loop rejected."""
    level = run["level"]
    rejected = run.channels.get("level_rejected")
    if rejected is None or not rejected.any() or rejected.all():
        return level
    kept = np.flatnonzero(rejected == 0)
    return np.interp(np.arange(len(level)), kept, level[kept])


def active_samples(run: Run) -> slice:
    """The test itself, without the table's way to rest at the end."""
    ends = [event.tick or 0 for event in (*events_in(run, Stopped), *events_in(run, Resting))]
    return slice(0, min([*ends, run.samples]))


def target_and_position(run: Run) -> tuple[Array, Array]:
    """Of the table during the test, evenly spaced."""
    part = active_samples(run)
    return evenly_spaced(run, run["table_target"], part), evenly_spaced(run, run["table_position"], part)


def run_tracking(run: Run) -> Tracking:
    """How the table followed its target during the test."""
    return tracking(*target_and_position(run), 1 / run.rate_hz)


def measured_damping(damper: Damper, dt_s: float, support_m: Array, level_m: Array) -> float | None:
    """The viscous ratio that accounts for the energy put into the liquid: no orifice map is involved.

    With a window w: 2ξω ∫w ẏ² = −κ ∫w ẍẏ + ∫ẇ (ẏ² + ω²y²)/2. None for under two cycles, or hardly any motion.
    """
    size = max(int(damper.period_s / 60 / dt_s), 1)
    step = size * dt_s
    omega = damper.natural_frequency_rad_s
    if len(level_m) * dt_s < 2 * damper.period_s or not np.isfinite(support_m.sum() + level_m.sum()):
        return None
    width = damper.period_s / 20 / step
    x, y = (smoothed(block_means(values, size), width) for values in (support_m, level_m))
    y -= y.mean()
    if peak(y) < 5e-4:
        return None
    velocity = np.gradient(y, step)
    acceleration = np.gradient(np.gradient(x, step), step)
    window = np.hanning(len(y))
    power = -damper.coupling * window * acceleration * velocity
    power += np.gradient(window, step) * (velocity**2 + (omega * y) ** 2) / 2
    return float(power.sum() / (2 * omega * np.sum(window * velocity**2)))


def _damping_in(run: Run, plan: Plan, support: Array, level: Array, part: slice) -> float | None:
    even_support = evenly_spaced(run, support, part)
    even_level = evenly_spaced(run, level, part)
    return measured_damping(plan.rig.model(), 1 / run.rate_hz, even_support, even_level)


@dataclass(frozen=True)
class Steady:
    frequency_hz: float
    table_amplitude_m: float
    amplitude_m: float
    phase_deg: float
    damping_ratio: float | None


def external_points(run: Run, plan: Plan) -> list[Steady]:
    level = believed_level(run)
    support = support_position(run)
    by_acceleration = plan.rig.is_inertial
    table = run["table_acceleration"] if by_acceleration else support
    if run.samples < 100 or not np.isfinite(table.sum() + level.sum()):
        return []
    smooth = smoothed(table, 2.0) if by_acceleration else table
    points = []
    for stretch in steady_stretches(run.true_time(), smooth, level, is_acceleration=by_acceleration):
        damping = _damping_in(run, plan, support, level, stretch.part)
        phase = math.degrees(np.angle(stretch.level * stretch.table.conjugate()))
        points.append(Steady(stretch.frequency_hz, abs(stretch.table), abs(stretch.level), phase, damping))
    return points


def response_points(run: Run, plan: Plan) -> list[Step]:
    """Of a stepped sine, or of an external table's steady stretches."""
    if not plan.rig.is_external:
        return events_in(run, Step)
    return [
        Step(each.frequency_hz, each.amplitude_m, each.phase_deg, each.table_amplitude_m, steady=True)
        for each in external_points(run, plan)
    ]


def steady_state(run: Run, plan: Plan) -> Steady | None:
    """Of an unchanged, completed sine, over the later half of its time at full amplitude."""
    sine = plan.test.excitation
    if plan.rig.is_external:
        return next(reversed(external_points(run, plan)), None)
    if not isinstance(sine, definition.Sine) or run.status != "completed" or events_in(run, Changed):
        return None
    frequency_hz = sine.frequency_hz or plan.centre_hz
    ramp_s = min(sine.ramp_cycles / frequency_hz, sine.duration_s / 3)
    end_s = sine.duration_s - ramp_s
    start_s = max((ramp_s + end_s) / 2, end_s - 200 / frequency_hz)
    part = between(run, start_s, end_s)
    if (end_s - start_s) * frequency_hz < 1:
        return None
    support = support_position(run)
    level = believed_level(run)
    time = excitation_time(run)[part]
    table, liquid = (fit_sine(time, values[part], math.tau * frequency_hz)[1] for values in (support, level))
    phase = math.degrees(np.angle(liquid * table.conjugate()))
    return Steady(frequency_hz, abs(table), abs(liquid), phase, _damping_in(run, plan, support, level, part))


def describe(run: Run) -> dict[str, Any]:
    """The figures that suit this kind of test."""
    plan = plan_of(run)
    part = active_samples(run)
    figures: dict[str, Any] = {
        "peak_level_m": peak(np.nan_to_num(believed_level(run))),
        "peak_table_m": peak(np.nan_to_num(run["table_position"])),
    }
    if steady := steady_state(run, plan):
        figures["steady"] = asdict(steady)
    if part.stop > 100 and np.ptp(run["table_target"][part]) > 0:
        figures["tracking"] = asdict(run_tracking(run))
    return figures
