"""The readable solver: the paper's equations handed to diffrax. The fast solver is tested against it."""

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from calib.compartments.equations import Dynamics, State, derivative


def solve(dynamics: Dynamics, initial: State, tolerance: float = 1e-10) -> State:
    """The state at the start of each day, and at the end of the last."""
    days = len(dynamics.behaviour.home)
    midnights = jnp.arange(days + 1.0)

    def field(time: Array, state: State, dynamics: Dynamics) -> State:
        day = jnp.clip(jnp.floor(time).astype(int), 0, days - 1)
        today = jax.tree.map(lambda daily: daily[day], dynamics.behaviour)
        return derivative(state, dynamics.biology, dynamics.contacts, today)

    # A step that straddled a change in behaviour would be silently wrong.
    changes = jnp.any(jnp.diff(jnp.stack(dynamics.behaviour)) != 0, axis=0)
    jumps = jnp.sort(jnp.where(changes, midnights[1:-1], days + 1.0))
    smallest_that_matters = jax.lax.stop_gradient(initial.exposed.mean())
    controller = diffrax.PIDController(rtol=tolerance, atol=tolerance * smallest_that_matters)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),  # type: ignore[arg-type]
        diffrax.Tsit5(),
        t0=0.0,
        t1=float(days),
        dt0=0.5,
        y0=initial,
        args=dynamics,
        saveat=diffrax.SaveAt(ts=midnights),
        stepsize_controller=diffrax.ClipStepSizeController(controller, jump_ts=jumps),
    )
    return solution.ys


def daily_infections(dynamics: Dynamics, initial: State, tolerance: float = 1e-10) -> Array:
    """[day, age]"""
    return jnp.diff(solve(dynamics, initial, tolerance).infected.sum(axis=1), axis=0)
