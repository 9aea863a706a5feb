"""Run files: TDMS that only grows, with the whole set-up and the events inside.

The group `run` holds the channels, `events` one JSON text for each event, and `inputs` any waveform that was played.
"""

import io
import json
import math
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from formats import tdms
from formats.files import creating, first_bytes
from formats.foreign import foreign
from formats.run_index import RunIndex, index_run
from physics.errors import InputError, Setting
from physics.quantities import Array

FORMAT_VERSION = 2
EventRecord = dict[str, Any]
_KIND = "tlcd-lab run"

_TDMS_VERSION = 4713
_SPARE = "unsaved_ending"
_SPARE_TEXT = "~" * 400


@dataclass(frozen=True)
class Run:
    """A recording. `run["level"]` is a channel in SI units; `setup` holds the rig and the test as they were run."""

    path: Path
    status: str
    """`completed`, `aborted`, or `interrupted` where the file has no ending."""
    reason: str
    started: str
    software_version: str
    setup: dict[str, Any]
    samples: int
    rate_hz: float
    channels: dict[str, Array]
    units: dict[str, str]
    events: list[EventRecord]
    inputs: dict[str, Array]

    format_version: int

    lost_before_s: float = 0.0
    """Where only a part was read: the time lost before it."""

    def __getitem__(self, channel: str) -> Array:
        if channel not in self.channels:
            raise InputError(f"{self.path}: has no channel {channel!r}, only {', '.join(self.channels)}")
        return self.channels[channel]

    def events_of(self, kind: str) -> list[EventRecord]:
        return [event for event in self.events if event["kind"] == kind]

    def true_time(self) -> Array:
        """When each sample was taken. A real rig moves on while a tick is late; a simulated one waits."""
        if not is_free_running(self.events):
            return self["time"]
        return self["time"] + self.lost_before_s + np.cumsum(self["lost_time"])


def is_free_running(events: Sequence[EventRecord]) -> bool:
    return any(event["kind"] == "opened" and event["free_running"] for event in events)


def _time_axis(rate_hz: float) -> dict[str, Any]:
    """The properties from which NI's tools draw one."""
    return {
        "wf_start_offset": 0.0,
        "wf_increment": 1 / rate_hz,
        "wf_samples": 1,
        "wf_xname": "Time",
        "wf_xunit_string": "s",
    }


def _segment(objects: list[Any]) -> bytes:
    from nptdms import TdmsWriter

    buffer = io.BytesIO()
    with TdmsWriter(buffer, version=_TDMS_VERSION) as writer:
        writer.write_segment(objects)
        return buffer.getvalue()


def create_run(
    wanted: Path,
    properties: Mapping[str, str],
    setup: Mapping[str, Any],
    units: Mapping[str, str],
    inputs: Mapping[str, Array],
    rate_hz: float,
) -> Path:
    """Write a new run's header under a name that is free."""
    from nptdms import ChannelObject, RootObject

    root = {"format": _KIND, "format_version": FORMAT_VERSION, "status": "interrupted", _SPARE: _SPARE_TEXT}
    root |= {**properties, **{name: json.dumps(value) for name, value in setup.items()}, "setup": ",".join(setup)}
    objects = [RootObject(root)]
    objects += [
        ChannelObject("run", name, np.empty(0), {"unit_string": unit, **_time_axis(rate_hz)})
        for name, unit in units.items()
    ]
    objects += [ChannelObject("inputs", name, values) for name, values in inputs.items()]
    with creating(wanted) as path:
        path.write_bytes(_segment(objects))
    return path


class RunWriter:
    """Appends whole segments. A write that fails leaves the file as it was, so that it can be tried again."""

    def __init__(self, path: Path, channels: Sequence[str]) -> None:
        self._path = path
        self._file = path.open("r+b", buffering=0)
        self._spare_at = self._file.read(4096).find(_SPARE_TEXT.encode())
        self._end = self._file.seek(0, io.SEEK_END)
        self._channels = channels

    def fileno(self) -> int:
        return self._file.fileno()

    def append(self, rows: Array, events: Sequence[EventRecord]) -> None:
        from nptdms import ChannelObject, RootObject

        properties: dict[str, Any] = {}
        for event in events:
            properties |= {key: event[key] for key in ("rate_hz", "status") if key in event}
            if event["kind"] in ("stop", "end"):  # So that a run which is cut off while it stops still says why.
                properties["reason"] = event["reason"]
        objects = [RootObject(properties)]
        axis = _time_axis(properties["rate_hz"]) if "rate_hz" in properties else None  # The rate that the clock gave.
        if len(rows) or axis:
            columns = np.ascontiguousarray(rows.T)
            objects += [ChannelObject("run", *pair, axis) for pair in zip(self._channels, columns, strict=True)]
        if events:
            objects.append(ChannelObject("events", "event", [json.dumps(event) for event in events]))
        data = memoryview(_segment(objects))
        self._file.seek(self._end)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            self._file.truncate(self._end)
            raise
        self._end = self._file.tell()

    def overwrite_ending(self, reason: str) -> None:
        """Where the file cannot grow at all, put the reason into space that its header keeps for it."""
        self._file.seek(self._spare_at)
        self._file.write(reason.encode("ascii", "replace")[: len(_SPARE_TEXT)])

    def restore_if_deleted(self) -> bool:
        """A file that is deleted while it is open lives on until it is closed. So it is copied back to its place."""
        if os.fstat(self._file.fileno()).st_nlink or self._path.exists():
            return False
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._file.seek(0)
        with self._path.open("xb") as copy:
            shutil.copyfileobj(self._file, copy)
        self._file.close()
        self._file = self._path.open("r+b", buffering=0)
        return True

    def close(self) -> None:
        self._file.close()


