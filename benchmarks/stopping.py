"""False stops on healthy, noisy rigs, and the time from Stop to the first braking command.

python -m benchmarks.stopping [TESTS]
"""

import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import show
from hil.procedures.operator import Operator
from hil.procedures.running import run_test
from hil.setup.definition import load_test
from hil.setup.rig import load_rig
from physics.errors import InputError
from tests.hil.own_lab import Lab
from tests.lab import make_rig, make_test


def random_test(rng):
    simulation = {
        "seed": int(rng.integers(1e6)),
        "natural_frequency_hz": rng.uniform(0.45, 0.48),
        "level_noise_m": rng.choice([0, 2e-4, 1e-3]),
        "level_noise_time_s": rng.choice([0, 0.1]),
        "level_resolution_m": rng.choice([5e-5, 1e-3]),
        "level_rate_hz": rng.choice([20, 100, 500]),
        "level_delay_s": rng.uniform(0, 0.06),
        "table_delay_s": rng.uniform(0.005, 0.06),
        "table_noise_m": rng.choice([2e-6, 5e-5]),
        "valve_stroke_time_s": rng.uniform(0.2, 0.5),
    }
    laws = [{"law": law, "damping_ratio": rng.uniform(0.03, 0.3)} for law in ("envelope", "instantaneous")]
    valve = [*laws, {"blocking_ratio": rng.uniform(0.05, 0.95)}][rng.integers(3)]
    size = {"amplitude_m": 10 ** rng.uniform(-3.3, -1.2), "duration_s": 12}
    excitation = [
        {"kind": "sine", "frequency_hz": rng.uniform(0.2, 2), **size},
        {"kind": "free_decay", "drive_s": 6, **size},
        {"kind": "sweep", "start_hz": 0.3, "stop_hz": rng.uniform(0.5, 2), **size},
        {"kind": "random", "seed": int(rng.integers(99)), **size},
    ][rng.integers(4)]
    rig = make_rig(rate_hz=100, level={"delay_s": simulation["level_delay_s"]}, simulation=simulation)
    return rig, make_test(valve, **excitation)


def false_stops(folder, count):
    rng, reasons = np.random.default_rng(0), []
    while len(reasons) < count:
        try:
            result = run_test(*random_test(rng), folder, fast=True)
        except InputError:  # Refused beforehand, so not a valid test.
            continue
        reasons.append(result.reason)
        result.run_file.unlink()
    show("random valid tests", run=count, stopped=[reason for reason in reasons if reason])


def time_to_brake(folder):
    """In the tick that it brakes, the loop also sends the valve to safety, which the lab's own driver logs."""
    lab, operator, asked = Lab(folder), Operator(confirmed=True), []

    def stop():
        lab.wait_for_motion()
        asked.append(len(lab.sent("valve")))
        operator.stop()

    threading.Thread(target=stop).start()
    run_test(load_rig(lab.rig), load_test(lab.test), folder, operator=operator)
    return (np.argmax(lab.sent("valve") == 0.95) + 1 - asked[0]) / 100


def main(count=1000):
    with tempfile.TemporaryDirectory() as folder:
        false_stops(Path(folder), int(count))
    load = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    delays = []
    try:
        for _ in range(6):
            with tempfile.TemporaryDirectory() as folder:
                delays.append(time_to_brake(Path(folder)))
            time.sleep(0.1)
    finally:
        for process in load:
            process.kill()
    show("from Stop to braking at 100 Hz, beside two busy processes", longest_s=max(delays))


if __name__ == "__main__":
    main(*sys.argv[1:])
