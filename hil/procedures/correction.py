"""Correcting a waveform's drive from the table's measured response, so that the motion comes closer to its target."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from formats.run_file import Run, read_run
from hil.procedures.operator import Operator
from hil.procedures.running import RunResult, run_plan
from hil.review.analysis import excitation_time, run_tracking
from hil.setup.plan import WAVEFORM_DT_S, Plan
from physics.errors import InputError
from physics.quantities import Array
from physics.signals import fade
from physics.tracking import Tracking, tracking

_SMOOTHING_HZ = 0.25
_NOISE_M = 2e-5
"""Where the command is weaker than white noise of this size, the measurement teaches nothing, and nothing changes."""


def _at_waveform_times(run: Run, channel: str, samples: int) -> Array:
    return np.interp(np.arange(samples) * WAVEFORM_DT_S, excitation_time(run), run[channel])


def corrected(plan: Plan, run: Run) -> Plan:
    """drive + (target − measured) / H, where H is the response from command to position that the run showed."""
    from scipy.ndimage import gaussian_filter1d

    target = plan.waveforms["target"]
    if run.status != "completed" or not np.array_equal(run.inputs.get("target", ()), target):
        raise InputError(f"{run.path}: is not a completed run of this same waveform, so it cannot correct it")
    drive, measured = (_at_waveform_times(run, name, len(target)) for name in ("table_command", "table_position"))
    size = 2 * len(target)
    frequency = np.fft.rfftfreq(size, WAVEFORM_DT_S)
    seen = tracking(drive, measured, WAVEFORM_DT_S)
    plain = seen.gain * np.exp(-1j * math.tau * frequency * seen.lag_s)
    sent = np.fft.rfft(drive, size)
    came = np.fft.rfft(measured - measured[:20].mean(), size)
    width = _SMOOTHING_HZ / frequency[1]
    floor = _NOISE_M**2 * len(target)
    power = gaussian_filter1d(np.abs(sent) ** 2, width)
    response = plain * (gaussian_filter1d(came * np.conj(sent * plain), width) + floor) / (power + floor)
    trusted = power / (power + floor) / (1 + (frequency / 25) ** 8)
    error = np.fft.rfft(target, size) - came
    update = np.fft.irfft(trusted * error * np.conj(response) / (np.abs(response) ** 2 + 1e-3), size)[: len(target)]
    previous = run.inputs.get("drive", target)
    return replace(plan, waveforms={**plan.waveforms, "drive": previous + update * fade(len(target), 200, 200)})


@dataclass(frozen=True)
class Pass:
    result: RunResult
    tracking: Tracking | None


def run_corrected(
    plan: Plan, out: Path, operator: Operator, corrections: int, earlier: Run | None = None, *, fast: bool
) -> list[Pass]:
    """Play the waveform once, and again after each correction. It ends early if a run is aborted."""
    if "target" not in plan.waveforms or plan.test.hybrid:
        raise InputError("only a record or random test can be corrected. A hybrid test compensates as it runs")
    passes: list[Pass] = []
    for _ in range(corrections + 1):
        result = run_plan(corrected(plan, earlier) if earlier else plan, out, operator, fast=fast)
        if result.status != "completed":
            return [*passes, Pass(result, None)]
        earlier = read_run(result.run_file)
        passes.append(Pass(result, run_tracking(earlier)))
    return passes
