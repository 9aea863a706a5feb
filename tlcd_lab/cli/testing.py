"""Commands that run a rig."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from physics.errors import InputError
from tlcd_lab.cli.options import Fast, Figures, Out, RigFile, TakeOver, TestFile, Yes, operating, saved
from tlcd_lab.cli.output import Result, say


def demo(out: Out = Path("demo")) -> Result:
    """Test and calibrate a simulated damper, and write a report."""
    from reports.demo import run_demo

    with operating(None, "") as (operator, bar):
        result = run_demo(out, operator, bar.describe)
    fitted = {"natural_frequency_rad_s": result.fit.natural_frequency_rad_s, "head_loss": result.fit.head_loss}
    return {"run_files": result.run_files, **fitted, "damping_ratio": result.damping, "report": result.report}


def init(
    folder: Annotated[Path, Argument(metavar="[DIR]")] = Path(),
    out: Annotated[Path | None, Option(hidden=True)] = None,
) -> Result:
    """Write commented example files."""
    from hil.examples import copy_examples

    written, kept = copy_examples(out or folder)
    return {"files": written, "warnings": [f"{path} exists, and is left as it is" for path in kept]}


def gui(
    rig: Annotated[Path | None, Argument(metavar="[RIG]")] = None,
    test: Annotated[Path | None, Argument(metavar="[TEST]")] = None,
) -> Result:
    """Open the operator's window."""
    from gui.launch import launch

    launch(rig, test)
    return {}


def check(
    rig: Annotated[Path | None, Argument(metavar="[RIG]", help="Without one, only list what is attached.")] = None,
    move: Annotated[
        bool, Option("--move", help="Also make a small move, to check signs, scales and the delay.")
    ] = False,
    out: Out = Path("runs"),
    fast: Fast = False,
    yes: Yes = False,
    take_over: TakeOver = False,
) -> Result:
    """List devices, open the rig's, and show their readings and the loop's timing."""
    from drivers.custom.plugin import notice
    from hil.procedures.check import attached, listen
    from hil.procedures.small_move import small_move
    from hil.setup.rig import load_rig

    loaded = rig and load_rig(rig)
    result = attached()
    if not loaded:
        return result
    for name in loaded.own_drivers():
        say(f"note: {notice(name)}")
    try:
        result |= vars(listen(loaded))
    except InputError as error:
        present = [device["name"] for device in result["ni_devices"]] + [
            port["port"] for port in result["serial_ports"]
        ]
        raise InputError(f"{error}\nPresent: {', '.join(present) or 'no NI device and no serial port'}") from None
    if move:
        with operating(loaded, "5 mm or less, for about 15 s", yes=yes, take_over=take_over) as (operator, _):
            result["move"] = moved = small_move(loaded, out, operator, fast=fast)
        result |= {
            "status": moved.pop("status"),
            "reason": moved.pop("reason"),
            "advice": moved.pop("advice"),
            "warnings": result["warnings"] + moved["findings"],
        }
    return result


def run(
    rig: RigFile,
    test: TestFile,
    out: Out = Path("runs"),
    fast: Fast = False,
    yes: Yes = False,
    take_over: TakeOver = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only predict the test, and hold it against the limits.")
    ] = False,
    correct: Annotated[
        int, Option(min=0, max=20, help="Repeat a record this often, correcting its drive each time.")
    ] = 0,
    correct_from: Annotated[Path | None, Option(metavar="RUN", help="Correct the drive from this earlier run.")] = None,
) -> Result:
    """Run a test, and record it."""
    from formats.run_file import read_run
    from hil.prediction.forecast import outlook
    from hil.procedures.correction import run_corrected
    from hil.procedures.running import run_plan
    from hil.review.evaluation import criteria_of
    from hil.setup.definition import load_test
    from hil.setup.plan import make_plan
    from hil.setup.rig import load_rig

    plan = make_plan(load_rig(rig), load_test(test))
    expected = outlook(plan, with_scale=dry_run or bool(plan.waveforms))
    if dry_run:
        return expected
    what = f"up to {1000 * expected['peaks']['table_stroke_m']:.0f} mm, for about {expected['duration_s']:.0f} s"
    extra = {key: value for key, value in expected.items() if key.startswith(("largest", "record"))}
    with operating(plan, what, yes=yes, take_over=take_over) as (operator, bar):
        bar.describe(plan.test.name)
        if correct or correct_from:
            passes = run_corrected(
                plan, out, operator, correct, read_run(correct_from) if correct_from else None, fast=fast
            )
            result = passes[-1].result
            extra["passes"] = [
                {"run_file": each.result.run_file, **(vars(each.tracking) if each.tracking else {})} for each in passes
            ]
        else:
            result = run_plan(plan, out, operator, fast=fast)
    if plan.rig.is_external:
        from hil.review.analysis import response_points

        extra["steps"] = [point.record() for point in response_points(read_run(result.run_file), plan)]
    if plan.test.hybrid and result.status == "completed":
        extra["hybrid"] = criteria_of(result.run_file)
    return {**vars(result), **extra}


def campaign(
    rig: RigFile,
    matrix: Annotated[Path, Argument(metavar="CAMPAIGN", help="The campaign file.")],
    out: Out = Path("campaign"),
    fast: Fast = False,
    yes: Yes = False,
    take_over: TakeOver = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check the tests, and give the table time.")] = False,
) -> Result:
    """Run a matrix of tests. Run it again to resume."""
    from hil.procedures import campaign as campaigns
    from hil.setup.rig import load_rig
    from reports.series import campaign_report

    loaded = load_rig(rig)
    wanted = campaigns.load_campaign(matrix)
    entries = campaigns.queue(loaded, wanted, out)
    to_do = sum(entry.run_file is None for entry in entries)
    seconds = campaigns.table_time_s(entries, wanted)
    result = {
        "tests": len(entries),
        "already_done": len(entries) - to_do,
        "table_time_s": seconds,
        "warnings": campaigns.rig_edits(loaded, entries),
    }
    if dry_run:
        return result
    say(what := f"{to_do} of {len(entries)} tests to do, in about {seconds / 60:.1f} minutes of table time")
    with operating(loaded, what, yes=yes, take_over=take_over) as (operator, bar):
        campaigns.run_campaign(
            entries,
            out,
            operator,
            fast=fast,
            starting=lambda k: bar.describe(f"{k + 1}: {entries[k].plan.test.name}"),
        )
    rows = campaigns.summary(entries)
    return {**result, "results": rows, **campaign_report(rows, out)}


def compare(
    rig: RigFile,
    test: TestFile,
    out: Out = Path("comparison"),
    fast: Fast = False,
    yes: Yes = False,
    take_over: TakeOver = False,
    figures: Figures = "",
) -> Result:
    """Run a hybrid test with the best fixed orifice and with each valve law."""
    from hil.procedures.comparison import compare_laws
    from hil.setup.definition import load_test
    from hil.setup.rig import load_rig
    from reports.series import comparison_page

    loaded = load_rig(rig)
    hybrid = load_test(test)
    with operating(loaded, "five hybrid tests", yes=yes, take_over=take_over) as (operator, bar):
        bar.describe("five hybrid tests")
        result = compare_laws(loaded, hybrid, out, operator, fast=fast)
    return {
        "cases": result.rows,
        "verdict": result.verdict,
        **saved(comparison_page(result), out / "comparison.html", figures),
    }


COMMANDS = (demo, init, gui, check, run, campaign, compare)
