import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calib
from benchmarks import published
from calib.models.network.bubbles import links, pairing
from calib.models.network.bubbles.population import population_of
from tests.networks import agrees, setup_of, simulate

PAIRS = pd.DataFrame({"20-59": [2], "households": [1]})


def test_the_papers_population_gives_the_published_results(shared):
    table = published.bubbles(shared / "households" / "uk_paper_population.csv", runs=4000)
    for column, tolerance in (("sar10", 0.015), ("sar20", 0.015), ("sar40", 0.03), ("non_adherent", 0.015)):
        assert (table[column] - table[f"{column}_published"]).abs().max() < tolerance, table
    assert table["deaths"].to_numpy() == pytest.approx(table["deaths_published"], rel=0.1)


@pytest.mark.parametrize("calibration", ["individual", "density", "warwick"])
def test_each_calibration_gives_an_r_of_08_and_an_attack_rate_of_20_percent(shared, calibration):
    households = shared / "households" / "uk_paper_population.csv"
    runs = simulate("bubbles", households=households, calibration=calibration, runs_per_pruning=200)
    assert runs["R"].mean() == pytest.approx(0.8, abs=0.02)
    assert runs["sar_first_generation"].mean() == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize(("dependence", "hazard"), [("frequency", 0.5), ("density", 1.0)])
def test_the_share_of_links_kept_has_its_closed_form(dependence, hazard):
    threes = pd.DataFrame({"20-59": [3], "households": [1]})
    runs = simulate("bubbles", runs=20, households=threes, tau_h=0.5, dependence=dependence, runs_per_pruning=1)
    assert agrees(runs["sar_first_generation"], 1 - np.exp(-hazard))


def test_r_is_the_leading_eigenvalue_for_households_of_two():
    kept, epsilon = 1 - np.exp(-0.69), 0.6
    # Each case gives ε/2 cases elsewhere, and only those who brought it home can infect a housemate.
    following = np.array([[epsilon / 2, epsilon / 2], [kept, 0]])
    before, after = (np.linalg.matrix_power(following, steps)[:, 0].sum() for steps in (3, 4))
    runs = simulate(
        "bubbles", households=PAIRS, epsilon=epsilon, seeds=200, household_count=50_000, runs_per_pruning=100
    )
    assert runs["R"].mean() == pytest.approx(after / before, abs=0.015)


def test_with_certain_links_and_no_mean_field_a_seed_infects_its_whole_bubble():
    runs = simulate(
        "bubbles", "6", 50, households=PAIRS, household_count=30, bubble_size=3, tau_h=1e3, epsilon=0, seeds=1
    )
    assert (runs["infections"] == 6).all()


def test_peoples_chances_add_up_to_the_late_infections_and_the_deaths():
    own = {"susceptibility": [1, 0.5], "transmissibility": "1 1", "fatality": "0.001, 0.1"}
    own["households"] = pd.DataFrame({"low risk": [1, 2, 0], "high risk": [0, 1, 2], "share": [0.3, 0.5, 0.2]})
    people, runs = (simulate("bubbles", "6", 300, table=table, **own) for table in ("people", "runs"))
    assert people["infection_chance"].sum() == pytest.approx(runs["late_infections"].mean())
    fatality = people["class"].map({"low risk": 0.001, "high risk": 0.1}).astype(float)
    assert people["infection_chance"] @ fatality == pytest.approx(runs["deaths"].mean())


@given(st.sampled_from("123456"), st.integers(2, 4), st.booleans(), st.integers(0, 100))
def test_bubbles_hold_the_households_that_the_scenario_names(scenario, size, exclude, seed):
    setup = setup_of(
        "bubbles", scenario, household_count=300, bubble_size=size, exclude_elderly="yes" if exclude else "no"
    )
    population = population_of(setup, np.uint64(seed))
    members, bubble = population.members, pairing.bubbles_of(setup, population, np.random.default_rng(seed))
    young, single, free = members[:, 0] > 0, members.sum(axis=1) == 1, ~(exclude & members[:, 7:].any(axis=1))
    eligible = (
        free
        & {
            "1": young,
            "2": members[:, :2].any(axis=1),
            "3": single,
            "4": members[:, 2:].sum(axis=1) == 1,
            "5": young | single,
            "6": free,
        }[scenario]
    )
    inside = bubble >= 0
    assert not (inside & ~(free if scenario == "4" else eligible)).any()
    assert (eligible & ~inside).sum() <= 2
    assert set(bubble[inside]) == set(bubble[inside & eligible])
    sizes = np.unique(bubble[inside], return_counts=True)[1]
    assert sizes.max() == size
    assert (sizes < size).sum() <= 2


def test_uptake_is_the_share_of_bubbles_that_form():
    people = simulate("bubbles", "6", 1, table="people", households=PAIRS, uptake=0.3)
    assert people["in_bubble"].mean() == pytest.approx(0.3, abs=0.025)


@given(st.integers(0, 1000), st.booleans())
def test_rewiring_keeps_everyones_links_in_and_out(seed, keep_two_way):
    rng = np.random.default_rng(seed)
    within = [(a, b) for a in range(200) for b in range(a // 4 * 4, a // 4 * 4 + 4) if a != b]
    before = np.array(within, np.int32)[rng.random(len(within)) < 0.5]
    after = links.rewire(before, 1.0, keep_two_way, rng)
    old, new = (set(map(tuple, each.tolist())) for each in (before, after))
    assert len(new) == len(old)
    assert all(a != b for a, b in new)
    assert len(old & new) < 0.1 * len(old)
    assert (np.sort(before, axis=0) == np.sort(after, axis=0)).all()
    two_way = [sum((b, a) in each for a, b in each) for each in (old, new)]
    assert two_way[1] == two_way[0] if keep_two_way else two_way[1] < two_way[0] / 4


def test_synthetic_households_follow_the_composition_table():
    members = population_of(setup_of("bubbles", household_count=100_000), np.uint64(1)).members
    children, adults = members[:, :2].sum(axis=1), members[:, 2:].sum(axis=1)
    assert agrees((children == 0) & (adults == 1), 0.3027)
    assert agrees((children == 2) & (adults == 2), 0.0864)


def test_classes_that_are_not_ages_cannot_pair_by_age():
    own = dict.fromkeys(("susceptibility", "transmissibility", "fatality"), 1)
    with pytest.raises(calib.InputError, match=r"young_child_age.*do not say who is under 10"):
        simulate("bubbles", "1", households=pd.DataFrame({"anyone": [1, 2, 3]}), **own)
