"""A hundred runs killed at random moments, and every parser under seeded damage."""

import random
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.measuring import show, timed
from formats.run_file import read_run
from tests.formats.fuzzing import FILES, STREAMS, try_file, try_stream
from tests.lab import assert_no_gap, rig_values, start, wait_for_samples, write_toml


def killed_run(seed):
    """Half are on virtual time, where the file is being written far more of the time. Returns the samples saved."""
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as name:
        rig = write_toml(
            Path(name, "rig.toml"),
            rig_values(damper={"horizontal_length_m": 0.3}, simulation={"natural_frequency_hz": 0.58}),
        )
        test = write_toml(Path(name, "test.toml"), {"excitation": {"duration_s": 3600}})
        with start("run", rig, test, "--out", name, *["--fast"] * (seed % 2)) as process:
            while not (files := list(Path(name).glob("*.tdms"))):
                time.sleep(0.002)
            if seed % 5:  # The others may die while they start.
                wait_for_samples(Path(name), 1)
            time.sleep(rng.uniform(0, 1.5))
            root = psutil.Process(process.pid)
            for each in (*root.children(), root):
                with suppress(psutil.Error):
                    each.kill()
        run = read_run(files[0])
        assert run.status == "interrupted"
        assert_no_gap(run)
        return run.samples


def main():
    warnings.simplefilter("error")
    with ThreadPoolExecutor(2) as pool:
        saved = list(pool.map(killed_run, range(100)))
    show("killed runs", opened_with_no_gap=len(saved), with_samples=sum(map(bool, saved)))
    with tempfile.TemporaryDirectory() as name:
        for kind in FILES:  # The imports are not what is being measured.
            try_file(kind, 0, Path(name))
        outcomes = [
            timed(lambda kind=kind, seed=seed: try_file(kind, seed, Path(name)))
            for kind in FILES
            for seed in range(1500)
        ]
        tracemalloc.start()
        for kind in FILES:
            for seed in range(200):
                try_file(kind, seed, Path(name))
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
    show(
        "damaged files",
        tried=len(outcomes),
        refused_plainly=sum(refused for refused, _ in outcomes),
        slowest_s=max(s for _, s in outcomes),
        peak_mib=peak,
    )
    held = [try_stream(kind, seed) for kind in STREAMS for seed in range(5000)]
    show("damaged serial streams", tried=len(held), most_bytes_held=max(held))


if __name__ == "__main__":
    main()
