"""An NI device behind the real `nidaqmx` package, wired to the simulated physics.

It stands in for the package's interpreter, the layer that would call the C driver. It enforces what that layer
would: array types, ranges, reserved resources, coerced rates, and the watchdog. Wiring, all on Dev1:

    ai0 table   ai1 wave gauge   ai2 valve   ai3 force   ai4 IEPE   ai5 frame   ai6 vertical   ai7, ai8 the two legs
    ao0 table   ao1 valve        ao2 vertical            port0/line0 emergency stop            port0/line1 enable
"""

import time
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from nidaqmx import errors

from drivers.simulated.rig import SimulatedRig

SINGLE_POINT, CONTINUOUS, FINITE, POLL = 12522, 10123, 10178, 12524
M_PER_V = 0.0125
_INPUTS, _OUTPUTS = [f"Dev1/ai{k}" for k in range(9)], [f"Dev1/ao{k}" for k in range(3)]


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


@dataclass(eq=False)
class _Task:
    channels: list = field(default_factory=list)
    ranges: list = field(default_factory=list)
    mode: int = 0
    source: str = ""
    running: bool = False
    polls: bool = False


class NiEmulator:
    """`kind` is "pcie", "usb", or "delta_sigma". On virtual time a read returns at once, and `clock` tells the time."""

    driver_version = SimpleNamespace(major_version=24, minor_version=5, update_version=0)

    def __init__(self, truth, kind="pcie", *, virtual=True, log=None, held=dict):
        self._held = held
        self._truth, self.kind, self.virtual, self._log = truth, kind, virtual, log
        self.tasks, self.written, self.on_read = [], [], lambda: None
        self.rig, self.rate, self.samples, self._due, self._started = None, 1.0, 0, 0, 0.0
        self.released, self.enabled, self.reserved, self.lost = True, [], False, False
        self._watchdog_s, self._fed_at, self.expiry_state = None, None, None
        self.signals = {}

    def install(self, patch=setattr):
        patch(__import__("nidaqmx.utils").utils, "_select_interpreter", lambda *_, **__: self)
        if self.virtual:
            import drivers.ni.daq

            patch(drivers.ni.daq, "time", SimpleNamespace(perf_counter=self.clock, sleep=lambda _: None))
        return self

    def clock(self):
        return (max(self._due, self.samples) + 0.01) / self.rate if self.virtual else time.perf_counter()

    def stall(self, seconds):
        """On virtual time: the computer is held up, while the device goes on."""
        self._due = self.samples + round(seconds * self.rate)

    def _waiting(self):
        return (self._due if self.virtual else int((time.perf_counter() - self._started) * self.rate)) - self.samples

    def _fail(self, code, kind=errors.DaqError):
        raise (
            errors.DaqError("emulated failure", code) if kind is errors.DaqError else kind("emulated failure", code, 0)
        )

    # Discovery

    def get_system_info_attribute_string(self, attribute):
        return "Dev1"

    def get_device_attribute_string(self, device, attribute):
        if device != "Dev1":
            self._fail(-200220)
        return {0x631: f"emulated {self.kind}", 0x231E: ", ".join(_INPUTS), 0x231F: ", ".join(_OUTPUTS)}[attribute]

    def get_device_attribute_int32_array(self, device, attribute):
        return [FINITE, CONTINUOUS] + [SINGLE_POINT] * (self.kind == "pcie")

    # Tasks and channels

    def create_task(self, name):
        self.tasks.append(_Task())
        return self.tasks[-1], True

    def hash_task_handle(self, task):
        return id(task)

    def get_task_attribute_string(self, task, attribute):
        return ", ".join(task.channels) if attribute == 0x1273 else "task"

    def get_chan_attribute_int32(self, task, channel, attribute):
        return 10153  # The only channel type that the package asks for here: digital output.

    def get_chan_attribute_uint32(self, task, channel, attribute):
        return 1

    def internal_get_last_created_chan(self):
        raise NotImplementedError

    def _add(self, task, channel, known, low=0, high=0):
        if channel not in known:
            self._fail(-200170 if channel.startswith("Dev1/") else -200220)
        task.channels.append(channel)
        task.ranges.append((low, high))

    def create_ai_voltage_chan(self, task, channel, name, terminal, low, high, units, scale):
        self._add(task, channel, _INPUTS, low, high)

    def create_ai_accel_chan(self, task, channel, name, terminal, low, high, units, mv_g, per, source, current, scale):
        if current != 0.002:
            self._fail(-200077)
        self._add(task, channel, _INPUTS, low, high)

    def create_ao_voltage_chan(self, task, channel, name, low, high, units, scale):
        self._add(task, channel, _OUTPUTS, low, high)

    def create_di_chan(self, task, line, name, grouping):
        self._add(task, line, ["Dev1/port0/line0", "Dev1/port0/line1"])

    create_do_chan = create_di_chan

    def cfg_samp_clk_timing(self, task, rate, source, edge, mode, samples):
        if mode == SINGLE_POINT and self.kind != "pcie":
            self._fail(-209857)
        task.mode, task.source = mode, source
        if not source:
            self.rate = 51200 / min(51200 // rate, 31) if self.kind == "delta_sigma" else 100e3 / (100e3 // rate)

    def get_timing_attribute_double(self, task, attribute):
        return self.rate

    def get_timing_attribute_string(self, task, attribute):
        return "/Dev1/ai/SampleClock"

    def task_control(self, task, action):
        if self.reserved:
            self._fail(-50103)

    def start_task(self, task):
        task.running = True
        if not task.channels:
            self._fed_at = self.clock()
        elif task.mode and not task.source:
            assert all(other.running for other in self.tasks if other.source), "AO must start before its clock"
            self.rig = SimulatedRig(self._truth, self.rate)
            roles = ("table", "level", "valve", "force", "acceleration", "frame", "vertical")
            self.signals = {role: self.rig.device(role) for role in roles}
            if held := self._held():
                self._drive(held)
                for _ in range(int(self.rate)):
                    self.rig.commit()
            self.samples, self._due, self._started = 0, 0, time.perf_counter()
            self._fed_at = self._fed_at and self.clock()

    def clear_task(self, task):
        self.tasks.remove(task)

    # Reading and writing

    def _volts(self, channel):
        number = int(channel[-1])
        if number in (1, 7, 8):
            level = self.signals["level"].read()
            return gauge_volts(level) if number == 1 else 2 + 10 * level * (1 if number == 7 else -1)
        role, per_unit = {
            0: ("table", 1 / M_PER_V),
            2: ("valve", 5),
            3: ("force", 0.05),
            4: ("acceleration", 1 / 9.80665),
            5: ("frame", 100),
            6: ("vertical", 1 / M_PER_V),
        }[number]
        return self.signals[role].read() * per_unit

    def get_read_attribute_uint32(self, task, attribute):
        return max(self._waiting(), 0) if attribute == 0x1223 else len(task.channels)

    def set_read_attribute_int32(self, task, attribute, value):
        assert attribute == 0x2232, "only the wait mode is emulated"
        task.polls = value == POLL

    def get_write_attribute_uint32(self, task, attribute):
        return len(task.channels) if attribute == 0x217E else 1

    def read_analog_f64(self, task, count, timeout, fill_mode, array):
        assert task.running and array.dtype == np.float64 and array.flags.c_contiguous
        assert array.size == count * len(task.channels)
        self.on_read()
        if self.lost:
            self._fail(-88709, errors.DaqReadError)
        if task.mode == SINGLE_POINT:  # Unbuffered: edges that passed while nobody read are gone.
            for _ in range(self._waiting() - 1):
                self._sample()
        due = self._started + (self.samples + count) / self.rate
        while not self.virtual and (left := due - time.perf_counter()) > 0:
            if not task.polls:
                time.sleep(left)
        for column in array.reshape(len(task.channels), count).T:
            self._sample()
            column[:] = [
                min(max(self._volts(c), low), high) for c, (low, high) in zip(task.channels, task.ranges, strict=True)
            ]
        return array, count

    def _sample(self):
        self.rig.commit()
        self.samples += 1

    def write_analog_f64(self, task, count, auto_start, timeout, layout, array):
        assert task.running and array.dtype == np.float64 and array.shape == (len(task.channels),)
        if self.lost:
            self._fail(-88709, errors.DaqWriteError)
        volts = dict(zip(task.channels, array.tolist(), strict=True))
        if not all(low <= v <= high for v, (low, high) in zip(volts.values(), task.ranges, strict=True)):
            self._fail(-200561, errors.DaqWriteError)
        self.written.append(volts) if self._log is None else self._log(volts)
        self._drive(volts)
        return count

    def _drive(self, volts):
        for channel, value in volts.items() if self.signals else ():
            role = {"0": "table", "1": "valve", "2": "vertical"}[channel[-1]]
            self.signals[role].write((value - 2) / 8 if role == "valve" else value * M_PER_V)

    def read_digital_lines(self, task, count, timeout, fill_mode, array):
        array[:] = self.released
        return array, 1, 1

    def write_digital_lines(self, task, count, auto_start, timeout, layout, array):
        if self.expired():
            self._fail(-200678)
        self.enabled.append(bool(array.all()))
        return count

    # The watchdog

    def create_watchdog_timer_task_ex(self, device, name, timeout):
        if self.kind != "pcie":
            self._fail(-200662)
        self._watchdog_s = timeout
        return self.create_task(name)

    def cfg_watchdog_do_expir_states(self, task, lines, states):
        self.expiry_state = lines, list(states)

    def control_watchdog_task(self, task, action):
        if action == 1:
            self._fed_at = None
        elif not self.expired():
            self._fed_at = self.clock()

    def expired(self):
        return self._fed_at is not None and self.clock() - self._fed_at > self._watchdog_s

    def get_watchdog_attribute_bool(self, task, lines, attribute):
        return self.expired()


def environment(truth_file, log_file=""):
    """Variables that put the emulator into every Python process started with them."""
    from os import pathsep

    from tests.lab import ROOT

    paths = pathsep.join(map(str, (ROOT / "tests" / "emulators" / "site", ROOT)))
    return {"PYTHONPATH": paths, "EMULATED_NI_TRUTH": str(truth_file), "EMULATED_NI_LOG": str(log_file)}
