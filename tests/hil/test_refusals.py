import re

import pytest

from hil.prediction.forecast import require_safe
from hil.procedures.operator import Operator
from hil.procedures.remedies import centred, remedies
from hil.procedures.running import run_test
from hil.procedures.small_move import small_move
from hil.setup.definition import load_test
from hil.setup.plan import make_plan
from hil.setup.rig import load_rig
from physics.errors import InputError
from tests.emulators import ni
from tests.lab import make_rig, make_test, rig_values, write_toml

BUILDING = {"structure": {"mass_kg": [1300.0], "stiffness_n_m": [11800.0], "damping_ratio": 0.01}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"damper": {"horizontal_lenght_m": 1}}, r"damper\.horizontal_lenght_m: .*Did you mean horizontal_length_m"),
        ({"damper": {"vertical_length_m": -1}}, r"damper\.vertical_length_m: must be greater than.*-1"),
        ({"limits": {"level_m": float("nan")}}, r"limits\.level_m"),
        ({"limits": {"table_stroke_m": float("inf")}}, r"limits\.table_stroke_m"),
        ({"limits": {"table_stroke_m": True}}, r"limits\.table_stroke_m: must be a number"),
        ({"limits": {"level_m": 0.9}}, r"limits\.level_m: is past"),
        ({"table": {"driver": "nidaq"}}, r'table\.driver: must be one of "simulated", "ni"'),
        ({"table": {"driver": "ni"}}, r"table\.channel: is missing"),
        ({"valve": {"blocking_range": [0.9, 0.1]}}, r"valve\.blocking_range: must list the lower"),
        ({"vertical": {"driver": "simulated"}}, r"limits\.vertical_stroke_m: is missing"),
        ({"simulation": {"head_loss": [[0.2, 5], [0.4, 3]]}}, r"simulation\.head_loss: .*must rise"),
        ({"damper": {"calibration": "gone.toml"}}, r"damper\.calibration: .*no such file"),
    ],
)
def test_a_bad_rig_file_names_the_key(tmp_path, tables, message):
    with pytest.raises(InputError, match=r"rig\.toml: " + message):
        load_rig(write_toml(tmp_path / "rig.toml", rig_values(**tables)))


@pytest.mark.parametrize("key", ["table_stroke_m", "table_velocity_m_s", "table_acceleration_m_s2", "level_m"])
def test_no_limit_has_a_default(tmp_path, key):
    values = rig_values()
    del values["limits"][key]
    with pytest.raises(InputError, match=f"limits.{key}: is missing"):
        load_rig(write_toml(tmp_path / "rig.toml", values))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_test_file_from_a_word_processor(tmp_path, encoding):
    (tmp_path / "t.toml").write_bytes("name = 'Prüfung'\r\n[excitation]\r\nkind = “sweep”\r\n".encode(encoding))
    test = load_test(tmp_path / "t.toml")
    assert (test.name, test.excitation.kind) == ("Prüfung", "sweep")


@pytest.mark.parametrize(
    ("test", "limit"),
    [
        (make_test(amplitude_m=0.11, frequency_hz=0.2), "table_stroke_m"),
        (make_test(amplitude_m=0.05, frequency_hz=2), "table_velocity_m_s"),
        (make_test(amplitude_m=0.005, frequency_hz=10), "table_acceleration_m_s2"),
        (make_test({"blocking_ratio": 0.1}, kind="sweep", amplitude_m=0.09), "level_m"),
        (make_test({"blocking_ratio": 0.1}, kind="stepped_sine", amplitude_m=0.09), "level_m"),
        (make_test(kind="record", peak_g=0.5), "table_stroke_m"),
        (make_test(hybrid=BUILDING, amplitude_n=300, frequency_hz=0.47), "table_stroke_m"),
    ],
)
def test_a_test_past_a_limit_is_refused_with_the_scale_that_just_fits(tmp_path, test, limit):
    rig = make_rig(limits={"level_m": 0.2})
    with pytest.raises(InputError, match=f"excitation.*limits.{limit}") as refusal:
        run_test(rig, test, tmp_path, fast=True)
    assert not list(tmp_path.iterdir())
    key, value = re.search(r"(\w+) = (\S+)$", str(refusal.value)).groups()
    fitting = test.model_copy(update={"excitation": test.excitation.changed(**{key: float(value)})})
    assert 0.95 < require_safe(make_plan(rig, fitting)).usage <= 1


