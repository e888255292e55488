"""Runs of misfit in a series, beyond those that the model's own noise has."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

RUNS = "runs of misfit"
_LEAST_DATES = 10
_LAGS, _REPLICATES_A_LAG = 7, 30


class Runs(NamedTuple):
    raw: float
    """The correlation of each residual with the next."""
    correlations: np.ndarray
    """The same for what the model's noise leaves over: in the data, and then in each replicate."""
    too_narrow: float
    """Roughly the factor by which an interval that rests on this series should be wider."""


def runs_by_region(labels: pd.DataFrame, observed: np.ndarray, replicates: np.ndarray) -> Iterator[tuple[str, Runs]]:
    """Of all ages together."""
    for region, rows in labels.groupby("region", sort=False):
        by_date = pd.get_dummies(rows["date"]).to_numpy(float)
        if by_date.shape[1] >= _LEAST_DATES:
            yield region, runs(observed[rows.index] @ by_date, replicates[:, rows.index] @ by_date)


def runs(counts: np.ndarray, replicates: np.ndarray) -> Runs:
    """A fitted dispersion widens the bands until they cover anything, but it cannot hide these."""
    roots = np.sqrt(np.vstack([counts, replicates]))
    residuals = _left_over(roots, min(_LAGS, len(replicates) // _REPLICATES_A_LAG))
    worth = float(array_stats.ess(residuals[:1], method="mean", relative=True)) if np.ptp(residuals[0]) > 1e-9 else 1.0
    return Runs(float(_with_next(_left_over(roots, 0))[0]), _with_next(residuals), min(worth, 1.0) ** -0.5)


def _with_next(residuals: np.ndarray) -> np.ndarray:
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    return (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / ((centred**2).sum(axis=1) + 1e-12)


def _left_over(values: np.ndarray, lags: int) -> np.ndarray:
    """[data set, date]: less what the dates before predict, as the replicates in all rows but the first show it."""
    centred = values - values[1:].mean(axis=0)
    left = np.empty_like(centred)
    for date in range(values.shape[1]):
        before = centred[:, max(date - lags, 0) : date]
        # The penalty is for dates on which nearly every replicate is 0.
        penalised = before[1:].T @ before[1:] + np.eye(before.shape[1])
        left[:, date] = centred[:, date] - before @ np.linalg.solve(penalised, before[1:].T @ centred[1:, date])
    return left / (left[1:].std(axis=0) + 0.05)
