"""An NI device behind the real `nidaqmx` package, wired to the simulated physics.

It stands in for the package's interpreter, the layer that would call the C driver. It refuses what that layer
would: array types, terminals, ranges, rates, reserved resources, an empty queue, and the watchdog's rules. ni_models.py
has the products and the wiring. port0/line0 is the emergency stop, and port0/line1 the enable.
"""

import time
from collections import deque
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from nidaqmx import errors

from drivers.simulated.rig import SimulatedRig
from tests.emulators import ni_models

SINGLE_POINT, CONTINUOUS, FINITE, POLL = 12522, 10123, 10178, 12524
M_PER_V = 0.0125


def gauge_volts(level_m):
    """A wave gauge that is far from straight."""
    return 1 + 10 * level_m + 6 * level_m**2


TABLE = {
    "driver": "ni",
    "channel": "Dev1/ai0",
    "scale_per_v": M_PER_V,
    "output_channel": "Dev1/ao0",
    "output_m_per_v": M_PER_V,
}
GAUGE = {
    "driver": "ni",
    "channel": "Dev1/ai1",
    "curve": [[gauge_volts(y), y] for y in np.linspace(-0.48, 0.48, 17).tolist()],
}
VALVE = {
    "driver": "ni",
    "output_channel": "Dev1/ao1",
    "open_v": 2.0,
    "shut_v": 10.0,
    "feedback": {"channel": "Dev1/ai2", "scale_per_v": 0.2},
}
WIRED = {"table": TABLE, "level": GAUGE, "valve": VALVE}
GUARDED = {
    **WIRED,
    "emergency_stop": {"driver": "ni", "line": "Dev1/port0/line0"},
    "ni": {"enable_line": "Dev1/port0/line1"},
}

ON_MODULES = {
    "table": {**TABLE, "channel": "Mod1/ai0", "output_channel": "Mod3/ao0"},
    "level": {"driver": "ni", "channel": "Mod2/ai1", "scale_per_v": 0.1},
    "valve": {**VALVE, "output_channel": "Mod3/ao1", "feedback": {"channel": "Mod1/ai2", "scale_per_v": 0.2}},
}


_TERMINALS = {10083: ni_models.RSE, 10078: ni_models.NRSE, 10106: ni_models.DIFF, 12529: ni_models.PSEUDO_DIFF}
_AC_CORNER_HZ, _FILTER_SAMPLES, _IEPE_BIAS_V = 0.5, 40, 9.0


@dataclass(eq=False)
class _Task:
    kind: str = ""
    channels: list = field(default_factory=list)
    ranges: list = field(default_factory=list)
    mode: int = 0
    rate: float = 0.0
    source: str = ""
    reserved: bool = False
    running: bool = False
    polls: bool = False
    regenerates: bool = True
    queue: deque = field(default_factory=deque)
    generated: int = 0
    phase: float = 0.0
    ran_dry: bool = False


