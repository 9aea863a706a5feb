"""Commands and scripts in real time, judged by the log that a lab's own drivers keep."""

import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from formats.run_file import runs_in
from hil.procedures.operator import Operator
from hil.procedures.running import run_test
from hil.setup.definition import load_test
from hil.setup.rig import load_rig
from tests.hil.own_lab import RATE, Lab
from tests.lab import eventually, finish, start

psutil = pytest.importorskip("psutil")

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def kill_loop(process):
    (loop,) = (child for child in psutil.Process(process.pid).children(recursive=True) if "loop" in child.cmdline())
    loop.kill()


def test_the_small_move_writes_nothing_to_a_table_that_reads_off_centre(tmp_path):
    lab = Lab(tmp_path, table={"offset": 0.012})
    status, result = finish(start("check", lab.rig, "--move", "--yes", "--out", tmp_path))
    assert status == 2 and "--take-over" in result["error"]
    assert not lab.log.exists() and not list(tmp_path.glob("*.tdms"))


def test_a_device_that_hangs_while_it_opens_is_named(tmp_path):
    lab = Lab(tmp_path, valve={"hangs_if": str(tmp_path)}, open_timeout_s=1.5)
    for begin in (lab.start, lambda: start("check", lab.rig)):
        status, result = finish(begin())
        assert status == 2 and "valve: the device did not open" in result["error"]
    assert not lab.log.exists() and not list(tmp_path.rglob("*.tdms"))


def test_a_rescue_says_what_it_could_not_make_safe(tmp_path):
    lab = Lab(tmp_path, valve={"fails_if": str(tmp_path / "gone")})
    process = lab.start()
    lab.wait_for_motion()
    (tmp_path / "gone").touch()
    kill_loop(process)
    status, result = finish(process)
    assert (
        status == 3 and "the valve could NOT be made safe" in result["reason"] and "emergency stop" in result["advice"]
    )
    assert lab.sent()[-1] == 0 and np.abs(np.diff(lab.sent())).max() * RATE < 0.2


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGQUIT"])
def test_a_signal_ends_a_scripts_whole_series(tmp_path, name):
    lab = Lab(tmp_path)
    script = """if True:
        import resource, signal, tlcd_lab as t
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGQUIT, signal.SIG_DFL)
        for _ in range(3):
            t.run_test(t.load_rig("rig.toml"), t.load_test("test.toml"), "runs", operator=t.Operator(confirmed=True))
    """
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        lab.wait_for_motion()
        process.send_signal(getattr(signal, name))
        assert process.wait(30) == -getattr(signal, name)
    assert [run.status for run in runs_in(tmp_path / "runs")] == ["aborted"]
    assert (lab.sent()[-1], lab.sent("valve")[-1]) == (0, 0.95)


def test_stop_waits_neither_for_a_prediction_nor_for_a_slow_watcher(tmp_path, monkeypatch):
    lab = Lab(tmp_path)
    predicting, finished = threading.Event(), threading.Event()
    monkeypatch.setattr("hil.procedures.attendant.after_change", lambda *_: (predicting.set(), finished.wait(60)))
    operator = Operator(confirmed=True, watch=lambda _: predicting.is_set() and finished.wait(8))
    ticks = []

    def operate():
        lab.wait_for_motion()
        operator.change(amplitude=0.01)
        predicting.wait(10)
        operator.stop()
        ticks.append(len(lab.sent("valve")))
        eventually(lambda: lab.sent("valve")[-1] == 0.95)
        finished.set()

    threading.Thread(target=operate, daemon=True).start()
    result = run_test(load_rig(lab.rig), load_test(lab.test), tmp_path, operator=operator)
    assert result.reason == "stopped by the operator" and np.argmax(lab.sent("valve") == 0.95) <= ticks[0] + 5
