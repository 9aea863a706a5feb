"""Rigs, tests and commands as the tests and the benchmarks set them up."""

import json
import os
import subprocess
import sys
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomlkit

from formats.run_file import read_run, runs_in
from hil import examples
from hil.procedures.running import run_test
from hil.setup.definition import Test
from hil.setup.rig import rig_from

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-P", "-m", "tlcd_lab"]


def rig_values(example="rig", **tables):
    """An example rig, with keys of its tables replaced. A table that names a driver is replaced whole."""
    values = tomllib.loads((examples.FOLDER / f"{example}.toml").read_text(encoding="utf-8"))
    for name, keys in tables.items():
        values[name] = keys if "driver" in keys else {**values.get(name, {}), **keys}
    return values


def make_rig(example="rig", rate_hz=250, **tables):
    rig = rig_from(rig_values(example, loop={"rate_hz": rate_hz, **tables.pop("loop", {})}, **tables), Path("rig.toml"))
    return rig.model_copy(update={"source": ""})


def make_test(valve=None, hybrid=None, vertical=None, **excitation):
    tables = {"excitation": excitation, "valve": valve, "hybrid": hybrid, "vertical": vertical}
    return Test.model_validate({name: table for name, table in tables.items() if table is not None})


def record(rig, test, folder, status="completed", **options):
    result = run_test(rig, test, folder, fast=True, **options)
    assert result.status == status, result.reason
    return read_run(result.run_file)


def with_ticks_missed(run, missed, of):
    """The run as a real rig would have given it, had the loop slept through some of its ticks."""
    kept = np.arange(run.samples) % of < of - missed
    channels = {name: values[kept] for name, values in run.channels.items()}
    channels["lost_time"] = np.r_[0, np.diff(channels["time"]) - 1 / run.rate_hz]
    channels["time"] = np.arange(kept.sum()) / run.rate_hz
    ticks = np.cumsum(kept) - 1
    events = [run.events[0] | {"free_running": True}]
    for event in run.events[1:]:
        tick = int(ticks[min(event.get("tick") or 0, run.samples - 1)])
        events.append(event | {"tick": tick, "time_s": tick / run.rate_hz})
    return replace(run, channels=channels, samples=int(kept.sum()), events=events)


def write_toml(path, values):
    path.write_text(tomlkit.dumps(values), encoding="utf-8")
    return path


def start(*arguments, env=None, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments), "--json"], env={**os.environ, **(env or {})}, text=True, **pipes, **options
    )


def finish(process, timeout=120):
    out, errors = process.communicate(timeout=timeout)
    assert "Traceback" not in errors, errors
    return process.returncode, json.loads(out)


def wait_for_samples(folder, samples, timeout=60):
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        if runs := [run for run in runs_in(folder) if run.samples >= samples]:
            return runs[0].path
        time.sleep(0.05)
    raise TimeoutError(f"no run with {samples} samples in {folder}")


def assert_within_limits_and_at_rest(commands, rate_hz, limits=(0.1, 0.5, 10.0)):
    commands = np.r_[0.0, commands]
    for order, limit in enumerate(limits):
        assert np.abs(np.diff(commands, order)).max() * rate_hz**order <= limit * (1 + 1e-6)
    assert np.ptp(commands[-int(0.2 * rate_hz) :]) == 0


def assert_no_gap(run):
    assert np.allclose(run["time"], np.arange(run.samples) / run.rate_hz)
    assert {len(values) for values in run.channels.values()} == {run.samples}


def eventually(condition, timeout_s=10, pause_s=0.01):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(pause_s)
    return True
