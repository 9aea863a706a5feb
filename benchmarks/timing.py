"""The loop's timing, each case beside an empty paced loop of the same length. Run it on an idle computer.

python -m benchmarks.timing [SECONDS]
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measuring import show, timed
from calibration.table import calibrate_table
from hil.loop.pacing import Deadlines, Timing
from hil.loop.system import ask_for_priority
from hil.procedures.operator import Operator
from hil.procedures.running import run_test
from tests import reference
from tests.emulators import ni
from tests.emulators.serial_devices import Laser, Servo, servo_settings
from tests.lab import COMMAND, finish, make_rig, make_test, rig_values, start, write_toml

SEMI_ACTIVE = {"law": "instantaneous"}
ONE_STOREY = {"structure": {"mass_kg": [1300.0], "stiffness_n_m": [11800.0], "damping_ratio": 0.01}}
TEN_STOREYS = {"structure": {**reference.TEN_STOREYS, "damping_ratio": 0.02}, "count": 857}


def empty_loop(rate_hz, seconds):
    """In a process of its own, with the priority that the real loop asks for."""
    line = [sys.executable, "-m", "benchmarks.timing", "empty", str(rate_hz), str(seconds)]
    return json.loads(subprocess.run(line, capture_output=True, check=True).stdout)


def _run_empty(rate_hz, seconds):
    ask_for_priority(rate_hz)
    pacer, timing = Deadlines(rate_hz), Timing()
    for _ in range(int(rate_hz * seconds)):
        late = pacer.wait()
        timing.add(0.0, late, late > 1 / rate_hz)
    print(json.dumps(timing.summary()))


def beside_empty(title, rate_hz, timing, status="completed"):
    empty = empty_loop(rate_hz, timing["ticks"] / rate_hz)
    allowed = 1.25 * empty["missed"] + 0.001 * timing["ticks"]
    microseconds = {name: round(1e6 * timing[f"compute_{name}_s"]) for name in ("p50", "p99")}
    show(
        title,
        status=status,
        ticks=timing["ticks"],
        missed=timing["missed"],
        empty_loop_missed=empty["missed"],
        allowed=int(allowed),
        **{f"{k}_us": v for k, v in microseconds.items()},
    )
    return status == "completed" and timing["missed"] <= allowed and timing["compute_p99_s"] < 0.5 / rate_hz


def by_command(title, folder, seconds, env=None, **tables):
    rig = write_toml(folder / "rig.toml", rig_values(loop={"overrun_fraction": 0.5}, **tables))
    test = write_toml(
        folder / "test.toml", {"excitation": {"amplitude_m": 0.04, "duration_s": seconds}, "valve": SEMI_ACTIVE}
    )
    result = finish(start("run", rig, test, "--out", folder, "--yes", env=env), 10 * seconds + 60)[1]
    beside_empty(title, 1000, result["timing"], result["reason"] or result["status"])


@contextmanager
def serial_tables():
    """The emulators are in this process and the table is simulated in the loop's, so the level is a made-up one."""
    position = [0.5]
    with (
        Laser(lambda: 0.001 * math.sin(3 * time.monotonic())) as laser,
        Servo(lambda: position[0], lambda v: position.__setitem__(0, v)) as servo,
    ):
        yield {"level": {"driver": "optoncdt", "port": laser.url}, "valve": servo_settings(servo)}


def hybrid(title, folder, rig, building, **excitation):
    result = run_test(rig, make_test(SEMI_ACTIVE, building, **excitation), folder)
    return beside_empty(title, rig.loop.rate_hz, result.timing, result.reason or result.status)


def with_table_model(rig, folder):
    return rig.model_copy(update={"calibrated": calibrate_table(rig, folder, Operator(), fast=True).calibration})


def start_up():
    lines = {"help": [*COMMAND, "--help"], "bare": [sys.executable, "-c", "import numpy, typer"]}
    best = {
        name: min(timed(lambda line=line: subprocess.run(line, capture_output=True))[1] for _ in range(15))
        for name, line in lines.items()
    }
    show("--help", seconds=best["help"], numpy_and_typer_s=best["bare"], ratio=best["help"] / best["bare"])


def main(seconds=30.0):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start_up()
        rig, test = (
            write_toml(folder / "rig.toml", rig_values()),
            {"excitation": {"amplitude_m": 0.04, "duration_s": 600}, "valve": SEMI_ACTIVE},
        )
        _, elapsed = timed(
            lambda: finish(start("run", rig, write_toml(folder / "long.toml", test), "--out", folder, "--fast"))
        )
        show("--fast at 1 kHz, the whole command", times_real_time=600 / elapsed)
        by_command("1 kHz, simulated rig", folder, seconds)
        truth = write_toml(folder / "truth.toml", rig_values())
        by_command("1 kHz, emulated NI", folder, seconds, ni.environment(truth), **ni.GUARDED)
        with serial_tables() as tables:
            by_command("1 kHz, emulated laser and servo", folder, seconds, **tables)
        hybrid("hybrid, ten storeys, 1000 Hz", folder, make_rig(rate_hz=1000), TEN_STOREYS, kind="record", peak_g=0.05)
        sine = {"amplitude_n": 20, "duration_s": seconds / 2}
        identified = with_table_model(make_rig(rate_hz=4096), folder)
        hybrid("hybrid through a table model, 4096 Hz", folder, identified, ONE_STOREY, **sine)
        for rate_hz in (4096, 6000, 8192, 12000):
            if not hybrid(f"hybrid, {rate_hz} Hz", folder, make_rig(rate_hz=rate_hz), ONE_STOREY, **sine):
                break


if __name__ == "__main__":
    numbers = [float(word) for word in sys.argv[1:] if word != "empty"]
    _run_empty(*numbers) if "empty" in sys.argv else main(*numbers)
