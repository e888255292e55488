"""`calib compare`: fits of the same data, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calib.analyses.comparison.compare_fits import estimates_of, rank
from calib.api import pipeline
from calib.errors import problem
from calib.reporting.pages.comparison import comparison_lines, render_comparison
from calib.results.destination import check_not_replacing, check_writable
from calib.results.folder import store
from calib.results.result import Result
from calib.version import __version__

COMPARISON_FORMAT = 1
_ESTIMATES, _LOO, _PAGE, _RECORD = _FILES = ("estimates.csv", "loo.csv", "comparison.html", "comparison.json")


@dataclass(frozen=True, repr=False, eq=False)
class FitComparison:
    """What `calib.compare` returns. Printing it gives the account that the command shows."""

    estimates: pd.DataFrame
    """The table in estimates.csv."""
    loo: pd.DataFrame
    """The table in loo.csv."""
    preferred: str | None
    """The fit that clearly and reliably predicts better than every other, if there is one."""
    _account: str

    def __repr__(self) -> str:
        return self._account


def compare(
    results: Sequence[Result | str | Path], out: str | Path | None = None, *, overwrite: bool = False
) -> FitComparison:
    """Set two or more fits of the same data side by side, and score each by leave-one-out.

    Each is named after its folder, or else "fit 1", "fit 2" and so on. Fits of different data raise `InputError`.
    With `out`, it writes the tables and comparison.html there.
    """
    if not isinstance(results, Sequence) or isinstance(results, str) or len(results) < 2:
        raise problem("compare", "it needs two or more fits", "Give the result folder of each.")

    if out is not None:
        _check_destination(Path(out), overwrite)
    fits = _named([pipeline.as_result(each) for each in results])
    ranking, estimates = rank(fits), estimates_of(fits)
    lines = comparison_lines(fits, ranking, estimates)
    if out is not None:
        record = {"format": COMPARISON_FORMAT, "versions": {"calib": __version__}, "fits": list(fits)}
        record |= {key: getattr(ranking, key) for key in ("reference", "preferred", "verdict", "cautions")}
        page = render_comparison(fits, ranking, estimates)
        store({_ESTIMATES: estimates, _LOO: ranking.loo, _PAGE: page, _RECORD: record}, Path(out))
        lines.append(f"Report: {Path(out) / _PAGE}")
    return FitComparison(estimates, ranking.loo, ranking.preferred, "\n".join(lines))


def _check_destination(folder: Path, overwrite: bool) -> None:

    check_writable(folder)
    if not overwrite and folder.exists() and any(folder.iterdir()):
        raise problem(str(folder), "the folder is not empty", "Choose another --out, or add --overwrite.")
    if not (folder / _RECORD).exists():
        check_not_replacing(folder, _FILES, "a comparison")


def _named(results: list[Result]) -> dict[str, Result]:
    """By as many of the last parts of their folders' paths as tell them apart."""
    paths = [each.folder.resolve() if each.folder else Path(f"fit {at}") for at, each in enumerate(results, 1)]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise problem(str(twice[0]), "this fit is given twice", "Give each result folder once.")
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    return {Path(*path.parts[-depth:]).as_posix(): result for path, result in zip(paths, results, strict=True)}
