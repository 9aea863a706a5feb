import datetime

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from pytest import approx
from scipy.io import savemat

from calibration.recording import load_recording
from formats import delimited, files
from formats.export import write_records
from formats.reader import read_table
from formats.table import ReadOptions
from formats.time_base import time_base
from physics.errors import InputError

openpyxl = pytest.importorskip("openpyxl")

TIME = np.arange(60) * 0.02
LEVEL_MM = np.round(1200 * np.cos(3 * TIME), 2)


def rows(separator=",", decimal=".", time=lambda t: f"{t:.2f}", level=lambda y: f"{y:.2f}"):
    return "\n".join(
        f"{time(t).replace('.', decimal)}{separator}{level(y).replace('.', decimal)}"
        for t, y in zip(TIME, LEVEL_MM, strict=True)
    )


def clock(t):
    return (datetime.datetime(2024, 2, 1, 23, 59, 59, 500000) + datetime.timedelta(seconds=t)).isoformat(
        " ", "milliseconds"
    )


PLAIN = "time (s),level (mm)\n" + rows()
SAVED_AS = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": ("Prüfung bei 20 °C\n" + PLAIN).encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "cr cr lf": PLAIN.replace("\n", "\r\r\n").encode(),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "semicolons": ("sep=;\nZeit [s];Level [mm]\n" + rows(";", ",")).encode(),
    "tabs and a unit row": ("Test 4\n\ntime\tlevel\ns\tmm\n" + rows("\t", ",")).encode(),
    "spaces": ("# time (s)   level (mm)\n" + rows("   ")).encode(),
    "suffixes": ("time_s,level_mm\n" + rows(", ")).encode(),
    "quoted commas": ('"time (s)","level (mm)"\n"' + rows('","', ",").replace("\n", '"\n"') + '"').encode(),
    "thousands": ("time (s)\tlevel (mm)\n" + rows("\t", level=lambda y: f"{y:,.2f}")).encode(),
    "unicode minus": PLAIN.replace("-", "\u2212").encode(),
    "units in the cells": ("time,level\n" + rows(time=lambda t: f"{t:.2f} s", level=lambda y: f"{y:.2f}mm")).encode(),
    "accounting": ("time (s),level (mm)\n" + rows(level=lambda y: f"({-y:.2f})" if y < 0 else f"{y:.2f}")).encode(),
    "milliseconds": ("millis,level (mm)\n" + rows(time=lambda t: f"{1000 * t:.0f}")).encode(),
    "settings above": ("operator,AB\nrate,50\n\n" + PLAIN + "\n\nend of data\n").encode(),
    "trailing separators": PLAIN.replace("\n", ",,\n").encode(),
    "dates": ("stamp,level (mm)\n" + rows(time=clock)).encode(),
    "past midnight": ("stamp;level (mm)\n" + rows(";", ",", time=lambda t: clock(t)[11:])).encode(),
    "newest first": ("time (s),level (mm)\n" + "\n".join(reversed(rows().split("\n")))).encode(),
    "a text column": ("time (s),level (mm),note\n" + rows().replace("\n", ",all well\n") + ",done").encode(),
}


def assert_same(recording):
    assert recording.time_s == approx(TIME, abs=1e-6)
    assert recording.level == approx(LEVEL_MM / 1000)


@pytest.mark.parametrize("name", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, name):
    (tmp_path / "a.csv").write_bytes(SAVED_AS[name])
    assert_same(load_recording(tmp_path / "a.csv"))


@pytest.mark.parametrize("name", ["level", "LEVEL", "level (mm)", "Level [mm]", "level_mm", "2"])
def test_a_column_is_chosen_in_any_case_with_or_without_its_unit(tmp_path, name):
    (tmp_path / "a.csv").write_text("time (s),level (mm),other\n" + rows().replace("\n", ",1\n") + ",1")
    assert_same(load_recording(tmp_path / "a.csv", ReadOptions(column=name)))


def test_a_file_read_in_pieces_loses_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_PIECE_CHARACTERS", 257)
    (tmp_path / "a.csv").write_text(PLAIN)
    assert_same(load_recording(tmp_path / "a.csv"))


def test_gaps_are_left_out_and_damage_is_reported(tmp_path):
    lines = PLAIN.split("\n")
    lines[11], lines[21], lines[31] = "0.20,", "0.40,#DIV/0!", lines[31] + ",0.62,5"
    (tmp_path / "a.csv").write_text("\n".join(lines))
    recording = load_recording(tmp_path / "a.csv")
    assert recording.level == approx(np.delete(LEVEL_MM, [10, 20, 30]) / 1000)
    assert "2 row(s)" in recording.warnings[0] and "line 22" in recording.warnings[0]


def test_a_bad_first_row_is_not_taken_for_the_header(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN.replace("0.00,", "#DIV/0!,"))
    recording = load_recording(tmp_path / "a.csv")
    assert recording.level == approx(LEVEL_MM[1:] / 1000) and "line 2" in recording.warnings[0]


