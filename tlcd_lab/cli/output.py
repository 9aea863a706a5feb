"""What every command shares: `--json`, plain messages, exit statuses and the progress bar."""

import dataclasses
import functools
import glob
import inspect
import json
import logging
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args

import typer

from formats.labels import label, shown
from formats.log import log_file, start_log
from physics.errors import InputError, Setting, worded

if TYPE_CHECKING:
    from hil.procedures.operator import Operator

Result = dict[str, Any]
BAD_INPUT = 2
ABORTED = 3
FAILED = 1
_JSON = inspect.Parameter(
    "as_json",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[bool, typer.Option("--json", help="Print one JSON object.")],
)


_FLAGS = {Setting.DT_S: "--dt", Setting.FROM_S: "--from", Setting.TO_S: "--to", Setting.CONFIRMED: "--yes"}
_log = logging.getLogger("tlcd_lab.command")


def with_flags(message: object) -> str:
    return worded(message, lambda setting: _FLAGS.get(setting, "--" + setting.value.replace("_", "-")))


class Invocation:
    """What has happened within this one command."""

    has_emitted = False
    """Whether a JSON object has gone out, so that a usage error does not add a second."""
    operators: ClassVar[list["Operator"]] = []


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value.absolute()) if isinstance(value, Path) else value


def _emit(result: Result) -> None:
    Invocation.has_emitted = True
    print(json.dumps(_plain(result), indent=1))


def emit_error(message: str) -> None:
    _emit({"error": message})


def say(text: str) -> None:
    text = with_flags(text)
    _log.info("%s", text)
    with suppress(OSError):  # The terminal may have gone, which must not hide the result.
        print(text, file=sys.stderr)


def _lines(result: Result, indent: str = "") -> Iterator[str]:
    width = max((len(label(key)) for key in result), default=0)
    for key, value in result.items():
        if key == "warnings" or value is None or (isinstance(value, str | list | dict) and not value):
            continue
        first = value[0] if isinstance(value, list) else None
        if isinstance(value, dict):
            yield f"{indent}{label(key)}"
            yield from _lines(value, indent + "  ")
        elif isinstance(first, dict) or dataclasses.is_dataclass(first):
            yield f"{indent}{label(key)}"
            yield from (
                f"{indent}  {row}" for row in _table([item if isinstance(item, dict) else vars(item) for item in value])
            )
        elif isinstance(first, str | Path) or "\n" in shown(value):
            yield f"{indent}{label(key)}"
            yield from (f"{indent}  {shown(item)}" for item in (value if first else value.split("\n")))
        else:
            yield f"{indent}{label(key):{width}}  {shown(value)}"


def _table(records: list[Result]) -> list[str]:
    keys = list(dict.fromkeys(key for record in records for key in record))
    cells = [[label(key) for key in keys], *([shown(record.get(key)) for key in keys] for record in records)]
    if len(keys) > 7 and len(records) <= 6:
        cells = [list(column) for column in zip(*cells, strict=True)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def _matches(path: Path) -> list[Path]:
    """Windows' shells leave * and ? to the program."""
    if not set("*?") & set(str(path)) or os.path.exists(path):
        return [path]
    found = sorted(glob.glob(str(path).replace("[", "[[]")))
    if not found:
        raise InputError(f"{path}: no such file")
    return [Path(name) for name in found]


def _expanded(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple) and value and isinstance(value[0], Path):
        return [match for path in value for match in _matches(path)]
    if not isinstance(value, Path) or name == "out":
        return value
    found = _matches(value)
    if len(found) > 1:
        raise InputError(f"{value}: matches {len(found)} files, and one is needed: {', '.join(map(str, found[:5]))}")
    return found[0]


def _outcome(command: Callable[..., Result], arguments: dict[str, Any]) -> tuple[Result, int]:
    from importlib.metadata import version

    Invocation.operators.clear()
    start_log()
    _log.info("tlcd-lab %s, Python %s on %s: %s", version("tlcd-lab"), sys.version, sys.platform, sys.argv[1:])
    try:
        with redirect_stdout(sys.stderr):  # A lab's own class may print.
            result = command(**{name: _expanded(name, value) for name, value in arguments.items()})
    except InputError as error:
        if any(operator.has_moved for operator in Invocation.operators):  # Status 2 promises that nothing moved.
            return {"error": f"{with_flags(error)}. The rig had moved before this, and its runs are saved"}, FAILED
        return {"error": with_flags(error)}, BAD_INPUT
    except (KeyboardInterrupt, typer.Abort) as error:
        return {"status": "aborted", "reason": str(error) or "stopped by Ctrl-C"}, ABORTED
    except Exception as error:
        from hil.procedures.running import Aborted

        if isinstance(error, Aborted):
            keys = ("status", "reason", "advice", "run_file", "warnings")
            return {key: getattr(error.result, key) for key in keys}, ABORTED
        _log.exception("unexpected failure")
        if os.environ.get("TLCD_LAB_DEBUG"):
            raise
        return {"error": f"{type(error).__name__}: {error}. The log, {log_file()}, says where this came from"}, FAILED
    return result, ABORTED if result.get("status") == "aborted" else FAILED if "error" in result else 0


def _number(text: str) -> float:
    """As the window reads one: with either decimal mark."""
    if "," not in str(text):
        return float(text)
    from formats.cells import typed_number

    if (number := typed_number(text)) is None:
        raise typer.BadParameter(f"{text!r} is not a number, or could be two. Write it as 1.25 or 1250")
    return number


def register(app: typer.Typer, *commands: Callable[..., Result]) -> None:
    """Each command returns its result. Printing it, and the exit status, happen here."""
    for command in commands:

        @functools.wraps(command)
        def run(as_json: bool, command: Callable[..., Result] = command, **arguments: Any) -> None:
            result, status = _outcome(command, arguments)
            if "warnings" in result:
                result["warnings"] = [with_flags(warning) for warning in result["warnings"]]
            for warning in result.get("warnings", ()):
                say(f"warning: {warning}")
            if status:
                say(f"error: {result['error']}" if "error" in result else f"aborted: {result['reason']}")
            if result.get("advice"):
                result["advice"] = with_flags(result["advice"])
                say(result["advice"])
            if as_json:
                _emit(result)
            else:
                for line in _lines({key: value for key, value in result.items() if key not in ("error", "advice")}):
                    print(line)
            raise typer.Exit(status)

        signature = inspect.signature(command)
        for parameter in signature.parameters.values():
            kind, option = get_args(parameter.annotation)
            if float in (kind, *get_args(kind)):
                option.parser = _number
                option.metavar = "NUMBER"
        run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), _JSON])  # type: ignore[attr-defined]
        run.__annotations__ = {**command.__annotations__, _JSON.name: _JSON.annotation}
        app.command()(run)


class Bar:
    """A progress bar on standard error."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[left]}"),
        )
        console = Console(stderr=True)
        self.progress = Progress(
            *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
        )
        self._task = self.progress.add_task("starting", total=1.0, left="")

    def describe(self, text: str) -> None:
        self.progress.update(self._task, description=text)
        if self.progress.disable:
            say(text)

    def advance(self, fraction: float, left_s: float | None = None) -> None:
        self.progress.update(
            self._task, completed=fraction, left="" if left_s is None else f"{left_s:.0f} s of table time left"
        )

    def confirm(self, question: str) -> bool:
        self.progress.stop()
        answer = typer.confirm(question, err=True)
        self.progress.start()
        return answer


@contextmanager
def progress_bar() -> Iterator[Bar]:
    bar = Bar()
    with bar.progress:
        yield bar
