import pytest
from pytest import approx

from formats.run_file import runs_in
from hil.procedures.campaign import Campaign, queue, rig_edits, run_campaign, summary, table_time_s
from hil.procedures.operator import Operator
from hil.procedures.running import Aborted
from physics.errors import InputError
from tests import reference
from tests.lab import make_rig

MATRIX = Campaign(blocking_ratios=[0.6, 0.8], amplitudes_m=[0.03], frequencies_hz=[0.45, 0.5], duration_s=50)


def test_an_interrupted_campaign_resumes_without_repeating_or_losing_a_test(tmp_path):
    rig, operator = make_rig(), Operator()
    with pytest.raises(Aborted):
        run_campaign(
            queue(rig, MATRIX, tmp_path), tmp_path, operator, fast=True, starting=lambda k: k == 2 and operator.stop()
        )
    entries = queue(rig, MATRIX, tmp_path)
    assert [entry.run_file is not None for entry in entries] == [True, True, False, False]
    assert table_time_s(entries, MATRIX) == approx(100, rel=0.25)
    run_campaign(entries, tmp_path, Operator(), fast=True)
    assert sorted(run.status for run in runs_in(tmp_path)) == ["aborted"] + ["completed"] * 4
    for row in summary(entries):
        expected = reference.wu_amplitude(
            6.2832 * row["frequency_hz"], 0.03, reference.wu_head_loss(row["blocking_ratio"])
        )
        assert row["amplitude_m"] == approx(expected, rel=0.015)


def test_one_unsafe_test_refuses_the_whole_campaign(tmp_path):
    with pytest.raises(InputError, match=r"200 mm.*table_stroke_m"):
        queue(make_rig(), MATRIX.changed(amplitudes_m=[0.01, 0.2]), tmp_path)


def test_a_campaign_does_not_resume_on_another_rig(tmp_path):
    matrix = MATRIX.changed(blocking_ratios=[0.6], frequencies_hz=[0.5], duration_s=3)
    run_campaign(queue(make_rig(), matrix, tmp_path), tmp_path, Operator(), fast=True)
    with pytest.raises(InputError, match=r"level\.delay_s was 0, and is 0\.05"):
        queue(make_rig(level={"delay_s": 0.05}), matrix, tmp_path)
    wider = make_rig(limits={"level_m": 0.5})
    assert "limits.level_m was 0.45, and is 0.5" in rig_edits(wider, queue(wider, matrix, tmp_path))[0]
