"""What several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from calib.errors import problem
from calib.models import MODELS

STOPPED, BAD_INPUT, FAILED_DIAGNOSTICS, INTERRUPTED = 1, 2, 3, 130

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or a bundled workflow's name.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
DataDir = Annotated[Path | None, typer.Option(metavar="DIR", help="Where else to look for data files.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Seed = Annotated[int | None, typer.Option(help="Random seed.  [default: the study's, or 0]")]
Workers = Annotated[int | None, typer.Option(help="Cores to use.  [default: all]")]
Scheduler = Annotated[str | None, typer.Option(metavar="URL", help="Work on the Dask cluster with this scheduler.")]
Model = Annotated[str, typer.Argument(metavar="MODEL", help=f"One of: {', '.join(MODELS)}; or an installed package's.")]
Scenarios = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Repeat it, or give a,b or 'all' or a pattern with *.  [default: the first]"),
]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def key_and_value(setting: str) -> tuple[str, float | str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise problem(f"--set {setting}", "there is no value", "Write --set KEY=VALUE.")
    try:
        return key.strip(), float(value)
    except ValueError:
        return key.strip(), value


def cache_compilations() -> None:
    from calib.runtime import use_compilation_cache

    use_compilation_cache()
