"""The files of a lab with drivers of its own, and the log of what those were sent."""

import numpy as np

from tests.emulators import own_rig
from tests.lab import eventually, rig_values, start, write_toml

RATE = 100


class Lab:
    """A short tube, so that the wait before a test is short too."""

    def __init__(self, folder, table=None, valve=None, **loop):
        self.folder, self.log = folder, folder / "sent"
        own = own_rig.tables(table, valve, log=str(self.log), width=0.1, length=0.2)
        tube = {"damper": {"horizontal_length_m": 0.1, "vertical_length_m": 0.05}, "limits": {"level_m": 0.05}}
        self.rig = write_toml(
            folder / "rig.toml", rig_values(loop={"rate_hz": RATE, "overrun_fraction": 1, **loop}, **tube, **own)
        )
        excitation = {"amplitude_m": 0.03, "frequency_hz": 0.4, "ramp_cycles": 0.5, "duration_s": 60}
        self.test = write_toml(folder / "test.toml", {"excitation": excitation})

    def start(self):
        return start("run", self.rig, self.test, "--out", self.folder / "runs", "--yes")

    def sent(self, role="table"):
        return np.array([value for _, value in own_rig.read_log(self.log)[role]])

    def wait_for_motion(self):
        eventually(lambda: np.abs(self.sent()[-1:]).sum() > 0.02, 60)
