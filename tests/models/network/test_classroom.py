import numpy as np
import pandas as pd
import pytest

import calib
from calib.models.network.classroom.agents import relative_transmissibility
from calib.models.network.classroom.rules import course_of, degree_chances
from tests.networks import agrees, setup_of, simulate

NOBODY_INFECTED = {"pupil_prevalence": 0, "teacher_prevalence": 0}
NO_SYMPTOMS = {"pupil_symptomatic": 0, "teacher_symptomatic": 0}
NO_CONTACTS = {"pupil_contacts": 0, "teacher_contacts": 0}


def test_the_profile_of_transmissibility():
    course = course_of(setup_of("classroom"))
    profile = [relative_transmissibility(day, 5.42, course) for day in (-4, -2, -1, 0, 1, 2, 4, 7)]
    assert profile == pytest.approx([0.1495, 0.7910, 0.9908, 0.9410, 0.7411, 0.5178, 0.2087, 0.0443], abs=1e-4)


@pytest.mark.parametrize("vaccinated", [0, 1])
def test_with_no_contacts_infections_are_binomial(vaccinated):
    series = pd.DataFrame({"day": [0, 83], "incidence": [0.002, 0.02]})
    chances = np.linspace(0.002, 0.02, 84) * (0.3 if vaccinated else 1)
    shares = {"pupil_vaccinated": vaccinated, "teacher_vaccinated": vaccinated}
    runs = simulate("classroom", community_series=series, **shares, **NO_CONTACTS, **NO_SYMPTOMS, **NOBODY_INFECTED)
    risk = 1 - np.prod(1 - chances)
    assert runs["infections_classroom"].max() == 0
    assert agrees(runs["infections"], 31 * risk)
    assert runs["infections"].var() == pytest.approx(31 * risk * (1 - risk), rel=0.12)


def test_one_infector_infects_as_the_sum_over_its_school_days():
    """With fixed durations and four contacts each, those it infects have no time to compete."""
    fixed = {"incubation_log_mean": np.log(5.42), "incubation_log_sd": 0, "illness_log_sd": 0, "onset_shift": "no"}
    fixed |= {
        f"{role}_contacts{part}": value for role in ("pupil", "teacher") for part, value in (("", 4), ("_log_sd", 0))
    }
    runs = simulate(
        "classroom",
        runs=60_000,
        days=4,
        index_case="yes",
        community_incidence=0,
        transmission=1,
        **fixed,
        **NO_SYMPTOMS,
    )
    course = course_of(setup_of("classroom"))
    risks = [0.75 * 0.5 * relative_transmissibility(day - 5.42, 5.42, course) for day in range(4)]
    # Of the index case's four stubs, the number paired with one given person's four, among 124 in all.
    rng = np.random.default_rng(0)
    pairs = rng.permuted(np.tile(np.repeat(np.arange(31), 4), (4000, 1)), axis=1).reshape(4000, -1, 2)
    met = np.stack([(np.sort(pairs, axis=2) == (0, other)).all(axis=2).sum(axis=1) for other in range(1, 31)])
    escape = np.prod([np.mean((1 - risk) ** met) for risk in risks])
    assert runs["R_index"].mean() == pytest.approx(30 * (1 - escape), rel=0.015)


def test_one_infector_and_one_other_person_meet_every_school_day():
    """The chance of escape is a product over days, averaged here over the paper's three distributions."""
    rng, size = np.random.default_rng(1), 20_000
    incubation, illness = rng.lognormal(1.63, 0.5, size), rng.lognormal(1.61, 0.923, size)
    shift, days = -0.0747 + 1.8567 * rng.standard_t(3.3454, size), np.arange(84)[np.arange(84) % 7 < 5, None]
    time = days - incubation - shift
    decay = np.exp(-np.clip((np.where(time < 0, 5.42 * time / incubation, time) + 4) / 1.85, -30, None))
    profile = decay / (1 + decay) ** 6.85 * 5.85 * (1 + 1 / 5.85) ** 6.85 * (time >= -incubation)
    risk = 1 - np.prod(1 - 0.6 * 0.75 * 0.5 * profile * (days <= incubation + illness), axis=0)
    pair = {"pupils": 1, "pupil_contacts_log_sd": 0, "teacher_contacts_log_sd": 0, "community_incidence": 0}
    runs = simulate("classroom", runs=20_000, index_case="yes", transmission=0.6, **pair, **NO_SYMPTOMS)
    assert agrees(runs["R_index"], risk.mean())


def test_perfect_daily_tests_stop_all_transmission_in_class():
    perfect = {"tests_a_week": 7, "rapid_sensitivity": 1, "rapid_specificity": 1, "transmission": 1}
    # Those with symptoms are not tested, so here nobody has any.
    runs = simulate("classroom", "normal-tests", community_incidence=0.01, **perfect, **NO_SYMPTOMS)
    assert runs["infections_classroom"].max() == runs["false_positives"].max() == 0
    assert runs["infections_community"].mean() > 10
    assert simulate("classroom", "normal-tests", test_uptake=0.5, **perfect)["infections_classroom"].mean() > 1


@pytest.mark.parametrize(("scenario", "days_away"), [("normal-tests", 5), ("normal-tests-pcr", 2)])
def test_false_positives_cost_the_days_that_they_should(scenario, days_away):
    one_test = {"days": 7, "tests_a_week": 1, "rapid_specificity": 0.9, "pcr_specificity": 1}
    runs = simulate("classroom", scenario, community_incidence=0, **one_test)
    assert agrees(runs["tests"], 31 + 0.1 / 0.9)  # temporary teachers are tested until one is negative
    assert agrees(runs["days_absent"], 30 * 0.1 * days_away)
    assert agrees(runs["temporary_teachers"], 0.1)


def test_one_positive_sends_the_whole_class_home():
    runs = simulate(
        "classroom", "normal-tests-bubble", community_incidence=0, days=14, tests_a_week=1, rapid_specificity=0
    )
    assert (runs["days_absent"] == 30 * 8).all()
    assert (runs["bubble_quarantines"] == 1).all()


def test_noticed_symptoms_cost_one_quarantine():
    sure = {"pupil_symptomatic": 1, "detection": 1, "illness_log_sd": 0, "quarantine_days": 14, "transmission": 0}
    runs = simulate(
        "classroom", ["normal-isolation", "normal-bubble"], 200, index_case="yes", community_incidence=0, **sure
    )
    assert runs.groupby("scenario")["days_absent"].unique().map(list).to_dict() == {
        "normal-isolation": [10],
        "normal-bubble": [300],
    }


def test_contacts_have_the_elicited_mean_until_the_class_caps_them():
    def means(pupils, scenario):
        return degree_chances(setup_of("classroom", scenario), pupils) @ np.arange(pupils + 1)

    assert means(1000, "normal-tests") == pytest.approx([15, 25], rel=0.002)
    assert means(1000, "reduced-tests") == pytest.approx([15 * 0.47, 25 * 0.4], rel=0.002)
    assert means(5, "normal-tests").max() <= 5


def test_a_users_own_contacts_replace_the_log_normals():
    nobody = pd.DataFrame({"role": ["Pupil", "staff"], "contacts": [0, 0]})
    assert simulate("classroom", contact_distribution=nobody, transmission=1)["infections_classroom"].max() == 0


def test_a_series_must_cover_the_term():
    series = pd.DataFrame({"date": pd.date_range("2020-09-04", periods=60), "incidence": 0.001})
    with pytest.raises(
        calib.InputError, match="community_series: it runs from day -3 to 56, and the term from 0 to 83"
    ):
        simulate("classroom", community_series=series)
