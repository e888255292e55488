"""R, the growth rate, and the state of an epidemic that is growing or shrinking steadily."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.compartments.equations import Behaviour, Biology, Contacts, Dynamics, State

_SQUARINGS = 10
_TOLERANCE = 1e-8
_MOST_ITERATIONS = 5000
TYPICAL_GROWTH = cast(Array, np.array(0.2))


def reproduction_from_growth(growth_rate: Array, biology: Biology) -> Array:
    return (1 + growth_rate / biology.stage_rate) ** 3 * (1 + growth_rate / biology.recovery_rate)


def growth_from_reproduction(reproduction: Array, biology: Biology) -> Array:
    """Newton's method on a convex function, from the tangent at R = 1, so it closes in from above."""
    epsilon, gamma = biology.stage_rate, biology.recovery_rate

    def improve(_: int, rate: Array) -> Array:
        slope = (1 + rate / epsilon) ** 2 * (3 / epsilon * (1 + rate / gamma) + (1 + rate / epsilon) / gamma)
        return rate - (reproduction_from_growth(rate, biology) - reproduction) / jnp.maximum(slope, 1e-300)

    return jax.lax.fori_loop(0, 30, improve, (reproduction - 1) / (3 / epsilon + 1 / gamma))


def dominant_mode(matrix: Array) -> tuple[Array, Array]:
    """The spectral radius of a non-negative matrix and its left eigenvector, which sums to 1.

    Repeated squaring finds them. One Newton step from there changes nothing but has the right first derivative,
    for products with a vector where differentiating the squaring would take products of matrices.
    """

    def square(power: Array, _: None) -> tuple[Array, Array]:
        squared = power @ power
        return squared / squared.sum(), power

    def accumulate(step: Array, power: Array) -> tuple[Array, None]:
        """The inverse of I − J is (I + J)(I + J²)(I + J⁴)..."""
        moved = step @ power / (found @ power).sum()
        return step + moved - found * moved.sum(), None

    # The shift separates the radius from its negative, for ages that mix only with each other's opposites.
    shifted = matrix / matrix.sum() + 0.01 / len(matrix) * jnp.eye(len(matrix))
    last, powers = jax.lax.scan(square, jax.lax.stop_gradient(shifted), length=_SQUARINGS)
    found = last.sum(axis=0)
    following = found @ shifted
    vector = found + jax.lax.scan(accumulate, following / following.sum() - found, powers)[0]
    return (vector @ matrix).sum(), vector


def offspring(biology: Biology, contacts: Array, susceptible: Array) -> Array:
    """[infector's age, age]: infections caused through `contacts`, with no quarantine."""
    infectivity = biology.infectivity * (
        biology.symptomatic + biology.asymptomatic_infectivity * (1 - biology.symptomatic)
    )
    return jnp.outer(infectivity / biology.recovery_rate, biology.susceptibility * susceptible) * contacts


def free_growth(
    growth_rate: Array, biology: Biology, contacts: Contacts, home_rate: Array, population: Array
) -> tuple[Array, Array]:
    """The community transmission rate that gives this growth, and the infections [class, age] it settles into.

    First cases x cause x H / R later ones, and both cause first cases, so R x = rate × x (I + H / R) C.
    That is one eigenproblem, with no search for the rate.
    """
    reproduction = reproduction_from_growth(growth_rate, biology)
    outside = offspring(biology, contacts.school + contacts.work + contacts.other, population)
    at_home = home_rate * offspring(biology, contacts.home, population) / reproduction
    radius, first = dominant_mode(outside + at_home @ outside)
    detect = biology.symptomatic
    by_detected = detect / (detect + biology.asymptomatic_infectivity * (1 - detect))
    later = [(first * by_detected) @ at_home, (first * (1 - by_detected)) @ at_home]
    infections = jnp.stack([first, *later, jnp.zeros_like(first)])
    return reproduction / radius, infections / infections.sum()


def settled_growth(
    growth_rate: Array, biology: Biology, contacts: Contacts, today: Behaviour, susceptible: Array
) -> tuple[Array, Array]:
    """Like `free_growth`, but with distancing, quarantine and immunity. The rate is a factor on today's."""
    reproduction = jnp.maximum(reproduction_from_growth(growth_rate, biology), 0.05)
    direct, through_home, later = _generations(biology, contacts, today, susceptible)
    radius, first = dominant_mode(direct + through_home / reproduction)
    return reproduction / radius, _by_class(first, later, reproduction)


def present_growth(biology: Biology, contacts: Contacts, today: Behaviour, susceptible: Array) -> tuple[Array, Array]:
    """The growth rate that today's behaviour gives, and its infections [class, age].

    The first cases have the ages that they would at R = 1, which spares a search and moves R by about 1%.
    """
    direct, through_home, later = _generations(biology, contacts, today, susceptible)
    _, first = dominant_mode(direct + through_home)
    reproduction = jnp.maximum(_balanced((first @ direct).sum(), (first @ through_home).sum()), 0.05)
    return growth_from_reproduction(reproduction, biology), _by_class(first, later, reproduction)


def _generations(
    biology: Biology, contacts: Contacts, today: Behaviour, susceptible: Array
) -> tuple[Array, Array, list[Array]]:
    """From first cases: to the next ones directly; to them through a housemate; and to each class of housemate."""
    community = today.school * contacts.school + today.work * contacts.work + today.other * contacts.other
    outside = offspring(biology, community, susceptible)
    at_home = today.home * offspring(biology, contacts.home, susceptible)
    detect = biology.symptomatic
    by_detected = detect / (detect + biology.asymptomatic_infectivity * (1 - detect))
    isolated = today.quarantine * by_detected
    later = [share[:, None] * at_home for share in (by_detected - isolated, 1 - by_detected, isolated)]
    free = (1 - isolated)[:, None] * outside
    return free, later[0] @ outside + later[1] @ free, later


