"""One date of a backtest: the counts that came after it, and how each forecast of them fared."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.analyses.forecasts import quantiles
from calib.analyses.forecasts.baselines import LEAST_WEEKS, baseline_counts
from calib.analyses.forecasts.quantiles import LEVELS, TASK, quantiles_of, rows_ahead, tasks_of
from calib.analyses.forecasts.scoring import FLAT, MODEL, TREND, scores_of
from calib.errors import problem
from calib.observations.forecastable import count_series
from calib.results.result import Result
from calib.tables.inputs import Inputs

_STRATUM = ["region", "age"]


class HeldOut(NamedTuple):
    tasks: pd.DataFrame
    observed: np.ndarray
    baselines: dict[str, np.ndarray]
    """Quantiles, [task, level]."""
    unscored: int
    """Later counts that are censored, incomplete or of an odd period, or whose series is too short for a baseline."""


def held_out(whole: Inputs, cut: Inputs, days: int) -> HeldOut:
    origin = pd.Timestamp(cut.study.end)
    rng = np.random.default_rng([cut.study.sampler.seed, 5, origin.toordinal()])
    everything = {dataset.key: dataset for dataset in count_series(whole.datasets)}
    tasks, observed, baselines = [], [], []
    for dataset in count_series(cut.datasets):
        rows = rows_ahead(dataset, origin, days).merge(everything[dataset.key].history.query("is_final"))
        history = dataset.history.groupby(_STRATUM)
        for stratum, later in rows.groupby(_STRATUM, sort=False):
            if counts := baseline_counts(history.get_group(stratum), later["date"], later["period_days"].iloc[0], rng):
                tasks.append(tasks_of(dataset, later, origin))
                observed.append(later["count"].to_numpy(np.int64))
                baselines.append({name: quantiles_of(draws) for name, draws in counts.items()})
    if not tasks:
        cause = f"no series has both {LEAST_WEEKS} weeks of counts before it and a final count in the {days} days after"
        raise problem(f"--date {cut.study.end}", cause, "Choose another date, or move the study's `start` or `end`.")
    window = origin + pd.Timedelta(days=1), origin + pd.Timedelta(days=days)
    available = sum(int(dataset.rows["date"].between(*window).sum()) for dataset in everything.values())
    return HeldOut(
        pd.concat(tasks, ignore_index=True),
        np.concatenate(observed),
        {name: np.concatenate([each[name] for each in baselines]) for name in (FLAT, TREND)},
        available - sum(map(len, observed)),
    )


def scored(result: Result, later: HeldOut) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts and their scores. The model and the baselines answer for the same counts."""
    assert result.forecast is not None
    own = quantiles.by_level(result.forecast).loc[pd.MultiIndex.from_frame(later.tasks[TASK])].to_numpy()
    forecasts, scores = [], []
    for name, values in {MODEL: own, **later.baselines}.items():
        tasks = later.tasks.assign(model_id=name)[["model_id", *TASK]]
        forecasts.append(quantiles.quantile_table(tasks, values))
        scores.append(tasks.assign(**scores_of(LEVELS, values, later.observed), converged=result.converged))
    return pd.concat(forecasts, ignore_index=True), pd.concat(scores, ignore_index=True)
