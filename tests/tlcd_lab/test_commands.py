import subprocess
import sys

import pytest
from pytest import approx

import tlcd_lab
from formats.log import log_file
from physics.errors import Setting
from tests.lab import finish, start, write_toml


def test_the_demo(tmp_path):
    status, result = finish(start("demo", "--out", tmp_path), 200)
    assert status == 0 and len(result["run_files"]) == 14
    assert result["head_loss"]["value"] == approx(13.73, rel=0.02)
    for law in ("instantaneous", "envelope"):
        assert [row[law] for row in result["damping_ratio"]] == approx([0.1] * 4, rel=0.05)
    assert result["damping_ratio"][0]["fixed orifice"] < 0.06 and result["damping_ratio"][-1]["fixed orifice"] > 0.14
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 5


def test_the_fixed_keys_of_run_and_calibrate(command):
    result = command("run rig.toml decay.toml --out runs --fast")
    assert result["status"] == "completed" and result["reason"] == ""
    assert set(result["timing"]) == {"ticks", "missed", "compute_p50_s", "compute_p99_s", "lateness_p99_s"}
    exported = command(f"export {result['run_file']} --format csv,mat")["files"]
    for line in (
        f"decay {result['run_file']}",
        f"forced {result['run_file']}",
        f"decay {exported[0]} --length-m 2.3",
        f"forced {exported[1]} --length-m 2.3 --horizontal-length-m 1.15",
    ):
        fit = command(f"calibrate {line}")
        assert fit["warnings"] == [] and fit["head_loss"]["value"] == approx(13.73, rel=0.02)
        for key in ("natural_frequency_rad_s", "viscous_damping_ratio", "quadratic_damping_per_m", "head_loss"):
            assert fit[key]["low"] <= fit[key]["value"] < fit[key]["high"]


def test_the_fixed_keys_of_calibrate_rig(command, tmp_path):
    result = command("calibrate rig rig.toml --out found --fast --apply")
    assert result["head_loss_map"][3]["blocking_ratio"] == 0.6 and result["head_loss_map"][3]["head_loss"][
        "value"
    ] == approx(13.73, rel=0.02)
    assert result["table_time_s"] < 300 and result["calibration_file"].endswith("calibration.toml")
    text = (tmp_path / "rig.toml").read_text("utf-8")
    assert 'calibration = "found/calibration.toml"' in text and "# required: no limit has a default" in text


