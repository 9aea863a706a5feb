"""A long test: no sample lost, and flat memory in every process.

python -m benchmarks.endurance virtual    eight hours on virtual time; needs 3 GB of disk
python -m benchmarks.endurance real       twenty minutes in real time
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import show, timed, watch_memory
from calibration.files import calibrate_forced
from formats.run_file import read_run
from gui.long_trace import LongTrace
from tests.lab import finish, rig_values, start, write_toml


def main(clock):
    seconds, flags = {"virtual": (8 * 3600, ["--fast"]), "real": (20 * 60, [])}[clock]
    with tempfile.TemporaryDirectory() as name:
        rig = write_toml(Path(name, "rig.toml"), rig_values(simulation={"level_drift_m_s": 1e-7}))
        test = write_toml(
            Path(name, "test.toml"),
            {"excitation": {"amplitude_m": 0.04, "duration_s": seconds}, "valve": {"law": "instantaneous"}},
        )
        process = start("run", rig, test, "--out", name, *flags)
        memory, result = watch_memory(process), finish(process)[1]
        _, summary_s = timed(lambda: read_run(result["run_file"], data=False))
        _, overview_s = timed(lambda: LongTrace(Path(result["run_file"]), "level"))
        _, part_s = timed(lambda: calibrate_forced(result["run_file"], from_s=seconds / 2, to_s=seconds / 2 + 120))
        show("opening it", summary_s=summary_s, overview_s=overview_s, fit_of_two_minutes_s=part_s)
        time = read_run(result["run_file"], only=["time"])["time"]
        lost = result["timing"]["ticks"] - len(time) + int(np.count_nonzero(np.abs(np.diff(time) - 0.001) > 1e-6))
        show(
            f"{seconds} s on {clock} time",
            status=result["reason"] or result["status"],
            **result["timing"],
            samples_lost=lost,
            **memory,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
