"""Serial devices on a loopback socket, written from their manuals. They share no code with the drivers."""

import socket
import struct
import threading
import time
from contextlib import suppress


class SerialEmulator:
    """Serves one connection at a time.
    `silent` stops its output, `deaf` its input too, and `close` is a pulled cable.
    """

    def __init__(self):
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(0.05)
        self.url = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self.received, self.silent, self._closed = b"", False, False
        self.deaf, self.burst_bytes = False, 0
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        while not self._closed:
            with suppress(OSError), self._server.accept()[0] as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.settimeout(0.002)
                reply = b""
                while not self._closed:
                    data = b""
                    with suppress(TimeoutError):
                        if not (data := connection.recv(4096)):
                            break
                    self.received = (self.received + data)[-100_000:]
                    reply += b"" if self.deaf else self.answer(data)
                    # An FTDI adapter hands a steady stream over only when its buffer is full.
                    if len(reply) >= self.burst_bytes or b"->" in reply or not self.burst_bytes:
                        connection.sendall(b"" if self.silent else reply)
                        reply = b""

    def answer(self, data):
        raise NotImplementedError

    def close(self):
        self._closed = True
        self._thread.join()
        self._server.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def laser_bytes(value):
    return bytes([value & 63, 0x40 | value >> 6 & 63, 0x80 | value >> 12])


class Laser(SerialEmulator):
    """An optoNCDT 1420-500 that looks down on the liquid from mid-range.

    It streams from power-up, as a real one does.
    """

    def __init__(self, level_m):
        self._level_m, self._line, self._streaming, self._sent_at = level_m, b"", True, time.monotonic()
        self.error_code, self.refuses = None, None
        super().__init__()

    def answer(self, data):
        *commands, self._line = (self._line + data).split(b"\n")
        count = min(int((time.monotonic() - self._sent_at) * 2000), 40)
        self._sent_at = time.monotonic() if count else self._sent_at
        value = self.error_code or round((100 * (0.25 - self._level_m()) / 0.5 + 1) * 65520 / 102)
        reply = laser_bytes(value) * count * self._streaming
        for command in commands:
            self._streaming = {b"OUTPUT NONE": False, b"OUTPUT RS422": True}.get(command, self._streaming)
            reply += b"Name: ILD1420-500\r\nSerial: 15030002\r\nMeasuring range: 500.00mm" * (command == b"GETINFO")
            reply += b"E236 Value is out of range" * (command == self.refuses) + b"\r\n->"
        return reply


class Lines(SerialEmulator):
    """Sends `banner` and then `line()` again and again, each cut in two."""

    def __init__(self, line, banner=b""):
        self.line, self._rest = line, banner
        super().__init__()

    def answer(self, data):
        line = self.line()
        reply, self._rest = self._rest + line[:2], line[2:]
        return reply


def servo_crc(data):
    crc = 0
    for bit in (byte >> shift & 1 for byte in data for shift in range(7, -1, -1)):
        crc = (crc << 1 & 0xFFFF) ^ (0x8005 if crc >> 15 ^ bit else 0)
    return struct.pack("<H", crc)


class Servo(SerialEmulator):
    """A Dynamixel XM430 with ID 1, which turns the valve from count 1024 (open) to 3072 (shut)."""

    def __init__(self, read_valve, write_valve):
        self._read_valve, self._write_valve, self._buffer = read_valve, write_valve, b""
        self.table, self.alert = bytearray(148), 0
        self.writes, self._heard_at = [], time.monotonic()
        self.table[11], self.table[98] = 1, 0xFF  # Left in velocity mode, with its bus watchdog expired.
        super().__init__()

    def brown_out(self):
        """Its RAM is cleared, and its EEPROM is not."""
        self.table[64:] = bytes(len(self.table) - 64)

    def answer(self, data):
        if self.table[64] and 0 < self.table[98] < 0xFF and time.monotonic() - self._heard_at > 0.02 * self.table[98]:
            self.table[98] = 0xFF
        self._heard_at = time.monotonic() if data else self._heard_at
        self._buffer += data
        if len(self._buffer) < 7 or len(self._buffer) < (end := 7 + struct.unpack_from("<H", self._buffer, 5)[0]):
            return b""
        packet, self._buffer = self._buffer[:end], self._buffer[end:]
        if packet[4] != 1:
            return b""
        error, payload = (3, b"") if servo_crc(packet[:-2]) != packet[-2:] else self._obey(packet[7], packet[8:-2])
        status = b"\xff\xff\xfd\x00\x01" + struct.pack("<HBB", len(payload) + 4, 0x55, error | self.alert) + payload
        return status + servo_crc(status)

    def _obey(self, instruction, parameters):
        if instruction == 1:
            return 0, bytes([0x06, 0x04, 0x26])
        (address,) = struct.unpack_from("<H", parameters)
        if instruction == 2:
            struct.pack_into("<i", self.table, 132, round(1024 + 2048 * self._read_valve()))
            return 0, bytes(self.table[address : address + parameters[2]])
        self.writes.append(address)
        if address < 64 and self.table[64]:
            return 7, b""
        if address == 116 and self.table[98] == 0xFF:
            return 4, b""
        self.table[address : address + len(parameters) - 2] = parameters[2:]
        if address == 116 and self.table[64] and self.table[11] == 3:
            self._write_valve((struct.unpack_from("<i", parameters, 2)[0] - 1024) / 2048)
        return 0, b""


def servo_settings(servo):
    return {"driver": "dynamixel", "port": servo.url, "open_count": 1024, "shut_count": 3072}
