"""What is reported of one region's epidemic.

It comes from the paper's full equations, stepped by Runge-Kutta 4. That shares nothing with the fast solver, so
the difference between the two measures numerical error at every draw.
"""

import jax
import jax.numpy as jnp
from jax import Array

from calib.compartments.equations import Behaviour, Dynamics, State, derivative, prevalence
from calib.compartments.next_generation import daily_reproduction, growth_from_reproduction
from calib.models.protocol import SOLVER_ERROR, Values


def describe(
    dynamics: Dynamics, initial: State, fast_infections: Array, steps_per_half_day: int, snapshot_day: int
) -> Values:
    """R and the growth rate are for midday. Shares of the population are for the day's end."""
    susceptible, infectious, infected = _runge_kutta(dynamics, initial, 2 * steps_per_half_day)
    by_class = infected.sum(axis=(1, 3))
    total, at_home = by_class.sum(axis=1), by_class[:, 1:].sum(axis=1)
    reproduction = daily_reproduction(dynamics, susceptible[:, steps_per_half_day - 1])
    population = initial.susceptible + initial.infected.sum(axis=0)
    error = jnp.abs(fast_infections.sum(axis=1) - total) / jnp.maximum(total, 1e-6 * total.max())
    return {
        "R": reproduction,
        "growth_rate": growth_from_reproduction(reproduction, dynamics.biology),
        "ever_infected": initial.infected.sum() + jnp.cumsum(total),
        "home_share": at_home / jnp.maximum(total, 1e-300),
        "home_share_total": at_home.sum() / total.sum(),
        "prevalence": infectious[snapshot_day, -1] / population[None],
        SOLVER_ERROR: error.max(),
    }


def solve_by_class(dynamics: Dynamics, initial: State, steps_per_half_day: int) -> Array:
    """[day, class, age]: new infections."""
    return _runge_kutta(dynamics, initial, 2 * steps_per_half_day)[2].sum(axis=1)


def _runge_kutta(dynamics: Dynamics, initial: State, steps: int) -> tuple[Array, ...]:
    """[day, step, ...] of susceptibles, prevalence and new infections."""
    length = 1 / steps

    def step(state: State, today: Behaviour) -> tuple[State, tuple[Array, Array, Array]]:
        def slope_after(share: float, slope: State) -> State:
            moved = jax.tree.map(lambda value, rate: value + share * length * rate, state, slope)
            return derivative(moved, dynamics.biology, dynamics.contacts, today)

        slopes = [derivative(state, dynamics.biology, dynamics.contacts, today)]
        for share in (0.5, 0.5, 1.0):
            slopes.append(slope_after(share, slopes[-1]))
        change = jax.tree.map(lambda a, b, c, d: length / 6 * (a + 2 * b + 2 * c + d), *slopes)
        state = jax.tree.map(jnp.add, state, change)
        return state, (state.susceptible, prevalence(state), change.infected)

    by_step = jax.tree.map(lambda daily: jnp.repeat(daily, steps), dynamics.behaviour)
    return tuple(each.reshape(-1, steps, *each.shape[1:]) for each in jax.lax.scan(step, initial, by_step)[1])
