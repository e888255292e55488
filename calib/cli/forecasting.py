"""Commands that make forecasts, and score them."""

from pathlib import Path
from typing import Annotated, Any

import typer

import calib
from calib.api.options import FORECAST_DAYS, FORECAST_DRAWS
from calib.cli.options import (
    FAILED_DIAGNOSTICS,
    DataDir,
    Folder,
    Overwrite,
    Quiet,
    Scheduler,
    Seed,
    Study,
    Workers,
    cache_compilations,
)
from calib.cli.resuming import resumable

app = typer.Typer()

Days = Annotated[int, typer.Option(help="How far ahead to forecast.")]


@app.command()
def forecast(
    folder: Folder,
    days: Days = FORECAST_DAYS,
    draws: Annotated[int, typer.Option(help="Futures to simulate.")] = FORECAST_DRAWS,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Forecast a fit's counts, and write forecast.csv."""
    cache_compilations()
    from calib.reporting.sections.forecast import forecast_lines

    how: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite, "progress": not quiet}
    result = calib.forecast(folder, days=days, draws=draws, seed=seed, **how)
    typer.echo("\n".join(forecast_lines(result)))
    if not result.converged:
        raise typer.Exit(FAILED_DIAGNOSTICS)


@app.command()
def backtest(
    study: Study,
    date: Annotated[list[str], typer.Option(help="A past date to forecast from. Repeat it, or give a,b.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    days: Days = FORECAST_DAYS,
    data_dir: DataDir = None,
    seed: Seed = None,
    chains: Annotated[int | None, typer.Option(help="Chains of each fit.  [default: the study's, or 4]")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws kept of each.  [default: the study's, or 1000]")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Refit a study at past dates, and score its forecasts against two baselines."""
    cache_compilations()
    from calib.reporting.pages.backtest import backtest_lines

    sampling: dict[str, Any] = {"seed": seed, "chains": chains, "draws": draws}
    how: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite, "progress": not quiet}
    with resumable(out):
        scores = calib.backtest(study, out, date=date, days=days, data_dir=data_dir, **sampling, **how)
    typer.echo("\n".join(backtest_lines(scores, out)))
    if not scores["converged"].all():
        raise typer.Exit(FAILED_DIAGNOSTICS)
