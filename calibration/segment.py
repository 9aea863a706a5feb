"""A stretch of a recording, averaged down to what a fit needs, with the model that is fitted to it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calibration.noise import POINTS_PER_CYCLE, white_size
from calibration.recording import Recording
from physics.damper import Absorber
from physics.errors import InputError, Setting
from physics.integrator import liquid_history
from physics.quantities import Array
from physics.signals import second_difference

_MOST_POINTS = 2**23


class _Reading(NamedTuple):
    """For each bin: the grid's point before it, and the weights that give its reading."""

    before: np.ndarray
    on_rise: Array
    on_velocity_before: Array
    on_velocity_after: Array


@dataclass(frozen=True)
class Segment:
    """Means over bins of one grid step. The model runs on the even grid, and is read at each bin's own mean time."""

    recording: Recording
    start_s: float
    step_s: float
    time_s: Array
    """From `start_s`."""
    level: Array
    weight: Array
    spread_s2: Array
    """The variance of the times within each bin, which tells how much its mean flattens a curve."""
    loads: Array
    load_noise_m_s2: float
    """The table sensor's noise, as the white acceleration on the grid that would shake the model as much."""
    loss_shape: Array | None
    """With a moving valve: its loss at each grid step, relative to the typical one."""
    blocking_ratio: float | None

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    def first(self, seconds: float) -> "Segment":
        count = max(int(np.searchsorted(self.time_s, seconds)), 12)
        steps = int(seconds / self.step_s) + 3
        if count >= len(self.time_s):
            return self
        steps = max(steps, int(self.time_s[count] / self.step_s) + 3)
        cut = {name: getattr(self, name)[:count] for name in ("time_s", "level", "weight", "spread_s2")}
        return replace(self, loads=np.ascontiguousarray(self.loads[:, :steps]), **cut)

    def on_grid(self) -> Array:
        return np.interp(np.arange(self.loads.shape[1]) * self.step_s, self.time_s, self.level)

    def history(self, absorber: Absorber, level: float, velocity: float, push: Array | None = None) -> Array:
        """The level and its velocity on the grid, from a state at the segment's start."""
        # Runge-Kutta swings slow by (ωh)⁴/120. That is two parts in a million, and a clean recording can tell.
        omega = absorber.natural_frequency_rad_s
        hastened = replace(absorber, natural_frequency_rad_s=omega * (1 + min(omega * self.step_s, 0.16) ** 4 / 120))
        losses = None if self.loss_shape is None else absorber.quadratic_damping_per_m * self.loss_shape
        loads = self.loads if push is None else np.array([self.loads[0], push, self.loads[2]])
        return liquid_history(hastened, self.step_s, level, velocity, loads, losses)[:2]

    def as_read(self, history: Array, lag_s: float) -> Array:
        """What the bins would read of it, through a sensor that lags."""
        y, v = history
        if lag_s not in self._readings:  # Nearly every trial of a fit has the lag of the one before.
            self._readings.clear()
            self._readings[lag_s] = self._reading(len(y), lag_s)
        reading = self._readings[lag_s]
        before = reading.before
        after = before + 1
        return (
            y[before]
            + reading.on_rise * (y[after] - y[before])
            + reading.on_velocity_before * v[before]
            + reading.on_velocity_after * v[after]
        )

    @cached_property
    def _readings(self) -> dict[float, _Reading]:
        return {}

    def _reading(self, points: int, lag_s: float) -> _Reading:
        """A cubic between two points of the grid, with its curvature's share of a bin's mean."""
        place = (self.time_s - lag_s) / self.step_s
        index = np.clip(place.astype(int), 0, points - 2)
        s = place - index
        spread = self.spread_s2 / self.step_s**2
        square = s * s + spread
        cube = s * (s * s + 3 * spread)
        return _Reading(
            index, 3 * square - 2 * cube, self.step_s * (s - 2 * square + cube), self.step_s * (cube - square)
        )


def make_segment(recording: Recording, frequency_rad_s: float, *, forced: bool) -> Segment:
    from scipy.interpolate import CubicSpline

    step = math.tau / frequency_rad_s / POINTS_PER_CYCLE
    start = float(recording.time_s[0])
    time = recording.time_s - start
    if time[-1] / step > _MOST_POINTS:
        raise InputError(
            f"{recording.path}: spans over {_MOST_POINTS // POINTS_PER_CYCLE:,} cycles. "
            f"Choose a part with {Setting.FROM_S} and {Setting.TO_S}"
        )
    starts = np.flatnonzero(np.r_[True, np.diff((time / step).astype(int)) > 0])
    counts = np.diff(np.r_[starts, len(time)])
    if len(starts) < 10:
        raise InputError(f"{recording.path}: is too short to fit: it holds far less than a cycle")

    def means(values: Array) -> Array:
        return np.add.reduceat(values, starts) / counts

    centres = means(time)
    spread = means((time - np.repeat(centres, counts)) ** 2)
    grid = np.arange(int(time[-1] / step) + 2) * step

    def acceleration(values: Array, differentiate: bool) -> Array:
        """On the grid, sharpened by what binning, differencing and the integrator's straight lines each flatten."""
        padded = CubicSpline(centres, means(values))(np.r_[-step, grid, grid[-1] + step])
        rough = (second_difference(padded, step) if differentiate else padded)[1:-1]
        flattening = (1 + differentiate) * step**2 / 12 + np.median(spread) / 2
        return rough - flattening * second_difference(rough, step)

    loads = np.zeros((3, len(grid)))
    load_noise = 0.0
    if forced and recording.support is not None:
        loads[0] = acceleration(recording.support, not recording.support_is_acceleration)
        load_noise = white_size(centres, means(recording.support)) * math.sqrt(len(grid) / len(centres))
        load_noise *= 1.0 if recording.support_is_acceleration else frequency_rad_s**2
    if recording.vertical_m is not None:
        loads[2] = acceleration(recording.vertical_m, True)
    level = means(recording.level)
    shape = None
    opening = None
    if recording.blocking_ratio is not None and recording.rig is not None:
        opening = float(np.median(recording.blocking_ratio))
        if np.ptp(means(recording.blocking_ratio)) > 0.01:
            orifice = recording.rig.orifice()
            losses = np.interp(grid + step / 2, centres, means(orifice.head_losses(recording.blocking_ratio)))
            work = np.interp(grid + step / 2, centres, np.abs(np.gradient(level, centres)) ** 3) + 1e-30
            typical = max(float(np.average(losses, weights=work)), 1e-9)
            shape = losses / typical
            opening = orifice.blocking_ratio(typical)
    weight = np.sqrt(counts / np.median(counts))
    return Segment(recording, start, step, centres, level, weight, spread, loads, load_noise, shape, opening)


def unbroken(recording: Recording, frequency_rad_s: float) -> list[Recording]:
    """The stretches between gaps too long for the table's motion to be bridged. Those under a cycle are dropped."""
    period = math.tau / frequency_rad_s
    steps = np.diff(recording.time_s)
    edges = np.r_[0, np.flatnonzero(steps > max(period / 4, 3 * float(np.median(steps)))) + 1, len(recording.time_s)]
    parts = [recording.keep(slice(*pair)) for pair in pairwise(edges)]
    long = [part for part in parts if len(part.time_s) >= 12 and np.ptp(part.time_s) >= period]
    return sorted(sorted(long, key=lambda part: -len(part.time_s))[:40], key=lambda part: part.time_s[0]) or [recording]
