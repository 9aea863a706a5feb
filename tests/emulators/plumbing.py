"""One rig behind an NI device in the loop's process and serial devices in another, joined by a small shared file."""

import numpy as np

from tests.emulators.ni import NiEmulator

LEVEL, VALVE_POSITION, VALVE_COMMAND = range(3)


def pipes(path):
    if not path.exists():
        np.array([0.0, 0.05, 0.05]).tofile(path)
    return np.memmap(path, float, "r+")


class PlumbedNi(NiEmulator):
    def __init__(self, truth, shared, **options):
        super().__init__(truth, "usb", virtual=False, **options)
        self._shared = shared

    def _advance(self, samples):
        self.signals["valve"].write(float(self._shared[VALVE_COMMAND]))
        super()._advance(samples)
        self._shared[LEVEL] = self.signals["level"].read()
        self._shared[VALVE_POSITION] = self.signals["valve"].read()
