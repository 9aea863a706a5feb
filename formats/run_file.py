"""Run files: TDMS that only grows, with the whole set-up and the events inside.

The group `run` holds the channels, `events` one JSON text for each event, and `inputs` any waveform that was played.
"""

import io
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from formats import tdms
from formats.files import first_bytes, new_file, writing
from physics.errors import InputError
from physics.quantities import Array

FORMAT_VERSION = 2
EventRecord = dict[str, Any]
_KIND = "tlcd-lab run"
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

    def __getitem__(self, channel: str) -> Array:
        if channel not in self.channels:
            raise InputError(f"{self.path}: has no channel {channel!r}, only {', '.join(self.channels)}")
        return self.channels[channel]

    def events_of(self, kind: str) -> list[EventRecord]:
        return [event for event in self.events if event["kind"] == kind]


def _segment(objects: list[Any]) -> bytes:
    from nptdms import TdmsWriter

    buffer = io.BytesIO()
    with TdmsWriter(buffer) as writer:
        writer.write_segment(objects)
        return buffer.getvalue()


def create_run(
    wanted: Path,
    properties: Mapping[str, str],
    setup: Mapping[str, Any],
    units: Mapping[str, str],
    inputs: Mapping[str, Array],
) -> Path:
    """Write a new run's header under a name that is free."""
    from nptdms import ChannelObject, RootObject

    root = {"format": _KIND, "format_version": FORMAT_VERSION, "status": "interrupted", _SPARE: _SPARE_TEXT}
    root |= {**properties, **{name: json.dumps(value) for name, value in setup.items()}, "setup": ",".join(setup)}
    objects = [RootObject(root)]
    objects += [ChannelObject("run", name, np.empty(0), {"unit_string": unit}) for name, unit in units.items()]
    objects += [ChannelObject("inputs", name, values) for name, values in inputs.items()]
    path = new_file(wanted)
    with writing(path):
        path.write_bytes(_segment(objects))
    return path


class RunWriter:
    """Appends whole segments. A write that fails leaves the file as it was, so that it can be tried again."""

    def __init__(self, path: Path, channels: Sequence[str]) -> None:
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
        if len(rows):
            columns = np.ascontiguousarray(rows.T)
            objects += [ChannelObject("run", *pair) for pair in zip(self._channels, columns, strict=True)]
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

    def close(self) -> None:
        self._file.close()


def is_run_file(path: Path) -> bool:
    head = first_bytes(path)
    return head.startswith(tdms.MARK) and _KIND.encode() in head[:512]


def read_run(path: Path | str, *, data: bool = True, only: Sequence[str] = ()) -> Run:
    """Open a run, also one that was cut off or is still being written.

    Without `data` it gives only the description. `only` names the channels to keep.
    """
    path = Path(path)
    if not is_run_file(path):
        raise InputError(f"{path}: is not a run file written by tlcd-lab")
    with tdms.open_tdms(path, data=data) as file:
        root = file.properties
        if root["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: has format version {root['format_version']}. Upgrade tlcd-lab to open it")
        groups = {group.name: group.channels() for group in file.groups()}

        def arrays(group: str) -> dict[str, Array]:
            return {c.name: np.asarray(c[:] if len(c) else [], dtype=float) for c in groups.get(group, []) if data}

        status, unsaved = root["status"], root[_SPARE].rstrip("~")
        reason = root.get("reason", "the recording was cut off" if status == "interrupted" else "")
        return Run(
            path=path,
            status="aborted" if unsaved else status,
            reason=unsaved or reason,
            started=root["started"],
            software_version=root["software_version"],
            setup={name: json.loads(root[name]) for name in root["setup"].split(",")},
            samples=len(groups["run"][0]),
            rate_hz=float(root.get("rate_hz", 1.0)),
            channels={name: values for name, values in arrays("run").items() if name in only or not only},
            units={channel.name: channel.properties["unit_string"] for channel in groups["run"]},
            events=[json.loads(text) for channel in groups.get("events", []) if data for text in channel[:]],
            inputs=arrays("inputs"),
            format_version=int(root["format_version"]),
        )


def runs_in(folder: Path) -> list[Run]:
    """The descriptions of a folder's runs, oldest first. Other programs' TDMS files are passed over."""
    runs = []
    for path in sorted(folder.glob("*.tdms")):
        with suppress(InputError):
            runs.append(read_run(path, data=False))
    return sorted(runs, key=lambda run: run.started)
