"""The serial drivers through pyserial, against emulators on a loopback socket, and the published byte sequences."""

import math
import os
import time
from contextlib import closing

import pytest
from pytest import approx

from drivers.readings import Outputs
from drivers.serial import dynamixel, optoncdt
from drivers.serial.device import SerialDevice
from drivers.serial.text import LineParser, suggestion
from drivers.station import Station
from hil.procedures.check import listen
from physics.errors import InputError
from tests.drivers.test_ni import figures
from tests.emulators import ni
from tests.emulators.bench import run_beside
from tests.emulators.serial_devices import Laser, Lines, Servo, laser_bytes, servo_crc, servo_settings
from tests.lab import eventually, make_rig, make_test, record

PACKETS = [
    ("FF FF FD 00 01 03 00 01 19 4E", 0x01, ""),
    ("FF FF FD 00 01 07 00 55 00 06 04 26 65 5D", 0x55, "00 06 04 26"),
    ("FF FF FD 00 01 07 00 02 84 00 04 00 1D 15", 0x02, "84 00 04 00"),
    ("FF FF FD 00 01 08 00 55 00 A6 00 00 00 8C C0", 0x55, "00 A6 00 00 00"),
    ("FF FF FD 00 01 09 00 03 74 00 00 02 00 00 CA 89", 0x03, "74 00 00 02 00 00"),
    ("FF FF FD 00 01 04 00 55 00 A1 0C", 0x55, "00"),
    ("FF FF FD 00 01 06 00 03 40 00 01 DB 66", 0x03, "40 00 01"),
    ("FF FF FD 00 01 0A 00 03 74 00 FF FF FD FD 00 21 E7", 0x03, "74 00 FF FF FD 00"),
]


@pytest.mark.parametrize(("wire", "instruction", "parameters"), PACKETS)
def test_published_dynamixel_packets(wire, instruction, parameters):
    wire, packet, parser = (
        bytes.fromhex(wire),
        dynamixel.Packet(1, instruction, bytes.fromhex(parameters)),
        dynamixel.PacketParser(),
    )
    assert packet.encode() == wire and servo_crc(wire[:-2]) == wire[-2:]
    corrupt = wire[:-1] + bytes([wire[-1] ^ 1])
    assert [found for byte in b"\xff" + corrupt + wire for found in parser.feed(bytes([byte]))] == [packet]


def test_the_servo_emulator_answers_as_published():
    with Servo(lambda: (166 - 1024) / 2048, print) as servo:
        for ask, answer in ((0, 1), (2, 3), (6, 5)):
            assert servo.answer(bytes.fromhex(PACKETS[ask][0])) == bytes.fromhex(PACKETS[answer][0])


@pytest.mark.parametrize(
    ("wire", "value", "mm"), [("03 4A 80", 643, 0.0005), ("38 7F 87", 32760, 25.0), ("2D 75 8F", 64877, 49.9995)]
)
def test_published_laser_values(wire, value, mm):
    wire, decoder = bytes.fromhex(wire), optoncdt.Decoder()
    assert laser_bytes(value) == wire
    assert [
        found for byte in wire[1:] + wire[:2] + wire + b"\x01\x41\xc1" for found in decoder.feed(bytes([byte]))
    ] == [value]
    assert 1000 * optoncdt.distance_m(value, 0.05) == approx(mm, abs=1e-4)


@pytest.mark.parametrize(
    ("prefix", "field", "stream", "values"),
    [
        ("R", 1, b"80 \rHRUSB-MaxSonar\rR0480 \rR0481 \r", [480, 481]),
        ("", 1, b"345\r12345\r00017\r", [345, 12345, 17]),
        (
            "",
            2,
            b"\xff\xfe\r\nready\r\n10, level:-1.5\r\n20,level:2e1\n" + b"9" * 999 + b",4\n30,level:7\n",
            [-1.5, 20, 7],
        ),
        ("", 1, b"12.5\r\nTemp:21.5\r\n13.5\r\n3 errors\r\n", [12.5, 13.5]),
        ("", 2, b"100 12.5\nTemp: 21.5\n", [12.5]),
        ("", 2, b"Level: 1\nLevel: 2\nLevel: 3\nTemp: 21.5\n", [1, 2, 3]),
    ],
)
def test_text_lines(prefix, field, stream, values):
    parser = LineParser(prefix, field)
    learning = parser.feed(stream * 10)
    assert [value for at in range(0, len(stream), 5) for value in parser.feed(stream[at : at + 5])] == values
    assert set(learning) <= set(values)


