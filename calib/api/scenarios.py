"""`calib scenarios`: other policies, over a fit's posterior."""

import datetime as dt
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from calib.analyses.scenarios.run import Request, run_scenarios
from calib.analyses.scenarios.transfer import Moment
from calib.analyses.simulation.request import scenario_names
from calib.api import pipeline
from calib.api.options import RUNS
from calib.errors import problem
from calib.execution import working
from calib.results.result import Result


def scenarios(
    result: Result | str | Path,
    *,
    model: str | None = None,
    scenario: str | Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    region: str | None = None,
    date: str | dt.date | None = None,
    draws: int | None = None,
    runs: int = RUNS,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Compare scenarios over `draws` posterior draws: by default 1,000, or 200 for a network model.

    In a fit with dates, they change behaviour from `date`, which by default is the fit's last day. A network model's go
    through its simulator, `runs` times at each draw.
    With `model`, the fit is transferred to that model, with the R or incidence of `region` on `date`. The table is
    the returned result's `scenarios`, and is in its folder and report if it has them.
    """

    if (draws is not None and draws < 20) or runs < 1 or (seed is not None and seed < 0):
        raise problem("scenarios", "it needs at least 20 draws, 1 run, and a seed of 0 or more", "Correct the option.")
    with pipeline.held(result) as opened, working(workers, scheduler, progress) as (executor, display):
        study = opened._inputs.study
        model, seed = model or study.model, study.sampler.seed if seed is None else seed
        if opened.folder and not overwrite and pipeline.has_scenarios(opened, model):
            raise problem(
                str(opened.folder), f"it has scenarios of {model} already", "Add --overwrite to replace them."
            )
        request = Request(model, scenario_names(scenario), parameters or {}, Moment(region, date), draws, runs, seed)
        return pipeline.with_part("scenarios", run_scenarios(opened, request, executor, display))
