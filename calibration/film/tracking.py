"""From a film to a table of level against time."""

import math
from array import array
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibration.cleaning import false_readings
from calibration.film.marker import Marker
from calibration.film.surface import Profiles, Surface, find_surface
from formats.export import write_records
from formats.film import frames
from physics.errors import InputError, Setting
from physics.quantities import Array

_MOST_SAMPLES = 12
_FEWEST_FRAMES = 20
_LEAST_TRAVEL_PIXELS = 3.0


class Region(NamedTuple):
    """In pixels from the top left, as a player shows the film."""

    x: int
    y: int
    width: int
    height: int

    @classmethod
    def of(cls, text: str, setting: Setting) -> "Region":
        words = text.replace(" ", "").split(",")
        if len(words) != 4 or not all(word.isdecimal() and len(word) < 7 for word in words):
            raise InputError(f"{setting}: must be X,Y,W,H in whole pixels, not {text!r}")
        return cls(*map(int, words))

    def cut(self, picture: np.ndarray, shift: int = 0) -> np.ndarray:
        rows, columns = picture.shape
        if min(self.x, self.y) < 0 or self.x + self.width > columns or self.y + self.height > rows:
            raise InputError(
                f"the region {self.x},{self.y},{self.width},{self.height} is not within the film's {columns} by "
                f"{rows} pixels"
            )
        if min(self.width, self.height) < 4 or max(self.width, self.height) < 16:
            raise InputError(f"the region of {self.width} by {self.height} pixels is too small")
        left = min(max(self.x + shift, 0), columns - self.width)
        return picture[self.y : self.y + self.height, left : left + self.width]


class Sample(NamedTuple):
    frame: int
    picture: np.ndarray


@dataclass(frozen=True)
class Tracked:
    film: Path
    time_s: Array
    level_m: Array
    table_m: Array | None
    surface: Surface
    samples: list[Sample]
    """Of the first region."""
    warnings: list[str]

    @property
    def lost(self) -> int:
        return int(np.count_nonzero(np.isnan(self.level_m)))

    def save(self, folder: Path) -> Path:
        columns = {"time (s)": self.time_s, "level (m)": self.level_m}
        if self.table_m is not None:
            columns["table (m)"] = self.table_m
        rows = np.column_stack(list(columns.values())).round(7).tolist()
        records = [
            {name: None if math.isnan(value) else value for name, value in zip(columns, row, strict=True)}
            for row in rows
        ]
        return write_records(folder / f"{self.film.stem}-level.csv", records)


def _heights(film: Path, time_s: Array, surface: Surface | None) -> Array:
    """In pixels above the median."""
    rows = np.empty(0) if surface is None else surface.row
    seen = np.flatnonzero(np.isfinite(rows))
    if len(seen) >= _FEWEST_FRAMES:
        false = false_readings(time_s[seen], rows[seen])
        rows[seen[false]] = np.nan
        seen = seen[~false]
    is_found = len(seen) >= max(_FEWEST_FRAMES, len(rows) / 4) and np.ptp(rows[seen]) > _LEAST_TRAVEL_PIXELS
    if not is_found or np.median(np.abs(np.diff(rows[seen], 2))) > 0.3 * np.std(rows[seen]) + 1:
        raise InputError(
            f"{film}: no moving surface was found in the region. Make {Setting.REGION} hold the inside of one leg, "
            "over all the height that the liquid reaches"
        )
    return np.median(rows[seen]) - rows


def track_film(
    film: Path,
    region: Region,
    scale_m_per_pixel: float,
    other_leg: Region | None = None,
    marker_region: Region | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Tracked:
    """The legs' regions move with the marker. With both legs, the level is half their difference."""
    if not 1e-9 < scale_m_per_pixel < 1:
        raise InputError(f"{Setting.SCALE_M_PER_PIXEL}: must be above 0 and below 1, not {scale_m_per_pixel}")
    legs = [region, other_leg] if other_leg else [region]
    warnings: list[str] = []
    samples: list[Sample] = []
    times = array("d")
    shifts = array("d")
    marker = Marker()
    shift = 0
    stride = 1
    with ExitStack() as stack:
        profiles = [stack.enter_context(closing(Profiles(leg.width, leg.height))) for leg in legs]
        for number, frame in enumerate(frames(film, warnings)):
            times.append(frame.time_s)
            if marker_region:
                shifts.append(marker.shift(marker_region.cut(frame.brightness)))
                shift = shift if math.isnan(shifts[-1]) else round(shifts[-1])
            for leg, each in zip(legs, profiles, strict=True):
                each.add(leg.cut(frame.brightness, shift))
            if number % stride == 0:
                samples.append(Sample(number, region.cut(frame.brightness, shift).copy()))
            if len(samples) > _MOST_SAMPLES:
                samples = samples[::2]
                stride *= 2
            if number % 30 == 0:
                progress(frame.progress)
        if len(times) < _FEWEST_FRAMES:
            raise InputError(f"{film}: has only {len(times)} frames that can be read")
        surfaces = [find_surface(each, leg.width) for leg, each in zip(legs, profiles, strict=True)]
    time_s = np.array(times)
    heights = [_heights(film, time_s, surface) for surface in surfaces]
    level = scale_m_per_pixel * ((heights[0] - heights[1]) / 2 if other_leg else heights[0])
    if lost := np.count_nonzero(np.isnan(level)):
        warnings.append(f"the surface was lost in {lost} of {len(level)} frames, which are gaps")
    table = scale_m_per_pixel * np.array(shifts) if marker_region else None
    if table is not None and np.mean(np.isnan(table)) > 0.5:
        raise InputError(
            f"{film}: no marker was found. Make {Setting.MARKER_REGION} hold it, on a plain ground, all the time"
        )
    assert surfaces[0] is not None
    return Tracked(film, time_s, level, table, surfaces[0], samples, warnings)
