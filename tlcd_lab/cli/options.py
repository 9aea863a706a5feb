"""Arguments and flags that several commands take."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from physics.errors import InputError
from tlcd_lab.cli.output import Bar, Invocation, Result, progress_bar, say

if TYPE_CHECKING:
    from hil.procedures.operator import Operator, Update
    from hil.setup.plan import Plan
    from hil.setup.rig import Rig
    from reports.page import Page

RigFile = Annotated[Path, Argument(metavar="RIG", help="The rig file.")]
TestFile = Annotated[Path, Argument(metavar="TEST", help="The test file.")]
RunFile = Annotated[Path, Argument(metavar="RUN", help="A run file.")]
DataFile = Annotated[Path, Argument(metavar="FILE")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write to. Nothing in it is overwritten.")]
ReportOut = Annotated[Path | None, Option("--out", metavar="DIR", help="Write a report to this folder.")]
Figures = Annotated[
    str, Option(metavar="pdf,svg,png,csv", help="With the report, also save its figures, or their data.")
]
Fast = Annotated[bool, Option("--fast", help="Run a simulated rig on virtual time.")]
Yes = Annotated[bool, Option("--yes", help="Confirm that real hardware may move.")]

TakeOver = Annotated[
    bool, Option("--take-over", help="The table really stands where it reads, off centre. Bring it home from there.")
]
ColumnFlag = Annotated[str | None, Option(help="The column, by name or number.")]
Channel = Annotated[str | None, Option(help="The record's channel, by name or number.")]
UnitFlag = Annotated[str | None, Option(help="The unit, where the file states none.")]
Dt = Annotated[float | None, Option("--dt", help="The time step in seconds, where the file states none.")]
TimeColumn = Annotated[str | None, Option(help="The time column, where that is not clear.")]
TimeUnit = Annotated[str | None, Option(help="Its unit, where that is not clear.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, where that is not clear.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]

AcrossLines = Annotated[bool, Option("--across-lines", help="The record is written several values to a line.")]
Retime = Annotated[
    float | None,
    Option("--time-scale", help="Overrule the file: multiply its times. 0.25 for a film slowed four times."),
]
PeakG = Annotated[float | None, Option(help="Scale the record to this peak, in g.")]
TimeScale = Annotated[float, Option(help="Stretch the record in time by this factor.")]

From = Annotated[float | None, Option("--from", help="Only from this time, in seconds.")]
To = Annotated[float | None, Option("--to", help="Only up to this time.")]


def listed(text: str) -> list[str]:
    return [word.strip().lower().lstrip(".") for word in text.split(",") if word.strip()]


def saved(page: "Page", wanted: Path, figures: str = "") -> Result:
    report = page.save(wanted)
    return {
        "report": report,
        **({"figures": page.save_figures(report.with_suffix(""), listed(figures))} if figures else {}),
    }


@contextmanager
def operating(
    subject: "Rig | Plan | None", what: str, *, yes: bool = False, take_over: bool = False
) -> Iterator[tuple["Operator", Bar]]:
    """An operator at this terminal, who has been asked before real hardware moves."""
    from hil.procedures.operator import Operator, notices
    from hil.setup.plan import Plan

    rig = subject.rig if isinstance(subject, Plan) else subject
    if rig:
        rig.require_stated_level()
        for notice in notices(rig, subject.own_code() if isinstance(subject, Plan) else rig.own_drivers()):
            say(f"note: {notice}")
    is_real = rig is not None and not rig.is_simulated
    at_terminal = sys.stdin is not None and sys.stdin.isatty()
    with progress_bar() as bar:
        if is_real and not yes and at_terminal:
            if not bar.confirm(
                f"REAL HARDWARE will move: {what}. Is the table clear, and the emergency stop in reach?"
            ):
                raise InputError("not confirmed, so nothing has moved")
            yes = True

        def watch(update: "Update") -> None:
            bar.advance(update.progress, update.time_left_s)
            for line in [*update.instructions, *(f"\aALARM: {alarm}" for alarm in update.alarms)]:
                say(line)

        operator = Operator(
            confirmed=yes,
            watch=watch,
            take_over=take_over,
            pass_on_signals=False,
        )
        if at_terminal or is_real:
            operator.ask = lambda instruction: bar.confirm(f"{instruction}. Ready?")
        Invocation.operators.append(operator)
        yield operator, bar
