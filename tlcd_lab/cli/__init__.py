"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from tlcd_lab.cli import calibrating, predicting, reviewing, testing
from tlcd_lab.cli.output import Invocation, emit_error, register

_SETTINGS: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "add_completion": False,
    "pretty_exceptions_enable": False,
}


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("tlcd-lab"))
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(**_SETTINGS)
    calibrate = typer.Typer(**_SETTINGS)

    @app.callback()
    def about(
        version: bool = typer.Option(False, "--version", callback=_version, help="Show the version."),
    ) -> None:
        """Test, calibrate and design tuned liquid column dampers. Start with `tlcd-lab demo`."""

    register(app, *testing.COMMANDS, *reviewing.COMMANDS, *predicting.COMMANDS)
    register(calibrate, *calibrating.COMMANDS)
    app.add_typer(calibrate, name="calibrate", help="Find the natural frequency, the head loss, or a sensor's scale.")
    return app


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Between the tests of a series too, a signal ends the command with its result and status 3."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(f"stopped by {signal.Signals(number).name}")

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGQUIT", "SIGBREAK") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, interrupt) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def main() -> None:
    gc.set_threshold(50_000)  # Imports make many objects and no garbage.
    atexit.register(gc.freeze)  # Or Python searches them all for garbage as it leaves.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A Windows pipe may have no η.
            stream.reconfigure(errors="backslashreplace")
    Invocation.has_emitted = False
    try:
        with _signals_as_interrupts():
            build_app()(sys.argv[1:], prog_name="tlcd-lab")
    except SystemExit as leaving:
        if leaving.code and "--json" in sys.argv and not Invocation.has_emitted:
            emit_error("the command line is not valid; see standard error")
        raise
