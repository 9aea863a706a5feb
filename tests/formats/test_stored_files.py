"""Files of every format version that has been released. They are never rewritten: a new version gets a new folder."""

import re
import shutil

import numpy as np
import pytest
from nptdms import TdmsFile, TdmsWriter
from pytest import approx

from design.model import load_model
from formats.export import export_csv, export_matlab
from formats.files import creating
from formats.reader import read_table
from formats.run_file import read_run
from formats.settings import load
from hil.procedures.campaign import load_campaign
from hil.review.replay import replay
from hil.setup.definition import load_test
from hil.setup.plan import make_plan, plan_of
from hil.setup.rig import Calibration, load_rig
from physics.errors import InputError
from tests.lab import ROOT, assert_no_gap, make_rig, make_test, record

VERSION_1 = ROOT / "tests" / "fixtures" / "version-1"


def test_version_1_settings_open():
    rig = load_rig(VERSION_1 / "rig.toml")
    assert rig.model().natural_frequency_rad_s == approx(2.970, abs=0.001)
    assert rig.orifice().head_loss(0.6) == approx(13.73, rel=0.01)
    assert make_plan(rig, load_test(VERSION_1 / "hybrid.toml")).test.hybrid.structure.mass_kg == [1300]
    assert load_test(VERSION_1 / "test.toml").valve.damping_ratio == 0.1
    assert load_model(VERSION_1 / "model.toml").dampers[0].head_loss == approx(0.5728)
    assert load_campaign(VERSION_1 / "campaign.toml").blocking_ratios == [0.4, 0.8]
    assert load_rig(VERSION_1 / "rig-hardware.toml").valve.shut_count == 2048


def test_version_1_run_opens_whole():
    run = read_run(VERSION_1 / "run.tdms")
    assert (run.status, run.rate_hz, plan_of(run).test.excitation.amplitude_m) == ("completed", 25, 0.02)
    assert [event["kind"] for event in run.events] == ["opened", "start", "rest", "end"]
    assert_no_gap(run)
    assert np.array_equal(TdmsFile.read(run.path)["run"]["level"][:], run["level"])


def test_exports_hold_every_sample_as_they_did_in_version_1(tmp_path):
    run = read_run(VERSION_1 / "run.tdms")
    for path in (
        VERSION_1 / "run.csv",
        VERSION_1 / "run.mat",
        export_csv(run, tmp_path / "a.csv"),
        export_matlab(run, tmp_path / "a.mat"),
    ):
        level = read_table(path).column("level", "")
        assert level.unit == "m" and level.values == approx(run["level"], abs=1e-12)


def test_a_run_cut_off_at_any_byte_opens_with_no_gap(tmp_path):
    whole, data = read_run(VERSION_1 / "run.tdms"), (VERSION_1 / "run.tdms").read_bytes()
    header, counts = data.index(b"TDSm", 4), set()
    for size in [*range(header, header + 60), *range(header, len(data), 97), len(data) - 1]:
        (tmp_path / "cut.tdms").write_bytes(data[:size])
        run = read_run(tmp_path / "cut.tdms")
        assert run.status == "interrupted" and np.array_equal(run["level"], whole["level"][: run.samples])
        counts.add(run.samples)
    assert len(counts) > 5


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    test = shutil.copy(VERSION_1 / "test.toml", tmp_path)
    (tmp_path / "test.toml").write_text(
        (VERSION_1 / "test.toml").read_text("utf-8").replace("version = 1", "version = 2"), "utf-8"
    )
    with pytest.raises(InputError, match=r"format_version.*Upgrade"):
        load_test(test)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_run_replays(version):
    assert replay(read_run(VERSION_1.with_name(f"version-{version}") / "run.tdms")).identical


def test_version_2_files_open_whole():
    folder = VERSION_1.with_name("version-2")
    run = read_run(folder / "run.tdms")
    assert run.format_version == 2 and np.array_equal(
        TdmsFile.read(run.path)["run"]["valve_trim"][:], run["valve_trim"]
    )
    assert read_table(folder / "run.csv").column("level", "").values == approx(run["level"], abs=1e-12)
    calibration = load(Calibration, folder / "calibration.toml")
    assert calibration.simulated and calibration.tube["area_m2"] == 0.0225 and calibration.by_swing.exponent > 0


def test_a_run_has_the_time_axis_and_the_version_that_nis_tools_expect(tmp_path):
    run = record(make_rig(), make_test(duration_s=40), tmp_path)
    file = TdmsFile.read(run.path)
    assert file["run"]["level"].time_track() == approx(run["time"])
    assert all(np.array_equal(file["run"][name][:], values) for name, values in run.channels.items())
    assert set(re.findall(rb"TDSm....(....)", run.path.read_bytes(), re.DOTALL)) == {(4713).to_bytes(4, "little")}


def test_a_part_of_a_run_is_read_alone(tmp_path):
    whole = record(make_rig(), make_test(amplitude_m=0.03, duration_s=100), tmp_path)
    part = read_run(whole.path, from_s=30, to_s=70)
    assert np.array_equal(part["level"], whole["level"][7500:17501])
    with pytest.raises(InputError, match="has no samples between"):
        read_run(whole.path, from_s=500)


def test_a_run_that_another_program_saved_again_still_opens(tmp_path):
    TdmsWriter.defragment(VERSION_1 / "run.tdms", tmp_path / "again.tdms")
    again, run = read_run(tmp_path / "again.tdms"), read_run(VERSION_1 / "run.tdms")
    assert np.array_equal(again["level"], run["level"]) and again.events == run.events


def test_a_failed_write_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="No space"), creating(tmp_path / "a.csv"):
        raise OSError(28, "No space left on device")
    assert not list(tmp_path.iterdir())
