"""The tasks that every NI device in a rig shares.

With hardware-timed single point, inputs and outputs run on one clock. USB and CompactDAQ devices lack that. There the
input runs continuously, an open-loop shaker plays from a short queue, and other outputs are written on demand.
"""

import math
import time
from contextlib import suppress
from typing import Any

import nidaqmx
from nidaqmx import constants, errors, stream_readers
from nidaqmx.system import System

from drivers.interface import DeviceError, DeviceFault, Hub, Hubs, OutputsDisabled, Purpose
from drivers.ni import capabilities
from drivers.ni.enable import EnableLine
from drivers.ni.errors import EXPIRED, code_of, explain, opening
from drivers.ni.inputs import SINGLE_POINT, Inputs
from drivers.ni.outputs import Output, OutputTask, Playback
from drivers.ni.settings import AnalogInput

_FEWEST_LEAD_TICKS = 4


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


def _now() -> float:
    return time.perf_counter()


class Daq(Hub):
    def __init__(self, hubs: Hubs) -> None:
        self.inputs = Inputs(_now)
        self.wanted_rate_hz = hubs.rate_hz
        self.warnings: list[str] = []
        self._settings = hubs.hardware.ni
        self._purpose = hubs.purpose
        self._open_loop = hubs.open_loop
        self._outputs: list[Output] = []
        self._output_tasks: list[OutputTask] = []
        self._playback: Playback | None = None
        self._line_tasks: list[Any] = []
        self._enable: EnableLine | None = None
        self._enable_is_open = False
        self._was_disabled = False
        self._is_external = hubs.hardware.is_external
        self._has_written = False
        if self._purpose is not Purpose.READ and (line := self._settings.enable_line):
            self._enable = EnableLine(line, self._settings, _now)

    def _claim(self, key: str, channel: str) -> None:
        taken = [*self.inputs.names, *(output.channel for output in self._outputs)]
        if channel.lower() in map(str.lower, taken) or ":" in channel or "," in channel:
            raise DeviceError(f"{key}: {channel} must be one channel that nothing else in the rig file uses")

    def add_input(self, key: str, analog: AnalogInput) -> int:
        self._claim(f"{key}.channel", analog.channel)
        return self.inputs.add(key, analog)

    def add_output(self, key: str, channel: str, needed_v: tuple[float, float]) -> Output:
        self._claim(f"{key}.output_channel", channel)
        self._outputs.append(Output(key, channel, capabilities.output_range_v(channel, needed_v)))
        return self._outputs[-1]

    def add_line(self, key: str, line: str) -> Any:
        """A reader for one digital input."""
        self._open_enable()
        with opening(f"{key}.line = {line!r}"):
            task = nidaqmx.Task()
            self._line_tasks.append(task)
            task.di_channels.add_di_chan(line)
            reader = stream_readers.DigitalSingleChannelReader(task.in_stream)
            reader.verify_array_shape = False
            return reader

    def _open_enable(self) -> None:
        """Before any other task exists, since it may reset the chassis."""
        if self._enable and not self._enable_is_open:
            self._enable_is_open = True
            self._enable.open()
            self.warnings += self._enable.warnings

    def start(self) -> None:
        self._open_enable()
        with opening("NI"):
            if self.inputs.channels:
                self.inputs.create()
            if self._outputs:
                self._output_tasks = [OutputTask(self._outputs)]
            if self.inputs.channels:
                self._set_clocks()
            for task in self._analog_tasks():
                task.control(constants.TaskMode.TASK_COMMIT)
            if self._enable and self._enable.chassis:  # Nothing may hold the chassis while its watchdog starts.
                for task in self._analog_tasks():
                    task.control(constants.TaskMode.TASK_UNRESERVE)

    def _analog_tasks(self) -> list[Any]:
        return [task for task in (self.inputs.task, *(each.task for each in self._output_tasks)) if task is not None]

    def _set_clocks(self) -> None:
        inputs = self.inputs
        single_point = self._settings.timing == "single_point"
        if self._settings.timing == "auto":
            single_point = capabilities.has_single_point(inputs.names, [output.channel for output in self._outputs])
        inputs.set_clock(self.wanted_rate_hz, single_point=single_point)
        self.rate_hz = inputs.rate_hz
        self.valve_delay_s = inputs.delay_s
        if single_point and self._outputs:
            source = inputs.task.timing.samp_clk_term
            self._output_tasks[0].task.timing.cfg_samp_clk_timing(
                inputs.rate_hz, source=source, sample_mode=SINGLE_POINT
            )
        elif shakers := [output for output in self._outputs if output.key != "valve" and output.key in self._open_loop]:
            self._queue_ahead(shakers)

    def _queue_ahead(self, shakers: list[Output]) -> None:
        lead = int(self._settings.lead_s * self.inputs.rate_hz)
        if lead < _FEWEST_LEAD_TICKS:
            return
        others = [output for output in self._outputs if output not in shakers]
        apart = all(
            capabilities.mixes_output_timing(shaker.channel, other.channel) for shaker in shakers for other in others
        )
        obstacle = ""
        if not all(capabilities.has_clocked_output(shaker.channel) for shaker in shakers):
            obstacle = f"the {capabilities.product_of(shakers[0].channel)} has no clock for its outputs"
        elif not apart and not all(other.key in self._open_loop for other in others):
            obstacle = "the valve's law cannot wait in a queue, and its output is on the same module as the table's"
        else:
            obstacle = self._try_playback(shakers if apart else self._outputs, lead)
        if obstacle:
            self.warnings.append(
                f"the table is written tick by tick, so a pause of the computer will reach it: {obstacle}"
            )
            return
        self.lead_ticks = self.inputs.covered_ticks = lead
        self.valve_delay_s += 0.0 if apart else lead / self.inputs.rate_hz

    def _try_playback(self, queued: list[Output], lead: int) -> str:
        """Returns the device's objection, if it has one."""
        self._close_outputs()
        try:
            self._playback = Playback(queued, lead)
            self._output_tasks.append(self._playback)
            self._playback.set_clock(self.inputs.rate_hz)
            if rest := [output for output in self._outputs if output not in queued]:
                self._output_tasks.append(OutputTask(rest))
            for each in self._output_tasks:
                each.task.control(constants.TaskMode.TASK_COMMIT)
        except errors.Error as error:
            self._close_outputs()
            self._output_tasks = [OutputTask(self._outputs)]
            return explain(error)
        return ""

    def _close_outputs(self) -> None:
        self._playback = None
        while self._output_tasks:
            with suppress(errors.Error):
                self._output_tasks.pop().task.close()

    def begin_ticks(self) -> None:
        with opening("NI"):
            if self._enable and self._purpose is Purpose.TEST:
                self._enable.begin()
            for task in self._line_tasks:
                task.start()
            for each in self._output_tasks:
                each.begin()  # An output may wait for the input's clock, so it starts first.
            if self.inputs.channels:
                self.inputs.task.start()
                self.inputs.warm_up(self._enable.feed if self._enable else lambda: None)

    def wait(self) -> float:
        try:
            missed = self.inputs.wait()
        except errors.Error as error:
            self.inputs.values[:] = [math.nan] * len(self.inputs.values)
            raise DeviceFault(explain(error)) from None
        if missed and self._playback:
            self._playback.ran_dry()
        return missed / self.inputs.rate_hz

    def commit(self) -> None:
        try:
            backlog = len(self.inputs.backlog)
            for each in self._output_tasks:
                # Within a packet, only the valve's newest command is worth a call to the device.
                is_moot = backlog and self._playback and each is not self._playback
                if not is_moot and each.write(backlog):
                    self._has_written = True
            if self._enable and self._purpose is Purpose.TEST:
                if (self._has_written or self._is_external) and not self._was_disabled:
                    self._enable.switch_on()
                self._enable.feed()
        except errors.Error as error:
            raise (OutputsDisabled if code_of(error) == EXPIRED else DeviceFault)(explain(error)) from None

    def disable(self) -> bool:
        self._was_disabled = True
        if self._enable:
            with opening("ni.enable_line"):
                self._enable.switch_off()
        return self._enable is not None

    def _let_last_commands_leave(self) -> None:
        if self.inputs.is_single_point:
            time.sleep(2 / self.inputs.rate_hz)
        for _ in range(self.lead_ticks + self.lead_ticks // 4 + 2 if self._playback else 0):
            self.wait()
            self.commit()
        for each in self._output_tasks if self._playback else ():
            each.write(0)

    def close(self) -> None:
        try:
            if self._has_written:
                self._let_last_commands_leave()
        finally:
            if self._enable:
                self._enable.close()
            self._close_outputs()
            for task in (self.inputs.task, *self._line_tasks):
                with suppress(errors.Error):
                    if task is not None:
                        task.close()
