"""Each fault is injected into the simulated rig. What was sent to its devices, and the file left, are then checked."""

import errno
import math
import shutil
import sys

import numpy as np
import pytest
from pytest import approx

from drivers.interface import DeviceFault
from drivers.simulated.rig import SimulatedRig
from formats import run_file
from formats.run_file import read_run
from hil.loop import runner
from hil.procedures.operator import Operator
from hil.procedures.running import run_test
from hil.review.replay import replay
from tests.lab import assert_no_gap, assert_within_limits_and_at_rest, make_rig, make_test, record

TEST = make_test({"law": "instantaneous"}, amplitude_m=0.04, duration_s=60)
FAULT_TICK = 3000


@pytest.fixture
def sent(monkeypatch):
    """What the table and the valve were sent. `sent["spoil"]` maps a device to what it reads once the fault begins."""
    log, original = {"table": [], "valve": [], "spoil": {}}, SimulatedRig.device

    def device(rig, role):
        real, good = original(rig, role), [0.0]
        read, write = real.read, real.write

        def spoilt():
            if len(log["table"]) < FAULT_TICK or role not in log["spoil"]:
                good[0] = read()
                return good[0]
            return log["spoil"][role](read(), good[0])

        real.read, real.write = spoilt, lambda value: (log[role].append(value), write(value))
        return real

    monkeypatch.setattr(SimulatedRig, "device", device)
    return log


def assert_made_safe(run, sent, reason):
    assert reason in run.reason and run.reason.startswith(run.events_of("stop")[0]["reason"])
    assert run["time"][-1] < 20
    assert_within_limits_and_at_rest(sent["table"], 250)
    assert sent["valve"][-100:] == [0.95] * 100
    assert sent["table"][-run.samples - 1 : -1] == run["table_command"].tolist()
    assert_no_gap(run)


def raises(error):
    def read(*_):
        raise error

    return read


@pytest.mark.parametrize(
    ("role", "spoil", "reason"),
    [
        ("level", lambda now, last: math.nan, "level is not a number"),
        ("table", lambda now, last: math.inf, "table_position is not a number"),
        ("valve", lambda now, last: math.nan, "valve_position is not a number"),
        ("level", lambda now, last: None, "level: device lost"),
        ("level", lambda now, last: 0.5 + now, "limits.level_m was passed"),
        ("level", lambda now, last: 0.3 + now, "lost several echoes in a row"),
        ("table", lambda now, last: 0.2, "limits.table_stroke_m was passed"),
        ("level", lambda now, last: last, "frozen"),
        ("table", lambda now, last: last, "does not follow"),
        ("valve", lambda now, last: last, "valve is stuck"),
        ("valve", lambda now, last: 1.5, "out of range"),
        ("level", raises(DeviceFault("level: the reading is stale")), "stale"),
        ("valve", raises(OSError("unplugged")), "valve: device lost"),
    ],
)
def test_a_bad_reading(tmp_path, sent, role, spoil, reason):
    sent["spoil"][role] = spoil
    run = record(make_rig(), TEST, tmp_path, "aborted")
    assert_made_safe(run, sent, reason)
    assert not any(replay(run).largest_difference.values())


def test_a_quiet_sensor_that_freezes_is_caught_but_a_still_one_is_not(tmp_path, sent):
    rig = make_rig(simulation={"level_noise_m": 0, "level_drift_m_s": 0, "level_resolution_m": 0.001})
    record(rig, make_test(amplitude_m=0.002, frequency_hz=0.1, duration_s=10), tmp_path)
    sent["table"].clear()
    sent["spoil"]["level"] = lambda now, last: last
    assert_made_safe(record(rig, TEST, tmp_path, "aborted"), sent, "frozen")


def test_a_tube_with_less_loss_than_predicted_passes_its_limit(tmp_path, sent):
    rig = make_rig(simulation={"head_loss": [[0.6, 0.5]]}, limits={"level_m": 0.15})
    assert_made_safe(record(rig, make_test(amplitude_m=0.04), tmp_path, "aborted"), sent, "limits.level_m")


def test_a_table_that_hits_its_end_stop_does_not_follow(tmp_path, sent):
    assert_made_safe(
        record(make_rig(simulation={"table_end_stop_m": 0.015}), TEST, tmp_path, "aborted"), sent, "does not follow"
    )


@pytest.mark.parametrize("body", ["1 / 0", "float('nan')", "'text'"])
def test_a_law_that_fails(tmp_path, sent, body):
    (tmp_path / "law.py").write_text(
        f"def Law(context):\n    return lambda state: 10 if state.time_s < 9 else {body}\n"
    )
    run = record(make_rig(), make_test({"law": f"{tmp_path / 'law.py'}:Law"}, amplitude_m=0.04), tmp_path, "aborted")
    assert_made_safe(run, sent, "an exception in the valve law")


def test_the_operators_stop(tmp_path, sent):
    operator = Operator(watch=lambda update: update.progress > 0.15 and operator.stop())
    assert_made_safe(record(make_rig(), TEST, tmp_path, "aborted", operator=operator), sent, "stopped by the operator")
    assert sent["table"][-1] == 0


def test_a_silent_front_end(tmp_path, sent, monkeypatch):
    trouble = runner.Loop._trouble

    def long_after_its_last_heartbeat(loop):
        if len(sent["table"]) > FAULT_TICK:
            trouble(loop)
            loop._front_seen -= runner.SILENT_FRONT_END_S + 1
        return trouble(loop)

    monkeypatch.setattr(runner.Loop, "_trouble", long_after_its_last_heartbeat)
    assert_made_safe(record(make_rig(), TEST, tmp_path, "aborted"), sent, "front end is dead")


@pytest.mark.parametrize("failures", [1, 10**6])
def test_a_full_disk(tmp_path, sent, monkeypatch, failures):
    """Giving up the reserve makes room. Where even that fails, the reason still gets into the header."""
    append, left = run_file.RunWriter.append, [failures]

    def filling(writer, rows, events):
        if len(sent["table"]) > 1000 and left[0]:
            left[0] -= 1
            raise OSError(errno.ENOSPC, "No space left on device")
        append(writer, rows, events)

    monkeypatch.setattr(run_file.RunWriter, "append", filling)
    monkeypatch.setattr("hil.procedures.running._ROWS_PER_SEGMENT", 400)
    run = record(make_rig(), TEST, tmp_path, "aborted")
    assert run.status == "aborted" and "disk is full" in run.reason
    assert_within_limits_and_at_rest(sent["table"], 250)
    assert_no_gap(run)
    if failures == 1:
        assert_made_safe(run, sent, "disk is full")


def test_a_fault_before_the_test_moves_nothing(tmp_path, sent, monkeypatch):
    monkeypatch.setitem(globals(), "FAULT_TICK", 100)
    sent["spoil"]["level"] = lambda now, last: math.nan
    run = record(make_rig(), TEST, tmp_path, "aborted")
    assert (run.samples, np.ptp(sent["table"]), sent["valve"][-1]) == (0, 0, approx(0.95))
    assert "level is not a number" in run.reason


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be deleted")
def test_a_run_whose_folder_is_deleted_is_put_back_whole(tmp_path):
    out, deleted = tmp_path / "runs", []
    operator = Operator(
        watch=lambda update: update.progress > 0.7 and not deleted and deleted.append(shutil.rmtree(out))
    )
    result = run_test(make_rig(), TEST, out, fast=True, operator=operator)
    run = read_run(result.run_file)
    assert (run.status, run.samples) == ("completed", result.timing["ticks"]) and "put back" in result.warnings[0]
