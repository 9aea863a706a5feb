import re

import pytest

from calibration.files import calibrate_forced
from hil.procedures.operator import Operator
from reports.calibration import fit_page
from reports.run import export_run, run_page
from tests.lab import make_rig, make_test, record

BUILDING = {"structure": {"mass_kg": [1300.0], "stiffness_n_m": [11800.0]}}


def page_of(run, folder):
    return run_page(run).save(folder / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("test", "parts"),
    [
        (
            make_test({"law": "instantaneous"}, amplitude_m=0.03, duration_s=30),
            ["Four cycles", "the fit over the data", "over theory"],
        ),
        (make_test(kind="record", peak_g=0.05), ["Response spectra", "Table RMS error"]),
        (
            make_test(hybrid=BUILDING, kind="record", peak_g=0.04),
            ["J1 lag", "J5 response peak", "with and without the damper"],
        ),
    ],
)
def test_a_report_is_one_page_with_its_figures_inside(tmp_path, test, parts):
    page = page_of(record(make_rig(rate_hz=125), test, tmp_path), tmp_path)
    assert all(part in page for part in parts)
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}


def test_a_users_text_stays_text_and_an_empty_run_has_a_report(tmp_path):
    test = make_test().changed(name="<script>$x_$/../", notes="<img src=x>")
    run = record(make_rig(), test, tmp_path, "aborted", operator=Operator(stop_reason="<b>why</b>"))
    page = page_of(run, tmp_path)
    assert run.path.parent == tmp_path and not re.search("<script|<img src=x|<b>", page) and "&lt;b&gt;why" in page


def test_figures_for_a_paper(tmp_path):
    paths = export_run(record(make_rig(), make_test(duration_s=3), tmp_path), tmp_path, ["pdf", "svg", "png"])
    assert {path.suffix: path.read_bytes()[:4] for path in paths} == {
        ".pdf": b"%PDF",
        ".svg": b"<?xm",
        ".png": b"\x89PNG",
    }


def test_a_report_has_its_methods_its_notes_and_its_figures_data(tmp_path):
    operator = Operator()
    operator.change(note="specimen <B>", amplitude=0.02)
    page = run_page(record(make_rig(rate_hz=100), make_test(duration_s=20), tmp_path, operator=operator))
    html = page.save(tmp_path / "a.html").read_text("utf-8")
    for words in (
        "SIMULATED RIG",
        "horizontal length 1.15 m",
        "note: specimen &lt;B&gt;",
        "changed: amplitude = 0.02",
        "svg+xml",
    ):
        assert words in html
    assert (
        page.save_figures(tmp_path / "a", ["csv"])[0]
        .read_text("utf-8")
        .startswith("series,x is,y is,x,y\ntarget,Time (s)")
    )


def test_no_axis_is_labelled_with_markup(tmp_path):
    paths = export_run(record(make_rig(rate_hz=50), make_test(duration_s=20), tmp_path), tmp_path, ["svg"])
    assert any("power" in path.name for path in paths)
    assert not [path.name for path in paths if "mathdefault" in path.read_text("utf-8")]


def test_the_methods_of_several_runs_give_every_value_and_each_runs_notes(tmp_path):
    operator = Operator()
    operator.change(note="topped up")
    rig = make_rig(rate_hz=50)
    first = record(rig, make_test(amplitude_m=0.01, duration_s=12), tmp_path)
    second = record(rig, make_test(amplitude_m=0.02, duration_s=12), tmp_path, operator=operator)
    html = fit_page(calibrate_forced(first.path, second.path)).save(tmp_path / "a.html").read_text("utf-8")
    methods = html.partition('class="methods"')[2]
    assert "amplitude 0.01 / 0.02 m" in methods and "duration 12 s" in methods
    assert "2 runs" in methods and f"note: topped up ({second.path.name})" in methods
