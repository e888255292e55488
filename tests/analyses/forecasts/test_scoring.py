import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calib.analyses.forecasts.baselines import baseline_counts
from calib.analyses.forecasts.quantiles import LEVELS, quantiles_of
from calib.analyses.forecasts.scoring import mean_scores, scores_of, weighted_interval_score


def test_the_interval_score_is_twice_the_mean_pinball_loss():
    rng = np.random.default_rng(0)
    quantiles, observed = np.sort(rng.poisson(30, (200, len(LEVELS)))), rng.poisson(rng.uniform(5, 60, 200))
    error = observed[:, None] - quantiles
    pinball = np.maximum(LEVELS * error, (LEVELS - 1) * error)
    assert weighted_interval_score(LEVELS, quantiles, observed) == pytest.approx(2 * pinball.mean(axis=1))


def test_with_many_levels_it_is_a_normal_distributions_crps():
    levels, z = np.arange(1, 2000) / 2000, np.array([-4, -0.7, 0, 1.3])
    quantiles = np.tile(stats.norm(10, 3).ppf(levels), (len(z), 1))
    crps = 3 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert weighted_interval_score(levels, quantiles, 10 + 3 * z) == pytest.approx(crps, rel=2e-3)


def test_coverage_and_bias_of_a_uniform_forecast():
    observed = np.array([0, 50, 249, 500, 750, 951, 1000])
    scores = scores_of(LEVELS, np.tile(np.round(1000 * LEVELS), (len(observed), 1)), observed)
    assert scores["covered_50"].tolist() == [False, False, False, True, True, False, False]
    assert scores["covered_90"].tolist() == [False, True, True, True, True, False, False]
    assert scores["bias"] == pytest.approx([1, 0.9, 0.6, 0, -0.5, -0.95, -1])


def test_relative_scores_are_ratios_of_means_within_each_group():
    scores = pd.DataFrame(
        {"target": [*"aaaaaabbb"], "model_id": ["calib", "flat", "trend"] * 3, "wis": [1, 2, 8, 5, 22, 0, 3, 6, 0]}
    ).assign(median=1, observed=1, covered_50=True, covered_90=True, bias=0)
    own = mean_scores(scores, ["target"]).query("model_id == 'calib'")
    assert own["wis_over_flat"].tolist() == [0.25, 0.5]
    assert own["wis_over_trend"].tolist() == pytest.approx([0.75, np.nan], nan_ok=True)


def baselines_of(counts, period=1, rng=None):
    """For the two weeks after the counts."""
    dates = pd.Series(pd.date_range("2021-01-01", periods=len(counts) + 14 // period, freq=f"{period}D"))
    history = pd.DataFrame({"date": dates[: len(counts)], "count": counts, "period_days": period})
    draws = baseline_counts(history, dates[len(counts) :], period, rng or np.random.default_rng(0))
    return draws and {name: quantiles_of(each) for name, each in draws.items()}


@pytest.mark.parametrize("period", [1, 7])
def test_flat_keeps_the_last_weeks_mean_and_trend_its_growth(period):
    counts = (1e5 * np.exp(0.02 * np.arange(56))).reshape(-1, period).sum(axis=1)
    past, future = np.split(counts, [42 // period])
    quantiles = baselines_of(past, period)
    assert quantiles["trend"][:, 11] == pytest.approx(future, rel=0.005)
    assert quantiles["flat"][:, 11] == pytest.approx(past[-7 // period :].mean(), rel=0.005)


@pytest.mark.parametrize(("name", "level_step", "growth_step"), [("flat", 0.06, 0), ("trend", 0, 0.005)])
def test_each_baselines_intervals_cover_series_of_its_own_kind(name, level_step, growth_step):
    rng, covered = np.random.default_rng(1), []
    for _ in range(100):
        steps = rng.normal(0, level_step, 70) + np.cumsum(rng.normal(0, growth_step, 70))
        counts = rng.negative_binomial(40, 40 / (40 + 300 * np.exp(np.cumsum(steps))))
        scores = scores_of(LEVELS, baselines_of(counts[:56], rng=rng)[name], counts[56:])
        covered.append([scores["covered_50"].mean(), scores["covered_90"].mean()])
    assert np.mean(covered, axis=0) == pytest.approx([0.5, 0.9], abs=0.08)


def test_baselines_take_counts_of_zero_and_need_three_weeks():
    assert baselines_of(np.zeros(21))["trend"][:, 11].max() == 0
    assert baselines_of(np.ones(20)) is None
