"""`calib plan`: what a household study could tell, before it is run."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from calib.analyses.planning import Truth, expected_intervals
from calib.api.options import PLANNED_HOUSEHOLDS
from calib.errors import problem
from calib.execution import working
from calib.observations.planned_households import Design
from calib.reporting.pages.plan import render_plan
from calib.results.destination import check_file, check_writable
from calib.results.folder import store

_FILES = ("plan.csv", "plan.html")
_MOST_HOUSEHOLDS, _LARGEST = 100_000, 8


def plan(
    pathogen: str | Path = "covid-19",
    out: str | Path | None = None,
    *,
    households: Sequence[int] = PLANNED_HOUSEHOLDS,
    sizes: Sequence[int] = (),
    beta_h: float | None = None,
    coverage: float = 0.5,
    against_infection: float = 0.5,
    against_passing_on: float = 0.3,
    follow_up_days: int = 28,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """The 95% intervals to expect from so many `households`, each found through a case, with and without onsets.

    A share `coverage` of members have a vaccine, whose effectiveness is `against_infection` and `against_passing_on`.
    Households have one of the `sizes`, or else those of England and Wales. With `out`, it writes the table and a page.
    """

    for name, values, low, high in (
        ("households", households, 10, _MOST_HOUSEHOLDS),
        ("sizes", sizes, 2, _LARGEST),
        ("follow-up-days", [follow_up_days], 1, 180),
        ("seed", [seed], 0, 2**32 - 1),
    ):
        for value in (value for value in values if not low <= value <= high or value != int(value)):
            raise problem(f"--{name} {value:g}", f"it must be a whole number from {low} to {high:,}", "Correct it.")
    for name, share, least, most in (
        ("coverage", coverage, 0.01, 0.99),
        ("against-infection", against_infection, 0, 0.99),
        ("against-passing-on", against_passing_on, 0, 0.99),
        ("beta-h", 1 if beta_h is None else beta_h, 0.001, 5),
    ):
        if not least <= share <= most:
            raise problem(f"--{name} {share:g}", f"it must be from {least} to {most}", "Give it as a decimal.")
    if out is not None:
        check_writable(Path(out))
        for name in _FILES:
            check_file(Path(out) / name, overwrite)
    design = Design(str(pathogen), [*map(int, sizes)], coverage, int(follow_up_days))
    truth, counts = Truth(beta_h, against_infection, against_passing_on), sorted({*map(int, households)})
    with working(1, None, progress) as (_, display):
        table = expected_intervals(design, truth, counts or PLANNED_HOUSEHOLDS, int(seed), display)
    if out is not None:
        store(dict(zip(_FILES, (table, render_plan(design, table)), strict=True)), Path(out), digits=4)
    return table
