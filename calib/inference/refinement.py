"""A leapfrog step that is split into shorter ones where the posterior is too sharp for it.

One step size cannot suit both the bulk of a posterior and its narrowest corner, where NUTS would stick or diverge. This
is the deterministic form of WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025). A step takes the fewest parts that
keep its error in energy small. If the way back would have taken fewer, the step cannot be reversed and the trajectory
ends before it, so the draws stay exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

MOST_ERROR, PARTS, MOST_SPLITS = 2.0, 3, 3


class Slope(NamedTuple):
    """NumPyro carries this along a trajectory as if it were the gradient."""

    potential: Array
    gradient: Array
    evaluations: Array
    """Since the trajectory's start."""
    is_one_way: Array


class Phase(NamedTuple):
    position: Array
    momentum: Array
    potential: Array
    gradient: Array

    @property
    def energy(self) -> Array:
        return self.potential + self.momentum @ self.momentum / 2


class _Search(NamedTuple):
    end: Phase
    splits: Array
    is_back: Array
    is_one_way: Array
    evaluations: Array


def refined_leapfrog(potential: Callable[[Array], Array], most_splits: Array) -> Callable[..., tuple[Any, ...]]:
    """In the place of NumPyro's `velocity_verlet`, for a unit mass."""

    def leapfrog(now: Phase, step: Array) -> Phase:
        momentum = now.momentum - step / 2 * now.gradient
        value, gradient = jax.value_and_grad(potential)(position := now.position + step * momentum)
        return Phase(position, momentum - step / 2 * gradient, value, gradient)

    def update(step: Array, _: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        position, momentum, _, slope = state
        start = Phase(position, momentum, slope.potential, slope.gradient)

        def attempt(search: _Search) -> _Search:
            """Forwards with more and more parts, and then back with fewer and fewer. The model is traced only here."""
            origin, parts = _either(search.is_back, search.end, start), PARTS**search.splits
            length = jnp.where(search.is_back, -step, step) / parts
            reached = jax.lax.fori_loop(0, parts, lambda _, now: leapfrog(now, length), origin)
            is_close = jnp.abs(reached.energy - origin.energy) <= MOST_ERROR
            is_back, is_one_way = search.is_back | is_close | (search.splits >= most_splits), search.is_back & is_close
            splits = jnp.where(is_one_way, -1, search.splits + jnp.where(is_back, -1, 1))
            end = _either(search.is_back, search.end, reached)
            return _Search(end, splits, is_back, is_one_way, search.evaluations + parts)

        first = _Search(start, jnp.array(0), jnp.array(False), jnp.array(False), slope.evaluations)
        end, _, _, is_one_way, evaluations = jax.lax.while_loop(lambda search: search.splits >= 0, attempt, first)
        value = jnp.where(is_one_way, jnp.inf, end.potential)
        return end.position, end.momentum, value, Slope(end.potential, end.gradient, evaluations, is_one_way)

    return update


def _either(condition: Array, one: Phase, other: Phase) -> Phase:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)
