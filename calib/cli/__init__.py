"""The `calib` command. Exit status: 0 done; 1 stopped; 2 bad input; 3 finished, but the diagnostics failed."""

import multiprocessing.util
import os
import sys
from typing import Annotated

import typer

from calib.cli import comparing, fitting, forecasting, preparing, simulating
from calib.cli.options import BAD_INPUT, INTERRUPTED, STOPPED
from calib.errors import InputError, WorkStoppedError
from calib.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.add_typer(preparing.app)
app.add_typer(fitting.app)
app.add_typer(comparing.app)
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
            # os._exit skips the clean-up that frees the workers' semaphores. It is private, so it may go missing.
            if run_finalizers := getattr(multiprocessing.util, "_run_finalizers", None):
                run_finalizers(0)
            os._exit(INTERRUPTED)  # a compiler thread cannot be stopped, and would hold up a normal exit
        raise
