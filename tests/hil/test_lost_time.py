"""Whatever is measured from a run counts the time in which no tick ran."""

from dataclasses import replace

import pytest
from pytest import approx

from hil.review.analysis import run_tracking
from hil.review.dynamics import analyse_run
from reports.methods import add_methods
from reports.page import Page
from tests.lab import make_rig, make_test, record, with_ticks_missed

DELAY_S = 0.1


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    rig = make_rig(rate_hz=200, simulation={"table_delay_s": DELAY_S, "table_bandwidth_hz": 1000})
    test = make_test(amplitude_m=0.02, frequency_hz=0.5, duration_s=40)
    return with_ticks_missed(record(rig, test, tmp_path_factory.mktemp("run")), 4, of=20)


def test_the_tables_lag(run):
    assert run_tracking(run).lag_s == approx(DELAY_S, abs=0.006)


def test_the_spectrum(run):
    assert analyse_run(run).summary()["table_peak_hz"] == approx(0.5, abs=0.05)


def test_the_times_in_a_report(run, tmp_path):
    note = {"kind": "note", "text": "a drip", "tick": 4000, "time_s": 20.0}
    page = Page("")
    add_methods(page, replace(run, events=[*run.events, note]))
    assert "At 25.00 s" in page.save(tmp_path / "report.html").read_text(encoding="utf-8")
