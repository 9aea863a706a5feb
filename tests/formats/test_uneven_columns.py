"""Columns that differ from their neighbours: empty, short, with another decimal mark, or full of remarks."""

import numpy as np
import pytest
from pytest import approx

from formats.forces import read_forces
from formats.reader import read_table
from formats.table import ReadOptions
from physics.errors import InputError
from tlcd_lab import calibrate_decay

TIME = np.arange(900) / 100
SWING = np.round(3 * np.exp(-0.1 * TIME) * np.sin(3 * TIME), 3)


def saved(folder, lines):
    (path := folder / "file.csv").write_text("\n".join(lines), "utf-8")
    return path


def columns(path):
    return {column.name: column.values for column in read_table(path, ReadOptions()).columns}


def three_columns(folder, heading, last):
    """`last` gives the third cell from the row's number."""
    return saved(folder, [heading, *(f"{t},{SWING[k]},{last(k)}" for k, t in enumerate(TIME))])


NO_NUMBERS = {"empty": lambda k: "", "late": lambda k: SWING[k] if k > 700 else "", "text": lambda k: "#REF!"}


@pytest.mark.parametrize("cells", NO_NUMBERS)
def test_a_floor_without_numbers_is_not_taken_for_unloaded(tmp_path, cells):
    path = three_columns(tmp_path, "time (s),floor 1 (kN),floor 2 (kN)", NO_NUMBERS[cells])
    with pytest.raises(InputError, match=r"'floor 2' has no numbers"):
        read_forces(path, ReadOptions())
    assert read_forces(path, ReadOptions(column="floor 1")).forces_n[None] == approx(1000 * SWING)


@pytest.mark.parametrize("column", [None, "level"])
@pytest.mark.parametrize("cells", NO_NUMBERS)
def test_no_other_column_stands_in_for_a_level_without_numbers(tmp_path, cells, column):
    path = three_columns(tmp_path, "time (s),frame (mm),level (mm)", NO_NUMBERS[cells])
    with pytest.raises(InputError, match=r"'level' has no numbers"):
        calibrate_decay(path, column=column)


def test_a_column_that_ends_early_is_read(tmp_path):
    found = columns(three_columns(tmp_path, "time (s),frame (mm),level (mm)", lambda k: -SWING[k] if k < 150 else ""))
    assert found["level"][:150] == approx(-SWING[:150]) and np.isnan(found["level"][150:]).all()
    assert found["frame"] == approx(SWING)


def test_a_few_figures_beside_the_data_are_no_column(tmp_path):
    path = three_columns(tmp_path, "time (s),height (mm),mean", lambda k: 0.3 if k < 2 else "")
    assert list(columns(path)) == ["time", "height"]
    assert calibrate_decay(path).natural_frequency_rad_s.value == approx(3, rel=0.002)


@pytest.mark.parametrize("digits", [2, 3])
@pytest.mark.parametrize(("time_mark", "level_mark"), [".,", ",."])
def test_each_column_may_have_its_own_decimal_mark(tmp_path, time_mark, level_mark, digits):
    rows = [
        f"{t:.{digits}f}".replace(".", time_mark) + f";{y:.3f}".replace(".", level_mark)
        for t, y in zip(TIME, SWING, strict=True)
    ]
    found = columns(saved(tmp_path, ["time (s);level (mm)", *rows]))
    assert found["time"] == approx(TIME) and found["level"] == approx(SWING)


@pytest.mark.parametrize("line", ["t:{},level:{},ok", "t:{},state:RUN,level:{}", "ok\tt:{}\tlevel:{}\tall well"])
def test_remarks_among_pairs_are_passed_over(tmp_path, line):
    found = columns(saved(tmp_path, [line.format(t, y) for t, y in zip(TIME, SWING, strict=True)]))
    assert list(found) == ["t", "level"] and found["level"] == approx(SWING)


def test_a_time_column_that_cannot_be_read_is_named(tmp_path):
    path = saved(tmp_path, ["time,level (mm)", *(f"#VALUE!,{y}" for y in SWING)])
    with pytest.raises(InputError, match=r"'time' has no numbers"):
        calibrate_decay(path)
    assert calibrate_decay(path, dt_s=0.01).natural_frequency_rad_s.value == approx(3, rel=0.002)


@pytest.mark.parametrize("level", ["", "ERR"])
def test_no_other_pair_stands_in_for_a_level_without_numbers(tmp_path, level):
    path = saved(tmp_path, [f"t:{t},frame:{y},level:{level}" for t, y in zip(TIME, SWING, strict=True)])
    with pytest.raises(InputError, match=r"'level' has no numbers"):
        calibrate_decay(path)


def test_no_other_pair_stands_in_for_a_level_that_is_seldom_a_number(tmp_path):
    lines = [f"t:{t},frame:{SWING[k]},level:{'ERR' if k % 50 else 1.5}" for k, t in enumerate(TIME)]
    with pytest.raises(InputError, match=r"'level' has no numbers"):
        calibrate_decay(saved(tmp_path, lines))
