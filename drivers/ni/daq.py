"""One analog input task and one analog output task, shared by every NI device in a rig.

With hardware-timed single point, both run on the input's clock and the blocking read paces the loop. USB and
CompactDAQ devices lack that, so there the input runs continuously, is read a block a tick, and outputs are written on
demand. `nidaqmx` reports no lateness in either mode, so it is measured here.
"""

import math
import time
from contextlib import suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import constants, errors, stream_readers, stream_writers
from nidaqmx.system import System
from nidaqmx.system.watchdog import WatchdogTask
from nidaqmx.types import DOExpirationState

from drivers.interface import DeviceError, DeviceFault, Hub, OutputsDisabled
from drivers.ni.errors import explain, opening
from drivers.ni.settings import AnalogInput, NiSettings, device_of

IEPE_RANGE_V = 5.0
_SINGLE_POINT = constants.AcquisitionType.HW_TIMED_SINGLE_POINT
_TIMEOUT_S = 0.2
_POLL_FROM_HZ = 500
"""Waking from a sleep can outlast a period this short, so the driver is told to poll for each sample."""


def list_devices() -> list[dict[str, Any]]:
    with opening("NI"):
        return [
            {
                "name": device.name,
                "product": device.product_type,
                "inputs": device.ai_physical_chans.channel_names,
                "outputs": device.ao_physical_chans.channel_names,
            }
            for device in System.local().devices
        ]


