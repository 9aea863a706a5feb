"""The motion of whatever the damper stands on: the table, or a frame on the table."""

import math

from drivers.readings import Readings
from hil.control.estimator import Tracker
from hil.setup.rig import Rig

_LEAK = 0.02
"""An accelerometer's integral forgets at this fraction of the frame's frequency, so that its offset cannot pile up."""


class Support:
    def __init__(self, rig: Rig, dt_s: float) -> None:
        self._table = Tracker(dt_s)
        self._frame = Tracker(dt_s)
        self._dt = dt_s
        self._has_frame = rig.frame is not None
        self._integrates = rig.frame is not None and rig.frame.measures == "acceleration"
        self._kept = 1 - _LEAK * math.tau * rig.frame.frequency_hz * dt_s if rig.frame else 1.0
        self.table_velocity = self.velocity = self.acceleration = 0.0
        self.frame_state: tuple[float, ...] = ()

    def update(self, readings: Readings) -> float:
        """The support's absolute velocity."""
        self.table_velocity = velocity = self._table.update(readings.table)
        if self._has_frame:
            sensed = readings.frame
            if self._integrates:
                velocity = self._kept * self.velocity + sensed * self._dt
            else:
                self.frame_state = sensed, self._frame.update(sensed)
                velocity += self.frame_state[1]
        self.acceleration = (velocity - self.velocity) / self._dt
        self.velocity = velocity
        return velocity
