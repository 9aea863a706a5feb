"""Films that are drawn, not shot: a U-tube with flicker, glare, tick marks and a tilting surface."""

from fractions import Fraction

import numpy as np
import pytest

from tests import reference
from tests.calibration import trials

av = pytest.importorskip("av")

SCALE = 0.001
LEG, OTHER_LEG, MARKER = "62,20,56,260", "242,20,56,260", "100,296,160,20"


def picture(level_px, table_px, tilt, dyed, size):
    rows, columns = np.arange(320, dtype="f4")[:, None], np.arange(360, dtype="f4") - float(table_px)
    image = np.full((320, 360), 150, "f4") + rows / 20
    for centre, height in ((90, 150 - level_px), (270, 150 + level_px)):
        inside = np.flatnonzero(np.abs(columns - centre) < 30)
        across = columns[inside] - centre
        below = rows[:290] - float(height) - float(tilt) * across
        leg = 190 - (100 if dyed else 6) * np.clip(below + 0.5, 0, 1) - (20 if dyed else 70) * np.exp(-(below**2) / 4)
        leg = np.where((rows[:290] % 20 < 2) & (across < np.where(rows[:290] % 100 < 2, 30, -8)), 50, leg)
        image[:290, inside] = leg + 120 * np.exp(-(((across - 14) / 4) ** 2) - ((rows[:290] - 130) / 50) ** 2)
    image[298:314] -= 120 * np.clip(8 - np.abs(columns - 180), 0, 1)
    return np.pad(image, ((0, size[0] - 320), (0, size[1] - 360)), "edge")


def draw(path, *, forced=False, dyed=True, rotation=0, rate=20, seconds=30, size=(320, 360), moving=True):
    """A twentieth of the frames are dropped, the rate falls halfway through, and a hand hides the tube for a moment."""
    rng = np.random.default_rng(0)
    steps = np.where(np.arange(rate * seconds) < rate * seconds / 2, 1, 1.2) / rate
    time = np.cumsum(steps)[rng.random(len(steps)) > 0.05].round(3)
    shaking = (lambda t: trials.table_motion(t)[1]) if forced else (lambda t: 0.0)
    level = (
        moving
        * reference.level_history(np.r_[0, time], 12.4, 0.008, start=0.1 * (not forced), acceleration=shaking)[1:]
    )
    table = trials.table_motion(time)[0] * forced
    grain = rng.normal(0, 3, (size[0] + 50, size[1])).astype("f4")
    with av.open(str(path), "w") as film:
        stream = film.add_stream("libx264", rate, options={"preset": "veryfast", "crf": "23"})
        stream.height, stream.width = size[::-1] if rotation % 180 else size
        stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)
        if rotation:
            stream.set_display_rotation(rotation)
        for number, (now, y, x) in enumerate(zip(time, level, table, strict=True)):
            image = picture(y / SCALE, x / SCALE, moving * 1.2 * y * np.sin(14 * now), dyed, size)
            image[:290] = 110 if 6.0 < now < 6.3 else image[:290]
            image = image * float(1 + 0.1 * np.sin(60 * now)) + grain[number % 50 :][: size[0]]
            stored = np.ascontiguousarray(np.rot90(image.clip(0, 255).astype(np.uint8), -rotation // 90))
            frame = av.VideoFrame.from_ndarray(stored, "gray")
            frame.pts, frame.time_base = round(1000 * now), Fraction(1, 1000)
            film.mux(stream.encode(frame))
        film.mux(stream.encode())
    return path
