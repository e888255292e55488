"""R from the next-generation matrix, and the ages and classes into which an epidemic settles.

The matrix is never formed whole. The later classes follow from the first, so it is enough to follow those round.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from calib.compartments.dominant_mode import dominant_mode
from calib.compartments.equations import force_of_infection
from calib.compartments.expressions import times, total
from calib.compartments.generations import LEAST_R, GenerationTime, generations_of, infectiousness, mixing
from calib.compartments.table import Dynamics

_TOLERANCE = 1e-7
_MOST_ITERATIONS = 5000
_REFINEMENTS = 3

Susceptible = Mapping[str, Array]
"""By susceptible compartment."""


class Offspring(NamedTuple):
    """Of infections of the first classes, which are the rows: [first class and age, ...]."""

    direct: Array
    """[..., first class and age]"""
    through_later: Array
    """The same, by way of the later classes."""
    by_class: list[Array]
    """[class][..., age]. That of a first class only picks it out."""

    def infections(self, first: Array) -> Array:
        """[class, age], as shares of all."""
        found = jnp.stack([first @ each for each in self.by_class])
        return found / found.sum()


def offspring(now: Dynamics, susceptible: Susceptible, growth_rate: Any = None) -> Offspring:
    generations, levels = generations_of(now.table), infectiousness(now, growth_rate)
    first, later, classes = generations.first, generations.later, range(len(now.table.infections))
    mixings = [mixing(now, row, susceptible) for row in classes]
    ages = len(mixings[0])

    def level(source: int, target: int) -> Array:
        return jnp.broadcast_to(levels.get((source, target), 0.0), (ages,))

    def directly(target: int) -> Array:
        return jnp.vstack([level(source, target)[:, None] * mixings[target] for source in first])

    def indirectly(target: int) -> Any:
        weighted = [found[source] * level(source, target)[None] for source in later if (source, target) in levels]
        return total(weighted) @ mixings[target] if weighted else 0.0

    found = {row: jnp.eye(len(first) * ages, ages, -at * ages) for at, row in enumerate(first)}
    for row in later:
        found[row] = total([directly(row), indirectly(row)])
    through = [jnp.broadcast_to(indirectly(row), found[row].shape) for row in first]
    return Offspring(jnp.hstack([*map(directly, first)]), jnp.hstack(through), [found[row] for row in classes])


def settled_growth(now: Dynamics, susceptible: Susceptible, growth_rate: Array) -> tuple[Array, Array]:
    """The factor on transmission into the first classes that gives this growth, and its infections [class, age].

    Every circle of transmission has that factor once, so this is one eigenproblem, with no search.
    """
    caused = offspring(now, susceptible, growth_rate)
    radius, first = dominant_mode(caused.direct + caused.through_later)
    return 1 / radius, caused.infections(first)


def present_growth(now: Dynamics, susceptible: Susceptible) -> tuple[Array, Array]:
    """The growth rate that these values give, and its infections [class, age].

    The first classes have the ages that they would at R = 1, which spares a search and moves R by about 1%.
    """
    caused = offspring(now, susceptible)
    _, first = dominant_mode(caused.direct + caused.through_later)
    reproduction = jnp.maximum(balanced((first @ caused.direct).sum(), (first @ caused.through_later).sum()), LEAST_R)
    later = generations_of(now.table).later
    by_class = [each / reproduction if row in later else each for row, each in enumerate(caused.by_class)]
    infections = caused._replace(by_class=by_class).infections(first)
    return GenerationTime.of(now, infections, susceptible).growth_rate(reproduction), infections


def balanced(direct: Array, through_later: Array) -> Array:
    """The R for which R = direct + through_later / R."""
    return (direct + jnp.sqrt(direct**2 + 4 * through_later)) / 2


def daily_reproduction(dynamics: Dynamics, susceptible: Susceptible, growth_rate: Array | None = None) -> Array:
    """[day]: the spectral radius over ages and classes, where the susceptible are [day, age].

    Power iteration applies the matrix to all days at once.
    """
    table, generations = dynamics.table, generations_of(dynamics.table)
    values = {name: each[None] if jnp.ndim(each) else each for name, each in dynamics.values.items()}
    now = dynamics.holding(values | {name: each.reshape(len(each), -1) for name, each in dynamics.daily.items()})
    levels = infectiousness(now, None if growth_rate is None else growth_rate[:, None])
    days, ages = susceptible[table.susceptible[0]].shape

    def pressure(infections: Mapping[int, Array], target: int) -> Array:
        weighted = (times(levels[at, target], each) for at, each in infections.items() if (at, target) in levels)
        return total(weighted) + jnp.zeros((days, ages))

    def caused(infections: Mapping[int, Array], target: int) -> Array:
        row = table.infections[target]
        return force_of_infection(row, pressure(infections, target), now) * susceptible[row.source]

    def generation(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        before, reproduction, _, count = carry
        first = dict(zip(generations.first, jnp.split(before, len(generations.first), axis=1), strict=True))
        everyone = dict(first)
        for row in generations.later:  # those that go with these first cases, were R what it now seems
            everyone[row] = caused(everyone, row) / reproduction
        following = jnp.hstack([caused(everyone, row) for row in first])
        size = jnp.maximum(following.sum(axis=1, keepdims=True), 1e-150)
        # size = a + b / R. Solving that quadratic for R converges even where b dominates.
        direct, whole = (
            total(pressure(each, row) for row in first).sum(axis=1, keepdims=True) for each in (first, everyone)
        )
        a = size * direct / jnp.maximum(whole, 1e-300)
        estimate = jnp.maximum(balanced(a, (size - a) * reproduction), 1e-150)
        following = 0.95 * following / size + 0.05 * before
        change = jnp.maximum(jnp.abs(following - before).max(), jnp.abs(estimate - reproduction).max())
        return following, estimate, change, count + 1

    width = len(generations.first) * ages
    start: tuple[Array, ...] = jnp.full((days, width), 1 / width), jnp.ones((days, 1)), jnp.array(jnp.inf), jnp.array(0)
    _, reproduction, change, _ = jax.lax.while_loop(
        lambda carry: (carry[2] > _TOLERANCE) & (carry[3] < _MOST_ITERATIONS), generation, start
    )
    return jnp.where(change < 1e-4, reproduction[:, 0], jnp.nan)


def daily_growth(dynamics: Dynamics, susceptible: Susceptible, reproduction: Array, timing: GenerationTime) -> Array:
    """[day]: the growth rate that each day would settle into."""
    rate, chains = timing.growth_rate(reproduction), generations_of(dynamics.table).chains
    if len(chains) == 1 and not any(jnp.ndim(each.at(dynamics.on(0).values)) for each in chains[0]):
        return rate

    def refined(_: int, rate: Array) -> Array:
        """The generation time then changes with who is infected, and `timing` gives only the slope."""
        return timing.growth_rate(timing.reproduction(rate) * daily_reproduction(dynamics, susceptible, rate))

    return jax.lax.fori_loop(0, _REFINEMENTS, refined, rate)