def _by_class(first: Array, later: list[Array], reproduction: Array) -> Array:
    infections = jnp.stack([first, *(first @ each / reproduction for each in later)])
    return infections / infections.sum()


def _balanced(direct: Array, through_home: Array) -> Array:
    """The R for which R = direct + through_home / R."""
    return (direct + jnp.sqrt(direct**2 + 4 * through_home)) / 2


def free_reproduction(rate: Array, biology: Biology, contacts: Contacts, mode: Array, population: Array) -> Array:
    """R0 at a community rate, nearly: `mode` is that of `free_growth` at TYPICAL_GROWTH, and is taken not to change."""
    outside = rate * offspring(biology, contacts.school + contacts.work + contacts.other, population).sum(axis=1)
    by_class = mode @ outside / mode[0].sum()
    return _balanced(by_class[0], by_class[1:].sum() * reproduction_from_growth(TYPICAL_GROWTH, biology))


def growing_state(ever_infected: Array, growth_rate: Array, biology: Biology, population: Array) -> State:
    """The state after exponential growth has infected `ever_infected[class, age]`, with no quarantine."""
    nobody = jnp.zeros_like(population)
    state = steady_state(growth_rate * ever_infected, growth_rate, biology, jnp.zeros(()), nobody, population)
    return state._replace(
        susceptible=population - ever_infected.sum(axis=0),
        recovered=(ever_infected - state.infected).sum(axis=0),
        infected=ever_infected,
    )


def steady_state(
    flow: Array, growth_rate: Array, biology: Biology, quarantine: Array, recovered: Array, population: Array
) -> State:
    """The state in which infections are `flow[class, age]` a day, after changing at a steady rate."""
    epsilon, gamma, detect = biology.stage_rate, biology.recovery_rate, biology.symptomatic
    # Nothing can decay faster than its stages empty.
    surviving = epsilon / jnp.maximum(growth_rate + epsilon, epsilon / 4)
    exposed = jnp.stack([flow / epsilon * surviving**stage for stage in (1, 2, 3)])
    infectious = epsilon * exposed[-1] / jnp.maximum(growth_rate + gamma, gamma / 4)
    first, after_detected, after_undetected, quarantined = infectious
    infected = (exposed.sum(axis=0) + infectious).at[0].add(recovered)
    return State(
        susceptible=population - infected.sum(axis=0),
        exposed=exposed,
        detected_first=detect * (1 - quarantine) * first,
        detected_after_detected=detect * after_detected,
        detected_after_undetected=detect * (1 - quarantine) * after_undetected,
        detected_quarantined_first=detect * quarantine * first,
        detected_quarantined_later=detect * (quarantine * after_undetected + quarantined),
        undetected_first=(1 - detect) * first,
        undetected_later=(1 - detect) * (after_detected + after_undetected),
        undetected_quarantined=(1 - detect) * quarantined,
        recovered=recovered,
        infected=infected,
    )


def daily_reproduction(dynamics: Dynamics, susceptible: Array) -> Array:
    """[day]: the spectral radius of the next-generation matrix over ages and classes, from `susceptible[day, age]`.

    Power iteration applies the matrix to all days at once without ever forming it. Those infected in
    quarantine infect nobody, so their class adds nothing to the radius.
    """
    biology, contacts = dynamics.biology, dynamics.contacts
    today = jax.tree.map(lambda daily: daily[:, None], dynamics.behaviour)
    detect = (biology.infectivity * biology.symptomatic)[None]
    silent = biology.asymptomatic_infectivity * (biology.infectivity[None] - detect)
    free = detect * (1 - today.quarantine)
    exposed = biology.susceptibility[None] * susceptible / biology.recovery_rate

    def generation(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        first, reproduction, _, count = carry
        # The later cases that go with these first cases, were R what it now seems.
        at_home = today.home * exposed / reproduction
        after_detected = at_home * ((first * free) @ contacts.home)
        after_undetected = at_home * ((first * silent) @ contacts.home)
        direct = first * (free + silent)
        at_large = direct + after_detected * (detect + silent) + after_undetected * (free + silent)
        following = exposed * (
            today.school * (at_large @ contacts.school)
            + today.work * (at_large @ contacts.work)
            + today.other * (at_large @ contacts.other)
        )
        total = jnp.maximum(following.sum(axis=1, keepdims=True), 1e-150)
        # total = a + b / R. Solving that quadratic for R converges even where b dominates.
        a = total * direct.sum(axis=1, keepdims=True) / jnp.maximum(at_large.sum(axis=1, keepdims=True), 1e-300)
        estimate = _balanced(a, (total - a) * reproduction)
        following = 0.95 * following / total + 0.05 * first
        change = jnp.maximum(jnp.abs(following - first).max(), jnp.abs(estimate - reproduction).max())
        return following, estimate, change, count + 1

    start: tuple[Array, ...] = jnp.full_like(susceptible, 1 / susceptible.shape[1]), jnp.ones((len(susceptible), 1))
    _, reproduction, change, _ = jax.lax.while_loop(
        lambda carry: (carry[2] > _TOLERANCE) & (carry[3] < _MOST_ITERATIONS),
        generation,
        (*start, jnp.array(jnp.inf), jnp.array(0)),
    )
    return jnp.where(change < 1e-4, reproduction[:, 0], jnp.nan)
