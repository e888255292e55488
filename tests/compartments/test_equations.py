import jax
import jax.numpy as jnp
import numpy as np
import pytest

from calib.compartments import equations, fast, next_generation, reference
from calib.compartments.equations import Behaviour, Biology, Contacts, Dynamics

pytestmark = pytest.mark.usefixtures("doubles")
POPULATION = np.array([0.25, 0.5, 0.25])
DAYS = 400
solve = jax.jit(reference.solve)


def example(community, home, quarantine, seed=1e-9):
    biology = Biology(*map(jnp.array, ([0.6, 1, 1.7], [2.0, 2.2, 1.9], [0.05, 0.2, 0.7], 0.3, 3 / 3.2, 0.4465)))
    contacts = Contacts(*(jnp.array(m + m.T) for m in np.random.default_rng(0).random((4, 3, 3))))
    behaviour = Behaviour(*(jnp.full(DAYS, x) for x in (home, community, community, community, quarantine)))
    ever = jnp.zeros((4, 3)).at[0].set(seed * POPULATION)
    return Dynamics(biology, contacts, behaviour), next_generation.growing_state(
        ever, jnp.array(0.1), biology, jnp.array(POPULATION)
    )


def test_reference_conserves_people_and_keeps_them_positive():
    states = solve(*example(0.3, 0.2, 0.5))
    compartments = [np.asarray(each).reshape(DAYS + 1, -1, 3) for each in states[:-1]]
    np.testing.assert_allclose(
        sum(each.sum(axis=1) for each in compartments), np.tile(POPULATION, (DAYS + 1, 1)), rtol=1e-10
    )
    assert min(each.min() for each in compartments) > -1e-12
    assert states.infected[-1].sum(axis=1).min() > 0.001  # every class was used


def test_reference_obeys_the_final_size_relation_by_class():
    """Each class's cumulative force of infection is fixed by the final numbers infected."""
    community, home, quarantine = 0.3, 0.2, 0.5
    dynamics, initial = example(community, home, quarantine)
    final = jax.tree.map(lambda each: np.asarray(each[-1]), solve(dynamics, initial))
    sigma, iota, d, tau, _, gamma = map(np.asarray, dynamics.biology)
    first, after_detected, after_undetected, _ = final.infected
    free = d * (1 - quarantine) + tau * (1 - d)
    at_large = (first + after_undetected) * free + after_detected * (d + tau * (1 - d))
    outside = community * np.asarray(sum(dynamics.contacts[1:]))
    at_home = first * (d + tau * (1 - d))
    hazard = sigma / gamma * (iota * at_large @ outside + home * iota * at_home @ np.asarray(dynamics.contacts.home))
    assert final.susceptible.sum() < 0.5
    np.testing.assert_allclose(final.susceptible, POPULATION * np.exp(-hazard), rtol=1e-6)


@pytest.mark.parametrize(("community", "home", "quarantine"), [(0.3, 0.2, 0.0), (0.25, 0.5, 0.7), (0.06, 0.3, 0.4)])
def test_reproduction_number_and_measured_growth_obey_their_identity(community, home, quarantine):
    dynamics, initial = example(community, home, quarantine, seed=1e-30)
    states = solve(dynamics, initial)
    infectious = np.asarray(equations.prevalence(states)).sum(axis=(1, 2))
    rate = np.log(infectious[80] / infectious[70]) / 10
    computed = next_generation.daily_reproduction(dynamics, states.susceptible[1:])[0]
    assert computed == pytest.approx((1 + rate * 3.2 / 3) ** 3 * (1 + rate / 0.4465), rel=1e-5)
    assert next_generation.growth_from_reproduction(computed, dynamics.biology) == pytest.approx(rate, rel=1e-4)


def test_fast_solver_is_at_least_third_order():
    dynamics, initial = example(0.3, 0.2, 0.5)
    exact = np.diff(solve(dynamics, initial).infected.sum(axis=1), axis=0)
    coarse, fine = (
        np.abs(jax.jit(fast.daily_infections, static_argnums=2)(dynamics, initial, n) - exact).max() for n in (2, 4)
    )
    assert coarse / fine > 7