@pytest.mark.parametrize(
    ("tables", "test", "message"),
    [
        ({}, make_test({"blocking_ratio": 0.99}), "valve.blocking_ratio"),
        ({}, make_test({"law": "lqr"}), "needs a .hybrid.structure"),
        ({}, make_test({"law": "nowhere.py:Law"}), "valve.law: cannot load"),
        ({}, make_test(kind="random", low_hz=5), "high_hz: must be above"),
        ({}, make_test(vertical={}), "no .vertical. shaker"),
        ({"valve": {"driver": "none"}}, make_test({"law": "envelope"}), "plates"),
        ({"table": {"kind": "electrodynamic"}}, make_test(kind="record"), "harmonic tests only"),
        ({"table": ni.TABLE}, make_test(), "only a wholly simulated rig"),
    ],
)
def test_a_test_that_does_not_suit_the_rig(tmp_path, tables, test, message):
    with pytest.raises(InputError, match=message):
        run_test(make_rig(**tables), test, tmp_path, fast=True)


def test_real_hardware_needs_confirming(tmp_path):
    with pytest.raises(InputError, match="`confirmed`"):
        run_test(make_rig(table=ni.TABLE), make_test(), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("truth", "finding"),
    [({}, None), ({"table_gain": -1}, "table has the wrong sign"), ({"table_gain": 2}, "table has the wrong scale")],
)
def test_the_small_move_finds_sign_scale_and_delay(tmp_path, truth, finding):
    rig = make_rig(rate_hz=1000, simulation={"table_delay_s": 0.04, "table_bandwidth_hz": 500, **truth})
    found = small_move(rig, tmp_path, Operator(), fast=True)
    assert found["table_delay_s"] == pytest.approx(0.04, abs=0.002)
    assert finding in found["findings"][0] if finding else not found["findings"]


@pytest.mark.parametrize("measures", ["displacement", "acceleration"])
def test_the_small_move_judges_a_frame_and_a_vertical_shaker(tmp_path, measures):
    found = small_move(
        make_rig("rig-frame", frame={"measures": measures}, simulation={"level_noise_m": 1e-5}),
        tmp_path,
        Operator(),
        fast=True,
    )
    assert [found[f"{name}_gain"] for name in ("frame", "vertical", "level")] == pytest.approx([1, 1, 1], abs=0.3)
    assert not found["findings"]


@pytest.mark.parametrize(
    ("gains", "wrong_scales", "changes"),
    [
        ({"table": -1, "level": 1}, {"table": False}, [("table", {"scale_per_v": -0.0125})]),
        ({"table": -1, "level": -1}, {"table": False, "level": False}, [("table", {"output_m_per_v": -0.0125})]),
        ({"table": 2, "level": 2.05}, {"table": True, "level": True}, [("table", {"output_m_per_v": 0.025})]),
        ({"table": 2, "level": 1.02}, {"table": True}, [("table", {"scale_per_v": 0.00625})]),
        ({"table": 2, "level": 3}, {"table": True, "level": True}, []),
        ({"table": 1.07, "level": 1.03}, {"table": True}, []),
        ({"table": 1, "level": -1.03}, {"level": False}, [("level", {"scale_per_v": -0.1})]),
        ({"table": 1, "level": 0.5}, {"level": True}, [("level", {"scale_per_v": 0.2})]),
    ],
)
def test_a_remedy_is_offered_only_where_the_cause_is_clear(gains, wrong_scales, changes):
    rig = make_rig(table=ni.TABLE, level={"driver": "ni", "channel": "Dev1/ai1", "scale_per_v": 0.1})
    assert [(each.role, each.values) for each in remedies(rig, gains, wrong_scales)] == changes
    assert centred(rig, 0.025) == {"offset_v": 2.0}
