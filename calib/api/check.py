"""`calib check`: a fit against its data and its simulator."""

from pathlib import Path

from calib.analyses.checks.alternatives import alternatives_of
from calib.analyses.checks.posterior_predictive import check_result
from calib.analyses.checks.refits import are_due
from calib.api import pipeline
from calib.api.options import DRAWS
from calib.errors import problem
from calib.execution import working
from calib.results.result import Result


def check(
    result: Result | str | Path,
    *,
    draws: int = DRAWS,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Test a fit against the data and its simulator, ask what its results rest on, and refit at its `[alternatives]`.

    The findings are in the returned result's `check` and `alternatives`, and in its folder and report if it has them.
    Refits that were interrupted go on, and those that are done are not repeated.
    """

    if draws < 20 or (seed is not None and seed < 0):
        raise problem("check", "it needs at least 20 draws, and a seed of 0 or more", "Correct the option.")
    with pipeline.held(result) as opened, working(workers, scheduler, progress) as (executor, display):
        alternatives_of(opened._inputs)
        if overwrite or not (opened.folder and (opened.folder / "check.json").exists()):
            seed = opened._inputs.study.sampler.seed if seed is None else seed
            checked = pipeline.with_part("check", check_result(opened, draws, seed, executor, display))
            return pipeline.with_alternatives(checked, executor, display)
        if not are_due(opened):
            raise problem(str(opened.folder), "it has been checked already", "Add --overwrite to check it again.")
        return pipeline.with_alternatives(opened, executor, display)