class Daq(Hub):
    def __init__(self, settings: NiSettings, rate_hz: float, *, enable: bool) -> None:
        self._settings, self.wanted_rate_hz, self._enable = settings, rate_hz, enable
        self._tasks: dict[str, Any] = {}
        self._channels: dict[str, list[str]] = {"ai": [], "ao": []}
        self._watchdog: Any = None
        self._writing, self._single_point, self._block = False, False, 1
        self._period, self._sampled_at, self._fed_at = 1 / rate_hz, math.nan, math.nan
        self.inputs: list[float] = []
        self.outputs: list[float] = []

    def _task(self, name: str) -> Any:
        if name not in self._tasks:
            self._tasks[name] = nidaqmx.Task()
        return self._tasks[name]

    def _claim(self, kind: str, key: str, channel: str) -> int:
        if channel.lower() in map(str.lower, self._channels[kind]) or ":" in channel or "," in channel:
            raise DeviceError(f"{key}: {channel} must be one channel that nothing else in the rig file uses")
        self._channels[kind].append(channel)
        return len(self._channels[kind]) - 1

    def add_input(self, key: str, analog: AnalogInput) -> int:
        """The index in `inputs` of a channel, in volts, or in g for IEPE."""
        terminal = constants.TerminalConfiguration[analog.terminal.upper()]
        with opening(f"{key}.channel = {analog.channel!r}"):
            channels = self._task("ai").ai_channels
            if analog.iepe_mv_g:
                most = 1000 * IEPE_RANGE_V / analog.iepe_mv_g
                channels.add_ai_accel_chan(
                    analog.channel,
                    terminal_config=constants.TerminalConfiguration.PSEUDO_DIFF,
                    min_val=-most,
                    max_val=most,
                    sensitivity=analog.iepe_mv_g,
                    current_excit_val=analog.iepe_current_a,
                )
            else:
                most = analog.range_v
                channels.add_ai_voltage_chan(analog.channel, terminal_config=terminal, min_val=-most, max_val=most)
        self.inputs.append(math.nan)
        return self._claim("ai", f"{key}.channel", analog.channel)

    def add_output(self, key: str, channel: str, low_v: float, high_v: float) -> int:
        with opening(f"{key}.output_channel = {channel!r}"):
            self._task("ao").ao_channels.add_ao_voltage_chan(channel, min_val=low_v, max_val=high_v)
        self.outputs.append(math.nan)
        return self._claim("ao", f"{key}.output_channel", channel)

    def add_line(self, key: str, line: str) -> Any:
        """A reader for one digital input."""
        with opening(f"{key}.line = {line!r}"):
            task = self._task(key)
            task.di_channels.add_di_chan(line)
            task.start()
            reader = stream_readers.DigitalSingleChannelReader(task.in_stream)
            reader.verify_array_shape = False
            return reader

    def start(self) -> None:
        with opening("NI"):
            if self.inputs:
                self._configure_clock()
            if self.outputs:
                self._writer = stream_writers.AnalogMultiChannelWriter(self._tasks["ao"].out_stream, auto_start=False)
                self._writer.verify_array_shape = False
                self._volts = np.zeros(len(self.outputs))
            for name in self._channels:
                if name in self._tasks:
                    self._tasks[name].control(constants.TaskMode.TASK_COMMIT)
        if self._enable and (line := self._settings.enable_line):
            with opening(f"ni.enable_line = {line!r}"):
                self._watchdog = WatchdogTask(device_of(line), timeout=self._settings.watchdog_s)
                self._watchdog.cfg_watchdog_do_expir_states([DOExpirationState(line, constants.Level.LOW)])
                self._watchdog.clear_expiration()
                self._task("enable").do_channels.add_do_chan(line)

    def _configure_clock(self) -> None:
        devices = {kind: [System.local().devices[device_of(c)] for c in used] for kind, used in self._channels.items()}
        capable = len({device.name for used in devices.values() for device in used}) == 1 and all(
            _SINGLE_POINT in getattr(device, f"{kind}_samp_modes") for kind, used in devices.items() for device in used
        )
        self._single_point = capable if self._settings.timing == "auto" else self._settings.timing == "single_point"
        timing = self._tasks["ai"].timing
        mode = _SINGLE_POINT if self._single_point else constants.AcquisitionType.CONTINUOUS
        timing.cfg_samp_clk_timing(self.wanted_rate_hz, sample_mode=mode, samps_per_chan=100_000)
        given = float(timing.samp_clk_rate)
        if self._single_point and self.outputs:
            self._tasks["ao"].timing.cfg_samp_clk_timing(given, source=timing.samp_clk_term, sample_mode=mode)
        # A delta-sigma module has a lowest rate. Its samples are then averaged in blocks.
        self._block = 1 if self._single_point else max(round(given / self.wanted_rate_hz), 1)
        self.rate_hz, self._period = given / self._block, self._block / given
        self._stream = self._tasks["ai"].in_stream
        if self._single_point and self.rate_hz >= _POLL_FROM_HZ:
            self._stream.wait_mode = constants.WaitMode.POLL
        self._reader = stream_readers.AnalogMultiChannelReader(self._stream)
        self._reader.verify_array_shape = False
        self._samples = np.zeros((len(self.inputs), self._block))

    def begin_ticks(self) -> None:
        with opening("NI"):
            if self._watchdog:
                self._watchdog.start()
            for name in ("ao", "ai"):  # The output waits for the input's clock, so it starts first.
                if name in self._tasks:
                    self._tasks[name].start()
        self._fed_at = time.perf_counter()

    def wait(self) -> float:
        try:
            lost = 0 if self._single_point else self._drop_backlog()
            self._reader.read_many_sample(self._samples, self._block, _TIMEOUT_S + self._period)
        except errors.Error as error:
            self.inputs[:] = [math.nan] * len(self.inputs)
            raise DeviceFault(explain(error)) from None
        self.inputs[:] = (self._samples.mean(axis=1) if self._block > 1 else self._samples[:, 0]).tolist()
        if self._single_point:
            lost = self._edges_missed()
        return lost * self._period

    def _edges_missed(self) -> int:
        """A read returns some time after its clock edge, so the edges are tracked by the earliest returns."""
        now, edge = time.perf_counter(), self._sampled_at + self._period
        missed = int((now - edge) / self._period) if now > edge else 0
        edge += missed * self._period
        self._sampled_at = edge + 0.002 * (now - edge) if now > edge else now
        return missed

    def _drop_backlog(self) -> int:
        """Skip to the newest block: a stale reading is worse for feedback than a missed tick."""
        behind = int(self._stream.avail_samp_per_chan) // self._block - 1
        if behind < 2:
            return 0
        self._reader.read_many_sample(np.empty((len(self.inputs), behind * self._block)), behind * self._block, 0)
        return behind

    def commit(self) -> None:
        try:
            if self.outputs and not math.isnan(sum(self.outputs)):
                self._volts[:] = self.outputs
                self._writer.write_one_sample(self._volts, _TIMEOUT_S)
                if self._watchdog and not self._writing:
                    self._writing = True
                    self._tasks["enable"].write(True)
            if self._watchdog and time.perf_counter() - self._fed_at > self._settings.watchdog_s / 5:
                self._fed_at = time.perf_counter()
                if self._watchdog.expired:
                    raise OutputsDisabled("the NI watchdog expired, and has disabled the amplifier")
                self._watchdog.reset_timer()
        except errors.Error as error:
            raise DeviceFault(explain(error)) from None

    def close(self) -> None:
        if self._single_point and self.outputs:
            time.sleep(2 * self._period)  # The last value leaves on the next clock edge.
        with suppress(errors.Error):
            if self._writing:
                self._tasks["enable"].write(False)
        for task in (self._watchdog, *self._tasks.values()):
            with suppress(errors.Error):
                if task is not None:
                    task.close()
