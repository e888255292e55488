"""Commands that come before a fit."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import calib
from calib.api.options import REPLICATES
from calib.cli import options
from calib.cli.options import cache_compilations, finish, resumable, works
from calib.errors import InputError

app = typer.Typer()


@app.command()
def init(
    model: options.Model,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write study.toml.")],
    files: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE", help="Your own table, in place of the example. It can be repeated."),
    ] = None,
    country: Annotated[str | None, typer.Option(metavar="NAME", help="Whose population and contacts to use.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Of your files, such as cp1251.")] = None,
    overwrite: options.Overwrite = False,
    pathogen: options.Pathogen = None,
) -> None:
    """Write a commented study file, with example data or for your own."""
    given: dict[str, Any] = {"country": country, "encoding": encoding, "overwrite": overwrite, "pathogen": pathogen}
    has_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    study = calib.init(model, folder, files=files or (), choose=_ask if has_terminal else None, **given)
    if files:
        typer.echo(f"Wrote {study}. Check what it proposes:\n")
        lines = study.read_text(encoding="utf-8").splitlines()
        typer.echo(
            "\n".join(
                f"    {line}".rstrip()
                for line in lines[next(at for at, line in enumerate(lines) if line.startswith(("format", "# CHECK"))) :]
            )
        )
        typer.echo(_left_to_settle(study))
    else:
        typer.echo(f"Wrote {study}, with example data.")
    typer.echo(f"Next: calib validate {study} --out {folder / 'checked'}")


def _ask(question: str, answers: Mapping[str, str]) -> str:
    typer.echo(question)
    for number, (answer, evidence) in enumerate(answers.items(), 1):
        typer.echo(f"  {number}. {answer}: {evidence}")
    while not 1 <= (number := typer.prompt("Its number", default=1, type=int)) <= len(answers):
        typer.echo(f"Choose from 1 to {len(answers)}.")
    return list(answers)[number - 1]


def _left_to_settle(study: Path) -> str:
    from calib.observations.reading import load_study, read_inputs

    try:
        read_inputs(load_study(study))
    except InputError as error:
        return f"\nStill to settle in it:\n{error}\n"
    return "\nYour files can be read this way."


@app.command()
def validate(
    study: options.Study,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write tidy tables and plots.")] = None,
    data_dir: options.DataDir = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Say how a study's files are understood, and check its priors against them, with no fit."""
    cache_compilations()
    typer.echo(calib.validate(study, out, data_dir=data_dir, overwrite=overwrite, progress=not quiet))


@app.command()
@works
def selftest(
    study: options.Study,
    out: options.Out,
    replicates: Annotated[int, typer.Option(help="Synthetic data sets to fit.")] = REPLICATES,
    simulator: Annotated[
        bool, typer.Option("--simulator", help="Make the data with the stochastic simulator, and not the twin.")
    ] = False,
    data_dir: options.DataDir = None,
    seed: options.Seed = None,
    **how: Any,
) -> None:
    """Fit synthetic data of the study's own design, and see whether the intervals hold the truth."""
    cache_compilations()
    what: dict[str, Any] = {"replicates": replicates, "simulator": simulator, "data_dir": data_dir, "seed": seed}
    with resumable(out):
        found = calib.selftest(study, out, **what, **how)
    finish([found], found.passed)


@app.command()
def fetch(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="ukhsa: the UKHSA data dashboard.")],
    metric: Annotated[str, typer.Option(metavar="NAME", help="Such as COVID-19_cases_casesByDay.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The file to write.")],
    geography: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="It can be repeated.  [default: England]")
    ] = None,
    geography_type: Annotated[str, typer.Option(metavar="NAME", help="Such as 'NHS Region'.")] = "Nation",
    topic: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Or THEME/SUB_THEME/NAME, if not respiratory.  [default: the metric's]"),
    ] = None,
    url: Annotated[str | None, typer.Option(metavar="ADDRESS", help="In place of the service's own.")] = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Download a series from an agency."""
    from calib.tables.ukhsa import INCOMPLETE, WEEK

    where: dict[str, Any] = {"geography": geography or "England", "geography_type": geography_type, "url": url}
    rows = calib.fetch(source, metric, out, topic=topic, **where, overwrite=overwrite, progress=not quiet)
    typer.echo(f"Wrote {out}: {len(rows):,} rows, from {rows['date'].min():%Y-%m-%d} to {rows['date'].max():%Y-%m-%d}.")
    if WEEK in rows:
        typer.echo(
            f"Each row is the week that begins on its date, a Monday. `{WEEK}` tells calib so: keep that column."
        )
    if incomplete := rows[INCOMPLETE].sum():
        typer.echo(
            f"UKHSA expects to revise {incomplete:,} of them. Leave those out with where = {{ {INCOMPLETE} = false }}."
        )
    typer.echo(f"Next: calib init household_ode DIR --from {out} --country GBR")
