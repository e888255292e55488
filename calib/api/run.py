"""`calib run`: a fit, and all that a study asks for after it."""

import inspect
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from calib.analyses.checks.posterior_predictive import check_result
from calib.analyses.scenarios.run import Request, run_scenarios
from calib.analyses.scenarios.transfer import Moment
from calib.api import pipeline
from calib.api.fit import fit, fit_and
from calib.api.options import DRAWS, RUNS
from calib.execution import Executor
from calib.progress import Progress
from calib.results.result import Result
from calib.study.load import StudySource


def run(study: StudySource, out: str | Path | None = None, **options: Any) -> Result:
    """`fit`, whose options it takes, and then, if the fit converged, `check` and the study's `scenarios`."""
    (given := inspect.signature(fit).bind(study, out, **options)).apply_defaults()
    return fit_and(_follow_up, SimpleNamespace(**given.arguments))


def _follow_up(result: Result, executor: Executor, progress: Progress) -> Result:
    if not result.converged:
        return result
    study, seed = result._inputs.study, result._inputs.study.sampler.seed
    if not result.check:
        result = pipeline.with_part("check", check_result(result, DRAWS, seed, executor, progress))
    for model in dict.fromkeys(each.model or study.model for each in study.scenarios):
        if not pipeline.has_scenarios(result, model):
            request = Request(model, [], {}, Moment(None, None), None, RUNS, seed, may_run_fewer=True)
            result = pipeline.with_part("scenarios", run_scenarios(result, request, executor, progress))
    return pipeline.with_alternatives(result, executor, progress)
