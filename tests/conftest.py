import gc
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("PYTEST_QT_API", "pyside6")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])  # The commands that tests start load the emulators.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each of the many processes would compile the project afresh.

_PROBE = [sys.executable, "-c", "from PySide6.QtWidgets import QApplication; QApplication([])"]
QT_STARTS = subprocess.run(_PROBE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).returncode == 0
pytest_plugins = ["pytestqt.plugin"] if QT_STARTS else []
collect_ignore = [] if QT_STARTS else ["gui"]


def pytest_sessionstart(session):
    """The integrator is compiled once here, and not by every worker at the same time."""
    gc.set_threshold(50_000)
    if not hasattr(session.config, "workerinput"):
        from physics.integrator import Integrator
        from physics.response import Loading, time_history
        from physics.structure import oscillator
        from physics.system import assemble

        Integrator(system := assemble(oscillator(1.0, 1.0, 0.0)), 0.1).prepare()
        time_history(system, Loading.of(0.1, [0.0, 1.0]))


def pytest_collection_finish():
    gc.freeze()  # The modules are no garbage, and searching them takes much of a collection's time.


def pytest_unconfigure():
    gc.freeze()


def pytest_terminal_summary(terminalreporter):
    if not QT_STARTS:
        terminalreporter.write_line("The window's tests were skipped: Qt's system libraries are missing.")


@pytest.fixture(autouse=True)
def own_rig_locks(tmp_path_factory, monkeypatch):
    """Tests that run side by side use the same device names, so each keeps its locks and its state apart."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("locks")))
    monkeypatch.setenv("TMPDIR", tempfile.tempdir)
    monkeypatch.setenv("TLCD_LAB_STATE", tempfile.tempdir)


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files in ../shared/data are not here")
    return folder


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line with --json, among the example files."""
    from tlcd_lab.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TLCD_LAB_DEBUG", "1")

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["tlcd-lab", *line.split(), "--json"])
        with pytest.raises(SystemExit) as leaving:
            main()
        printed = capsys.readouterr()
        assert leaving.value.code == status, printed.err
        return json.loads(printed.out)

    run("init")
    rig = tmp_path / "rig.toml"
    rig.write_text(rig.read_text("utf-8").replace("rate_hz = 1000", "rate_hz = 100"), "utf-8")
    campaign = tmp_path / "campaign.toml"
    campaign.write_text(campaign.read_text("utf-8").replace("0.43, 0.47, 0.51", "0.47"), "utf-8")
    return run
