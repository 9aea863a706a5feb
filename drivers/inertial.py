"""A table's position from its accelerometer, with no drift, and with almost no phase error in the band of a test."""

import math

import numpy as np

from drivers.interface import Device

_CORNER = 1 / 8
"""Of the lowest frequency. The error there is ten times its cube: 2 %, and it falls as the cube above."""


class Accelerometer(Device):
    """The raw reading, as the table's device last took it."""

    def __init__(self) -> None:
        self.value = 0.0

    def read(self) -> float:
        return self.value


class InertialTable(Device):
    """x = a s (s² + 5cs + 10c²) / (s + c)⁵. A plain high-pass would lead by c/ω; this one by 10 (c/ω)³.

    It reads 0 until the accelerometer's zero is known.
    """

    def __init__(self, device: Device, lowest_hz: float, dt_s: float) -> None:
        from scipy.signal import cont2discrete

        corner = _CORNER * math.tau * lowest_hz
        chain = corner * (np.eye(5, k=-1) - np.eye(5))
        # With p = (s + c)/c, the numerator is (p − 1)(p² + 3p + 6), and each lag of the chain is one more 1/p.
        weights = np.array([[0.0, 1.0, 2.0, 3.0, -6.0]]) / corner**2
        step, drive, out, direct, _ = cont2discrete((chain, corner * np.eye(5, 1), weights, 0.0), dt_s, "bilinear")
        self.accelerometer = Accelerometer()
        self.zero: float | None = None
        self._device = device
        self._step = step
        self._drive = drive[:, 0]
        self._out = out[0]
        self._direct = float(direct[0, 0])
        self._dt = dt_s
        self._lags = np.zeros(5)
        self._ticks_missed = 0.0

    def pass_time(self, lost_s: float) -> None:
        if self.zero is not None:
            self._ticks_missed += min(lost_s, 1.0) / self._dt

    def read(self) -> float:
        before = self.accelerometer.value
        self.accelerometer.value = math.nan  # Should the device fail.
        self.accelerometer.value = now = float(self._device.read())
        if self.zero is None or not math.isfinite(now + before):
            return 0.0 * now
        missed = int(self._ticks_missed + 0.5)
        self._ticks_missed -= missed
        for count in range(1, missed + 2):
            acceleration = before + (now - before) * count / (missed + 1) - self.zero
            position = float(self._out @ self._lags) + self._direct * acceleration
            self._lags = self._step @ self._lags + self._drive * acceleration
        return position

    def write(self, value: float) -> None:
        self._device.write(value)

    def close(self) -> None:
        self._device.close()
