"""TDMS files from other programs, as tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from formats.foreign import foreign
from formats.table import Account, Column, Table
from formats.tdms import read_up_to, readable_length, whole_segments
from formats.units import split_unit
from physics.errors import InputError

_NOT_SET = np.datetime64("1971-01-01")
"""LabVIEW's clock starts in 1904, and Unix's in 1970."""
_MOST_WORK = 100_000
"""Segments times restatements. Each restatement costs one reading of all the headers before it."""


class _Waveform(NamedTuple):
    """What a channel's properties say from one of its samples on."""

    first: int
    step_s: float
    start_s: float


def _waveform(channel: Any, first: int) -> _Waveform:
    properties = channel.properties
    stamp = properties.get("wf_start_time")
    is_set = isinstance(stamp, np.datetime64) and stamp > _NOT_SET
    start_s = float((stamp - np.datetime64("2020-01-01")) / np.timedelta64(1, "s")) if is_set else 0.0
    return _Waveform(
        first, float(properties.get("wf_increment") or 0), start_s + float(properties.get("wf_start_offset") or 0)
    )


def _channels(file: Any) -> dict[str, Any]:
    return {channel.path: channel for group in file.groups() for channel in group.channels()}


def _restatements(path: Path, length: int, warnings: list[str]) -> dict[str, list[_Waveform]]:
    """npTDMS keeps only a property's last value, so the headers are read up to each segment that gives one anew."""
    with path.open("rb") as file:
        segments = list(whole_segments(file))
        stating = []
        for segment in segments:
            file.seek(segment.start)
            if b"wf_" in file.read(min(segment.data_start - segment.start, 2**20)):
                stating.append(segment)
    if len(stating) < 2:
        return {}
    if len(stating) * len(segments) > _MOST_WORK:
        warnings.append(f"{path.name}: states its timing {len(stating)} times. Pauses between them were not looked for")
        return {}
    found: dict[str, list[_Waveform]] = {}
    for segment in stating:
        before = _channels(read_up_to(path, segment.start, data=False)) if segment.start else {}
        for name, channel in _channels(read_up_to(path, min(segment.end, length), data=False)).items():
            waveform = _waveform(channel, len(before.get(name, ())))
            if waveform.step_s and (name not in found or waveform[1:] != found[name][-1][1:]):
                found.setdefault(name, []).append(waveform)
    return found


def _account(waveforms: list[_Waveform], count: int) -> Account:
    start_s = waveforms[0].start_s
    if len(waveforms) == 1:
        return Account("wf_increment", step_s=waveforms[0].step_s, start_s=start_s)
    seconds = np.empty(count)
    next_s = 0.0
    firsts = [0, *(min(waveform.first, count) for waveform in waveforms[1:]), count]
    for waveform, first, last in zip(waveforms, firsts, firsts[1:], strict=False):
        if waveform.start_s - start_s > next_s + waveform.step_s / 2:
            next_s = waveform.start_s - start_s
        seconds[first:last] = next_s + waveform.step_s * np.arange(last - first)
        next_s += waveform.step_s * (last - first)
    return Account("wf_increment", seconds, start_s=start_s)


def _evened(columns: list[Column]) -> list[Column]:
    """A cut leaves the channels of a group unequal, so the shorter ones get gaps."""
    longest: dict[str, int] = {}
    for column in columns:
        longest[column.group] = max(longest.get(column.group, 0), len(column.values))
    timed = {column.group for column in columns if column.is_time}
    return [
        replace(each, values=np.r_[each.values, np.full(longest[each.group] - len(each.values), np.nan)])
        if each.group in timed and all(account.seconds is None for account in each.accounts)
        else each
        for each in columns
    ]


def read_tdms(path: Path) -> Table:
    length, was_cut = readable_length(path)
    if not length:
        raise InputError(f"{path}: was cut off within its header, before any sample")
    warnings = [f"{path.name}: was cut off before its end. Every whole sample is read"] if was_cut else []
    file = read_up_to(path, length)
    columns = []
    with foreign(path, "TDMS"):
        restated = _restatements(path, length, warnings)
        for channel in _channels(file).values():
            values = channel[:]
            name, unit = split_unit(channel.name)
            name = f"{channel.group_name}/{name}" if len(file.groups()) > 1 else name
            if len(values) and values.dtype.kind == "M":
                columns.append(Column(name, "s", (values - values[0]) / np.timedelta64(1, "s")))
            elif len(values) and values.dtype.kind in "iuf":
                waveforms = restated.get(channel.path) or [_waveform(channel, 0)]
                accounts = (_account(waveforms, len(values)),) if waveforms[0].step_s > 0 else ()
                unit = str(channel.properties.get("unit_string", unit))
                columns.append(Column(name, unit, values.astype(float), accounts))
    if not columns:
        raise InputError(f"{path}: holds no numeric channels" + ": it was cut off" * was_cut)
    return Table(path, _evened(columns) if was_cut else columns, warnings, "TDMS file")
