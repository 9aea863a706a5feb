"""Finding the liquid's surface in a region, to a fraction of a pixel.

The region is cut into upright strips, and each is averaged across. What stands still in those profiles, such as tick
marks and glare, is taken off. The surface is then the strongest edge that is left, and a line through the strips gives
its height in the middle, whatever its tilt.
"""

import tempfile
from itertools import combinations
from typing import NamedTuple

import numpy as np

from physics.quantities import Array

STRIPS = 8
_SMOOTHING_PIXELS = 2.5
_SAMPLE_FRAMES = 300
_BLOCK_FRAMES = 100
_CLEAR = 6.0
_LOST = 0.3

_HIDDEN = 1.5


class Surface(NamedTuple):
    """In pixels from the region's top, for each frame. NaN where it was lost."""

    row: Array
    slope: Array
    """Rows for each strip across."""


class Profiles:
    """They wait in a temporary file, so that memory does not grow with the film."""

    def __init__(self, width: int, height: int) -> None:
        self._starts = np.linspace(0, width, min(STRIPS, width), endpoint=False).astype(int)
        self._widths = np.diff(self._starts, append=width).astype(np.float32)
        self._shape = height, len(self._starts)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.count = 0

    def add(self, region: np.ndarray) -> None:
        sums = np.add.reduceat(region, self._starts, axis=1, dtype=np.uint32)
        self._file.write((sums.astype(np.float32) / self._widths).tobytes())
        self.count += 1

    def read(self, first: int, count: int = 1) -> np.ndarray:
        size = 4 * self._shape[0] * self._shape[1]
        self._file.seek(first * size)
        return np.frombuffer(self._file.read(count * size), np.float32).reshape(-1, *self._shape)

    def close(self) -> None:
        self._file.close()


def _edges(profiles: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The change of brightness down each strip, with the light's flicker divided out."""
    from scipy.ndimage import gaussian_filter1d

    light = np.median((profiles[:, ::8] + 1) / (usual[::8] + 1), axis=(1, 2), keepdims=True)
    return gaussian_filter1d(profiles / light, _SMOOTHING_PIXELS, axis=1, order=1, mode="nearest", truncate=3)


def _peaks(edges: np.ndarray, reach: int) -> tuple[Array, Array]:
    """For each frame and strip: the row of the surface, and its strength."""
    from scipy.ndimage import maximum_filter1d

    height = edges.shape[1]
    together = maximum_filter1d(edges, reach, axis=1).sum(axis=2) + 0.25 * edges.sum(axis=2)
    rows = np.clip(together.argmax(axis=1)[:, None] + np.arange(-reach, reach + 1), 1, height - 2)
    near = np.take_along_axis(edges, rows[:, :, None], axis=1)
    best = np.take_along_axis(rows, near.argmax(axis=1), axis=1)[:, None]
    above, at, below = (np.take_along_axis(edges, best + step, axis=1)[:, 0].astype(float) for step in (-1, 0, 1))
    shift = np.clip((below - above) / np.maximum(2 * (2 * at - above - below), 1e-9), -0.5, 0.5)
    return best[:, 0] + shift, at


def _line(rows: Array) -> Surface:
    """The median line through the strips that are not NaN, so that one bad strip does not move it."""
    across = np.arange(rows.shape[1]) - (rows.shape[1] - 1) / 2
    pairs = np.array(list(combinations(range(len(across)), 2)) or [(0, 0)]).T
    slopes = np.ma.masked_invalid((rows[:, pairs[1]] - rows[:, pairs[0]]) / np.maximum(pairs[1] - pairs[0], 1))
    slope = np.ma.median(slopes, axis=1).filled(0.0)
    middle = np.ma.median(np.ma.masked_invalid(rows - slope[:, None] * across), axis=1).filled(np.nan)
    return Surface(middle, slope)


def find_surface(profiles: Profiles, width: int) -> Surface | None:
    """None where nothing in the region moves as a surface does."""
    picks = np.unique(np.linspace(0, profiles.count - 1, _SAMPLE_FRAMES).astype(int))
    sample = np.concatenate([profiles.read(pick) for pick in picks.tolist()])
    usual = np.median(sample[::3], axis=0)
    edges = _edges(sample, usual)
    # The liquid spends most of a film near rest, where it would count as background. So that is from the other frames.
    away = np.abs(edges - np.median(edges[::3], axis=0)).max(axis=1).sum(axis=1)
    moving = edges[away >= np.quantile(away, 0.6)]
    background = np.median(moving, axis=0)
    moving = moving - background
    reach = max(width // 8, 5)
    found = {sign: _peaks(sign * moving, reach)[1] for sign in (1.0, -1.0)}
    sign = max(found, key=lambda each: float(np.quantile(found[each].sum(axis=1), 0.25)))
    strengths = np.median(found[sign], axis=0)
    noise = 1.5 * float(np.median(np.abs(moving))) + 0.02
    if strengths.max() < _CLEAR * noise:
        return None
    seeing = np.flatnonzero(strengths > 0.4 * strengths.max())
    inside = slice(seeing[0], seeing[-1] + 1)
    least = np.where(strengths > 0.4 * strengths.max(), _LOST * strengths, np.inf)[inside]
    # Behind a hand, all that stood still is gone too, and each mark would then look like a surface.
    most_clutter = _HIDDEN * float(np.quantile(np.abs(moving[:, :, inside]).mean(axis=(1, 2)), 0.75))
    lines = []
    for first in range(0, profiles.count, _BLOCK_FRAMES):
        block = sign * (_edges(profiles.read(first, _BLOCK_FRAMES), usual) - background)[:, :, inside]
        rows, strength = _peaks(block, reach)
        is_seen = (strength > least) & (rows > 2) & (rows < block.shape[1] - 3)
        is_seen &= np.abs(block).mean(axis=(1, 2))[:, None] < most_clutter
        is_seen &= 2 * is_seen.sum(axis=1, keepdims=True) >= len(seeing)
        lines.append(_line(np.where(is_seen, rows, np.nan)))
    return Surface(*map(np.concatenate, zip(*lines, strict=True)))