def test_binary_containers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    sheet = book.create_sheet("data")
    for row in [["A title"], [], ["time", "level"], ["s", "mm"], *np.c_[TIME, LEVEL_MM].tolist()]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    savemat(tmp_path / "a.mat", {"t": TIME, "level_mm": LEVEL_MM})
    savemat(tmp_path / "b.mat", {"run": {"dt": 0.02, "level_mm": LEVEL_MM}})
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("g", "level", LEVEL_MM, {"wf_increment": 0.02, "unit_string": "mm"})])
    for name in ("a.xlsx", "a.mat", "b.mat", "a.tdms"):
        assert_same(load_recording(tmp_path / name))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match=r"`sheet`.*'data'"):
        load_recording(tmp_path / "two.xlsx")


@pytest.mark.parametrize(
    ("text", "reading", "question"),
    [
        ("time,a,b\n" + rows().replace("\n", ",1\n") + ",1", {}, "`column` one of 'a', 'b'"),
        (PLAIN, {"column": "height"}, "no column is named 'height'"),
        ("level\n" + "\n".join(map(str, LEVEL_MM)), {}, "`dt_s`"),
        ("time,level\n" + rows(time=lambda t: f"{1000 * t:.0f}"), {}, "`time_unit`"),
        ("time,level\n" + rows(time=lambda t: clock(t)[11:19]), {}, "too coarse"),
        (PLAIN + "\n" + rows(), {}, "runs backwards"),
        (PLAIN, {"unit": "cm"}, "is in mm, but `unit` says cm"),
        (PLAIN, {"dt_s": 0.01}, "own time step is 0.02"),
        ("time,level\n" + rows(",", ","), {}, "both separator and decimal mark"),
        ("n\tlevel\n" + "\n".join(f"{k}\t1,{100 + k}" for k in range(30)), {}, "`decimal`"),
        ("", {}, "empty"),
        ("only words\nand more", {}, "no columns of numbers"),
    ],
)
def test_what_is_ambiguous_is_asked(tmp_path, text, reading, question):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=question):
        load_recording(tmp_path / "a.csv", ReadOptions(**reading))


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    with pytest.raises(InputError, match="past the limit"):
        files.first_bytes(tmp_path / "a.csv", largest=100)


def test_text_stays_text_in_csv_and_no_file_is_overwritten(tmp_path):
    first, second = (write_records(tmp_path / "a.csv", [{"name": "=1+1", "value": value}]) for value in (-1.5, 2))
    assert (first.read_text(), second.name) == ("name,value\n'=1+1,-1.5\n", "a-2.csv")


@pytest.mark.parametrize(
    ("name", "dt", "samples", "unit", "peak"),
    [
        ("lab/lvm_short.lvm", 3.90625e-5, 10, "Newtons", 1.047),
        ("lab/lvm_multi_time_column.lvm", 1.953125e-5, 3, "Volts", 0.03523),
        ("lab/lvm_no_decimal_separator.lvm", 0.00025, 4, "g", 0.05925),
        ("lab/lvm_with_comments.lvm", 0.898, 9, "MPa", 1.893),
        ("lab/lvm_with_empty_fields.lvm", 0.001, 7, "", 0.02007),
        ("lab/lvm_headerless.lvm", 0.02, 1500, "", 0.5959),
        ("lab/raw1.tdms", 2e-5, 2000, "Volts", 0.4147),
        ("lab/raw_timestamps.tdms", 0.001, 128, "", 1),
        ("lab/catman_ascii_cycle01.txt", 0.5, 1808, "bar", 12.24),
        ("lab/scope_keysight.csv", 1e-9, 2000, "Volt", 0.00603),
        ("lab/scope_tektronix.CSV", 0.004, 2500, "V", 5.08),
        ("lab/phyphox_gyro.csv", 0.0189147, 500, "rad/s", 1.684),
        ("lab/arduino_putty_bmp390.log", 0.12, 3394, "C", 23.22),
        ("lab/tracker_export.txt", 0.0166556, 77, "", 0.07886),
        ("measured/straw_liquid_column/Set-1_(2)Glass.txt", 0.0335, 99, "", 0.1197),
        ("measured/kvlcc2_roll_decay/model_test_21337.csv", 0.01, 9166, "", 33.44),
        ("measured/shake_table/1999_921_ILA036_EW.csv", 0.004883, 6152, "", 58.82),
    ],
)
def test_real_lab_files(data, name, dt, samples, unit, peak):
    table = read_table(data / name)
    first = table.signals(ReadOptions())[0]
    assert (np.isfinite(first.values).sum(), first.unit) == (samples, unit)
    assert (
        np.nanmedian(np.diff(time_base(table, first, ReadOptions()).seconds)),
        np.nanmax(np.abs(first.values)),
    ) == approx((dt, peak), rel=1e-3)


def test_pairs_that_a_spreadsheet_has_quoted(tmp_path):
    (tmp_path / "a.csv").write_text("".join(f'"ms:{50 * k}","level:{k}.5"\n' for k in range(30)))
    columns = read_table(tmp_path / "a.csv", ReadOptions()).columns
    assert [(column.name, column.values[2]) for column in columns] == [("ms", 100), ("level", 2.5)]
