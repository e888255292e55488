"""`calib simulate`: a model's simulator, with no fit."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from calib.analyses.simulation.run import Request, simulation
from calib.execution import working
from calib.results.destination import check_file, write_text
from calib.study.load import StudySource


def simulate(
    model: str,
    *,
    scenario: str | Sequence[str] | None = None,
    runs: int = 1,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    twin: bool = False,
    sensitivity: bool = False,
    table: str = "runs",
    report: str | Path | None = None,
    study: StudySource | None = None,
    data_dir: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a model's stochastic simulator: one row a run, or with `twin` one row of expected values.

    `scenario` may be several, "all", or a pattern with `*`. A parameter with a prior takes its median. `study`
    lends its parameters, and to the ODE its population and dates. The rest is for the network models: `table` may
    also be "summary", "curves" or "people", `sensitivity` adds runs with each main parameter changed by half, and
    `report` is a page to write that compares the scenarios.
    """

    if report is not None:
        check_file(Path(report), overwrite)
    request = Request(model, scenario, parameters or {}, study, data_dir, runs, seed, twin, sensitivity, table)
    with working(workers, scheduler, progress) as workforce:
        rows, comparison = simulation(request, report is not None, *workforce)
    if report is not None and comparison is not None:
        from calib.reporting.pages.simulation import render_simulation  # Matplotlib is slow to load

        write_text(Path(report), render_simulation(comparison))
    return rows
