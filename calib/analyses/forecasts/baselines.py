"""Two forecasts that need no model: the last week's level, and the last two weeks' growth.

Both work on the log of weekly means, which weekday effects leave alone. Their intervals hold the noise of counts, the
noise in those means, and a random walk of the level or of the growth, with steps as large as recent ones have been.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calib.analyses.forecasts.scoring import FLAT, TREND
from calib.observations.noise import draw_negative_binomial

LEAST_WEEKS, _MOST_WEEKS = 3, 9
_DRAWS = 4000
_POISSON = 1e-9


class _Weeks(NamedTuple):
    """The latest first."""

    log_rate: np.ndarray
    variance: np.ndarray
    """Of `log_rate`, from the noise of counts."""
    excess: float
    """A count's variance is mean + excess * mean²."""


def baseline_counts(
    history: pd.DataFrame, dates: pd.Series, period_days: int, rng: np.random.Generator
) -> dict[str, np.ndarray] | None:
    """[draw, date] for each baseline, from one stratum's date, count and period_days. None if they are too few."""
    span, last = max(7, period_days), history["date"].max()

    def weeks_on(ends: pd.Series, periods: pd.Series | int) -> np.ndarray:
        """From the middle of the last week to the middle of each period."""
        return ((ends - last).dt.days + (span - periods) / 2).to_numpy() / span

    week = ((last - history["date"]).dt.days // span).to_numpy()
    whole = ((last - history["date"]).dt.days + history["period_days"]).max() // span
    unbroken = int(np.argmin(np.isin(np.arange(week.max() + 2), week)))
    if (count := min(whole, unbroken, _MOST_WEEKS)) < LEAST_WEEKS:
        return None
    recent = history[week < count]
    weeks = _weeks(recent, week[week < count], weeks_on(recent["date"], recent["period_days"]))
    lead, (now, before), (noise, noise_before) = weeks_on(dates, period_days), weeks.log_rate[:2], weeks.variance[:2]
    walked = lead * (lead + 1) * (2 * lead + 1) / 6  # a step in growth counts again in every later week
    means_and_variances = {
        FLAT: (np.full(len(lead), now), noise + lead * _step_variance(weeks, [1, -1])),
        TREND: (
            now + lead * (now - before),
            (1 + lead) ** 2 * noise + lead**2 * noise_before + walked * _step_variance(weeks, [1, -2, 1]),
        ),
    }
    counts = {}
    for name, (mean, variance) in means_and_variances.items():
        log_rate = mean[None] + np.outer(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS), np.sqrt(variance))
        rate = np.exp(np.minimum(log_rate, 30))
        counts[name] = draw_negative_binomial(period_days * rate, np.array(1 / weeks.excess), rng)
    return counts


def _weeks(rows: pd.DataFrame, week: np.ndarray, lead: np.ndarray) -> _Weeks:
    counts, days = rows["count"].to_numpy(float), rows["period_days"].to_numpy(float)
    totals = np.bincount(week, counts) + 0.5  # so that a week of none has a log
    log_rate = np.log(totals / np.bincount(week, days))
    latest, excess = week < 2, _POISSON
    if (spare := latest.sum() - 2) > 0:
        line = days[latest] * np.exp(log_rate[0] + lead[latest] * (log_rate[0] - log_rate[1]))
        squares = ((counts[latest] - line) ** 2).sum() * latest.sum() / spare
        excess = max((squares - line.sum()) / (line**2).sum(), _POISSON)
    return _Weeks(log_rate, 1 / totals + excess / np.bincount(week), excess)


def _step_variance(weeks: _Weeks, difference: list[int]) -> float:
    """What is left of the squared differences once the noise of counts has had its share.

    Each week counts half as much as the next, or one turning point would leave the intervals too wide for months.
    """
    steps = np.convolve(weeks.log_rate, difference, "valid")
    left = steps**2 - np.convolve(weeks.variance, np.square(difference), "valid")
    return max(float(np.average(left, weights=0.5 ** np.arange(len(left)))), 0.0)
