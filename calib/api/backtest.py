"""`calib backtest`: a fit and a forecast for each past date in turn, and the folder that holds their scores."""

import datetime as dt
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from calib.analyses.forecasts.evaluate import HeldOut, held_out, scored
from calib.analyses.forecasts.projection import projectable
from calib.analyses.forecasts.quantiles import forecast_result
from calib.analyses.forecasts.truncate import cut_at
from calib.api import pipeline
from calib.api.options import FORECAST_DAYS, FORECAST_DRAWS, check_days
from calib.errors import problem
from calib.execution import Executor, working
from calib.inference.checkpoint import CHECKPOINT_FILE, Checkpoint, identity_of
from calib.observations.joint import Joint
from calib.observations.reading import load_study, read_inputs
from calib.progress import Progress
from calib.reporting.pages.backtest import render_backtest
from calib.results.campaign import begin_campaign
from calib.results.destination import claimed, staged
from calib.results.folder import read_result, write_csv, write_json
from calib.results.result import Result
from calib.study.load import LoadedStudy, StudySource
from calib.study.values import Date
from calib.tables.inputs import Inputs
from calib.version import __version__

BACKTEST_FORMAT = 1
_RECORD, _FITS = "backtest.json", "fits"
_OURS = ("scores.csv", "forecasts.csv", "report.html", _FITS)


class Round(NamedTuple):
    inputs: Inputs
    notes: list[str]
    later: HeldOut


class Plan(NamedTuple):
    whole: Inputs
    days: int
    rounds: dict[str, Round]
    """By date."""


def backtest(
    study: StudySource,
    out: str | Path | None = None,
    *,
    date: str | dt.date | Sequence[str | dt.date],
    days: int = FORECAST_DAYS,
    data_dir: str | Path | None = None,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Refit a study as it stood on each `date`, and score its forecasts beside a flat and a trend baseline.

    It returns the table of scores.csv. A fit that fails its diagnostics is scored too: look at the column `converged`.
    With `out`, it writes the scores, the fits and a report there, and goes on from where it was interrupted.
    """

    check_days(days)
    plan = plan_backtest(load_study(study, data_dir, seed=seed, chains=chains, draws=draws), date, days)
    with working(workers, scheduler, progress) as workforce:
        return run_backtest(plan, FORECAST_DRAWS, None if out is None else Path(out), overwrite, *workforce)


def plan_backtest(loaded: LoadedStudy, dates: Any, days: int) -> Plan:
    """Every date is checked here, so that a slip in the last does not wait for the fits before it."""
    chosen = _read_dates(dates)
    whole = read_inputs(loaded)
    projectable(Joint(whole))
    start, end, rounds = whole.study.start, whole.study.end, {}
    assert start and end
    for date in chosen:
        if not start < date < end:
            remedy = "Choose a date between them, or move `end` so that the study has the later counts."
            raise problem(f"--date {date}", f"the study runs from {start} to {end}", remedy)
        cut, notes = cut_at(whole, date)
        rounds[str(date)] = Round(cut, notes, held_out(whole, cut, days))
    return Plan(whole, days, rounds)


def _read_dates(given: Any) -> list[dt.date]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    dates = set()
    for date in (part for each in listed for part in (each.split(",") if isinstance(each, str) else [each])):
        try:
            dates.add(TypeAdapter(Date).validate_python(date))
        except ValidationError:
            raise problem("--date", f"'{date}' is not a date", "Write it as 2020-03-23.") from None
    if not dates:
        raise problem("--date", "there is none", "Give the dates from which to forecast.")
    return sorted(dates)


def run_backtest(
    plan: Plan, draws: int, out: Path | None, overwrite: bool, executor: Executor, progress: Progress
) -> pd.DataFrame:
    with claimed(out):
        checkpoint = _begin(plan, out, overwrite)
        executor.start_processes(most=max(plan.whole.study.sampler.chains, 4))
        finished = checkpoint.arrays["finished"].tolist()
        forecasts, scores, fits = [], [], []
        for number, (date, each) in enumerate(plan.rounds.items(), 1):
            folder = out and out / _FITS / date
            progress.say(f"Date {number} of {len(plan.rounds)}: {date}" + " was done already" * (date in finished))
            with claimed(folder):
                if folder and date in finished and (folder / "forecast.json").exists():
                    result = read_result(folder)
                else:
                    result = _forecast_from(each.inputs, plan.days, draws, folder, executor, progress)
                    finished.append(date)
                    checkpoint.write("sampling", {"finished": np.array(finished)})
                if folder:  # only now, so that no moment's interruption loses the fit
                    (folder / CHECKPOINT_FILE).unlink(missing_ok=True)
            quantiles, their_scores = scored(result, each.later)
            forecasts.append(quantiles)
            scores.append(their_scores)
            fits.append(_fit_record(date, each, result))
        table = pd.concat(scores, ignore_index=True)
        if out:
            with progress.task("Writing the scores and their report"):
                _write(out, plan, _record(plan, fits), pd.concat(forecasts, ignore_index=True), table)
        checkpoint.remove()
    return table


def _begin(plan: Plan, out: Path | None, overwrite: bool) -> Checkpoint:
    """The backtest's own checkpoint lists the dates that are done. Each fit has another."""
    options = {"--date": ",".join(plan.rounds), "--days": str(plan.days)}
    checkpoint = begin_campaign(out, "backtest", (_RECORD, *_OURS), identity_of(plan.whole) | options, overwrite)
    if "finished" not in checkpoint.arrays:
        checkpoint.write("sampling", {"finished": np.array([], str)})
    return checkpoint


def _forecast_from(
    inputs: Inputs, days: int, draws: int, folder: Path | None, executor: Executor, progress: Progress
) -> Result:
    checkpoint = Checkpoint(folder, identity_of(inputs), overwrite=True)
    result = pipeline.fitted(inputs, folder, checkpoint, time.perf_counter(), executor, progress)
    return pipeline.with_part(
        "forecast", forecast_result(result, days, draws, inputs.study.sampler.seed, executor, progress)
    )


def _fit_record(date: str, each: Round, result: Result) -> dict[str, Any]:
    assert result._forecast_record is not None
    return {
        "origin_date": date,
        "converged": result.converged,
        "diagnostics": result._run["diagnostics"],
        "rows": {dataset.name: len(dataset.rows) for dataset in each.inputs.datasets},
        "scored": len(each.later.observed),
        "unscored": each.later.unscored,
        "notes": [*each.notes, *result._forecast_record["notes"]],
        "seconds": result._run["seconds"]["fit"],
    }


def _record(plan: Plan, fits: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "format": BACKTEST_FORMAT,
        "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "model": plan.whole.study.model,
        "versions": {"calib": __version__},
        "days": plan.days,
        **plan.whole.study.sampler.model_dump(),
        "inputs": plan.whole.files,
        "notices": plan.whole.notices,
        "fits": fits,
    }


def _write(out: Path, plan: Plan, record: dict[str, Any], forecasts: pd.DataFrame, scores: pd.DataFrame) -> None:
    with staged(out, replace_result=False) as scratch:
        write_csv(forecasts, scratch / "forecasts.csv", float_format="%.8g")
        write_csv(scores, scratch / "scores.csv", float_format="%.8g")
        (scratch / "report.html").write_text(render_backtest(plan.whole, record, forecasts, scores), encoding="utf-8")
        write_json(record, scratch / _RECORD)
