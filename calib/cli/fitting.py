"""Commands that make a result folder, add to one, or compare several."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import calib
from calib.api.options import DRAWS, RUNS
from calib.cli import options
from calib.cli.options import cache_compilations, finish, key_and_value, resumable, works

app = typer.Typer()


def _fitting_command(verb: str) -> Callable[..., None]:
    def command(
        study: options.Study,
        out: options.Out,
        data_dir: options.DataDir = None,
        seed: options.Seed = None,
        chains: options.Chains = None,
        draws: options.Draws = None,
        warm_start: Annotated[Path | None, typer.Option(metavar="DIR", help="An earlier result to start from.")] = None,
        **how: Any,
    ) -> None:
        cache_compilations()
        with resumable(out):
            sampling = {"seed": seed, "chains": chains, "draws": draws, "warm_start": warm_start}
            _finish(getattr(calib, verb)(study, out, data_dir=data_dir, **sampling, **how))

    return works(command)


_RUN = "Fit a study, check the fit, run the study's scenarios, and write the report."
app.command("run", help=_RUN)(_fitting_command("run"))
app.command("fit", help="Fit a study, and write the report.")(_fitting_command("fit"))


@app.command()
@works
def check(
    folder: options.Folder,
    draws: Annotated[int, typer.Option(help="Posterior draws to simulate.")] = DRAWS,
    seed: options.Seed = None,
    **how: Any,
) -> None:
    """Check a fit against the data and its simulator, and say which results rest on assumptions."""
    cache_compilations()
    with resumable(folder):
        _finish(calib.check(folder, draws=draws, seed=seed, **how))


@app.command()
@works
def scenarios(
    folder: options.Folder,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Transfer the fit to this network model.")] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Repeat it, or give a,b or a pattern with *.  [default: the study's, or all]"
        ),
    ] = None,
    settings: options.Settings = None,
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
    seed: options.Seed = None,
    **how: Any,
) -> None:
    """Compare scenarios, such as reopening schools, over a fit's posterior, and write scenarios.csv."""
    cache_compilations()
    which: dict[str, Any] = {"model": model, "scenario": scenario, "region": region, "date": date}
    parameters = dict(map(key_and_value, settings or ()))
    _finish(calib.scenarios(folder, parameters=parameters, draws=draws, runs=runs, seed=seed, **which, **how))


@app.command()
def report(
    folder: options.Folder,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Not needed: the report is always redrawn.")] = False,
) -> None:
    """Write a result folder's report.html afresh."""
    result = calib.open_result(folder)
    calib.report(result)
    _finish(result)


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Result folders of the same data.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the tables and a page.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Set fits side by side, and say which predicts the data best."""
    comparison = calib.compare(folders, out, overwrite=overwrite)
    finish([comparison], comparison.loo["converged"].all())


def _finish(result: "calib.Result") -> None:
    from calib.reporting.pages.terminal import closing_lines

    finish(closing_lines(result), result.converged)
