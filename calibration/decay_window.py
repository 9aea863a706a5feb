"""Finding the free decay within a recording that also holds rest, a push, or a spell of shaking."""

import math

import numpy as np

from calibration.noise import POINTS_PER_CYCLE, white_size
from calibration.recording import Recording
from calibration.segment import make_segment
from calibration.solver import FREQUENCY, Solution
from calibration.starting import fit_segment
from physics.damper import Absorber
from physics.errors import InputError, Setting
from physics.quantities import Array, rms

FREE = Absorber(mass_kg=1.0, natural_frequency_rad_s=1.0, coupling=0.0)
_FEWEST_SWINGS = 3


def no_decay(recording: Recording) -> InputError:
    return InputError(
        f"{recording.path}: no decaying oscillation was found. "
        f"Check {Setting.COLUMN}, or give {Setting.FROM_S} and {Setting.TO_S}"
    )


def _swings(recording: Recording, omega: float) -> tuple[Array, Array, float]:
    """The time of each turning point, half the travel from it to the next, and the noise on that."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    segment = make_segment(recording, omega, forced=False)
    smooth = gaussian_filter1d(segment.on_grid(), POINTS_PER_CYCLE / 16, mode="nearest")
    noise = 0.3 * white_size(segment.time_s, segment.level)  # What the smoothing leaves of it.
    least = max(5 * noise, 0.002 * float(np.ptp(smooth)))
    options = {"distance": 0.6 * POINTS_PER_CYCLE, "prominence": least, "wlen": 4 * POINTS_PER_CYCLE}
    turns = np.sort(np.concatenate([find_peaks(sign * smooth, **options)[0] for sign in (1, -1)]))
    return segment.start_s + turns * segment.step_s, np.abs(np.diff(smooth[turns])) / 2, noise


def _longest_fall(times: Array, sizes: Array, noise: float, period_s: float) -> tuple[int, int]:
    """The first and last swing of the stretch over which the motion falls furthest without growing again."""
    best = (-1.0, 0, 0)
    first = 0
    lowest = sizes[0]
    for index in range(1, len(sizes) + 1):
        grows = index == len(sizes) or sizes[index] > min(1.25 * lowest + 4 * noise, 1.02 * sizes[first] + 2 * noise)
        if grows or times[index] - times[index - 1] > 1.2 * period_s:
            score = (sizes[first] - lowest) * min(index - first - 1, 8) + 1e-6 * sizes[first] * (index - first)
            best = max(best, (score, first, index - 1))
            first = index
            lowest = math.inf
        if index < len(sizes):
            lowest = min(lowest, sizes[index])
    return best[1], best[2]


def fit_free(recording: Recording, omega: float) -> Solution:
    return fit_segment(make_segment(recording, omega, forced=False), FREE, omega)


def _still_swings(solution: Solution, tail: Solution, span_s: float) -> bool:
    """Whether the early residuals oscillate more than the tail's noise can. This sees what their size alone hides."""
    segment = solution.problem.segments[0]
    omega = solution.values[FREQUENCY]
    time = segment.time_s[segment.time_s < span_s]
    noise = tail.noise_at_resonance(0)
    turned = solution.problem.residuals(0, solution.values)[: len(time)] * np.exp(1j * omega * time)
    starts = np.unique(omega * time // math.tau, return_index=True)[1]
    powers = np.abs(np.add.reduceat(turned, starts)) ** 2 / np.diff(np.r_[starts, len(time)]) / noise**2
    return bool(powers.sum() > len(powers) + 3 * math.sqrt(len(powers)))  # Noise alone gives each cycle 1 ± 1.


def find_decay(recording: Recording, omega: float) -> tuple[float, float | None]:
    """From a point that is surely free, reach back towards the top for as long as the equation explains the motion."""
    times, sizes, noise = _swings(recording, omega)
    period = math.tau / omega
    if len(sizes) < 2 or np.max(sizes) < 8 * noise:
        raise no_decay(recording)
    first, last = _longest_fall(times, sizes, noise, period)
    stop = None
    if len(sizes) > last + 1 and (regrown := np.flatnonzero(sizes[last + 1 :] > 2 * sizes[last] + 8 * noise)).size:
        stop = float(max(times[last], times[last + 1 + regrown[0]] - 4 * period))
    floor = sizes[first : last + 1].min()
    sure = first + int(
        np.argmax(sizes[first : last + 1] <= max(0.35 * sizes[first], floor + 0.3 * (sizes[first] - floor)))
    )
    sure = max(first, min(sure, last - 2 * _FEWEST_SWINGS))
    if sure == first:
        return float(times[first]), stop
    tail = fit_free(recording.between(times[sure], stop), omega)

    def is_free(swing: int, tolerance: float = 0.01) -> bool:
        solution = fit_free(recording.between(times[swing], stop), omega)
        early = solution.problem.segments[0].time_s < 1.5 * period
        misfit = rms(solution.problem.residuals(0, solution.values)[early])
        if misfit <= tolerance * sizes[swing]:
            return True
        return misfit <= 2.5 * tail.rms() and not _still_swings(solution, tail, times[sure] - times[swing] + 3 * period)

    # After a push or a release nothing drives the motion, so what a real rig's misfit adds is let pass.
    abrupt = first < 3 or sizes[first - 3] < 0.15 * sizes[first]
    if abrupt and is_free(first):
        return float(times[first]), stop
    if abrupt and tail.is_structured(0) and is_free(first + 1, 0.12):
        return float(times[first + 1]), stop
    driven = first - 1
    free = sure
    while free - driven > 1:
        middle = (driven + free) // 2
        driven, free = (driven, middle) if is_free(middle) else (middle, free)
    # The last trace of the shaking is too faint to see, but not too faint to bias the fit.
    return float(times[min(free + 2, sure)]), stop