def is_run_file(path: Path) -> bool:
    head = first_bytes(path)
    return head.startswith(tdms.MARK) and _KIND.encode() in head[:512]


class _Part(NamedTuple):
    samples: range
    lost_before_s: float


def _part(index: RunIndex, rate_hz: float, from_s: float | None, to_s: float | None, *, free_running: bool) -> _Part:
    """The samples whose true times lie between the two, found without holding the whole run."""
    start_s = -math.inf if from_s is None else from_s
    stop_s = math.inf if to_s is None else to_s
    first = last = seen = 0
    lost_s = lost_before_s = 0.0
    for piece in index.pieces("lost_time", range(index.samples)):
        lost = lost_s + np.cumsum(piece) * free_running
        times = np.arange(seen, seen + len(piece)) / rate_hz + lost
        if early := int(np.searchsorted(times, start_s)):
            first = seen + early
            lost_before_s = float(lost[early - 1])
        last += int(np.searchsorted(times, stop_s, side="right"))
        seen += len(piece)
        lost_s = float(lost[-1])
        if times[-1] > stop_s:
            break
    if index.samples and last <= first:
        raise InputError(
            f"{index.path}: has no samples between {Setting.FROM_S} and {Setting.TO_S}. "
            f"It lasts {index.samples / rate_hz:g} s"
        )
    return _Part(range(first, last), lost_before_s)


def read_run(
    path: Path | str,
    *,
    data: bool = True,
    only: Sequence[str] = (),
    from_s: float | None = None,
    to_s: float | None = None,
) -> Run:
    """Open a run, also one that was cut off or is still being written.

    Without `data` it gives only the description. `only` names the channels to read, and the times choose a part.
    """
    path = Path(path)
    if not is_run_file(path):
        raise InputError(f"{path}: is not a run file written by tlcd-lab")
    index = index_run(path)
    with foreign(path, "run"):
        root = index.properties
        if root["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: has format version {root['format_version']}. Upgrade tlcd-lab to open it")
        events = [json.loads(text) for text in index.events]
        rate_hz = float(root.get("rate_hz", 1.0))
        part = _Part(range(index.samples), 0.0)
        if from_s is not None or to_s is not None:
            part = _part(index, rate_hz, from_s, to_s, free_running=is_free_running(events))
        status = root["status"]
        unsaved = root[_SPARE].rstrip("~")
        reason = root.get("reason", "the recording was cut off" if status == "interrupted" else "")
        wanted = [name for name in index.units if data and (name in only or not only)]
        return Run(
            path=path,
            status="aborted" if unsaved else status,
            reason=unsaved or reason,
            started=root["started"],
            software_version=root["software_version"],
            setup={name: json.loads(root[name]) for name in root["setup"].split(",")},
            samples=len(part.samples),
            rate_hz=rate_hz,
            channels={name: index.read(name, part.samples) for name in wanted},
            units=index.units,
            events=events,
            inputs=index.inputs() if data else {},
            format_version=int(root["format_version"]),
            lost_before_s=part.lost_before_s,
        )


def cut_to_whole_segments(path: Path) -> Run:
    """Make a file whose writer died ready to be appended to. Returns its description."""
    run = read_run(path, data=False)
    os.truncate(path, tdms.whole_length(path))
    return run


def runs_in(folder: Path) -> list[Run]:
    """The descriptions of a folder's runs, oldest first. Other programs' TDMS files are passed over."""
    runs = []
    for path in sorted(folder.glob("*.tdms")):
        with suppress(InputError):
            runs.append(read_run(path, data=False))
    return sorted(runs, key=lambda run: run.started)
