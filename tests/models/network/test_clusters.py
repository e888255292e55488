from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array, csgraph

from calib.models.network.clusters import spread
from calib.models.network.clusters.rules import layout_of, rules_of
from tests.networks import agrees, setup_of, simulate

KEY = np.uint64(7)


def adjacency(layout, run=0):
    town, links = spread.network(KEY, run, layout)
    matrix = coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), (len(town.home),) * 2).toarray()
    for school in range(layout.schools):
        children = town.first[:-1][school :: layout.schools]
        matrix[np.ix_(children, children)] += 1 - np.eye(len(children))
    return town, matrix


@given(st.sampled_from(["households", "clusters", "part-time-school", "full-school"]), st.integers(0, 40))
def test_wave_1_ends_with_the_seeds_whole_component_infected(childcare, extra):
    setup = setup_of("clusters", f"wave1-{childcare}", days="unlimited", extra_contacts=extra)
    outcomes, _, seeds = spread.simulate(KEY, extra, 1, layout_of(setup), rules_of(setup), 10)
    town, matrix = adjacency(layout_of(setup), extra)
    component = csgraph.connected_components(matrix)[1]
    assert town.kind[seeds[0]] == 0
    assert matrix.max() == 1
    assert outcomes[0, :3].sum() == np.sum(component == component[seeds[0]])
    assert matrix.sum() - adjacency(layout_of(setup)._replace(extra_contacts=0), extra)[1].sum() == 2 * extra


def test_a_child_infects_its_one_adult_with_the_chance_for_an_edge():
    runs = simulate("clusters", runs=40_000, households=1, adults_at_home=1, days="unlimited")
    assert pytest.approx(0.3032, abs=1e-4) == 0.035 / (0.035 + 1 / 12 - 0.035 / 12)
    assert agrees(runs["infections_adults"], 0.3032)
    as_adult = simulate("clusters", runs=40_000, households=1, adults_at_home=1, days="unlimited", child_infectivity=1)
    assert agrees(as_adult["infections_adults"], 0.3871)


def final_sizes(matrix, chances):
    """The distribution, from the jump chain over everyone's S, E, I or R, starting with person 0 infectious."""
    size = len(matrix)

    @cache
    def onwards(state):
        if not {"E", "I"} & set(state):
            return np.eye(size + 1)[state.count("R")]
        escape = np.prod(1 - matrix * (chances * [each == "I" for each in state])[:, None], axis=0)
        moves = [
            {
                "S": (("S", stay), ("E", 1 - stay)),
                "E": (("E", 0.5), ("I", 0.5)),
                "I": (("I", 11 / 12), ("R", 1 / 12)),
            }.get(each, (("R", 1.0),))
            for each, stay in zip(state, escape, strict=True)
        ]
        steps = [("".join(to for to, _ in step), np.prod([p for _, p in step])) for step in product(*moves)]
        steps = [(to, p) for to, p in steps if to != state and p > 0]
        return sum(p * onwards(to) for to, p in steps) / sum(p for _, p in steps)

    return onwards("I" + "S" * (size - 1))


@pytest.mark.parametrize(
    ("scenario", "settings", "links", "children"),
    [
        ("wave2-grandparents", {"households": 1, "adults_at_home": "0, 1"}, 1 - np.eye(4), [0]),
        (
            "wave2-clusters",
            {"households": 2, "adults_at_home": 1},
            np.array([[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]),
            [0, 2],
        ),
    ],
)
def test_one_household_or_cluster_follows_its_markov_chain(scenario, settings, links, children):
    exact = final_sizes(links, np.where(np.isin(np.arange(4), children), 0.035, 0.05))
    infections = simulate("clusters", scenario, 30_000, days="unlimited", **settings)["infections"]
    for size in range(1, 5):
        assert agrees(infections == size, exact[size])


def test_wave_2s_extra_contacts_join_a_tenth_of_like_pairs():
    town, matrix = adjacency(layout_of(setup_of("clusters", "wave2-households-extra", households=300)))
    child, apart = town.kind == 0, town.home[:, None] != town.home
    assert matrix[apart & (child[:, None] != child)].sum() == 0
    assert agrees(matrix[np.triu(apart & (child[:, None] == child))], 0.1)


def test_a_lone_seed_is_infectious_for_twelve_days():
    runs = simulate("clusters", runs=10_000, transmission=0, days="unlimited")
    assert agrees(runs["duration"], 12)
    assert (runs["peak"] == 1).all()
