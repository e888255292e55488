"""A roster, absence from all causes, and onsets by class. The schools are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calib
from calib.models.network.definition import definition_of
from calib.models.network.parts import network_simulator
from calib.models.network.school.own_school import own_people
from calib.models.network.setup import Term, central_setup
from calib.runtime import compiled
from calib.tables.grid import read_grid
from calib.tables.roster import roster_table
from tests.networks import agrees, setup_of, simulate
from tests.studies import joint_of

CAUSES = ["days_absent_illness", "days_absent_isolation", "days_absent_closure"]
ROSTER = pd.DataFrame(
    {
        "Name": [*"abcdefg", "x", "y"],
        "Class": [*"AAABBBB", "A", ""],
        "Family": [1, 2, 3, 1, 1, 4, "", 2, ""],
        "Role": ["Pupil"] * 7 + ["Teacher", "Staff"],
    }
)


def tidy(roster):
    return roster_table(read_grid(roster, None, (), "roster"))


def school_of(roster, **parameters):
    definition = definition_of("school")
    chosen = definition.settings(definition.scenario("current"), {"roster": "roster.csv", **parameters}, "test")
    return central_setup(chosen, {"roster": tidy(roster)})


def test_a_roster_keeps_no_names_and_its_order_does_not_matter():
    table = tidy(ROSTER)
    assert list(table) == ["role", "class", "household"]
    pd.testing.assert_frame_equal(table, tidy(ROSTER[::-1]))
    pd.testing.assert_frame_equal(table, tidy(table))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Name": [*"abcdefa", "x", "y"]}, "'a' is listed more than once"),
        ({"Class": [*"AAABBBB", "C", ""]}, "the class 'C' has no pupils"),
        ({"Class": [*"AAABBB", "", "A", ""]}, "a pupil has no class"),
        ({"Family": ["#REF!"] * 9}, "spreadsheet's error"),
        ({"Role": ["Pupil"] * 8 + ["Cook"]}, "'Cook' is not a role"),
    ],
)
def test_a_faulty_roster_is_refused_with_its_row(change, words):
    with pytest.raises(calib.InputError, match=rf"row \d.*{words}"):
        tidy(ROSTER.assign(**change))


def test_an_empty_class_and_a_scenario_that_would_be_ignored_are_refused():
    with pytest.raises(calib.InputError, match="class 2 has no pupils"):
        simulate("school", class_sizes=[20, 0, 25])
    with pytest.raises(calib.InputError, match=r"sets children.*no-closures"):
        simulate("school", "8-2-random-high", class_sizes=[20, 25])


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from("ABC"), st.integers(1, 6)), min_size=1, max_size=30), st.integers(1, 3))
def test_every_pupil_has_one_seat_in_their_own_class_and_siblings_share_a_week(pupils, cohorts):
    roster = pd.DataFrame(pupils, columns=["class", "household"])
    people = own_people(school_of(roster, cohorts=cohorts), np.random.default_rng(0))
    seated = people.seats[people.seats >= 0]
    assert len(set(seated)) == len(seated) == len(roster)
    assert (people.seats >= 0).sum(axis=(0, 2)).tolist() == roster.groupby("class").size().tolist()
    assert sorted(pd.Series(people.home[seated]).value_counts()) == sorted(roster["household"].value_counts())
    assert pd.Series(people.cohort[seated]).groupby(people.home[seated]).nunique().max() == 1


def test_equal_class_sizes_give_the_papers_school():
    own = np.concatenate(
        [simulate("school", runs=150, seed=at, class_sizes=[15] * 5)["infections"] for at in range(20)]
    )
    assert agrees(own, simulate("school", runs=20_000)["infections"].mean())


def test_one_case_is_absent_for_the_school_days_of_their_isolation():
    alone = {"beta_h": 0, "community_incidence": 0, "symptomatic_children": 1, "closure_days": 0, "isolation_days": 14}
    runs = simulate("school", "30-1-random-high", runs=300, symptomatic_days=3, **alone)
    assert set(runs["student_days_absent"]) == {0, 10}
    assert agrees(runs["student_days_absent"] > 0, 30 / 31)
    assert runs["days_absent_illness"].mean() > 0.5
    assert not runs["student_days_lost"].any()


def test_a_rota_and_a_holiday_are_counted_by_the_calendar():
    in_session = np.repeat([True, True, False, True, True], 7)
    setup = school_of(ROSTER, cohorts=2, community_incidence=0).over(Term(np.ones(35), in_session, 14))
    outcomes = network_simulator("school", setup, 0).run(0, 2).outcomes
    assert outcomes["student_days_absent"].tolist() == outcomes["days_absent_rota"].tolist() == [7 * 5] * 2


@pytest.mark.parametrize("model", ["school", "classroom"])
def test_nobody_is_infected_at_school_in_a_holiday(model):
    setup = setup_of(model, community_incidence=0.01).over(Term(np.ones(28), np.zeros(28, bool)))
    outcomes = network_simulator(model, setup, 0).run(0, 50).outcomes
    assert outcomes["infections"].mean() > 5
    assert not outcomes["infections_room" if model == "school" else "infections_classroom"].any()
    assert not outcomes["student_days_absent"].any()


def test_a_classs_absence_is_the_sum_of_its_causes():
    runs = simulate("classroom", "normal-tests-pcr-bubble", runs=200, community_incidence=0.003)
    assert runs[CAUSES].sum(axis=1).equals(runs["student_days_absent"])
    assert runs[CAUSES].sum().min() > 0


def test_a_test_finds_nobody_on_the_days_when_it_is_blind():
    options = {"runs": 200, "community_incidence": 0.003, "rapid_specificity": 1}
    blind, usual = (simulate("classroom", "normal-tests", rapid_sensitivity_by_day=by, **options) for by in ([0], [1]))
    assert blind["infections"].equals(simulate("classroom", "normal-isolation", **options)["infections"])
    assert usual["infections"].equals(simulate("classroom", "normal-tests", **options)["infections"])


def test_the_likelihood_of_onsets_is_that_of_its_own_outbreaks(doubles):
    """Of three children, two in one home and two in one class: each outcome is as common as the likelihood says."""

    def stream_of(onsets):
        days = pd.Timestamp("2021-03-01") + pd.to_timedelta(onsets, "D")
        children = pd.DataFrame({"household": [1, 1, 2], "class": ["", "A", "A"], "onset": days})
        data = {"kind": "school_onsets", "file": children, "spread_elsewhere": 0.3, "outside_hazard": 1e-6}
        parameters = {"beta_h": 0.4, "alpha_c": 0.3}
        joint = joint_of(
            {"format": 2, "model": "school", "pathogen": "influenza", "data": [data], "parameters": parameters}
        )
        found = compiled(lambda: [each(joint.central_parameters()) for each in (joint.expect, joint.totals)])()
        return joint.streams["school_onsets"], *(np.asarray(each["school_onsets"]) for each in found)

    stream, hazards, log_chance = stream_of([0, 3, 5])
    replicates = stream.replicate({}, np.tile(hazards, (20_000, 1)), np.random.default_rng(0))
    assert agrees((replicates == stream.observed).all(axis=1), np.exp(log_chance))


def test_a_draw_past_a_chance_of_1_is_simulated_and_a_users_value_is_refused():
    setup, values = setup_of("school"), {"beta_h": 0.5, "alpha_c": 3}
    assert network_simulator("school", setup.at_draw(values), 0).run(0, 20).outcomes["infections_room"].mean() > 10
    with pytest.raises(calib.InputError, match="daily chance"):
        network_simulator("school", setup.changed(**values), 0)


@pytest.mark.parametrize(
    ("model", "policy"),
    [
        ("school", {"closure_days": 0, "cohorts": 2, "alpha_c": 0.9}),
        ("classroom", {"bubble_quarantine": "no", "contacts": "reduced", "rapid_tests": "yes"}),
    ],
)
def test_a_policy_begins_on_the_first_day_that_is_counted(model, policy):
    """Or a lax one would infect many unseen in the run-in, and few afterwards."""
    usual = school_of(ROSTER) if model == "school" else setup_of(model, "normal-bubble")
    usual, term = usual.changed(community_incidence=0.01), Term(np.ones(56), np.ones(56, bool), 28)
    setups = usual.over(term), usual.over(term, usual), usual.changed(**policy).over(term, usual)
    plain, same, changed = (network_simulator(model, each, 0).run(0, 200) for each in setups)
    assert all(np.array_equal(same.outcomes[name], each, equal_nan=True) for name, each in plain.outcomes.items())
    assert np.array_equal(changed.by_date[..., :28], plain.by_date[..., :28])
    assert not np.array_equal(changed.by_date[..., 28:], plain.by_date[..., 28:])
    assert changed.outcomes["days_absent_closure"].sum() == 0 < plain.outcomes["days_absent_closure"].sum()
