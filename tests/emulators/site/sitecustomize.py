"""Python runs this at start-up. It puts the NI emulator, in real time, into the processes of a command."""

import json
import os
import sys
from pathlib import Path


def _log(volts):
    if name := os.environ["EMULATED_NI_LOG"]:
        with open(name, "a") as file:
            file.write(json.dumps(volts) + "\n")


def _held():
    """An analog output keeps its last value from one process to the next."""
    path = Path(os.environ["EMULATED_NI_LOG"])
    lines = path.read_text().split("\n")[:-1] if path.is_file() else []
    return {channel: volts for line in lines for channel, volts in json.loads(line).items()}


def _install():
    from hil.setup.rig import load_rig
    from tests.emulators.ni import NiEmulator
    from tests.emulators.plumbing import PlumbedNi, pipes

    truth = load_rig(os.environ["EMULATED_NI_TRUTH"])
    if shared := os.environ.get("EMULATED_PIPES"):
        PlumbedNi(truth, pipes(Path(shared)), log=_log, held=_held).install()
    else:
        NiEmulator(truth, virtual=False, log=_log, held=_held).install()


if not {"recorder", "drivers.serial.worker"} & set(sys.orig_argv):  # They use no NI device, and start sooner without.
    _install()
