"""The one analog input task.
Its clock paces the loop, and since `nidaqmx` reports no lateness, that is measured here.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import constants, stream_readers

from drivers.ni import capabilities
from drivers.ni.errors import opening
from drivers.ni.settings import AnalogInput
from physics.quantities import Array

SINGLE_POINT = constants.AcquisitionType.HW_TIMED_SINGLE_POINT
CONTINUOUS = constants.AcquisitionType.CONTINUOUS
TIMEOUT_S = 0.2
_POLL_FROM_HZ = 500
"""Waking from a sleep can outlast a period this short, so the driver is told to poll for each sample."""
_FIRST_PACKET_S = 0.05
_LONGEST_PACKET_S = 0.1
_WARM_UP_CONSTANTS = 14
"""Switching IEPE on is a step of 10 V. After this many time constants of the coupling, under 10 µV is left."""
_LEAK_RAD_S = 0.01


@dataclass
class Input:
    """One channel. `most` is its range, in volts or, for IEPE, in g."""

    key: str
    settings: AnalogInput
    most: float
    corner_hz: float


class _AcCorrection:
    """Undoes a one-pole high-pass: x + ω∫x. The integral leaks twice over, so that an offset cannot pile up."""

    def __init__(self, corner_hz: float, dt_s: float, offset: float) -> None:
        self._gain = math.tau * corner_hz
        self._dt = dt_s
        self._offset = offset
        self._integral = 0.0
        self._drift = 0.0

    def __call__(self, value: float) -> float:
        value -= self._offset
        step = self._dt * (value - _LEAK_RAD_S * self._integral)
        self._integral += step
        self._drift += self._dt * _LEAK_RAD_S * (self._integral - self._drift)
        return value + self._gain * (self._integral - step / 2 - self._drift)


class _Packets:
    """USB devices deliver samples in packets.
    A backlog of the usual size is one of those, and no sign of a late loop.
    """

    def __init__(self, rate_hz: float) -> None:
        self._sizes = deque([int(_FIRST_PACKET_S * rate_hz)] * 16, maxlen=16)
        self._largest = _LONGEST_PACKET_S * rate_hz
        self._has_waited = False

    def note_wait(self) -> None:
        """Nothing was ready. Twice in a row means that the last packet held one sample."""
        if self._has_waited:
            self._sizes.append(0)
        self._has_waited = True

    def is_late(self, backlog: int) -> bool:
        self._has_waited = False
        is_late = backlog > 2 and backlog > 1.5 * min(sorted(self._sizes)[-4], self._largest) + 2
        self._sizes.append(backlog)
        return is_late


class Inputs:
    """After each `wait`, `values` holds a tick's value of each channel."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.channels: list[Input] = []
        self.values: list[float] = []
        self.task: Any = None
        self.is_single_point = False
        self.rate_hz = 0.0
        self.delay_s = 0.0
        self.covered_ticks = 0
        """A backlog shorter than this is worked through, since the shaker had commands queued for it."""
        self.backlog: deque[list[float]] = deque()
        self._clock = clock
        self._corrections: dict[int, _AcCorrection] = {}
        self._sampled_at = math.nan

    def add(self, key: str, analog: AnalogInput) -> int:
        most = capabilities.input_range_v(key, analog)
        if analog.iepe_mv_g:
            self.channels.append(
                Input(key, analog, 1000 * min(most, 5.0) / analog.iepe_mv_g, capabilities.ac_corner_hz(key, analog))
            )
        else:
            self.channels.append(Input(key, analog, most, 0.0))
        self.values.append(math.nan)
        return len(self.channels) - 1

    @property
    def names(self) -> list[str]:
        return [channel.settings.channel for channel in self.channels]

    def _create(self, channel: Input) -> Any:
        analog = channel.settings
        terminal = constants.TerminalConfiguration[capabilities.terminal_for(channel.key, analog, self.names).upper()]
        span = {"terminal_config": terminal, "min_val": -channel.most, "max_val": channel.most}
        with opening(f"{channel.key}.channel = {analog.channel!r}"):
            if analog.iepe_mv_g:
                excitation = {"sensitivity": analog.iepe_mv_g, "current_excit_val": analog.iepe_current_a}
                return self.task.ai_channels.add_ai_accel_chan(analog.channel, **span, **excitation)
            return self.task.ai_channels.add_ai_voltage_chan(analog.channel, **span)

    def create(self) -> None:
        self.task = nidaqmx.Task()
        self._created = [self._create(channel) for channel in self.channels]

    def set_clock(self, wanted_hz: float, *, single_point: bool) -> None:
        self.is_single_point = single_point
        timing = self.task.timing
        asked_hz = max(wanted_hz, *map(capabilities.lowest_rate_hz, self.names))
        timing.cfg_samp_clk_timing(
            asked_hz, sample_mode=SINGLE_POINT if single_point else CONTINUOUS, samps_per_chan=100_000
        )
        given_hz = float(timing.samp_clk_rate)
        # A delta-sigma module has a lowest rate. Its samples are then averaged in blocks.
        self._block = 1 if single_point else max(round(given_hz / wanted_hz), 1)
        self.rate_hz = given_hz / self._block
        self._period = self._block / given_hz
        self._packets = _Packets(self.rate_hz)
        self._stream = self.task.in_stream
        if single_point and self.rate_hz >= _POLL_FROM_HZ:
            self._stream.wait_mode = constants.WaitMode.POLL
        self._reader = stream_readers.AnalogMultiChannelReader(self._stream)
        self._reader.verify_array_shape = False
        self._one_tick = np.zeros((len(self.channels), self._block))
        # Every channel is held back to the slowest converter, so that a tick's values belong to one moment.
        delays = [
            round(capabilities.filter_delay_samples(each, name, given_hz))
            for each, name in zip(self._created, self.names, strict=True)
        ]
        self.delay_s = max(delays) / given_hz
        self._held_back = [max(delays) - delay for delay in delays]
        self._past: Array | None = None

    def warm_up(self, keep_alive: Callable[[], None]) -> None:
        """Wait out the step that switching IEPE on makes, and then take each such channel's offset."""
        coupled = {index: each.corner_hz for index, each in enumerate(self.channels) if each.corner_hz}
        if not coupled:
            return
        waiting = math.ceil(_WARM_UP_CONSTANTS / (math.tau * min(coupled.values())) * self.rate_hz)
        measuring = math.ceil(self.rate_hz)
        sums = np.zeros(len(self.channels))
        for tick in range(waiting + measuring):
            self.wait()
            keep_alive()
            sums += self.values if tick >= waiting else 0.0
        self.backlog.clear()
        self._corrections = {k: _AcCorrection(hz, self._period, sums[k] / measuring) for k, hz in coupled.items()}

    def _read(self, ticks: int) -> list[list[float]]:
        samples = self._one_tick if ticks == 1 else np.empty((len(self.channels), ticks * self._block))
        self._reader.read_many_sample(samples, ticks * self._block, TIMEOUT_S + _LONGEST_PACKET_S + self._period)
        if most := max(self._held_back):
            joined = np.c_[np.repeat(samples[:, :1], most, axis=1) if self._past is None else self._past, samples]
            self._past = joined[:, -most:]
            count = samples.shape[1]
            samples = np.array(
                [row[most - back : most - back + count] for row, back in zip(joined, self._held_back, strict=True)]
            )
        if self._block > 1:
            samples = samples.reshape(len(self.channels), ticks, self._block).mean(axis=2)
        rows: list[list[float]] = samples.T.tolist()
        for index, correct in self._corrections.items():
            most_g = 0.999 * self.channels[index].most
            for row in rows:  # A clipped value stays as it is, so that it is still seen to be out of range.
                row[index] = correct(row[index]) if abs(row[index]) < most_g else row[index]
        return rows

    def wait(self) -> int:
        """Returns the number of ticks that were missed."""
        if self.is_single_point:
            self.values[:] = self._read(1)[0]
            return self._edges_missed()
        missed = 0
        if not self.backlog:
            waiting = int(self._stream.avail_samp_per_chan) // self._block
            self.backlog.extend(self._read(max(waiting, 1)))
            # Skip to the newest: a stale reading is worse for feedback than a missed tick.
            if waiting and self._packets.is_late(waiting) and waiting >= self.covered_ticks:
                missed = waiting - 1
                self.backlog = deque([self.backlog[-1]])
            elif not waiting:
                self._packets.note_wait()
        self.values[:] = self.backlog.popleft()
        return missed

    def _edges_missed(self) -> int:
        """A read returns some time after its clock edge, so the edges are tracked by the earliest returns."""
        now = self._clock()
        edge = self._sampled_at + self._period
        missed = int((now - edge) / self._period) if now > edge else 0
        edge += missed * self._period
        self._sampled_at = edge + 0.002 * (now - edge) if now > edge else now
        return missed
