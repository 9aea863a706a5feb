"""What only Windows does: a console that is closed, a legacy code page, and a file that is held open."""

import ctypes
import os
import subprocess
import sys

import numpy as np
import pytest

from formats.run_file import read_run, runs_in
from formats.toml_edit import save_toml
from hil.setup.rig import load_rig
from physics.errors import InputError
from tests.hil.own_lab import RATE, Lab
from tests.lab import COMMAND, assert_no_gap, eventually, make_rig, make_test, record, rig_values, write_toml

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

CLOSED_BY_THE_SYSTEM = """if True:
    import ctypes, os, pathlib, sys, threading, time
    from tlcd_lab.cli import main

    def close():
        while not pathlib.Path("close").exists():
            time.sleep(0.02)
        if sys.argv[-1] == "patient":
            ctypes.WinDLL("kernelbase").CtrlRoutine(2)  # How Windows delivers CTRL_CLOSE_EVENT.
        os._exit(1)

    threading.Thread(target=close, daemon=True).start()
    sys.argv[1:] = ["run", "rig.toml", "test.toml", "--yes", "--out", sys.argv[1]]
    main()
"""


@pytest.mark.parametrize(("way", "reason"), [("patient", "console was closed"), ("at once", "front end is dead")])
def test_closing_the_console_brings_the_table_to_rest(tmp_path, way, reason):
    lab = Lab(tmp_path)
    with subprocess.Popen([sys.executable, "-c", CLOSED_BY_THE_SYSTEM, way], cwd=tmp_path, stderr=subprocess.DEVNULL):
        lab.wait_for_motion()
        (tmp_path / "close").touch()
    eventually(lambda: runs_in(tmp_path / way)[0].status == "aborted", 30)
    run = read_run(runs_in(tmp_path / way)[0].path)
    assert reason in run.reason and (lab.sent()[-1], lab.sent("valve")[-1]) == (0, 0.95)
    assert np.abs(np.diff(lab.sent())).max() * RATE < 0.5
    assert_no_gap(run)


@pytest.mark.parametrize("code_page", ["cp437", "cp1252"])
def test_a_legacy_code_page_loses_no_result(tmp_path, code_page):
    folder = tmp_path / "Prüfstand 水"
    record(make_rig(rate_hz=50), make_test(kind="free_decay", amplitude_m=0.04), folder)
    line = [*COMMAND, "calibrate", "decay", str(folder / "*.tdms")]
    done = subprocess.run(line, capture_output=True, env={**os.environ, "PYTHONIOENCODING": code_page})
    assert done.returncode == 0 and "Prüfstand" in done.stdout.decode(code_page) and b"Head loss" in done.stdout


def test_a_file_that_another_program_holds_is_named_and_kept(tmp_path):
    path = write_toml(tmp_path / "rig.toml", rig_values())
    before = path.read_bytes()
    generic_read, share_nothing, open_existing = 0x80000000, 0, 3
    handle = ctypes.windll.kernel32.CreateFileW(str(path), generic_read, share_nothing, None, open_existing, 0, None)
    try:
        for use in (lambda: load_rig(path), lambda: save_toml(path, rig_values(), tmp_path)):
            with pytest.raises(InputError, match="another program"):
                use()
    finally:
        ctypes.windll.kernel32.CloseHandle(handle)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
