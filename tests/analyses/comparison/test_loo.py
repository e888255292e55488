from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from calib.analyses.comparison.loo import from_terms, leave_one_out


def exact_longini(households):
    """The log predictive density of a household with 0 to 3 infected, refitted without it by quadrature."""
    steps = (np.arange(500) + 0.5) / 500
    housemate = np.exp(-2.24 * stats.lognorm.ppf(steps, 1, scale=np.exp(-2.5)))[:, None]
    community = steps[None, :]
    none = community**3 + 0 * housemate
    one = 3 * (1 - community) * (community * housemate) ** 2
    both_of_two = 1 - community**2 - 2 * (1 - community) * community * housemate
    two = 3 * both_of_two * community * housemate**2
    chances = np.stack([none, one, two, 1 - none - one - two])
    likelihood = np.prod(chances ** households[:, None, None], axis=0)
    return np.log(likelihood.sum() / (likelihood / chances).sum(axis=(1, 2)))


def test_each_household_matches_an_exact_leave_one_out(small_result):
    households = np.array([29, 9, 2, 2])
    exact = np.repeat(exact_longini(households), households)
    (loo,) = leave_one_out(small_result).values()
    assert (loo.unit, loo.reliable) == ("household", True)
    np.testing.assert_allclose(loo.pointwise, exact, atol=0.06)
    assert loo.elpd == pytest.approx(exact.sum(), abs=0.2)
    assert loo.standard_error == pytest.approx(np.sqrt(42) * exact.std(ddof=1), rel=0.03)
    assert loo.effective_parameters > 1, "without leaving anything out, the total would be this much too high"


def normal_terms(values, draws=1000):
    """With a flat prior on their mean and a spread of 1."""
    mean = np.random.default_rng(0).normal(values.mean(), len(values) ** -0.5, (4, draws, 1))
    return stats.norm.logpdf(values, mean)


def test_a_normal_mean_matches_its_closed_form():
    values = np.random.default_rng(1).normal(size=20)
    exact = stats.norm.logpdf(values, (values.sum() - values) / 19, np.sqrt(1 + 1 / 19))
    loo = from_terms("values", "count", normal_terms(values))
    np.testing.assert_allclose(loo.pointwise, exact, atol=0.04)
    assert loo.reliable


def test_an_observation_that_sways_the_fit_is_called_unreliable():
    loo = from_terms("values", "count", normal_terms(np.array([*np.zeros(19), 25.0])))
    assert list(np.flatnonzero(loo.pareto_k > loo.most_pareto_k)) == [19]
    assert (loo.unreliable, loo.reliable) == (1, False)


def test_a_term_that_no_parameter_moves_is_exact():
    loo = from_terms("alone", "household", np.full((4, 100, 1), -0.5))
    assert (loo.elpd, loo.standard_error, loo.reliable) == (-0.5, None, True)


def test_says_why_there_are_no_values(small_result):
    assert "the fit has 80" in from_terms("values", "count", normal_terms(np.arange(3.0), draws=20)).unavailable
    tree = small_result.inference_data.copy()
    tree["log_likelihood"] = tree["log_likelihood"].to_dataset().drop_vars("households")
    (loo,) = leave_one_out(replace(small_result, inference_data=tree)).values()
    assert "42 households are too many" in loo.unavailable
    assert not loo.reliable