class NiEmulator:
    """On virtual time a read returns at once, and `clock` tells the time. `packet` samples arrive together."""

    driver_version = SimpleNamespace(major_version=24, minor_version=5, update_version=0)

    def __init__(self, truth, kind="pcie", *, virtual=True, log=None, held=dict, packet=1):
        self._truth, self.virtual, self._log, self._held, self.packet = truth, virtual, log, held, packet
        self.devices, self.wiring = ni_models.SYSTEMS[kind]
        self.tasks, self.written, self.on_read = [], [], lambda: None
        self.rig, self.rate, self.samples, self._started = None, 1.0, 0, 0.0
        self.released, self.enabled, self.reserved, self.lost = True, [], False, False
        self._watchdog_s, self._fed_at, self.expiry_state, self._has_expired = None, None, None, False
        self.signals, self.terminals, self.resets = {}, {}, 0
        self.output_clock_error = 0.0
        self.table_m, self.most_queued = [], 0
        """On virtual time: the table's command at each sample, and the longest queue."""

    def install(self, patch=setattr):
        patch(__import__("nidaqmx.utils").utils, "_select_interpreter", lambda *_, **__: self)
        if self.virtual:
            import drivers.ni.daq

            patch(drivers.ni.daq, "time", SimpleNamespace(perf_counter=self.clock, sleep=lambda _: None))
        return self

    def clock(self):
        return (self.samples + 0.01) / self.rate if self.virtual else time.perf_counter()

    def stall(self, seconds):
        """On virtual time: the computer is held up, while the device goes on."""
        self._advance(self.samples + round(seconds * self.rate))

    def _fail(self, code, text="emulated failure", kind=errors.DaqError):
        raise errors.DaqError(text, code) if kind is errors.DaqError else kind(text, code, 0)

    def _product(self, name):
        device = name.partition("/")[0]
        return ni_models.PRODUCTS[self.devices[device]] if device in self.devices else self._fail(-200220)

    def _names(self, device, kind):
        product = self._product(device)
        count = {"ai": len(product.terminals), "ao": product.outputs, "port0/line": product.lines}[kind]
        return [f"{device}/{kind}{k}" for k in range(count)]

    # Discovery
    def get_system_info_attribute_string(self, attribute):
        return ", ".join(self.devices)

    def get_device_attribute_string(self, device, attribute):
        inputs, outputs = (", ".join(self._names(device, kind)) for kind in ("ai", "ao"))
        if attribute == 0x29B7:
            return "cDAQ1" if device.startswith("Mod") else self._fail(-200197)
        return {0x631: self.devices[device], 0x231E: inputs, 0x231F: outputs}[attribute]

    def get_device_attribute_int32_array(self, device, attribute):
        product = self._product(device)
        is_clocked = attribute == 0x2FDC or product.clocked_output
        return [FINITE, CONTINUOUS] * is_clocked + [SINGLE_POINT] * product.single_point

    def get_device_attribute_double_array(self, device, attribute):
        product = self._product(device)
        spans = [(-most, most) for most in product.input_ranges] if attribute == 0x2990 else product.output_ranges
        return [float(end) for span in spans for end in span]

    def get_device_attribute_bool(self, device, attribute):
        return self._product(device).clocked_output

    def get_device_attribute_double(self, device, attribute):
        return 51200 / 31 if self._product(device).delta_sigma else 0.1

    def get_physical_chan_attribute_int32(self, channel, attribute):
        if channel not in self._names(channel.partition("/")[0], "ai"):
            self._fail(-200170)
        return self._product(channel).terminals[int(channel.rpartition("ai")[2])]

    def reset_device(self, device):
        assert not self.tasks, "a reset aborts every task"
        self.resets += 1
        self._has_expired, self._fed_at = False, None

    # Tasks and channels
    def create_task(self, name):
        self.tasks.append(_Task())
        return self.tasks[-1], True

    def hash_task_handle(self, task):
        return id(task)

    def get_task_attribute_string(self, task, attribute):
        return ", ".join(task.channels) if attribute == 0x1273 else "task"

    def get_chan_attribute_int32(self, task, channel, attribute):
        return {0x3071: 10286}.get(
            attribute, 10153
        )  # A delay is in samples, and the only type asked for is digital output.

    def get_chan_attribute_uint32(self, task, channel, attribute):
        return 1

    def get_chan_attribute_double(self, task, channel, attribute):
        return float(_FILTER_SAMPLES) if self._product(channel).delta_sigma else self._fail(-200452)

    def internal_get_last_created_chan(self):
        raise NotImplementedError

    def _add(self, task, channel, kind, low=0, high=0):
        if channel not in self._names(channel.partition("/")[0], kind):
            self._fail(-200170)
        task.kind = kind
        task.channels.append(channel)
        task.ranges.append((low, high))

    def _refuse_value(self, name, value, allowed, channel):
        self._fail(
            -200077, f"Property: {name}\nRequested Value: {value}\nPossible Values: {allowed}\nChannel Name: {channel}"
        )

    def create_ai_voltage_chan(self, task, channel, name, terminal, low, high, units, scale):
        has, product = self.get_physical_chan_attribute_int32(channel, 0), self._product(channel)
        if terminal != -1 and not _TERMINALS[terminal] & has:
            self._refuse_value("DAQmx_AI_TermCfg", terminal, has, channel)
        most = max(product.input_ranges)
        if high > most and not product.delta_sigma:  # The 9234 takes any range, and clips at its own.
            self._refuse_value("DAQmx_AI_Max", high, most, channel)
        self.terminals[channel] = _TERMINALS.get(terminal)
        self._add(task, channel, "ai", max(low, -most), min(high, most))

    def create_ai_accel_chan(self, task, channel, name, terminal, low, high, units, mv_g, per, source, current, scale):
        if not self._product(channel).delta_sigma:
            self._fail(-200431, "Selected physical channel does not support the measurement type")
        if current != 0.002:
            self._refuse_value("DAQmx_AI_Excit_Val", current, "0.0, 2.0e-3", channel)
        self.create_ai_voltage_chan(task, channel, name, terminal, low, high, units, scale)

    def create_ao_voltage_chan(self, task, channel, name, low, high, units, scale):
        spans = self._product(channel).output_ranges
        if not any(least <= low < high <= most for least, most in spans):
            self._refuse_value("DAQmx_AO_Min", low, spans, channel)
        self._add(task, channel, "ao", low, high)

    def create_di_chan(self, task, line, name, grouping):
        self._add(task, line, "port0/line")

    create_do_chan = create_di_chan

    def cfg_samp_clk_timing(self, task, rate, source, edge, mode, samples):
        products = [self._product(channel) for channel in task.channels]
        if mode == SINGLE_POINT and not all(product.single_point for product in products):
            self._fail(-209857)
        if task.kind == "ao" and not all(product.clocked_output for product in products):
            self._refuse_value("DAQmx_SampTimingType", "Sample Clock", "On Demand", task.channels[0])
        if task.kind == "ai" and rate * len(products) > min(product.most_input_hz for product in products):
            self._fail(
                -200081,
                f"Sample rate exceeds the maximum. Maximum Sample Rate: {products[0].most_input_hz / len(products):g}",
            )
        task.mode, task.source = mode, source
        if task.kind == "ao":
            task.rate = 100e3 / round(100e3 / rate)
        elif any(product.delta_sigma for product in products):
            task.rate = self.rate = 51200 / min((51200 + 1e-6) // rate, 31)
        else:
            task.rate = self.rate = 100e3 / (100e3 // rate)

    def get_timing_attribute_double(self, task, attribute):
        return task.rate

    def get_timing_attribute_string(self, task, attribute):
        return "/Dev1/ai/SampleClock"

    def task_control(self, task, action):
        task.reserved = False
        if action != 5:
            self._reserve(task)

    def _reserve(self, task):
        if "cDAQ1" in self.devices and self.expired():
            self._fail(-200678)
        rivals = [
            other for other in self.tasks if other is not task and other.reserved and other.kind == task.kind == "ao"
        ]
        taken = {channel.partition("/")[0] for other in rivals for channel in other.channels}
        if self.reserved or any(
            self._product(c).one_output_task and c.partition("/")[0] in taken for c in task.channels
        ):
            self._fail(-50103)
        task.reserved = True

    def start_task(self, task):
        if not task.channels and "cDAQ1" in self.devices and any(other.reserved for other in self.tasks):
            self._fail(-50103, "nothing else may be running on the chassis while its watchdog starts")
        if task.kind == "ao" and task.mode == CONTINUOUS:
            assert not task.regenerates, "it would repeat old commands"
            if len(task.queue) < 2:
                self._fail(-200462, "Generation cannot be started, because the output buffer is empty")
            self._catch_up()
        self._reserve(task)
        task.running = True
        if not task.channels:
            self._fed_at = self.clock()
        elif task.kind == "ai":
            assert all(other.running for other in self.tasks if other.source), "AO must start before its clock"
            self._power_up(task)

    def _power_up(self, inputs):
        self.rig = SimulatedRig(self._truth, self.rate)
        roles = ("table", "level", "valve", "force", "acceleration", "frame", "vertical")
        self.signals = {role: self.rig.device(role) for role in roles}
        if held := self._held():
            self._drive(held)
            for _ in range(int(self.rate)):
                self.rig.commit()
        self._inputs, self._unread, self._coupling_v, self._table_command = inputs, deque(), 0.0, 0.0
        self._filters = {c: deque(maxlen=_FILTER_SAMPLES + 1) for c in inputs.channels if self._product(c).delta_sigma}
        self.samples, self._started = 0, time.perf_counter()
        self._fed_at = self._fed_at and self.clock()

    def stop_task(self, task):
        task.running = task.ran_dry = False
        task.queue.clear()
        task.generated = 0

    def clear_task(self, task):
        self.tasks.remove(task)

    # The device's own time
    def _volts(self, channel):
        role = self.wiring[channel]
        value = self.signals["level" if role in ("gauge", "leg", "other leg") else role].read()
        if role in ("gauge", "leg", "other leg"):
            value = gauge_volts(value) if role == "gauge" else 2 + 10 * value * (1 if role == "leg" else -1)
        else:
            value *= {"valve": 5, "force": 0.05, "acceleration": 1 / 9.80665, "frame": 100}.get(role, 1 / M_PER_V)
        if channel not in self._filters:
            return value
        if role == "acceleration":  # At 1 V/g, on its bias, through the coupling capacitor.
            self._coupling_v += (value + _IEPE_BIAS_V - self._coupling_v) * 2 * np.pi * _AC_CORNER_HZ / self.rate
            value += _IEPE_BIAS_V - self._coupling_v
        self._filters[channel].append(value)
        return self._filters[channel][0]

    def _play(self, task):
        task.phase += task.rate / self.rate * (1 + self.output_clock_error)
        while task.phase >= 1 - 1e-9 and not task.ran_dry:
            task.phase -= 1
            if task.queue:
                task.generated += 1
                self._put_out(task.queue.popleft())
            else:
                task.ran_dry = True

    def _advance(self, samples):
        playing = [task for task in self.tasks if task.kind == "ao" and task.mode == CONTINUOUS and task.running]
        wired = list(zip(self._inputs.channels, self._inputs.ranges, strict=True))
        while self.samples < samples:
            for task in playing:
                self._play(task)
            self.rig.commit()
            self.samples += 1
            self._unread.append([min(max(self._volts(channel), low), high) for channel, (low, high) in wired])
            if self.virtual:
                self.table_m.append(self._table_command)

    def _catch_up(self):
        if self.rig and not self.virtual:
            self._advance(int((time.perf_counter() - self._started) * self.rate))

    # Reading and writing
    def get_read_attribute_uint32(self, task, attribute):
        if attribute != 0x1223:
            return len(task.channels)
        self._catch_up()
        return max(len(self._unread) - self.samples % self.packet, 0)

    def set_read_attribute_int32(self, task, attribute, value):
        assert attribute == 0x2232, "only the wait mode is emulated"
        task.polls = value == POLL

    def get_write_attribute_uint32(self, task, attribute):
        return len(task.channels) if attribute == 0x217E else 1

    def get_write_attribute_uint64(self, task, attribute):
        return task.generated

    def set_write_attribute_int32(self, task, attribute, value):
        assert attribute == 0x1453, "only the regeneration mode is emulated"
        task.regenerates = value == 10097

    def set_buffer_attribute_uint32(self, task, attribute, value):
        """The device's own buffer holds seconds, so this bounds nothing."""

    def read_analog_f64(self, task, count, timeout, fill_mode, array):
        assert task.running and array.dtype == np.float64 and array.flags.c_contiguous
        assert array.size == count * len(task.channels)
        self.on_read()
        if self.lost:
            self._fail(-88709, kind=errors.DaqReadError)
        self._catch_up()
        while task.mode == SINGLE_POINT and len(self._unread) > 1:  # Unbuffered: edges that nobody read are gone.
            self._unread.popleft()
        needed = -(-(self.samples - len(self._unread) + count) // self.packet) * self.packet
        while not self.virtual and (left := self._started + needed / self.rate - time.perf_counter()) > 0:
            if not task.polls:
                time.sleep(left)
        self._advance(needed)
        for column in array.reshape(len(task.channels), count).T:
            column[:] = self._unread.popleft()
        return array, count

    def write_analog_f64(self, task, count, auto_start, timeout, layout, array):
        assert array.dtype == np.float64 and array.flags.c_contiguous and array.size == count * len(task.channels)
        if self.lost:
            self._fail(-88709, kind=errors.DaqWriteError)
        if "cDAQ1" in self.devices and self.expired():
            self._fail(-200678, kind=errors.DaqWriteError)
        rows = [
            dict(zip(task.channels, row, strict=True)) for row in array.reshape(len(task.channels), count).T.tolist()
        ]
        if not all(low <= v <= high for row in rows for v, (low, high) in zip(row.values(), task.ranges, strict=True)):
            self._fail(-200561, kind=errors.DaqWriteError)
        if task.mode == CONTINUOUS:
            self._catch_up()
            if task.ran_dry:
                self._fail(-200290, kind=errors.DaqWriteError)
            task.queue.extend(rows)
            self.most_queued = max(self.most_queued, len(task.queue))
        else:
            assert task.running and count == 1
            self._put_out(rows[0])
        return count

    def _put_out(self, volts):
        self.written.append(volts) if self._log is None else self._log(volts)
        self._drive(volts)

    def _drive(self, volts):
        for channel, value in volts.items() if self.signals else ():
            role = self.wiring[channel]
            self.signals[role].write((value - 2) / 8 if role == "valve" else value * M_PER_V)
            if role == "table":
                self._table_command = value * M_PER_V

    def read_digital_lines(self, task, count, timeout, fill_mode, array):
        assert task.running
        array[:] = self.released
        return array, 1, 1

    def write_digital_lines(self, task, count, auto_start, timeout, layout, array):
        if self.expired():
            self._fail(-200678)
        self.enabled.append(bool(array.all()))
        return count

    # The watchdog
    def create_watchdog_timer_task_ex(self, device, name, timeout):
        if not self._product(device).watchdog:
            self._fail(-200662)
        self._watchdog_s = timeout
        return self.create_task(name)

    def cfg_watchdog_do_expir_states(self, task, lines, states):
        self.expiry_state = lines, list(states)

    def control_watchdog_task(self, task, action):
        if action == 1 and "cDAQ1" not in self.devices:  # A chassis needs a reset.
            self._has_expired, self._fed_at = False, None
        elif action == 0 and not self.expired():
            self._fed_at = self.clock()

    def expired(self):
        is_watching = self._fed_at is not None and any(task.running and not task.channels for task in self.tasks)
        self._has_expired = self._has_expired or (is_watching and self.clock() - self._fed_at > self._watchdog_s)
        return self._has_expired

    def get_watchdog_attribute_bool(self, task, lines, attribute):
        return self.expired()


def environment(truth_file, log_file=""):
    """Variables that put the emulator into every Python process started with them."""
    from os import pathsep

    from tests.lab import ROOT

    paths = pathsep.join(map(str, (ROOT / "tests" / "emulators" / "site", ROOT)))
    return {"PYTHONPATH": paths, "EMULATED_NI_TRUTH": str(truth_file), "EMULATED_NI_LOG": str(log_file)}