@pytest.mark.parametrize(
    ("stream", "advice"),
    [
        (b"R0480\r" * 30, 'prefix = "R" with field = 1'),
        (b"Level: 12\nTemp: 21.5\n" * 30, 'prefix = "Level:" with field = 1'),
        (b"\xf8\x80\x00\xe6" * 30, "baud is probably wrong"),
    ],
)
def test_a_stream_that_gives_no_reading_gets_a_suggestion(stream, advice):
    assert not LineParser("", 2).feed(stream) and advice in suggestion(stream)


def opened(**tables):
    return closing(Station(make_rig(**tables), 250, only=list(tables)))


def value_of(station):
    return getattr(station.read(), station.roles[0])


def fault_of(station):
    eventually(lambda: math.isnan(value_of(station)))
    return station.failures[0].reason


def test_the_laser_is_set_up_read_and_its_error_codes_are_faults():
    with Laser(lambda: 0.1) as laser, opened(level={"driver": "optoncdt", "port": laser.url}) as station:
        assert laser.received.split(b"\n")[:-1] == [
            b"OUTPUT NONE",
            b"GETINFO",
            b"MASTERMV NONE",
            b"MEASRATE 2",
            b"OUTREDUCEDEVICE NONE",
            b"OUTADD_RS422 NONE",
            b"OUTPUT RS422",
        ]
        assert value_of(station) == approx(0.1 - 0.25, abs=1e-5)
        laser.error_code = 262076
        assert "no peak" in fault_of(station)


@pytest.mark.parametrize(
    ("mishap", "reason"),
    [
        (lambda sensor: setattr(sensor, "silent", True), "stale"),
        (lambda sensor: sensor.close(), "device lost"),
        (lambda sensor: setattr(sensor, "line", lambda: b"Rnan\r"), "not a number"),
        (lambda sensor: setattr(sensor, "line", lambda: b"R9999\r"), "out of range"),
    ],
)
def test_a_text_sensor_fails_closed(mishap, reason):
    with Lines(lambda: b"R0480\r", b"boot\xff\r") as sensor:
        settings = {"driver": "text", "port": sensor.url, "prefix": "R", "scale_m": -0.001, "valid": [300, 4999]}
        with opened(level=settings) as station:
            assert value_of(station) == -0.48
            mishap(sensor)
            assert reason in fault_of(station)


def test_the_servo_is_set_up_moved_and_left_holding_its_last_goal():
    position = [0.5]
    with Servo(lambda: position[-1], position.append) as servo:
        with opened(valve=servo_settings(servo)) as station:
            assert (servo.table[11], servo.table[64], servo.table[98]) == (3, 1, 50)
            station.write(Outputs(valve=0.75))
            assert eventually(lambda: value_of(station) == 0.75)
            servo.alert = 0x80
            assert "hardware alert" in fault_of(station)
        assert (servo.table[98], position[-1]) == (0, 0.75)


def test_a_silent_servo_holds_up_no_call():
    with Servo(lambda: 0.5, print) as servo, opened(valve=servo_settings(servo)) as station:
        servo.silent = True
        station.write(Outputs(valve=0.6))
        assert value_of(station) == 0.5 and not station.failures  # Both returned before the exchange gave up.
        assert "valve" in fault_of(station)
        servo.silent = False


