"""The stages that make a result and add to it, for a caller that holds the folder and an executor."""

import shutil
import time
from dataclasses import replace
from pathlib import Path

from calib.analyses.alternatives import alternatives_of
from calib.analyses.check import check_result
from calib.analyses.forecast import forecast_result
from calib.analyses.refits import are_due, with_refits
from calib.analyses.scenarios import Request, check_scenarios, run_scenarios
from calib.analyses.trust import ageless_warnings, twin_warnings
from calib.errors import problem
from calib.execution import Executor
from calib.inference import warm
from calib.inference.checkpoint import Checkpoint
from calib.inference.fitting import fit_joint
from calib.likelihoods.joint import Joint
from calib.models import is_network
from calib.progress import Progress
from calib.report.page import render
from calib.results.assemble import assemble
from calib.results.destination import REFITS_FOLDER, staged, write_text
from calib.results.folder import (
    read_result,
    write_alternatives,
    write_check,
    write_forecast,
    write_result,
    write_scenarios,
)
from calib.results.result import Result
from calib.tables.inputs import Inputs


def fitted(
    inputs: Inputs,
    out: Path | None,
    checkpoint: Checkpoint,
    began: float,
    executor: Executor,
    progress: Progress,
    warm_start: Result | str | Path | None = None,
) -> Result:
    if out and checkpoint.stage == "saved":
        progress.say("Resuming: the fit itself had finished.")
        return reported(read_result(out))
    check_scenarios(inputs.study)
    earlier = None if warm_start is None or checkpoint.arrays else _earlier(warm_start)
    with progress.task("Building the model"):
        joint = Joint(inputs)
    alternatives_of(joint.inputs)  # so that a slip in one does not wait for the fit to end
    for notice in joint.inputs.notices:
        progress.say(f"Note: {notice}")
    draws = fit_joint(joint, executor, checkpoint, progress, earlier)
    with progress.task("Summarising"):
        result = assemble(joint, draws)
    result._run["twin_warnings"] = ageless_warnings(joint, result)
    if is_network(inputs.study.model, inputs.origin):
        with progress.task("Comparing the twin with its simulator (whose first use compiles it, for up to a minute)"):
            result._run["twin_warnings"] += twin_warnings(joint, result)
    result._run["seconds"]["fit"] = round(time.perf_counter() - began, 2)
    if out is None:
        return result
    with progress.task("Writing the result and its report"):
        checkpoint.write("writing")
        result = saved(result, out)
        checkpoint.write("saved", {})
        return reported(result)


def _earlier(given: Result | str | Path) -> warm.Earlier:
    result = given if isinstance(given, Result) else read_result(Path(given))
    origin = str(result.folder or "warm_start")
    if warm.GROUP not in result.inference_data:
        raise problem(origin, f"its posterior.nc has no group {warm.GROUP}", "Leave out --warm-start.")
    positions = result.inference_data[warm.GROUP]["position"]
    labels = positions["coordinate"].to_numpy().tolist()
    return warm.Earlier(origin, labels, positions.to_numpy().reshape(-1, len(labels)))


def saved(result: Result, folder: Path) -> Result:
    with staged(folder, replace_result=True) as scratch:
        write_result(result, scratch)
    return replace(result, folder=folder)


def reported(result: Result) -> Result:
    """It comes last, so that the draws are safe on disk whatever happens in drawing."""
    if result.folder:
        write_text(result.folder / "report.html", render(result))
    return result


def checked(result: Result, draws: int, seed: int, executor: Executor, progress: Progress) -> Result:
    result = check_result(result, draws, seed, executor, progress)
    if result.folder:
        with staged(result.folder, replace_result=False) as scratch:
            write_check(result, scratch)
    return reported(result)


def with_alternatives(result: Result, executor: Executor, progress: Progress) -> Result:
    if not are_due(result):
        return result
    result = with_refits(result, _earlier(result), executor, progress)
    if result.folder:
        with staged(result.folder, replace_result=False) as scratch:
            write_alternatives(result, scratch)
        shutil.rmtree(result.folder / REFITS_FOLDER, ignore_errors=True)
    return reported(result)


def with_scenarios(result: Result, request: Request, executor: Executor, progress: Progress) -> Result:
    result = run_scenarios(result, request, executor, progress)
    if result.folder:
        with staged(result.folder, replace_result=False) as scratch:
            write_scenarios(result, scratch)
    return reported(result)


def with_forecast(result: Result, days: int, draws: int, seed: int, executor: Executor, progress: Progress) -> Result:
    result = forecast_result(result, days, draws, seed, executor, progress)
    if result.folder:
        with staged(result.folder, replace_result=False) as scratch:
            write_forecast(result, scratch)
    return reported(result)


def has_scenarios(result: Result, model: str) -> bool:
    return model in (result._scenario_record or {"models": ()})["models"]
