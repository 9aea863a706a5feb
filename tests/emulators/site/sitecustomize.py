"""Python runs this at start-up. It puts the NI emulator, in real time, into the processes of a command."""

import json
import os

from hil.setup.rig import load_rig
from tests.emulators.ni import NiEmulator


def _log(volts):
    if name := os.environ["EMULATED_NI_LOG"]:
        with open(name, "a") as file:
            file.write(json.dumps(volts) + "\n")


NiEmulator(load_rig(os.environ["EMULATED_NI_TRUTH"]), virtual=False, log=_log).install()
