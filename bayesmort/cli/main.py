"""The entry point: the list of commands, and how errors and warnings reach the user."""

import atexit
import gc
import io
import os
import runpy
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from bayesmort._cores import RESTING_BLAS, collect_seldom
from bayesmort._version import __version__
from bayesmort.errors import BayesmortError, BayesmortWarning

#: Each is a function of that name in a module of that name.
COMMANDS = (
    *("run", "check", "backtest", "cointegration", "scenarios", "tables"),
    *("reserve", "scheme", "loan"),
)
BAD_INPUT = 2


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesmort {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    define: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE.py",
            exists=True,
            dir_okay=False,
            help="Run this Python file first, so that the command knows the models in it.",
        ),
    ] = None,
) -> None:
    """Forecast mortality, in total or by cause of death, and value what depends on it.

    Exit status: 0 done, 2 bad input or usage, 3 results written but not converged.
    """
    for path in define or ():
        runpy.run_path(str(path), run_name="own_models")


def application() -> typer.Typer:
    """Every command, with its options."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"bayesmort.cli.{name}"), name))
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if arguments is None:  # The process is the command's own.
        os.environ.update(RESTING_BLAS)
        collect_seldom()
        atexit.register(gc.freeze)  # Nothing needs collecting at the end.
        # Leaving by an exception ends the workers, and clears away partial results.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(encoding="utf-8")
    show_others, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *details: object) -> None:
        if not issubclass(category, BayesmortWarning):
            show_others(message, category, *details)  # type: ignore[arg-type]
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", BayesmortWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            # Commands find the arguments in the context's `obj`, to record how to repeat a run.
            application()(arguments, prog_name="bayesmort", obj=arguments)
        except BayesmortError as error:
            print(f"Error: {error}", file=sys.stderr)
            return BAD_INPUT
        except SystemExit as stop:
            return int(stop.code or 0)
    return 0
