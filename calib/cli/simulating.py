"""Commands that run or describe a model, with no fit."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import calib
from calib.api.options import PLANNED_HOUSEHOLDS
from calib.cli import options
from calib.cli.options import cache_compilations, key_and_value, works
from calib.errors import problem

_MOST_ROWS_SHOWN = 60

app = typer.Typer()


@app.command()
@works
def simulate(
    model: options.Model,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="[default: print the table]")] = None,
    scenario: options.Scenarios = None,
    runs: Annotated[int, typer.Option(help="Runs of each scenario.")] = 1,
    seed: int = 0,
    settings: options.Settings = None,
    twin: Annotated[bool, typer.Option("--twin", help="Give the deterministic twin's expected values.")] = False,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Also run with each main parameter halved, and raised by half.")
    ] = False,
    table: Annotated[str, typer.Option(help="What to give: runs, summary, curves or people.")] = "runs",
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html", help="A page that compares the scenarios.  [default: beside --out, if several]"
        ),
    ] = None,
    study: Annotated[
        Path | None, typer.Option(help="Take the parameters, and the ODE's population and dates, from this study.")
    ] = None,
    data_dir: options.DataDir = None,
    **how: Any,
) -> None:
    """Run a model's stochastic simulator: one row a run. `calib describe MODEL` lists its scenarios and parameters."""
    from calib.analyses.simulation.request import Request
    from calib.api.simulate import simulated
    from calib.models.registry import find_model
    from calib.results.destination import check_file
    from calib.results.folder import store

    parameters = dict(map(key_and_value, settings or ()))
    request = Request(model, scenario, parameters, study, data_dir, runs, seed, twin, sensitivity, table)
    if twin or not find_model(model, "simulate").is_network:
        cache_compilations()
    elif out and not report and request.compares:
        report = out.with_suffix(".html")
    if out and out == report:
        raise problem(str(out), "the table and the report would be one file", "End --out with .csv.")
    if out:
        check_file(out, how["overwrite"])
    rows, comparison = simulated(request, report, **how)
    if out is None:
        typer.echo(rows.to_string(index=False, na_rep="", max_rows=_MOST_ROWS_SHOWN if sys.stdout.isatty() else None))
    else:
        store({out.name: rows}, out.parent, digits=None)
    if comparison and (out or report):
        from calib.reporting.layout import as_text
        from calib.reporting.pages.simulation import headline_table

        typer.echo(f"\nMeans of {runs:,} simulated runs, ± Monte Carlo error:\n{as_text(headline_table(comparison))}")
        if report:
            typer.echo(f"Report: {report}")
    if out:
        typer.echo(f"Simulated results: {out}")


@app.command()
def plan(
    pathogen: options.Pathogen = "covid-19",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write plan.csv and plan.html here.")] = None,
    households: Annotated[str, typer.Option(metavar="N,N", help="How many might be recruited.")] = ",".join(
        map(str, PLANNED_HOUSEHOLDS)
    ),
    sizes: Annotated[str, typer.Option(metavar="N,N", help="Of households.  [default: as in England and Wales]")] = "",
    beta_h: Annotated[float | None, typer.Option(help="The true β^H.  [default: the pathogen's]")] = None,
    coverage: Annotated[float, typer.Option(help="The share of members who are vaccinated.")] = 0.5,
    against_infection: Annotated[float, typer.Option(help="The vaccine's true effectiveness.")] = 0.5,
    against_passing_on: Annotated[float, typer.Option(help="The same, for those who are infected.")] = 0.3,
    follow_up_days: Annotated[int, typer.Option(help="From the first case's onset.")] = 28,
    seed: int = 0,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Before a household study is run: how wide its intervals would be, with and without onsets."""
    from calib.reporting.layout import as_text
    from calib.reporting.pages.plan import plan_table
    from calib.study.parameters import split_numbers

    cache_compilations()
    counts: Any = split_numbers(households, "--households"), split_numbers(sizes, "--sizes") if sizes else ()
    table = calib.plan(
        pathogen or "covid-19",
        out,
        households=counts[0],
        sizes=counts[1],
        beta_h=beta_h,
        coverage=coverage,
        against_infection=against_infection,
        against_passing_on=against_passing_on,
        follow_up_days=follow_up_days,
        seed=seed,
        overwrite=overwrite,
        progress=not quiet,
    )
    typer.echo(f"\nThe 95% intervals to expect, from synthetic data:\n{as_text(plan_table(table))}")
    typer.echo(f"Report: {out / 'plan.html'}" if out else "Add --out DIR for the plot and the assumptions.")


@app.command()
def describe(model: options.Model, pathogen: options.Pathogen = None) -> None:
    """List a model's scenarios, parameters and outcomes."""
    for title, table in calib.describe(model, pathogen=pathogen).items():
        if len(table):
            typer.echo(f"\n{title.capitalize()}")
        for row in table.to_dict("records"):
            if "default" in row:
                typer.echo(f"  {row['name']} = {row['default']}")
                text, indent = f"{row['meaning']}. It takes {row['takes']}. Source: {row['source']}", " " * 6
            else:
                text, indent = f"{row['name']}: {row['meaning']}", "  "
            typer.echo(textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=" " * 6))
