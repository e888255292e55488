"""The fast solver through its Numba kernels, where they can run."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from calib.compartments import fast
from calib.compartments.equations import Dynamics, State
from calib.native.kernel import Kernel

_MOST_AGES = 32
"""Past this a vector no longer fits the processor's registers."""
_LANES = 8


def daily_infections(dynamics: Dynamics, initial: State, steps_per_day: int) -> Array:
    """Equal to `fast.daily_infections`, but the contact matrices must be data: they get no derivative."""
    biology, ages = dynamics.biology, len(initial.susceptible)
    width = ages + -ages % _LANES
    if width > _MOST_AGES or not _kernel("forward", width).usable():
        return fast.daily_infections(dynamics, initial, steps_per_day)
    detect = biology.symptomatic
    silent = biology.asymptomatic_infectivity * (1 - detect)
    traits = (
        biology.susceptibility / steps_per_day,
        biology.infectivity,
        biology.infectivity * detect,
        biology.infectivity * silent,
        detect,
        detect + silent,
    )
    state = fast.reduced(initial, biology)
    rows = state.susceptible, *state.infectious, *(stage for kind in state.exposed for stage in kind)
    padding = (0, width - ages)
    infections = _solve(
        jnp.pad(jnp.stack(rows), ((0, 0), padding)),
        jnp.pad(jnp.stack(traits), ((0, 0), padding)),
        _weights(*fast.propagators(biology, 1 / steps_per_day)),
        jnp.repeat(jnp.column_stack(dynamics.behaviour), steps_per_day, axis=0),
        jnp.pad(jnp.stack(dynamics.contacts), ((0, 0), padding, padding)),
    )
    return infections[:, :ages].reshape(-1, steps_per_day, ages).sum(axis=1)


def _weights(early: fast.Propagator, late: fast.Propagator, end: fast.Propagator) -> Array:
    """In the kernels' rows and columns."""
    onsets = [(*early.onsets, 0, 0, 0), (*late.onsets, 0, 0), (*end.onsets[:3], 0, *end.onsets[3:])]
    rows = [(*row, to.still_infectious) for row, to in zip(onsets, (early, late, end), strict=True)]
    return jnp.array(rows + [(*stage[:3], 0, *stage[3:], 0) for stage in end.stages])


def _kernel(direction: str, width: int) -> Kernel:
    return Kernel("calib.compartments.kernels", direction, (width,))


@jax.custom_vjp
def _solve(initial: Array, traits: Array, weights: Array, behaviour: Array, contacts: Array) -> Array:
    return _forward(initial, traits, weights, behaviour, contacts)[0]


def _forward(initial: Array, *rest: Array) -> tuple[Array, tuple[Array, ...]]:
    from calib.compartments.kernels import WORK_ROWS

    steps, width = len(rest[2]), initial.shape[1]
    shapes = (steps, width), (steps + 1, *initial.shape), (WORK_ROWS, width)
    infections, states, _ = _kernel("forward", width)(shapes, initial, *rest)
    return infections, (states, *rest)


def _backward(saved: tuple[Array, ...], d_infections: Array) -> tuple[Any, ...]:
    from calib.compartments.kernels import WORK_ROWS

    states, traits, weights, behaviour, contacts = saved
    width = traits.shape[1]
    shapes = states.shape[1:], traits.shape, weights.shape, behaviour.shape, (WORK_ROWS, width)
    *derivatives, _ = _kernel("backward", width)(shapes, *saved, contacts.mT, d_infections)
    # Were anything to depend on the contacts, this would stop a fit, where zeros would silently bias it.
    return *derivatives, jnp.full_like(contacts, jnp.nan)


_solve.defvjp(_forward, _backward)
