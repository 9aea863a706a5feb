"""A valve turned by a Dynamixel X-series servo, over Protocol 2.0."""

import math
import time
from dataclasses import dataclass

from drivers.interface import DeviceFault
from drivers.serial.mailbox import Box, Mailbox
from drivers.serial.port import Conversation
from drivers.serial.settings import DynamixelValve

PING = 0x01
READ = 0x02
WRITE = 0x03
STATUS = 0x55
MODE = 11
TORQUE = 64
BUS_WATCHDOG = 98
GOAL = 116
PRESENT = 132
_HEADER = b"\xff\xff\xfd\x00"
_POSITION_MODE = 3
_WATCHDOG_TICKS = 50  # of 20 ms
_LONGEST_BODY = 64
_ATTEMPTS = 3

_TORQUE_EVERY_S = 0.1
_NEAR = 0.05
_ERRORS = {
    1: "failed",
    2: "bad instruction",
    3: "CRC",
    4: "out of range",
    5: "length",
    6: "past a limit",
    7: "access",
}


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc << 1 ^ (0x8005 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


_CRC_TABLE = [_crc_of_byte(byte << 8) for byte in range(256)]


def crc16(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = (crc << 8 & 0xFFFF) ^ _CRC_TABLE[crc >> 8 ^ byte]
    return crc


@dataclass(frozen=True)
class Packet:
    servo_id: int
    instruction: int
    parameters: bytes = b""

    def encode(self) -> bytes:
        body = (bytes([self.instruction]) + self.parameters).replace(b"\xff\xff\xfd", b"\xff\xff\xfd\xfd")
        data = _HEADER + bytes([self.servo_id]) + (len(body) + 2).to_bytes(2, "little") + body
        return data + crc16(data).to_bytes(2, "little")


class PacketParser:
    """Packets from a byte stream. Noise, and packets that fail their CRC, are passed over."""

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[Packet]:
        buffer = self._buffer + data
        packets = []
        while (start := buffer.find(_HEADER)) >= 0 and len(buffer) >= start + 7:
            buffer = buffer[start:]
            length = int.from_bytes(buffer[5:7], "little")
            end = 7 + length
            if 3 <= length <= _LONGEST_BODY and len(buffer) < end:
                break
            if 3 <= length <= _LONGEST_BODY and crc16(buffer[: end - 2]).to_bytes(2, "little") == buffer[end - 2 : end]:
                body = buffer[7 : end - 2].replace(b"\xff\xff\xfd\xfd", b"\xff\xff\xfd")
                packets.append(Packet(buffer[4], body[0], body[1:]))
                buffer = buffer[end:]
            else:
                buffer = buffer[1:]
        self._buffer = buffer[-7 - _LONGEST_BODY :]
        return packets


class Dynamixel(Conversation):
    """`read_only` writes nothing at all: its mode is in EEPROM, and changing that also resets its gains."""

    recovers = True

    def __init__(self, mailbox: Mailbox, valve: DynamixelValve, *, read_only: bool) -> None:
        super().__init__(mailbox)
        self._valve = valve
        self._id = valve.servo_id
        self._counts = valve.shut_count - valve.open_count
        self._read_only = read_only
        self._is_abandoned = False
        self._is_armed = False
        self._goal_sent: int | None = None
        self._position = math.nan
        self._looked_at = -math.inf

    def _ask(self, instruction: int, parameters: bytes = b"", expected: int = 0, *, alerts: bool = True) -> bytes:
        for _ in range(_ATTEMPTS):
            self.port.write(Packet(self._id, instruction, parameters).encode())
            parser = PacketParser()
            deadline = time.monotonic() + 0.1
            while time.monotonic() < deadline:
                for reply in parser.feed(self.receive()):
                    if reply.servo_id != self._id or reply.instruction != STATUS or not reply.parameters:
                        continue  # Some half-duplex adapters echo what was sent.
                    error = reply.parameters[0]
                    data = reply.parameters[1:]
                    if error & 0x80 and alerts:
                        raise DeviceFault(
                            "the servo has a hardware alert (overload, heat or voltage), and needs a reboot"
                        )
                    if error & 0x7F not in (0, 3):
                        raise DeviceFault(f"the servo refused a command: {_ERRORS.get(error & 0x7F, error)}")
                    if not error & 0x7F and len(data) == expected:
                        return data
        raise DeviceFault(f"device lost: servo {self._id} does not answer")

    def _set(self, address: int, value: int, size: int = 1, *, alerts: bool = True) -> None:
        self._ask(WRITE, address.to_bytes(2, "little") + value.to_bytes(size, "little"), alerts=alerts)

    def _get(self, address: int, size: int) -> int:
        data = self._ask(READ, address.to_bytes(2, "little") + size.to_bytes(2, "little"), size)
        return int.from_bytes(data, "little", signed=True)

    def _goal(self) -> int | None:
        ratio = self.mailbox.numbers[Box.GOAL]
        if math.isnan(ratio):
            return None
        return self._valve.open_count + round(
            (self._valve.safe_position if self._is_abandoned else ratio) * self._counts
        )

    def _arm(self) -> None:
        """As after power-up, a crash or a silence:
        any of them leaves a servo that answers, and that a goal does not move.
        """
        self._set(BUS_WATCHDOG, 0)
        if self._get(MODE, 1) != _POSITION_MODE:
            self._set(TORQUE, 0)
            self._set(MODE, _POSITION_MODE)
        self._set(GOAL, min(max(self._get(PRESENT, 4), 0), 4095), 4)
        self._set(TORQUE, 1)
        self._set(BUS_WATCHDOG, _WATCHDOG_TICKS)
        self._goal_sent = None
        self._is_armed = True

    def begin(self) -> None:
        self._ask(PING, expected=3)

    def _drive(self) -> None:
        if not self._is_armed:
            self._arm()
        if time.monotonic() - self._looked_at > _TORQUE_EVERY_S:
            self._looked_at = time.monotonic()
            if not self._get(TORQUE, 1):
                raise DeviceFault("the servo has lost its torque, as it does after a brown-out. Check its power supply")
        if (goal := self._goal()) is not None and goal != self._goal_sent:
            self._set(GOAL, goal, 4)
            self._goal_sent = goal

    def exchange(self) -> None:
        try:
            if not self._read_only:
                self._drive()
            self._position = self._get(PRESENT, 4)
        except Exception:
            self._is_armed = False
            self._position = math.nan
            raise
        self.mailbox.publish((self._position - self._valve.open_count) / self._counts)

    def abandon(self) -> None:
        self._is_abandoned = True

    def is_finished(self) -> bool:
        goal = self._goal()
        return goal is None or (goal == self._goal_sent and abs(self._position - goal) <= _NEAR * abs(self._counts))

    def end(self) -> None:
        """With the watchdog off, the servo finishes its move and holds it."""
        if not self._read_only:
            self._set(BUS_WATCHDOG, 0, alerts=False)
            if (goal := self._goal()) is not None:
                self._set(GOAL, goal, 4, alerts=False)
