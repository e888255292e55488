import math
from itertools import combinations, product

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib.errors import InputError
from calib.household_theory import final_size
from calib.household_theory.final_size import FinalSizes, Outbreak
from calib.household_theory.transmission import Transmission
from calib.runtime import compiled, float64

SUSCEPTIBILITY, INFECTIVITY, SYMPTOMATIC, TAU = (0.5, 1.0), (0.7, 1.0), (0.2, 0.6), 0.3
SHAPES = [math.inf, 1.0, 2.5]


def distribution(outbreak, shape, community=False):
    """A function of the pair hazard and community escape, giving [children, adults infected]."""
    sizes = FinalSizes({outbreak: outbreak.susceptible}, shape, community)

    def at(hazard, escape):
        by_type = map(jnp.array, (SUSCEPTIBILITY, INFECTIVITY, SYMPTOMATIC))
        transmission = Transmission(hazard, jnp.zeros(()), jnp.ones(()), *by_type, jnp.array(TAU))
        return sizes(transmission, jnp.ones(1), transmission.symptomatic, escape).reshape(
            np.add(outbreak.susceptible, 1)
        )

    return at


def spares(kind, pressure, shape):
    """The chance that one infector spares a set of people, in high precision."""

    def laplace(x):
        return mpmath.exp(-x) if shape == math.inf else (1 + x / shape) ** -mpmath.mpf(shape)

    x, symptomatic = pressure * INFECTIVITY[kind], mpmath.mpf(SYMPTOMATIC[kind])
    return symptomatic * laplace(x) + (1 - symptomatic) * laplace(x * TAU)


def ball(outbreak, hazard, shape, escape=1):
    """Ball's triangular equations, which are exact given enough digits."""
    members, solved = outbreak.susceptible, {}
    with mpmath.workdps(400):
        for outcome in product(*(range(n + 1) for n in members)):
            spared = sum((n - k) * mpmath.mpf(s) for n, k, s in zip(members, outcome, SUSCEPTIBILITY, strict=True))
            each = [spares(kind, hazard * spared, shape) for kind in (0, 1)]

            def term(k, outcome=outcome, each=each, spared=spared):
                ways = math.prod(math.comb(members[t] - k[t], outcome[t] - k[t]) for t in (0, 1))
                return (
                    ways
                    / mpmath.fprod(each[t] ** (k[t] + outbreak.index_cases[t]) for t in (0, 1))
                    / mpmath.mpf(escape) ** spared
                )

            smaller = (k for k in product(*(range(n + 1) for n in outcome)) if k != outcome)
            total = math.prod(map(math.comb, members, outcome))
            solved[outcome] = (total - sum(term(k) * solved[k] for k in smaller)) / term(outcome)
    return np.array([float(p) for p in solved.values()]).reshape(np.add(members, 1))


@pytest.mark.parametrize("shape", SHAPES)
def test_matches_enumeration_of_who_would_infect_whom(doubles, shape):
    kinds, hazard = [1, 0, 0, 1], 0.6  # person 0 is the index case
    people = range(len(kinds))

    def subsets(of):
        return [set(each) for n in range(len(of) + 1) for each in combinations(of, n)]

    def contacts(j):
        others = {i for i in people if i not in (0, j)}
        for hit in subsets(others):
            pressures = (
                (extra, hazard * sum(SUSCEPTIBILITY[kinds[i]] for i in others - hit | extra)) for extra in subsets(hit)
            )
            yield (
                hit,
                float(sum((-1) ** len(extra) * spares(kinds[j], pressure, shape) for extra, pressure in pressures)),
            )

    expected = np.zeros((3, 2))
    for graph in product(*(list(contacts(j)) for j in people)):
        reached = {0}
        for _ in people:
            reached = reached.union(*(graph[j][0] for j in reached))
        children = sum(kinds[i] == 0 for i in reached)
        expected[children, len(reached) - 1 - children] += math.prod(chance for _, chance in graph)
    np.testing.assert_allclose(jax.jit(distribution(Outbreak((2, 1), (0, 1)), shape))(hazard, 1.0), expected, rtol=1e-9)


@pytest.mark.parametrize("shape", [*SHAPES, 0.3, 50.0])
@pytest.mark.parametrize("outbreak", [Outbreak((0, 19), (0, 1)), Outbreak((13, 5), (1, 1))])
def test_households_of_twenty_match_high_precision_with_finite_gradients(doubles, outbreak, shape):
    at = distribution(outbreak, shape)
    both = compiled(
        lambda hazard: (at(hazard, 1.0), jax.grad(lambda h: jnp.log(at(h, 1.0)).sum())(hazard)), np.array(1.0)
    )
    for hazard in (1e-4, 0.01, 0.4, 5.0):
        probabilities, gradient = both(np.array(hazard))
        np.testing.assert_allclose(probabilities, ball(outbreak, hazard, shape), rtol=1e-8)
        assert np.isfinite(gradient)


@pytest.mark.parametrize("index", [(0, 0), (1, 0)])
def test_community_risk_matches_high_precision(doubles, index):
    outbreak = Outbreak((3, 2), index)
    computed = jax.jit(distribution(outbreak, 1.0, community=True))(0.3, 0.8)
    np.testing.assert_allclose(computed, ball(outbreak, 0.3, 1.0, 0.8), rtol=1e-10)


_SMALL = jax.jit(distribution(Outbreak((3, 3), (0, 1)), 1.0, community=True))


@given(st.floats(1e-6, 20), st.floats(1.01, 3), st.floats(0.05, 1))
def test_is_a_distribution_whose_mean_rises_with_the_hazard(hazard, factor, escape):
    with float64():
        lower, higher = np.asarray(_SMALL(hazard, escape)), np.asarray(_SMALL(hazard * factor, escape))
    infected = np.indices(lower.shape).sum(axis=0)
    assert lower.min() >= 0
    assert lower.sum() == pytest.approx(1, abs=1e-12)
    assert (higher * infected).sum() > (lower * infected).sum()


def test_a_graph_too_large_to_build_is_refused(monkeypatch):
    monkeypatch.setattr(final_size, "_MOST_EDGES", 100)
    with pytest.raises(InputError, match="age_groups"):
        FinalSizes({Outbreak((5, 5), (0, 1)): (5, 5)}, 1.0, community=False)
