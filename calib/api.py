"""The verbs of the Python API. Heavy imports wait until one is called, so that `import calib` is instant."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib.errors import problem

if TYPE_CHECKING:
    import datetime as dt

    import pandas as pd

    from calib.execution import Executor
    from calib.progress import Progress
    from calib.results.result import Result

DRAWS, RUNS = 200, 200
"""Posterior draws that are simulated by default, and runs of a scenario at each."""


def fit(
    study: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    data_dir: str | Path | None = None,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warm_start: Result | str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Fit a study, and with `out` write its result folder and report.

    `study` is a study file, or its content as a mapping, in which any `file` may be a DataFrame. Bad input
    raises `InputError`. Failed diagnostics do not raise: look at the result's `converged`. A fit
    into `out` that was interrupted goes on from its checkpoint. `scheduler` is the address of a Dask cluster.
    `warm_start` is an earlier result of the same study, from which the search and the warm-up begin.
    """
    options: dict[str, Any] = {"seed": seed, "chains": chains, "draws": draws, "warm_start": warm_start}
    options |= {"workers": workers, "scheduler": scheduler, "overwrite": overwrite, "progress": progress}
    return _fit(study, out, False, data_dir=data_dir, **options)


def run(study: str | Path | Mapping[str, Any], out: str | Path | None = None, **options: Any) -> Result:
    """`fit`, whose options it takes, and then, if the fit converged, `check` and the study's `scenarios`."""
    return _fit(study, out, True, **options)


def _fit(
    study: str | Path | Mapping[str, Any],
    out: str | Path | None,
    follow_up: bool,
    *,
    data_dir: str | Path | None = None,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warm_start: Result | str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    began = time.perf_counter()
    from calib.execution import open_executor
    from calib.inference.checkpoint import CHECKPOINT_FILE, Checkpoint, identity_of
    from calib.models import check_model
    from calib.progress import Progress
    from calib.results.destination import check_destination, claimed
    from calib.study.load import load_study
    from calib.tables.inputs import read_inputs

    loaded = load_study(study, data_dir, seed=seed, chains=chains, draws=draws)
    check_model(loaded.study.model, loaded.origin)
    folder, display = None if out is None else Path(out), Progress(progress)
    with claimed(folder):
        if folder and not (folder / CHECKPOINT_FILE).exists():
            check_destination(folder, overwrite)
        inputs = read_inputs(loaded)
        checkpoint = Checkpoint(folder, identity_of(inputs), overwrite)
        if folder and checkpoint.stage == "sampling":
            check_destination(folder, overwrite)
        with open_executor(workers, scheduler, display.say) as executor:
            executor.start_processes(most=max(inputs.study.sampler.chains, 4))
            from calib import stages
            from calib.analyses.carry import Moment
            from calib.analyses.scenarios import Request

            result = stages.fitted(inputs, folder, checkpoint, began, executor, display, warm_start)
            if follow_up and result.converged:
                seed = inputs.study.sampler.seed
                result = result if result.check else stages.checked(result, DRAWS, seed, executor, display)
                for model in dict.fromkeys(each.model or inputs.study.model for each in inputs.study.scenarios):
                    if not stages.has_scenarios(result, model):
                        request = Request(model, [], {}, Moment(None, None), None, RUNS, seed)
                        result = stages.with_scenarios(result, request, executor, display)
                result = stages.with_alternatives(result, executor, display)
        checkpoint.remove()
    return result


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
    from calib import stages
    from calib.analyses.alternatives import alternatives_of
    from calib.analyses.refits import are_due

    if draws < 20 or (seed is not None and seed < 0):
        raise problem("check", "it needs at least 20 draws, and a seed of 0 or more", "Correct the option.")
    with _held(result) as held, _working(workers, scheduler, progress) as (executor, display):
        alternatives_of(held._inputs)
        if overwrite or not (held.folder and (held.folder / "check.json").exists()):
            seed = held._inputs.study.sampler.seed if seed is None else seed
            return stages.with_alternatives(stages.checked(held, draws, seed, executor, display), executor, display)
        if not are_due(held):
            raise problem(str(held.folder), "it has been checked already", "Add --overwrite to check it again.")
        return stages.with_alternatives(held, executor, display)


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
    With `model`, the fit is carried into that model, with the R or incidence of `region` on `date`. The table is the
    returned result's `scenarios`, and is in its folder and report if it has them.
    """
    from calib import stages
    from calib.analyses.carry import Moment
    from calib.analyses.scenarios import Request
    from calib.analyses.simulate import scenario_names

    if (draws is not None and draws < 20) or runs < 1 or (seed is not None and seed < 0):
        raise problem("scenarios", "it needs at least 20 draws, 1 run, and a seed of 0 or more", "Correct the option.")
    with _held(result) as held, _working(workers, scheduler, progress) as (executor, display):
        study = held._inputs.study
        model, seed = model or study.model, study.sampler.seed if seed is None else seed
        if held.folder and not overwrite and stages.has_scenarios(held, model):
            raise problem(str(held.folder), f"it has scenarios of {model} already", "Add --overwrite to replace them.")
        request = Request(model, scenario_names(scenario), parameters or {}, Moment(region, date), draws, runs, seed)
        return stages.with_scenarios(held, request, executor, display)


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
    study: str | Path | Mapping[str, Any] | None = None,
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
    from calib.analyses.simulate import Request, simulation
    from calib.results.destination import check_file, write_text

    if report is not None:
        check_file(Path(report), overwrite)
    request = Request(model, scenario, parameters or {}, study, data_dir, runs, seed, twin, sensitivity, table)
    with _working(workers, scheduler, progress) as working:
        rows, comparison = simulation(request, report is not None, *working)
    if report is not None and comparison is not None:
        from calib.report.comparison_page import render_comparison

        write_text(Path(report), render_comparison(comparison))
    return rows


def describe(model: str) -> dict[str, pd.DataFrame]:
    """A model's "scenarios", "parameters", "presets" and "outcomes"."""
    from calib.analyses.describe import describe_model

    return describe_model(model)


def save(result: Result, out: str | Path, *, overwrite: bool = False) -> Result:
    """Write a result folder, with its report."""
    from calib import stages
    from calib.results.destination import check_destination, claimed

    with claimed(Path(out)):
        check_destination(Path(out), overwrite)
        return stages.reported(stages.saved(result, Path(out)))


def open_result(folder: str | Path) -> Result:
    from calib.results.folder import read_result

    return read_result(Path(folder))


def report(result: Result | str | Path) -> Path:
    """Write report.html afresh in a result's folder, and return its path."""
    from calib import stages

    with _held(result) as held:
        if held.folder is None:
            raise problem("report", "this result has no folder", "Give it one with calib.save(result, folder).")
        stages.reported(held)
        return held.folder / "report.html"


@contextmanager
def _held(result: Result | str | Path) -> Iterator[Result]:
    """Opened if need be, with other runs kept out of its folder."""
    from calib.results.destination import claimed

    folder = Path(result) if isinstance(result, str | Path) else result.folder
    with claimed(folder if folder and folder.is_dir() else None):
        yield open_result(result) if isinstance(result, str | Path) else result


@contextmanager
def _working(workers: int | None, scheduler: str | None, progress: bool) -> Iterator[tuple[Executor, Progress]]:
    from calib.execution import open_executor
    from calib.progress import Progress

    display = Progress(progress)
    with open_executor(workers, scheduler, display.say) as executor:
        yield executor, display
