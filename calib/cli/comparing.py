"""The command that sets fits side by side."""

from pathlib import Path
from typing import Annotated

import typer

import calib
from calib.cli.options import FAILED_DIAGNOSTICS, Overwrite

app = typer.Typer()


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Result folders of the same data.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the tables and a page.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Set fits side by side, and say which predicts the data best."""
    comparison = calib.compare(folders, out, overwrite=overwrite)
    typer.echo(comparison)
    if not comparison.loo["converged"].all():
        raise typer.Exit(FAILED_DIAGNOSTICS)
