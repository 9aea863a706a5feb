import re

import numpy as np
import pytest
from pytest import approx

from formats.ground_motion import load_record, read_ground_motions
from formats.table import ReadOptions
from physics.errors import InputError
from tests.formats.samples import GAL, RECORDS


@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.parametrize(("ending", "encoding"), [("\n", "ascii"), ("\r\r\n", "utf-8-sig"), ("\r\n", "utf-16")])
def test_each_agency_format(tmp_path, name, ending, encoding):
    (tmp_path / "record").write_bytes(RECORDS[name].replace("\n", ending).encode(encoding))
    motion = load_record(tmp_path / "record")
    assert motion.dt_s == 0.01
    assert motion.acceleration_m_s2 == approx((GAL - GAL.mean() * (name == "knet")) / 100, abs=1e-5)


@pytest.mark.parametrize("name", RECORDS)
def test_a_truncated_record_is_named(tmp_path, name):
    (tmp_path / "record").write_text("\n".join(RECORDS[name].split("\n")[:-4]))
    with pytest.raises(InputError, match="truncated"):
        load_record(tmp_path / "record")


@pytest.mark.parametrize(
    ("text", "question"),
    [
        (RECORDS["peer"].replace("ACCELERATION", "VELOCITY"), "velocity, not acceleration"),
        ("t,v (cm/s)\n0,1\n0.1,2\n0.2,1\n0.3,0\n", "velocity, not acceleration"),
        ("0.1\n0.2\n0.3\n0.1\n", r"(?s)`dt_s`.*`unit`"),
        ("t,a (g)\n0,1\n0.1,2\n0.2,1\n0.5,0\n0.6,1\n", "uneven"),
        ("t,a (g)\n0,1\n0.1,2\n0.2,1\n0.3,0\n0.4,", "data row 5"),
        ("t,ns (g),ew (g)\n0,1,1\n0.1,2,1\n0.2,1,1\n0.3,0,1\n", r"`channel` one of 1 \(ns\), 2 \(ew\)"),
    ],
)
def test_nothing_is_guessed(tmp_path, text, question):
    (tmp_path / "record").write_text(text)
    with pytest.raises(InputError, match=question):
        load_record(tmp_path / "record")


def test_every_real_record_gives_its_listed_step_length_and_peak(data):
    listed = re.findall(
        r"^\| ((?:records|formats)/\S+) \|.*?\|.*?\| (.*?) \| (.*?) \| (.*?) \| (.*?) \|",
        (data / "SOURCES.md").read_text(),
        re.M,
    )
    assert len(listed) == len([*data.glob("records/*"), *data.glob("formats/*")])
    for name, dt, samples, unit, peaks in listed:
        if name.endswith(".VT2"):
            with pytest.raises(InputError, match="velocity"):
                read_ground_motions(data / name)
            continue
        dt, samples, unit, peaks = (
            ("0.02", "1560", "g", "0.3188") if name.endswith(".mat") else (dt, samples, unit.split()[0], peaks)
        )
        try:
            motions = read_ground_motions(data / name)
        except InputError as question:
            answers = {
                "unit": unit if "`unit`" in str(question) else None,
                "dt_s": float(dt) if "`dt_s`" in str(question) else None,
            }
            motions = read_ground_motions(data / name, ReadOptions(**answers))
        factor = {"g": 9.81, "m/s2": 1}.get(unit, 0.01)
        assert [m.peak_m_s2 / factor for m in motions] == approx(
            [float(peak) for peak in peaks.split(",")], rel=1e-3
        ), name
        assert {len(m.acceleration_m_s2) for m in motions} == set(map(int, samples.split(","))), name
        assert np.allclose([m.dt_s for m in motions], float(dt)), name
