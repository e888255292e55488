"""`calib simulate`: a model's simulator, with no fit."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from calib.analyses.simulation.network_runs import Comparison
from calib.analyses.simulation.request import Request
from calib.analyses.simulation.run import simulation
from calib.execution import working
from calib.results.destination import check_file
from calib.results.folder import store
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

    request = Request(model, scenario, parameters or {}, study, data_dir, runs, seed, twin, sensitivity, table)
    return simulated(request, None if report is None else Path(report), workers, scheduler, overwrite, progress)[0]


def simulated(
    request: Request, report: Path | None, workers: int | None, scheduler: str | None, overwrite: bool, progress: bool
) -> tuple[pd.DataFrame, Comparison | None]:
    if report:
        check_file(report, overwrite)
    with working(workers, scheduler, progress) as workforce:
        rows, comparison = simulation(request, report is not None, *workforce)
    if report and comparison:
        from calib.reporting.pages.simulation import render_simulation  # Matplotlib is slow to load

        store({report.name: render_simulation(comparison)}, report.parent)
    return rows, comparison
