"""Priors, conflict and runs of misfit, against normal models whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import calib
from calib.analyses.checks import conflict, prior_sensitivity
from calib.analyses.checks.autocorrelation import autocorrelation
from calib.analyses.checks.grading import check_findings, check_objects
from calib.analyses.checks.posterior_predictive import p_value
from calib.analyses.checks.sites import gradients, log_likelihood, normal_scores, sites_of
from calib.observations.joint import Joint
from calib.reporting.pages.fit import render
from calib.study.priors import parse_prior
from tests.studies import households


def normal_model(designs, rng, shift=0.0, draws=1000):
    """A standard normal prior, and for each design a stream that sees design @ truth with unit noise."""
    size = designs[0].shape[1]
    truth = rng.standard_normal(size)
    data = [design @ truth + rng.standard_normal(len(design)) for design in designs]
    data[0] += shift * designs[0][:, 0]
    covariance = np.linalg.inv(np.eye(size) + sum(design.T @ design for design in designs))
    mean = covariance @ sum(design.T @ seen for design, seen in zip(designs, data, strict=True))
    sample = rng.multivariate_normal(mean, covariance, draws, method="cholesky")
    parts = [(seen - sample @ design.T) @ design for design, seen in zip(designs, data, strict=True)]
    return sample, np.stack([*parts, -sample], axis=1), data, covariance


@pytest.mark.parametrize("first", [0.5, 3, 15])
def test_a_pull_is_the_test_of_a_stream_against_the_rest_even_if_it_is_the_main_source(first):
    second = 2
    sample, parts, data, _ = normal_model(
        [np.array([[first]]), np.array([[second]])], np.random.default_rng(0), 3, 8000
    )
    gap = data[0].item() / first - second * data[1].item() / (1 + second**2)
    apart = gap / np.sqrt(1 / first**2 + 1 / (1 + second**2))
    pulls = conflict.pulls(sample, sample, parts)
    assert pulls.size[0, 0] / pulls.spread[0, 0] == pytest.approx(apart, rel=0.03)
    assert pulls.size.sum() == pytest.approx(0, abs=1e-9)


def test_pulls_from_agreeing_data_are_standard_normal():
    rng = np.random.default_rng(0)
    designs = [rng.normal(0, scale, (rows, 6)) for scale, rows in ((1, 8), (3, 4), (0.5, 10))]
    scores = []
    for _ in range(400):
        sample, parts, *_ = normal_model(designs, rng, draws=400)
        pulls = conflict.pulls(sample[:, :1], sample, parts)
        scores.append((pulls.size / pulls.spread)[:3, 0])
    assert all(stats.kstest(stream, "norm").pvalue > 0.01 for stream in np.transpose(scores))


def test_the_pull_of_the_priors_is_how_far_out_the_posterior_lies_in_them():
    sample, parts, *_ = normal_model([np.array([[3.0]]), np.array([[1.0]])], np.random.default_rng(0), 5, 8000)
    found = conflict.pull_of_priors(sample, sample)
    assert found.size == pytest.approx(conflict.pulls(sample, sample, parts).size[-1], rel=0.02)
    assert found.size / found.spread == pytest.approx(-sample.mean(), rel=0.02)
    assert found.p < conflict.FALSE_ALARMS


def test_the_priors_weight_is_its_share_of_the_precision_among_many_idle_priors():
    rng = np.random.default_rng(0)
    design = np.zeros((2, 300))
    design[:, :3] = [[4, 2, 0], [0, 0, 1]]
    sample, _, _, covariance = normal_model([design], rng, draws=4000)
    weights = prior_sensitivity.prior_weights(sample[:, :3], sample)
    exact = covariance[:3] ** 2 / np.diag(covariance)[:3, None]
    np.testing.assert_allclose(weights[:, :3], exact[:, :3], atol=0.05)
    np.testing.assert_allclose(weights.sum(axis=1), exact.sum(axis=1), atol=0.05)
    assert list(prior_sensitivity.is_uninformed(sample[:, :4])) == [False, True, False, True]


@pytest.mark.parametrize(
    ("precision", "seen", "reading"),
    [(100, 0, ""), (0.05, 0, "strong prior or weak data"), (3, 4, "prior and data both pull")],
)
def test_power_scaling_tells_a_weak_likelihood_from_a_conflict(precision, seen, reading):
    draws = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, precision * seen / (1 + precision), (1 + precision) ** -0.5)
    prior, likelihood = (
        prior_sensitivity.power_scaling(draws[:, None], log_density).item()
        for log_density in (-0.5 * draws**2, -0.5 * precision * (draws - seen) ** 2)
    )
    assert prior_sensitivity.diagnosis(prior, likelihood) == reading


def test_normal_scores_keep_their_precision_in_both_tails():
    scores = np.array([-20, -1, 0.5, 20])
    np.testing.assert_allclose(normal_scores(np.exp(1 + 0.3 * scores), parse_prior("LogNormal(1, 0.3)")), scores)


def autoregressive(rng, correlation, *shape):
    noise = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal(shape))
    return (30 + noise) ** 2


@pytest.mark.parametrize(("in_data", "in_model", "factor"), [(0.6, 0, 2), (0, 0, 1), (0.6, 0.6, 1)])
def test_only_runs_beyond_the_models_own_noise_count(in_data, in_model, factor):
    """The mean of an AR(1) has a standard error that is √((1 + ρ) / (1 − ρ)) times that of independent values."""
    rng = np.random.default_rng(0)
    found = autocorrelation(
        np.sqrt(np.vstack([autoregressive(rng, in_data, 2000), autoregressive(rng, in_model, 999, 2000)]))
    )
    assert found.too_narrow == pytest.approx(factor, rel=0.15)
    assert (found.raw, found.correlations[0]) == pytest.approx((in_data, in_data - in_model), abs=0.07)
    assert (p_value(found.correlations[0], found.correlations[1:], False) < 0.002) == (factor > 1)


def test_a_series_of_zeros_has_no_autocorrelation():
    found = autocorrelation(np.zeros((101, 20)))
    assert (found.too_narrow, found.correlations[0]) == (1, 0)


PAIRS, INFECTED = np.array([6000, 400]), np.array([1200, 140])


@pytest.fixture(scope="module")
def disagreeing():
    """Two studies of pairs. The first is the main source of β^H, and too large for its log-likelihood to be stored."""
    study = households("final_sizes", {}, {"infectious_period": "fixed"})
    tables = (
        pd.DataFrame({"size": 2, "infected": [1, 2], "households": [pairs - infected, infected]})
        for pairs, infected in zip(PAIRS, INFECTED, strict=True)
    )
    study["data"] = [study["data"][0] | {"name": name, "file": next(tables)} for name in ("Large", "<Small>")]
    return calib.check(calib.fit(study, chains=2, draws=200, progress=False), draws=20, progress=False)


def test_a_planted_conflict_is_flagged_and_told_the_right_way_round(disagreeing):
    pull = next(each for each in disagreeing.check["conflict"]["pulls"] if each["data"] == "Large")
    assert (pull["objects"], pull["against"]) == (True, "<Small>")
    risk = INFECTED.sum() / PAIRS.sum()
    two_proportions = -np.diff(INFECTED / PAIRS).item() / np.sqrt(risk * (1 - risk) * (1 / PAIRS).sum())
    assert abs(pull["pull"] / pull["by_chance"]) == pytest.approx(abs(two_proportions), rel=0.15)
    (said,) = [line for line in check_findings(disagreeing) if "disagree" in line]
    assert "Large pulls household transmission (βᴴ) down, and <Small> pulls it up" in said
    assert check_objects(disagreeing)
    assert "<Small>" not in render(disagreeing)


def test_the_likelihood_and_its_gradients_are_the_binomials_even_where_none_is_stored(disagreeing, doubles):
    assert "large" not in disagreeing.inference_data["log_likelihood"]
    assert "too many" in disagreeing.check["loo"][0]["unavailable"]
    joint = Joint(disagreeing._inputs)
    (site,) = sites = sites_of(joint, disagreeing)

    def exact(score):
        hazard = 2.24 * np.exp(score - 2.5)
        return np.outer(np.log(-np.expm1(-hazard)), INFECTED) - np.outer(hazard, PAIRS - INFECTED)

    score = site.scores[:, 0]
    np.testing.assert_allclose(log_likelihood(joint, disagreeing, sites), exact(score).sum(axis=1), rtol=1e-8)
    expected = np.column_stack([(exact(score + 1e-5) - exact(score - 1e-5)) / 2e-5, -score])
    np.testing.assert_allclose(gradients(joint, sites, np.arange(50))[..., 0], expected[:50], atol=1e-4)


def test_a_series_and_households_that_agree_are_not_flagged(synthetic):
    pulls = synthetic.check["conflict"]["pulls"]
    assert [(each["data"], each["objects"]) for each in pulls] == [("Cases", False), ("Household study", False)]
    assert [(each["observations"], each["unit"]) for each in synthetic.check["loo"]] == [
        (106, "count"),
        (400, "household"),
    ]