def test_the_fixed_keys_of_record_and_simulate(command, tmp_path):
    (tmp_path / "step.txt").write_text("0.1\n" * 500)
    assert command("record step.txt --unit g --dt 0.01")["channels"] == [
        {"name": "column 1", "dt_s": 0.01, "samples": 500, "peak_m_s2": approx(0.981)}
    ]
    result = command("simulate model.toml --record step.txt --unit g --dt 0.01 --peak-g 0.2")
    assert result["bare"]["peak_displacement_m"] == approx([1.962 / 9.8696 * 1.939], rel=0.002)
    assert (
        set(result["damped"])
        == {"peak_displacement_m", "peak_acceleration_m_s2", "rms_acceleration_m_s2", "peak_level_m"}
        and result["warnings"]
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run rig.toml nowhere.toml", "no such file"),
        ("run test.toml rig.toml", "excitation: is not a known key"),
        ("run rig.toml test.toml --fast --out rig.toml", "cannot be written"),
        ("run rig-hardware.toml test.toml", "--yes"),
        ("run rig-hardware.toml test.toml --yes", "level.port = 'COM3': cannot be opened"),
        ("run rig.toml test.toml --correct 1", "only a record"),
        ("run --speed 3", "not valid"),
        ("report rig.toml", "not a run file"),
        ("calibrate decay .", "is a folder"),
        ("record synthetic --peak-g nan", "needs a peak"),
        ("simulate model.toml", "give one load"),
        ("design model.toml --method guess", "method: must be"),
        ("study . --periods-s 1:x", "--periods-s"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(command, tmp_path, line, message):
    assert message in command(line, status=2)["error"]
    assert not list(tmp_path.rglob("*.tdms"))


def test_init_overwrites_nothing(command, tmp_path):
    assert command("init")["files"] == [] and "rate_hz = 100\n" in (tmp_path / "rig.toml").read_text("utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize(("platform", "advice"), [("", "no display"), ("missing", "apt-get install libegl1")])
def test_the_window_says_what_it_lacks(platform, advice):
    status, result = finish(start("gui", env={"DISPLAY": "", "WAYLAND_DISPLAY": "", "QT_QPA_PLATFORM": platform}))
    assert status == 2 and advice in result["error"]


def test_help_imports_nothing_heavy():
    script = "import sys; from tlcd_lab.cli import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pydantic", "PySide6", "matplotlib"} & set(loaded)


def test_every_public_name_exists():
    assert all(callable(getattr(tlcd_lab, name)) for name in tlcd_lab.__all__)


@pytest.mark.parametrize("first", ["", "import physics"])
def test_a_users_files_may_have_the_names_of_our_packages(command, tmp_path, first):
    (tmp_path / "design.py").write_text("raise SystemExit('their file was run')")
    (tmp_path / "physics.py").write_text("MINE = 7")
    (tmp_path / "calibration.py").write_text(f"""
{first}
import tlcd_lab
import physics
assert __name__ == "__main__"
operator = tlcd_lab.Operator(keep_responsive=True)
rig = tlcd_lab.load_rig("rig.toml")
run = tlcd_lab.run_test(rig, tlcd_lab.load_test("decay.toml"), ".", fast=True, operator=operator)
print(physics.MINE, tlcd_lab.calibrate_decay(run.run_file).head_loss.value, tlcd_lab.Brief().mass_ratio)
""")
    done = subprocess.run([sys.executable, "calibration.py"], capture_output=True, text=True)
    assert [float(word) for word in done.stdout.split()] == approx([7, 13.73, 0.02], rel=0.02), done.stderr


def test_each_front_end_words_a_setting_in_its_own_way(command, tmp_path):
    (tmp_path / "a.txt").write_text("0.1\n0.2\n" * 20)
    assert "with --dt" in command("record a.txt --unit g", status=2)["error"]
    with pytest.raises(tlcd_lab.InputError, match="with `dt_s`") as refusal:
        tlcd_lab.load_record("a.txt", unit="g")
    assert refusal.value.settings == [Setting.DT_S]
    assert "with --dt" in log_file().read_text("utf-8")


def test_only_a_command_to_run_it_loads_a_labs_code(command, tmp_path):
    law = tmp_path / "law.py"
    law.write_text("open('ran', 'w').close()\ndef Law(context):\n    return lambda state: 10\n")
    write_toml(tmp_path / "own.toml", {"excitation": {"duration_s": 2}, "valve": {"law": "law.py:Law"}})
    command("run rig.toml own.toml --dry-run")
    assert not (tmp_path / "ran").exists()
    path = command("run rig.toml own.toml --fast")["run_file"]
    assert f"note: this runs the Python code in {law}" in log_file().read_text("utf-8")
    assert command(f"replay {path}")["changed_code"] == []
    law.write_text(law.read_text() + "# edited\n")
    assert "has changed since" in command(f"replay {path}")["changed_code"][0]


def test_status_2_never_comes_after_movement(command, tmp_path, monkeypatch):
    monkeypatch.setattr("calibration.automatic.openings", lambda _: [0.6, 0.8])
    result = command("calibrate rig rig.toml --fast --out found --figures bmp", status=1)
    assert "had moved" in result["error"] and list((tmp_path / "found").glob("*.tdms"))


def test_a_flag_takes_a_decimal_comma_unless_that_is_ambiguous(command):
    assert command("record synthetic --peak-g 0,5")["channels"][0]["peak_m_s2"] == approx(4.905)
    command("record synthetic --peak-g 1,500", status=2)
