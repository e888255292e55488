"""Residual autocorrelation in a series, beyond what the model's own noise has."""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

AUTOCORRELATION = "runs of misfit"
"""Its `statistic` in check.json."""
LEAST_DATES = 10
SOME_SIGN = 0.05
"""Under this p-value, the factor by which intervals are too narrow is worth giving."""
_LAGS, _REPLICATES_A_LAG = 7, 30


class Autocorrelation(NamedTuple):
    raw: float
    """The correlation of each residual with the next."""
    correlations: np.ndarray
    """The same for what the model's noise leaves over: in the data, and then in each replicate."""
    too_narrow: float
    """Roughly the factor by which an interval that rests on this series should be wider."""


def autocorrelation(values: np.ndarray) -> Autocorrelation:
    """Of `values[data and then each replicate, date]`. A fitted dispersion widens the bands, but cannot hide it."""
    residuals = _left_over(values, min(_LAGS, (len(values) - 1) // _REPLICATES_A_LAG))
    worth = float(array_stats.ess(residuals[:1], method="mean", relative=True)) if np.ptp(residuals[0]) > 1e-9 else 1.0
    return Autocorrelation(float(_with_next(_left_over(values, 0))[0]), _with_next(residuals), min(worth, 1.0) ** -0.5)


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
