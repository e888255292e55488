"""The likelihood of onsets and covariates, against closed forms, the exact final sizes, and the simulator."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from calib.execution.programs import runnable
from calib.household_theory.onset_simulator import simulate_onsets
from calib.household_theory.serial_interval import WEIGHTS, Course, SerialInterval
from tests.studies import households, joint_of

pytestmark = pytest.mark.usefixtures("doubles")
FIXED = {"coprimary_risk": 0, "symptom_link": 0.5, "timing_scatter": 1, "infectiousness_variation": 1}
FIXED |= {"onsets": True, "index_infected_first": True}
HAZARD = {"beta_h": 0.2, "infectious_days": 2, "latent_days": 3, "asymptomatic_infectivity": 1}
COURSE = Course(3.0, 3.0, 2.0, 1.0, 5.0, 4.0, 0.5)


def terms_of(rows, parameters, kind="household_members", **keys):
    """Each household's log-likelihood, at the priors' medians."""
    joint = joint_of(households(kind, rows, parameters, **keys))
    ((key, stream),) = joint.streams.items()
    terms = runnable(lambda _: joint.log_likelihood(joint.central_parameters())[key], np.zeros(1))(np.zeros(1))
    return np.repeat(terms, stream.repeats)


def table(*homes, columns=("infected", "onset")):
    rows = [(at, place == 0, *member) for at, home in enumerate(homes) for place, member in enumerate(home)]
    return pd.DataFrame(rows, columns=["household", "index", *columns])


@pytest.mark.parametrize(
    ("period", "escape"), [("fixed", lambda h: np.exp(-h)), ("exponential", lambda h: 1 / (1 + h))]
)
def test_a_pairs_risk_has_the_infectivity_of_one_and_the_susceptibility_of_the_other(period, escape):
    rows = table(*([(1, one), (1, other)] for one, other in product((0, 1), (0, 1))), columns=("infected", "jab"))
    parameters = {"infectious_period": period, "beta_h": 0.2, "infectious_days": 2}
    parameters |= {"relative_susceptibility": 0.5, "relative_infectivity": 0.8}
    found = terms_of(rows, parameters, covariates={"susceptibility": "jab", "infectivity": "jab"})
    np.testing.assert_allclose(np.exp(found), 1 - escape(0.4 * np.array([1, 0.5, 0.8, 0.4])), rtol=1e-9)


def test_a_community_covariate_acts_outside_alone():
    rows = pd.DataFrame({"household": [1, 2, 3], "infected": [0, 0, 1], "works": ["no", "yes", "yes"]})
    parameters = {"escape_community": 0.9, "relative_community_risk": 3}
    found = terms_of(rows, parameters, design="community", covariates={"community": "works"})
    np.testing.assert_allclose(np.exp(found), [0.9, 0.9**3, 1 - 0.9**3], rtol=1e-9)


@settings(max_examples=6)
@given(
    st.lists(st.lists(st.sampled_from([0, 1, None]), min_size=1, max_size=4), min_size=2, max_size=4),
    st.sampled_from([{}, {"sensitivity": 0.8, "specificity": 0.9}, {"community_risk": True}, {"design": "community"}]),
    st.sampled_from([{}, {"infectious_stages": 3}, {"infectious_period": "fixed"}]),
    st.booleans(),
)
def test_a_covariate_with_no_effect_leaves_the_exact_final_sizes(contacts, keys, period, has_index):
    rows = table(*([(1,), *((each,) for each in home)] for home in contacts), columns=["infected"])
    rows = rows.assign(jab=np.arange(len(rows)) % 2).drop(columns=[] if has_index else ["index"])
    parameters = period | {"beta_h": 0.2, "relative_susceptibility": 1, "first_case_odds": 1}
    found = terms_of(rows, parameters, covariates={"susceptibility": "jab"}, **keys).sum()
    counted = rows[~rows["index"]] if has_index and "design" not in keys else rows
    ways = counted.groupby("household")["infected"].agg(["count", "sum"])
    exact = terms_of(rows, parameters, **keys).sum() - np.log(special.comb(ways["count"], ways["sum"])).sum()
    assert found == pytest.approx(exact, abs=1e-7)


def test_summed_over_their_days_onsets_give_the_chance_of_the_final_size():
    days = range(-12, 40)
    homes = [[(1, 0), (1, one), (1, other)] for one, other in product(days, days)]
    found = np.exp(terms_of(table(*homes), HAZARD | {"escape_community": 1}, **FIXED)).sum()
    exact = np.exp(terms_of({"size": [3], "infected": 3}, {"beta_h": 0.2, "infectious_days": 2}, "final_sizes"))
    assert found == pytest.approx(exact.item(), rel=0.015)


def test_all_that_a_short_follow_up_could_show_has_a_chance_of_1():
    outcomes = [(0, None), *((1, day) for day in range(-12, 7))]
    rows = table(*([(1, 0), *pair] for pair in product(outcomes, outcomes))).assign(followed_until=6)
    found = terms_of(rows, HAZARD | {"escape_community": 0.9}, **FIXED | {"coprimary_risk": 0.05})
    assert np.exp(found).sum() == pytest.approx(1, abs=0.01)


def pairs(course, hazard, count=100_000):
    first, ones = np.tile([0.5, np.inf], count), np.ones(2 * count)
    starts, rng = np.arange(0, 2 * count + 1, 2), np.random.default_rng(0)
    found = simulate_onsets(
        starts, first, ones * hazard / course.infectious, ones, ones * np.inf, ones < 0, course, rng
    )
    return (found[1::2, :2] - found[::2, :2])[found[1::2, 0] < np.inf]


def test_the_simulators_generation_time_at_home_is_a_race_against_recovery():
    found = pairs(COURSE, 0.6)
    assert len(found) / 100_000 == pytest.approx(0.6 / 1.6, abs=0.006)
    assert found[:, 1].mean() == pytest.approx(3 + 2 / 1.6, abs=0.05)


@pytest.mark.parametrize("changes", [{}, {"symptom_link": 1.0, "infectious_variation": 0.0}, {"symptom_link": 0.0}])
def test_the_serial_interval_is_the_simulators(changes):
    days, course = np.arange(-25, 45), COURSE._replace(**changes)

    def described(hazard):
        interval = SerialInterval(course, hazard)
        return interval.mean_days, interval.sd_days, interval.density(days, 0 * days) @ WEIGHTS

    (mean, sd, density), lags = runnable(described, np.array(0.6))(np.array(0.6)), pairs(course, 0.6)[:, 0]
    np.testing.assert_allclose([mean, sd], [lags.mean(), lags.std()], atol=0.08)
    assert abs(np.cumsum(density) - (lags[:, None] < days + 0.5).mean(axis=0)).max() < 0.02


def test_varied_infectiousness_keeps_a_pairs_risk_and_bunches_larger_outbreaks():
    rows = table([(1, 0), (0, None)], [(1, 0), (0, None), (0, None)])
    parameters = HAZARD | {"escape_community": 1}
    found = np.exp(terms_of(rows, parameters, **FIXED | {"infectiousness_variation": 1.5}))
    gamma = stats.gamma(1 / 2.25, scale=2.25)
    both = integrate.quad(lambda level: gamma.pdf(level) * np.exp(-2 * level * (1.4**2.25 - 1) / 2.25), 0, np.inf)[0]
    np.testing.assert_allclose(found, [1 / 1.4, both], rtol=0.01)


@pytest.mark.parametrize("kind", ["final_sizes", "household_members", "attack_rates"])
def test_a_prior_on_a_test_gives_at_its_median_what_that_number_gives(kind):
    rows = {
        "final_sizes": {"adults": 2, "children": [1, 3], "infected_adults": [2, 1], "infected_children": [0, 2]},
        "household_members": table([(1,), (1,), (None,), (0,)], columns=["infected"]),
        "attack_rates": {"contacts": [50], "infected": 12},
    }[kind]

    def total(**keys):
        joint = joint_of(households(kind, rows, {"beta_h": 0.2}, **keys))
        return runnable(lambda _: joint.totals(joint.central_parameters()), np.zeros(1))(np.zeros(1))[kind]

    fitted = total(sensitivity="Uniform(0.7, 0.9)", specificity=0.95)
    assert fitted == pytest.approx(total(sensitivity=0.8, specificity=0.95)) and fitted != pytest.approx(total())