def test_ports_that_cannot_be_used_get_a_remedy(monkeypatch):
    monkeypatch.setattr("drivers.serial.device.FIRST_READING_S", 0.3)
    with (
        pytest.raises(InputError, match="lists the ports"),
        opened(level={"driver": "optoncdt", "port": "no-such-port"}),
    ):
        pass
    with Lines(lambda: b"junk\n") as sensor, pytest.raises(InputError, match=r"no reading.*What arrived.*junk.*baud"):
        opened(level={"driver": "text", "port": sensor.url, "scale_m": 1})


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_busy_port_is_named():
    import serial

    ends = os.openpty()
    with serial.Serial(os.ttyname(ends[1]), exclusive=True) as other, pytest.raises(InputError, match="port is busy"):
        opened(level={"driver": "text", "port": other.port, "scale_m": 1})
    for end in ends:
        os.close(end)


class InStepNi(ni.NiEmulator):
    """Its virtual clock waits for a new reading from each serial device, so a busy computer delays neither."""

    def __init__(self, truth, monkeypatch):
        super().__init__(truth, "usb")
        self._serial = []
        open_device = SerialDevice.__init__

        def open_and_watch(device, *arguments):
            open_device(device, *arguments)
            self._serial.append(device)

        monkeypatch.setattr(SerialDevice, "__init__", open_and_watch)
        self.install(monkeypatch.setattr)

    def read_analog_f64(self, *arguments):
        samples = super().read_analog_f64(*arguments)
        counts = {device: device.readings_received() for device in self._serial}
        eventually(lambda: all(device.readings_received() > count for device, count in counts.items()), pause_s=0.001)
        return samples


def test_a_semi_active_test_through_the_laser_and_the_servo_agrees_with_the_simulated_rig(tmp_path, monkeypatch):
    """A tick takes milliseconds, so the tube is short. The gauge is as quiet as a laser, since the two runs draw
    different noise, and the example's alone can part their head losses by 1 %.
    """
    tube = {
        "damper": {"horizontal_length_m": 0.4, "vertical_length_m": 0.15},
        "limits": {"level_m": 0.14},
        "simulation": {"natural_frequency_hz": 0.85, "level_noise_m": 0.00005},
        "rate_hz": 100,
    }
    test = make_test({"law": "envelope"}, amplitude_m=0.015, duration_s=18)
    simulated = record(make_rig(**tube), test, tmp_path)  # First, since loading the integrator silences the emulators.
    world = InStepNi(make_rig(**tube), monkeypatch)

    def signal(role, otherwise):
        return lambda: world.signals[role].read() if world.signals else otherwise

    with (
        Laser(signal("level", 0.0)) as laser,
        Servo(signal("valve", 0.05), lambda v: world.signals and world.signals["valve"].write(v)) as servo,
    ):
        rig = make_rig(
            **tube, table=ni.TABLE, level={"driver": "optoncdt", "port": laser.url}, valve=servo_settings(servo)
        )
        run = run_beside(world, rig, test, tmp_path)
    assert run.status == "completed", run.reason
    assert figures(run) == approx(figures(simulated), rel=0.02)


@pytest.mark.parametrize("mishap", ["drop-out", "brown-out"])
def test_a_servo_that_comes_back_is_reported_and_made_safe(mishap):
    position = [0.5]
    with Servo(lambda: position[-1], position.append) as servo:
        with opened(valve=servo_settings(servo)) as station:
            servo.brown_out() if mishap == "brown-out" else setattr(servo, "deaf", True)
            assert ("lost its torque" if mishap == "brown-out" else "does not answer") in fault_of(station)
            station.write(Outputs(valve=0.95))
            time.sleep(0.9 * servo.deaf)  # Its bus watchdog expires.
            servo.deaf = False
        assert position[-1] == approx(0.95, abs=0.001) and len(station.failures) == 1


def test_check_writes_nothing_to_a_servo_and_measures_a_lasers_gaps():
    with Laser(lambda: 0.1) as laser, Servo(lambda: 0.5, print) as servo:
        laser.burst_bytes = 3968
        heard = listen(
            make_rig(rate_hz=50, level={"driver": "optoncdt", "port": laser.url}, valve=servo_settings(servo)), 1.5
        )
    assert servo.writes == [] and heard.devices[2].reading == 0.5
    assert heard.devices[1].longest_gap_s > 0.6 and "latency timer" in " ".join(heard.warnings)
