"""The command in real time, with its loop and recorder processes, while the system does its worst."""

import json
import os
import signal
import sys
import time

import numpy as np
import pytest

from formats.run_file import read_run
from tests.emulators import ni
from tests.lab import (
    assert_no_gap,
    assert_within_limits_and_at_rest,
    finish,
    rig_values,
    start,
    wait_for_samples,
    write_toml,
)

psutil = pytest.importorskip("psutil")

RATE = 100
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def shake(tmp_path):
    """Start a run, and return once the table is moving."""
    started = []

    def begin(*flags, duration_s=60, tables=None, wait=True, **options):
        rig = write_toml(
            tmp_path / "rig.toml", rig_values(loop={"rate_hz": RATE, "overrun_fraction": 1}, **(tables or {}))
        )
        test = write_toml(
            tmp_path / "test.toml", {"excitation": {"amplitude_m": 0.04, "ramp_cycles": 0.5, "duration_s": duration_s}}
        )
        process = start("run", rig, test, "--out", tmp_path / "runs", *flags, **options)
        started.append(process)
        if wait:
            process.run_file = wait_for_samples(tmp_path / "runs", RATE)
            process.children = {
                child.cmdline()[6]: child
                for child in psutil.Process(process.pid).children(recursive=True)
                if "tlcd_lab._worker" in child.cmdline()
            }
        return process

    yield begin
    for process in started:
        with process:
            process.kill()


def assert_stopped_safely(path, reason):
    run = read_run(path)
    assert run.status == "aborted" and reason in run.reason
    assert_within_limits_and_at_rest(run["table_command"], RATE)
    assert (run["table_command"][-1], run["valve_command"][-1]) == (0, 0.95)
    assert_no_gap(run)


@posix
@pytest.mark.parametrize(("number", "reason"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")])
def test_a_signal_sent_twice_to_every_process(shake, number, reason):
    process = shake(start_new_session=True)
    for _ in range(2):
        os.killpg(process.pid, number)
        time.sleep(0.2)
    status, result = finish(process)
    assert (status, result["status"]) == (3, "aborted")
    assert_stopped_safely(process.run_file, reason)


def test_a_killed_front_end(shake):
    process = shake()
    process.kill()
    process.communicate(timeout=30)  # The pipes close once the loop and the recorder have ended.
    assert_stopped_safely(process.run_file, "front end is dead")


def test_after_killing_every_process_the_file_opens_and_lacks_under_a_second(command, shake):
    process = shake()
    saved, since = read_run(process.run_file).samples / RATE, time.monotonic()
    time.sleep(1.5)
    elapsed = time.monotonic() - since
    for each in (*process.children.values(), process):
        each.kill()
    run = read_run(process.run_file)
    assert run.status == "interrupted" and run.samples / RATE + run["lost_time"].sum() > saved + elapsed - 0.75
    assert_no_gap(run)
    assert command(f"report runs/{run.path.name}")["run_status"] == "interrupted"


@pytest.mark.parametrize("mishap", ["suspend", "kill"])
def test_a_stalled_disk_or_a_dead_recorder_stops_the_test_and_loses_no_sample(shake, mishap):
    process = shake()
    getattr(process.children["recorder"], mishap)()
    process.children["loop"].wait(30)
    if mishap == "suspend":
        process.children["recorder"].resume()
    assert finish(process)[0] == 3
    assert_stopped_safely(process.run_file, "disk has stalled" if mishap == "suspend" else "recorder's process died")


@pytest.mark.parametrize(("mishap", "cause"), [("kill", "died"), ("suspend", "hung")])
def test_the_supervisor_makes_the_outputs_safe_when_the_loop_is_gone(shake, tmp_path, mishap, cause):
    environment = ni.environment(write_toml(tmp_path / "truth.toml", rig_values()), tmp_path / "volts")
    process = shake("--yes", tables=ni.WIRED, env=environment)
    getattr(process.children["loop"], mishap)()
    status, result = finish(process)
    assert (
        status == 3
        and f"loop process {cause}" in result["reason"]
        and "made the outputs safe" in read_run(process.run_file).reason
    )
    written = [json.loads(line) for line in (tmp_path / "volts").read_text().splitlines()]
    table, valve = (np.array([volts[name] for volts in written if name in volts]) for name in ("Dev1/ao0", "Dev1/ao1"))
    assert (table[-1], valve[-1]) == pytest.approx((0, 2 + 8 * 0.95))
    assert np.abs(np.diff(table * ni.M_PER_V)).max() * RATE < 0.5


def test_a_second_run_is_refused_and_a_late_tick_makes_no_jump(shake, tmp_path):
    first = shake(duration_s=9)
    first.children["loop"].suspend()
    time.sleep(0.15)
    first.children["loop"].resume()
    status, refusal = finish(shake(duration_s=9, wait=False))
    assert status == 2 and "in use by another run" in refusal["error"]
    status, result = finish(first)
    run = read_run(first.run_file)
    assert status == 0 and result["timing"]["missed"] >= 1 and result["timing"]["ticks"] == run.samples
    assert run["lost_time"].max() > 0.1 and np.array_equal(run["table_command"], run["table_target"])
    assert list((tmp_path / "runs").iterdir()) == [first.run_file]
