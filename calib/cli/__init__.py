"""The `calib` command. Exit status: 0 done; 1 stopped; 2 bad input; 3 finished, but the diagnostics failed."""

import atexit
import gc
import os
import sys
import threading
from typing import Annotated

import typer

from calib.cli import fitting, forecasting, preparing, simulating
from calib.cli.options import BAD_INPUT, INTERRUPTED, STOPPED
from calib.errors import InputError, WorkStoppedError
from calib.version import __version__

_SECONDS_TO_EXIT = 2
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""Importing and tracing make millions that last, and at Python's 700 the search for garbage takes seconds."""

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.add_typer(preparing.app)
app.add_typer(fitting.app)
app.add_typer(forecasting.app)
app.add_typer(simulating.app)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"calib {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate household and school epidemic models. Try: calib run synthetic --out results/synthetic"""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # β and φ must not crash a console that cannot show them
            stream.reconfigure(errors="replace")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python would search them all once more as it ends
    try:
        app()
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except WorkStoppedError as error:
        typer.echo(f"Stopped: {error}", err=True)
        sys.exit(STOPPED)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            typer.echo("Interrupted.", err=True)
            # A compiler thread cannot be stopped, and may hold up a normal exit for minutes.
            last_resort = threading.Timer(_SECONDS_TO_EXIT, os._exit, [INTERRUPTED])
            last_resort.daemon = True
            last_resort.start()
        raise
