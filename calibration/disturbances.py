"""Keeping a knock, or the handling at either end of a recording, from being taken for the swing."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calibration.decay_window import find_decay, fit_free
from calibration.recording import Recording
from calibration.resonance import dominant_frequency
from calibration.solver import FREQUENCY, Solution
from physics.errors import InputError

_ENDS = (0.93, 0.85, 0.75, 0.6, 0.45, 0.3)
_STARTS = (0.1, 0.25, 0.5)
_MOST_DISTURBED = 0.2
_MOST_MISFIT = 0.04
_MOST_SEARCHED_CYCLES = 2000


@dataclass(frozen=True)
class _Candidate:
    recording: Recording
    solution: Solution
    is_clean: bool
    explained_s: float
    """For how long the fitted swing stands clear of what the fit leaves over."""

    @property
    def omega(self) -> float:
        return float(self.solution.values[FREQUENCY])


def _by_half_cycle(solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin of the segment, its half cycle; and for each of those, the RMS left over and the fitted swing."""
    segment = solution.problem.segments[0]
    omega = solution.values[FREQUENCY]
    level, velocity = solution.problem.history(0, solution.values)
    swing = np.interp(segment.time_s, np.arange(len(level)) * segment.step_s, np.hypot(level, velocity / omega))
    blocks = np.unique(omega * segment.time_s // math.pi, return_inverse=True)[1]
    counts = np.bincount(blocks)
    left = np.sqrt(np.bincount(blocks, solution.problem.residuals(0, solution.values) ** 2) / counts)
    return blocks, left, np.bincount(blocks, swing) / counts


def _disturbed(solution: Solution) -> np.ndarray:
    """The bins in the worst of the half cycles that the fit misses by far more than the others."""
    blocks, left, swing = _by_half_cycle(solution)
    usual = max(4 * float(np.median(left)), 0.015 * solution.typical_amplitude(0), 0.25 * left.max())
    return (left > np.maximum(usual, 0.05 * swing))[blocks]


def _candidate(part: Recording) -> _Candidate:
    omega = dominant_frequency(part.time_s, part.level)
    window = part.between(*find_decay(part, omega))
    omega = dominant_frequency(window.time_s, window.level)
    solution = fit_free(window, omega)
    kept = window
    for _ in range(3):
        if not (disturbed := _disturbed(solution)).any():
            break
        segment = solution.problem.segments[0]
        calm = np.interp(kept.time_s - segment.start_s, segment.time_s, disturbed) == 0
        if np.count_nonzero(calm) < max((1 - _MOST_DISTURBED) * len(window.time_s), 24):
            break
        kept = kept.keep(calm)
        solution = fit_free(kept, omega)
    segment = solution.problem.segments[0]
    misfits = solution.rms() > _MOST_MISFIT * np.std(segment.level) and solution.is_structured(0)
    is_clean = not misfits and not _disturbed(solution).any() and solution.stands_out(0)
    if kept is not window and not is_clean:  # No disturbance, then: the equation itself is at odds with the motion.
        kept = window
    elif kept is not window:
        left_out = np.setdiff1d(window.time_s, kept.time_s)
        note = f"{part.path.name}: a disturbance between {left_out[0]:.4g} and {left_out[-1]:.4g} s was left out"
        kept = replace(kept, warnings=[*kept.warnings, note])
    _, _, swing = _by_half_cycle(solution)
    clear = np.count_nonzero(swing > 2 * solution.rms())
    return _Candidate(kept, solution, bool(is_clean), clear * math.pi / solution.values[FREQUENCY])


def _is_better(other: _Candidate, best: _Candidate | None, *, keeps_start: bool) -> bool:
    if not other.is_clean or other.explained_s * other.omega < 3 * math.tau:
        return False
    if best is None:
        return True
    if other.explained_s > 2 * best.explained_s:
        return True
    # A later part of the same motion always fits better, and would only hide that the equation does not hold.
    is_another_motion = abs(other.omega / best.omega - 1) > 0.2
    return not best.is_clean and (keeps_start or is_another_motion)


def undisturbed_decay(recording: Recording) -> Recording:
    """The free decay. Where the whole recording gives a short or a poor one, parts of it are searched too."""
    first = float(recording.time_s[0])
    span = float(recording.time_s[-1]) - first
    best = None
    try:
        best = whole = _candidate(recording)
    except InputError as error:
        refusal = error
    else:
        is_long = whole.explained_s > 0.2 * span or span * whole.omega > math.tau * _MOST_SEARCHED_CYCLES
        if whole.is_clean and is_long:
            return whole.recording
    parts = [(0.0, end) for end in _ENDS] + [(start, end) for start in _STARTS for end in (1.0, 0.75)]
    if best and best.is_clean:
        used = (best.recording.time_s[0] - first) / span
        parts = [(0.0, used), (used + best.explained_s / span, 1.0)]
    for start, end in parts:
        with suppress(InputError):
            other = _candidate(recording.between(first + start * span, first + end * span))
            keeps_start = (
                best is not None and other.recording.time_s[0] < best.recording.time_s[0] + math.tau / best.omega
            )
            if _is_better(other, best, keeps_start=keeps_start):
                best = other
                break
    if best is None:
        raise refusal
    return best.recording
