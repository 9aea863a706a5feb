"""Tracking a minute of 1080p at 30 frames a second, beside decoding it alone."""

import tempfile
from pathlib import Path

import av

from benchmarks.measuring import show, timed
from calibration.film.tracking import Region, track_film
from tests import films


def decode(path):
    with av.open(str(path)) as film:
        film.streams.video[0].thread_type = "AUTO"
        return sum(1 for _ in film.decode(video=0))


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = films.draw(Path(folder, "film.mp4"), rate=30, seconds=63, size=(1080, 1920))
        frames, decoding_s = min((timed(lambda: decode(path)) for _ in range(2)), key=lambda pair: pair[1])
        tracking_s = min(timed(lambda: track_film(path, Region(62, 20, 56, 900), 0.001))[1] for _ in range(2))
        show("1080p", frames=frames, decoding_s=decoding_s, tracking_s=tracking_s, ratio=tracking_s / decoding_s)


if __name__ == "__main__":
    main()
