"""A film's frames, one at a time, upright, and each with its own time stamp."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from formats.files import first_bytes
from physics.errors import InputError

FILM_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mts", ".3gp")
_CONTAINERS = "mov,mp4,m4a,3gp,matroska,webm,avi,mpegts,mpeg,asf"
"""Not playlists, which would have the decoder open other files and addresses."""
_PLAIN_LUMA = ("yuv420p", "yuvj420p", "yuv422p", "yuvj422p", "yuv444p", "yuvj444p", "nv12", "gray")


class Frame(NamedTuple):
    time_s: float
    brightness: np.ndarray
    """Rows from the top, as a player shows it."""
    progress: float


def _pyav() -> Any:
    try:
        import av
    except ImportError:
        raise InputError('films need PyAV. Install it with: pip install "tlcd-lab[video]"') from None
    return av


def _brightness(frame: Any) -> np.ndarray:
    plane = (frame if frame.format.name in _PLAIN_LUMA else frame.reformat(format="gray")).planes[0]
    stored = np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size)[: frame.height, : frame.width]
    return np.rot90(stored, round(frame.rotation / 90))


def frames(path: Path, warnings: list[str]) -> Iterator[Frame]:
    """A film that is damaged part of the way gives the frames before that, and a warning."""
    av = _pyav()
    first_bytes(path)
    count = 0
    try:
        with path.open("rb") as file, av.open(file, container_options={"format_whitelist": _CONTAINERS}) as film:
            if not film.streams.video:
                raise InputError(f"{path}: holds no film")
            stream = film.streams.video[0]
            stream.thread_type = "AUTO"
            duration_s = (film.duration or 0) / av.time_base
            first_s = None
            for frame in film.decode(stream):
                if frame.time is not None:
                    first_s = frame.time if first_s is None else first_s
                    count += 1
                    time_s = frame.time - first_s
                    yield Frame(time_s, _brightness(frame), min(time_s / duration_s, 1.0) if duration_s else 0.0)
            if count < 0.9 * stream.frames:
                warnings.append(f"{path.name}: ends after {count} of its {stream.frames} frames")
    except (av.FFmpegError, OSError) as error:
        if count < 2:
            raise InputError(f"{path}: is damaged, or is no film ({error.strerror})") from None
        warnings.append(f"{path.name}: is damaged after {count} frames. Those were used")
    if not count:
        raise InputError(f"{path}: is damaged: no frame of it can be read")
