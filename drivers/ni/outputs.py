"""Analog output tasks: one that is written each tick, and one that plays a queue from the device's own clock."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import nidaqmx
import numpy as np
from nidaqmx import constants, errors, stream_writers

from drivers.ni.capabilities import asked
from drivers.ni.errors import UNDERFLOWS, code_of, opening
from drivers.ni.inputs import CONTINUOUS, TIMEOUT_S

_BATCHES_IN_A_LEAD = 10
_BATCHES_BETWEEN_LOOKS = 50
_MOST_DRIFT = 3e-4
"""Two crystals differ by less than this."""


@dataclass
class Output:
    key: str
    channel: str
    range_v: tuple[float, float]
    volts: float = math.nan


class OutputTask:
    """On demand, unless it is given the input's clock."""

    def __init__(self, outputs: Sequence[Output]) -> None:
        self.outputs = outputs
        self.task = nidaqmx.Task()
        try:
            for output in outputs:
                with opening(f"{output.key}.output_channel = {output.channel!r}"):
                    low, high = output.range_v
                    self.task.ao_channels.add_ao_voltage_chan(output.channel, min_val=low, max_val=high)
        except BaseException:
            self.task.close()
            raise
        self._writer = stream_writers.AnalogMultiChannelWriter(self.task.out_stream, auto_start=False)
        self._writer.verify_array_shape = False
        self._volts = np.zeros(len(outputs))

    def begin(self) -> None:
        self.task.start()

    def write(self, backlog: int) -> bool:
        """Returns whether there was anything to write. `backlog` counts the ticks that are due already."""
        volts = [output.volts for output in self.outputs]
        if math.isnan(sum(volts)):
            return False
        self._volts[:] = volts
        self._writer.write_one_sample(self._volts, TIMEOUT_S)
        return True


class Playback(OutputTask):
    """Keeps `lead_ticks` of commands queued, so that a shorter pause of the computer never reaches the shaker.

    The device's own buffers hold seconds, so the lead is bounded here: one sample is queued for each that is read.
    """

    def __init__(self, outputs: Sequence[Output], lead_ticks: int) -> None:
        super().__init__(outputs)
        self._lead = lead_ticks
        self._batch = max(lead_ticks // _BATCHES_IN_A_LEAD, 1)
        self._pending: list[list[float]] = []
        self._last_queued: list[float] = []
        self._last_wanted: list[float] = []
        self._is_playing = False
        self._queued = 0
        self._batches = 0
        self._phase = 0.0

    def set_clock(self, rate_hz: float) -> None:
        self.task.timing.cfg_samp_clk_timing(rate_hz, sample_mode=CONTINUOUS, samps_per_chan=8 * self._lead)
        self.task.out_stream.regen_mode = constants.RegenerationMode.DONT_ALLOW_REGENERATION
        asked(lambda: setattr(self.task.out_stream, "output_buf_size", 8 * self._lead), None)
        self._nominal_ratio = self._ratio = round(float(self.task.timing.samp_clk_rate) / rate_hz, 9)

    def begin(self) -> None:
        """It starts with its first samples."""

    def write(self, backlog: int) -> bool:
        volts = [output.volts for output in self.outputs]
        if math.isnan(sum(volts)):
            return False
        self._resample(volts)
        if not self._is_playing:
            self._play(backlog)
        elif len(self._pending) >= self._batch:
            try:
                self._queue(self._pending)
            except errors.Error as error:
                if code_of(error) not in UNDERFLOWS:
                    raise
                self.ran_dry()
                self._play(backlog)
            self._pending = []
            self._batches += 1
            if self._batches >= _BATCHES_BETWEEN_LOOKS and not backlog:
                self._follow_drift()
        return True

    def _resample(self, volts: list[float]) -> None:
        """The output's clock may be rounded otherwise than the input's, or come from another crystal."""
        before = self._last_wanted or volts
        self._last_wanted = volts
        self._phase += self._ratio
        while self._phase >= 1:
            self._phase -= 1
            back = self._phase / self._ratio
            self._pending.append([now - back * (now - then) for now, then in zip(volts, before, strict=True)])

    def _follow_drift(self) -> None:
        self._batches = 0
        ahead = self._queued - asked(
            lambda: int(self.task.out_stream.total_samp_per_chan_generated), self._queued - self._lead
        )
        error = ahead - self._lead
        is_near = -self._lead / 4 <= error <= self._batch
        self._ratio = self._nominal_ratio * (1 if is_near else 1 - math.copysign(_MOST_DRIFT, error))

    def ran_dry(self) -> None:
        """The output holds the last sample that was queued. The next write starts again from there."""
        if self._is_playing:
            self._is_playing = False
            with suppress(errors.Error):  # Stopping reports the underflow once more.
                self.task.stop()

    def _play(self, backlog: int) -> None:
        held = self._last_queued or self._last_wanted
        self._queued = 0
        self._queue([held] * max(self._lead - backlog - len(self._pending), 2) + self._pending)
        self._pending = []
        self.task.start()
        self._is_playing = True

    def _queue(self, rows: list[list[float]]) -> None:
        self._writer.write_many_sample(np.ascontiguousarray(np.array(rows).T), TIMEOUT_S)
        self._queued += len(rows)
        self._last_queued = rows[-1]
