"""What a test engineer asks of any run: a frequency response, spectra, and the damper's loops."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt

from formats.run_file import Run
from hil.review.analysis import believed_level, support_position
from hil.review.stretches import upward_crossings
from hil.setup.plan import plan_of
from physics.errors import InputError
from physics.estimators import MeasuredResponse, measured_frequency_response, power_spectrum
from physics.quantities import Array
from physics.signals import block_means, second_difference

_POINTS_PER_CYCLE = 100
_WINDOW_CYCLES = 40
_SMOOTHING = 8.0
"""In multiples of the faster of the damper's frequency and the table's.
Two derivatives would otherwise be mostly noise.
"""
_EXCITED = 1e-3
"""Of the support's strongest spectral line. A response is given only where it has more than this."""
_MOST_CYCLES_LISTED = 500


class Cycle(NamedTuple):
    from_s: float
    amplitude_m: float
    energy_lost_j: float


@dataclass(frozen=True)
class Dynamics:
    time_s: Array
    support_m: Array
    force_n: Array
    """Of the liquid on its support."""
    force_is_measured: bool
    cycles: list[Cycle]
    frequency_hz: Array
    spectra: dict[str, Array]
    """In m²/Hz."""
    response: MeasuredResponse | None
    """Of the level to the support's displacement. None where a single frequency was played."""

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            f"{name}_peak_hz": float(self.frequency_hz[np.argmax(values)]) for name, values in self.spectra.items()
        }
        if response := self.response:
            found["frequency_response"] = [
                {
                    "frequency_hz": hz,
                    "gain": abs(value),
                    "phase_deg": float(np.angle(value, deg=True)),
                    "coherence": coherence,
                }
                for hz, value, coherence in zip(
                    response.frequency_hz, response.response, response.coherence, strict=True
                )
            ]
        found["energy_lost_j"] = sum(cycle.energy_lost_j for cycle in self.cycles)
        found["force_is_measured"] = self.force_is_measured
        return found | {"cycles": [cycle._asdict() for cycle in self.cycles[:_MOST_CYCLES_LISTED]]}


def analyse_run(run: Run) -> Dynamics:
    """The energy of a cycle is the work that the support did. Where the swing grows or fades, some of it is stored."""
    plan = plan_of(run)
    damper = plan.rig.model()
    size = max(int(run.rate_hz * min(damper.period_s / _POINTS_PER_CYCLE, 0.01)), 1)
    dt = size / run.rate_hz
    if run.samples / run.rate_hz < 4 * damper.period_s or not np.isfinite(
        support_position(run).sum() + run["level"].sum()
    ):
        raise InputError(f"{run.path}: is under four cycles long, or has readings that are not numbers")
    recorded = block_means(run.true_time(), size)
    time = np.arange(recorded[0], recorded[-1], dt)

    def even(values: Array) -> Array:
        return np.interp(time, recorded, block_means(values, size))

    support = even(support_position(run))
    level = even(believed_level(run))
    window_s = _WINDOW_CYCLES * damper.period_s
    hz, support_power = power_spectrum(support, dt, window_s)
    spectra = {"table": support_power, "level": power_spectrum(level, dt, window_s)[1]}
    excited = hz[1:][support_power[1:] >= _EXCITED * support_power[1:].max()]
    response = None
    if plan.test.excitation.kind not in ("sine", "free_decay") and np.ptp(support):
        response = measured_frequency_response(support, level, dt, window_s, (excited[0], excited[-1]))

    corner_hz = min(_SMOOTHING * max(1 / damper.period_s, hz[np.argmax(support_power)]), 0.4 / dt)
    smoothing = butter(4, corner_hz, fs=1 / dt, output="sos")
    support, level = (sosfiltfilt(smoothing, values) for values in (support, level))
    shaking = second_difference(support, dt)
    if plan.rig.force:
        force = sosfiltfilt(smoothing, even(run["force"])) + plan.rig.force.tube_mass_kg * shaking
    else:
        force = -damper.mass_kg * (shaking + damper.force_coupling * second_difference(level, dt))
    work = np.cumsum(np.r_[0, -(force[1:] + force[:-1]) / 2 * np.diff(support)])
    crossings = upward_crossings(time, support) if np.ptp(support) > 1e-4 else np.empty(0)
    cycles = [
        Cycle(
            start,
            float(np.ptp(support[slice(*np.searchsorted(time, (start, stop)))])) / 2,
            float(np.diff(np.interp((start, stop), time, work))[0]),
        )
        for start, stop in pairwise(crossings.tolist())
    ]
    return Dynamics(time, support, force, plan.rig.force is not None, cycles, hz, spectra, response)
