import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from benchmarks import published
from calib.models.network.random_numbers import kernel
from calib.models.network.school.enrolment import enrol
from calib.models.network.school.rules import attack_rate_eq4, layout_of
from tests.networks import agrees, setup_of, simulate

CLOSED = {"community_incidence": 0, "immune_share": 0}
compiled_enrol = kernel(enrol)


def test_the_repository_variant_matches_the_authors_simulator():
    table = published.school(runs=6000)
    assert table[["infections_z", "days_lost_z"]].abs().max().max() < 4, table
    assert ((table["R"] - table["R_published"]).abs() <= np.maximum(0.15, 0.05 * table["R_published"])).all()
    assert (table["duration"] - table["duration_published"]).abs().max() <= 3


@pytest.mark.parametrize("level", ["high", "low"])
def test_the_default_ranks_the_scenarios_as_the_paper_does(level):
    means = simulate("school", f"*-{level}", 3000).groupby("scenario")[["infections", "student_days_lost"]].mean()
    for order in (
        ["15-2-random", "8-2-random", "7-3-random", "7-3-siblings"],
        ["15-2-random", "15-2-siblings", "8-2-siblings", "7-3-siblings"],
        ["8-2-random", "8-2-siblings"],
        ["30-1-random", "15-1-random", "8-1-random"],
    ):
        assert (means.loc[[f"{name}-{level}" for name in order]].diff()[1:] < 0).all().all(), order


@pytest.mark.parametrize(("reading", "rate", "beta_h"), [("yes", 0.1715, 0.0938), ("no", 0.1522, 0.1072)])
def test_equation_4_under_both_readings(reading, rate, beta_h):
    def at(value):
        return attack_rate_eq4(setup_of("school", symptomatic_at_home=reading, beta_h=value))

    assert at(0.109) == pytest.approx(rate, abs=5e-5)
    assert optimize.brentq(lambda value: at(value) - 0.15, 0.01, 0.3) == pytest.approx(beta_h, abs=5e-5)


@pytest.mark.parametrize("reading", ["yes", "no"])
def test_the_simulated_index_case_infects_a_housemate_as_equation_4_says(reading):
    homes = {"one_adult_families": 1, "two_adult_families": 0, "childless_educators": 0, "symptomatic_at_home": reading}
    runs = simulate("school", "1-1-random-high", 40_000, alpha_c=0, **homes, **CLOSED)
    assert agrees(runs["R_index"], runs["attack_rate_eq4"][0])


def test_with_no_transmission_one_closure_loses_ten_days_for_each_other_child():
    runs = simulate("school", runs=20_000, beta_h=0, **CLOSED)
    assert (runs["infections"] == 0).all()
    assert runs["first_secondary_day"].isna().all()
    assert agrees(runs["closures"], 15 / 17 * 0.4 + 2 / 17 * 0.6)
    # A child's own isolation ends a day before the room reopens.
    assert set(runs["student_days_lost"]) == {0, 140, 141, 150}


def test_with_no_closures_educators_are_replaced_and_no_days_are_lost():
    runs = simulate("school", closure_days=0, beta_h=0.3, room_contacts="1 1 1 1", **CLOSED)
    assert runs["student_days_lost"].max() == runs["closures"].max() == 0
    assert runs["attendees_infected"].max() > 5 * 17


@given(
    st.integers(1, 12), st.integers(1, 3), st.sampled_from(["random", "siblings", "alternating"]), st.integers(0, 99)
)
def test_every_seat_has_its_own_child_and_no_educator_lives_with_one(children, educators, allocation, seed):
    people = compiled_enrol(np.uint64(seed), layout_of(setup_of("school", f"{children}-{educators}-{allocation}-high")))
    seats, staff = people.seats.ravel(), np.concatenate([people.posts.ravel(), people.substitutes])
    assert len(set(seats)) == 5 * children * (1 + (allocation == "alternating"))
    assert (people.kind[seats] == 0).all()
    assert (people.kind[staff] == 1).all()
    assert len(set(people.home[staff])) == len(staff) == 10 * educators
    assert not set(people.home[staff]) & set(people.home[seats])
    if allocation == "siblings" and children >= 5:
        assert len(set(zip(people.home[seats], people.room[seats], strict=True))) <= len(set(people.home[seats])) + 2


def test_curves_and_closure_days_add_up():
    runs, curves = (simulate("school", runs=500, table=table, days=400) for table in ("runs", "curves"))
    total = curves.groupby("curve")["mean"].sum()
    assert total["days_with_rooms_closed"] == pytest.approx(runs["duration"].mean())
    assert total["attendee_infections"] == pytest.approx(runs["attendees_infected"].mean() - 1)
    closed = curves[curves["curve"] == "days_with_rooms_closed"]
    assert closed["step"] @ closed["mean"] == pytest.approx(14 * runs["closures"].mean())


def test_the_exposed_peak_about_as_high_as_in_table_s1():
    exposed = published.school_peaks(500).xs("exposed", level=1)
    assert np.log(exposed["height"] / exposed["height_published"]).abs().median() < 0.15
