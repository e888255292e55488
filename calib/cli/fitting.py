"""Commands that make a result folder, or add to one."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import calib
from calib.api.options import DRAWS, RUNS
from calib.cli.options import (
    FAILED_DIAGNOSTICS,
    DataDir,
    Folder,
    Overwrite,
    Quiet,
    Scheduler,
    Seed,
    Settings,
    Study,
    Workers,
    cache_compilations,
    key_and_value,
)
from calib.cli.resuming import resumable

if TYPE_CHECKING:
    from calib.results.result import Result

app = typer.Typer()


def _fitting_command(verb: str) -> Callable[..., None]:
    def command(
        study: Study,
        out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder to write.")],
        data_dir: DataDir = None,
        seed: Seed = None,
        chains: Annotated[int | None, typer.Option(help="Chains to run.  [default: the study's, or 4]")] = None,
        draws: Annotated[int | None, typer.Option(help="Draws kept of each.  [default: the study's, or 1000]")] = None,
        warm_start: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier result to start from.")] = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        overwrite: Overwrite = False,
        quiet: Quiet = False,
    ) -> None:
        cache_compilations()
        sampling: dict[str, Any] = {"seed": seed, "chains": chains, "draws": draws, "warm_start": warm_start}
        options = sampling | {"data_dir": data_dir, "workers": workers, "scheduler": scheduler, "overwrite": overwrite}
        with resumable(out):
            _finish(getattr(calib, verb)(study, out, progress=not quiet, **options))

    return command


app.command("run", help="Fit a study, check the fit, run the study's scenarios, and write the report.")(
    _fitting_command("run")
)
app.command("fit", help="Fit a study, and write the report.")(_fitting_command("fit"))


@app.command()
def check(
    folder: Folder,
    draws: Annotated[int, typer.Option(help="Posterior draws to simulate.")] = DRAWS,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Check a fit against the data and its simulator, and say which results rest on assumptions."""
    cache_compilations()
    how: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite, "progress": not quiet}
    with resumable(folder):
        _finish(calib.check(folder, draws=draws, seed=seed, **how))


@app.command()
def scenarios(
    folder: Folder,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Transfer the fit to this network model.")] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Repeat it, or give a,b or a pattern with *.  [default: the study's, or all]"
        ),
    ] = None,
    settings: Settings = None,
    region: Annotated[str | None, typer.Option(help="Whose R and incidence to transfer.  [default: the mean]")] = None,
    date: Annotated[
        str | None,
        typer.Option(
            help="The scenarios' first day, or with --model the day to transfer.  "
            "[default: the fit's last; with --model, the last that the data support]"
        ),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="Posterior draws.  [default: 1000, or 200 for a network model]")
    ] = None,
    runs: Annotated[int, typer.Option(help="Runs of a network model's scenario at each draw.")] = RUNS,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Compare scenarios, such as reopening schools, over a fit's posterior, and write scenarios.csv."""
    cache_compilations()
    which: dict[str, Any] = {"model": model, "scenario": scenario, "region": region, "date": date}
    how: dict[str, Any] = {"draws": draws, "runs": runs, "seed": seed, "workers": workers, "overwrite": overwrite}
    parameters = dict(map(key_and_value, settings or ()))
    _finish(calib.scenarios(folder, parameters=parameters, scheduler=scheduler, progress=not quiet, **which, **how))


@app.command()
def report(
    folder: Folder,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Not needed: the report is always redrawn.")] = False,
) -> None:
    """Write a result folder's report.html afresh."""
    result = calib.open_result(folder)
    calib.report(result)
    _finish(result)


def _finish(result: Result) -> None:
    from calib.reporting.pages.terminal import closing_lines

    typer.echo("\n".join(closing_lines(result)))
    if not result.converged:
        raise typer.Exit(FAILED_DIAGNOSTICS)
