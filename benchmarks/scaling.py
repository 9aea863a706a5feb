"""What a recording ten times longer costs to open, fit, report and export."""

import tempfile
import tracemalloc
from pathlib import Path

from benchmarks.measuring import show, timed
from calibration.files import calibrate_forced
from formats.run_file import read_run
from reports.run import export_run, run_page
from tests.lab import make_rig, make_test, record

WORK = {
    "open": read_run,
    "fit": calibrate_forced,
    "report": lambda path: run_page(read_run(path)).save(path.with_suffix(".html")),
    "export to CSV": lambda path: export_run(read_run(path), path.parent, ["csv"]),
    "export to .mat": lambda path: export_run(read_run(path), path.parent, ["mat"])[0].unlink(),
    "fit of the CSV": lambda path: calibrate_forced(path.with_suffix(".csv"), length_m=2.3, horizontal_length_m=1.15),
}


def cost(work, path):
    seconds = min(timed(lambda: work(path))[1] for _ in range(5))
    tracemalloc.start()
    work(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main():
    with tempfile.TemporaryDirectory() as name:
        paths = [
            record(make_rig(rate_hz=1000), make_test(amplitude_m=0.04, duration_s=s), Path(name)).path
            for s in (360, 3600)
        ]
        for title, work in WORK.items():
            short, long = (cost(work, path) for path in paths)
            show(
                f"{title}, 6 and 60 minutes",
                long_s=long[0],
                time_ratio=long[0] / short[0],
                long_mib=long[1] / 2**20,
                memory_ratio=long[1] / short[1],
            )


if __name__ == "__main__":
    main()
