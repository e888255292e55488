"""The solver that fits use: an exponential integrator with two forces of infection a step.

Progress through the latent and infectious stages is linear, so it is propagated exactly. New infections enter
by Gauss quadrature at two points of the step. They need three stages to become infectious, so they hardly feed
back within it, and the scheme stays explicit. After a jump in behaviour it is more accurate than Runge-Kutta 4 at
the same step, for half the work. Steps never cross midnight, where those jumps are.

Only what the force of infection needs is followed. Each compartment is its own array, because XLA compiles
slices of a stacked one badly.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.compartments import equations
from calib.compartments.equations import Behaviour, Biology, Contacts, Dynamics, State

_EARLY, _LATE = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6
"""The Gauss points, as shares of a step."""

_Arrays = tuple[Array, ...]


class _Infectious(NamedTuple):
    first: Array
    """D^F + D^QF + U^F, of which the share d_a is always detected."""
    quarantined_first: Array
    """D^QF"""
    later: Array
    """D^SD + D^SU + τ U^S. Those infected in quarantine infect nobody, and have no state."""


class Reduced(NamedTuple):
    susceptible: Array
    exposed: tuple[_Arrays, ...]
    """[class F, SD or SU][stage]"""
    infectious: _Infectious


class Propagator(NamedTuple):
    """From a step's start to a time within it.

    Weights are on a class's three stages at the start, then on its infections at each earlier Gauss point.
    """

    stages: tuple[_Arrays, ...]
    onsets: _Arrays
    """For those who have become infectious since the start, and still are."""
    still_infectious: Array


def reduced(initial: State, biology: Biology) -> Reduced:
    return Reduced(
        initial.susceptible,
        tuple(
            tuple(initial.exposed[:, kind])
            for kind in (equations.FIRST, equations.AFTER_DETECTED, equations.AFTER_UNDETECTED)
        ),
        _Infectious(
            initial.detected_first + initial.detected_quarantined_first + initial.undetected_first,
            initial.detected_quarantined_first,
            initial.detected_after_detected
            + initial.detected_after_undetected
            + biology.asymptomatic_infectivity * initial.undetected_later,
        ),
    )


def daily_infections(dynamics: Dynamics, initial: State, steps_per_day: int) -> Array:
    """[day, age]"""
    biology, length = dynamics.biology, 1 / steps_per_day
    step = partial(_step, biology, dynamics.contacts, propagators(biology, length), length)
    by_step = jax.tree.map(lambda daily: jnp.repeat(daily, steps_per_day), dynamics.behaviour)
    # Recomputing a step for the gradient is faster than storing it.
    _, infections = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), reduced(initial, biology), by_step)
    return infections.reshape(-1, steps_per_day, infections.shape[1]).sum(axis=1)


def stepper(biology: Biology, steps_per_day: int) -> Callable[[Reduced, Contacts, Behaviour], tuple[Reduced, Array]]:
    """A day at a time, for contacts that change from one to the next. It gives the new state and the infections."""
    length = 1 / steps_per_day
    moves = propagators(biology, length)

    def advance(state: Reduced, contacts: Contacts, today: Behaviour) -> tuple[Reduced, Array]:
        state, infections = jax.lax.scan(
            lambda state, _: _step(biology, contacts, moves, length, state, today), state, length=steps_per_day
        )
        return state, infections.sum(axis=0)

    return advance


def _step(
    biology: Biology, contacts: Contacts, moves: tuple[Propagator, ...], length: float, state: Reduced, today: Behaviour
) -> tuple[Reduced, Array]:
    to_early, to_late, to_end = moves
    detect = biology.symptomatic
    silent = biology.asymptomatic_infectivity * (1 - detect)
    isolated = today.quarantine * detect

    def infectious_at(to: Propagator, inputs: list[_Arrays]) -> _Infectious:
        first, after_detected, after_undetected = (_weigh(to.onsets, each) for each in inputs)
        later = (detect + silent) * (after_detected + after_undetected) - isolated * after_undetected
        return _Infectious(
            to.still_infectious * state.infectious.first + first,
            to.still_infectious * state.infectious.quarantined_first + isolated * first,
            to.still_infectious * state.infectious.later + later,
        )

    def hazards(infectious: _Infectious) -> _Arrays:
        """For each class, over a whole step at this moment's rate."""
        quarantined = biology.infectivity * infectious.quarantined_first
        detected = biology.infectivity * detect * infectious.first - quarantined
        undetected = biology.infectivity * silent * infectious.first
        at_large = detected + undetected + biology.infectivity * infectious.later
        # Three products with a vector cost less in the gradient than building the day's matrix.
        outside = (
            today.school * (at_large @ contacts.school)
            + today.work * (at_large @ contacts.work)
            + today.other * (at_large @ contacts.other)
        )
        at_home = (today.home * (source @ contacts.home) for source in (detected, undetected, quarantined))
        return tuple(length * biology.susceptibility * force for force in (outside, *at_home))

    def with_infections(*at_points: _Arrays) -> list[_Arrays]:
        return [(*stages, *new) for stages, *new in zip(state.exposed, *at_points, strict=False)]

    early = hazards(infectious_at(to_early, with_infections()))
    total_early = sum(early)
    guess = tuple(hazard * state.susceptible / (1 + _EARLY * total_early) for hazard in early[:3])
    late = hazards(infectious_at(to_late, with_infections(guess)))
    total_late = sum(late)

    # Gauss collocation gives the hazard accumulated by each point.
    left_early = state.susceptible * jnp.exp(-(0.25 * total_early + (_EARLY - 0.25) * total_late))
    left_late = state.susceptible * jnp.exp(-((_LATE - 0.25) * total_early + 0.25 * total_late))
    inputs = with_infections(tuple(h * left_early for h in early), tuple(h * left_late for h in late))
    infected = -state.susceptible * jnp.expm1(-0.5 * (total_early + total_late))
    exposed = tuple(tuple(_weigh(weights, each) for weights in to_end.stages) for each in inputs)
    return Reduced(state.susceptible - infected, exposed, infectious_at(to_end, inputs)), infected


def _weigh(weights: _Arrays, values: _Arrays) -> Array:
    first, *others = (weight * value for weight, value in zip(weights, values, strict=False))
    return sum(others, first)


def propagators(biology: Biology, length: float) -> tuple[Propagator, ...]:
    """To the two Gauss points and the step's end, with time measured in steps."""
    # The linear system is [stage 1, 2, 3, infectious, a steady flow of infections].
    staging, recovery, inflow = np.zeros((3, 5, 5))
    staging[[0, 1, 2], [0, 1, 2]], staging[[1, 2, 3], [0, 1, 2]] = -1, 1
    recovery[3, 3], inflow[0, 4] = -1, 1
    generator = length * (biology.stage_rate * staging + biology.recovery_rate * recovery) + inflow
    early, late, end = _exponential(np.array([_EARLY, _LATE, 1.0])[:, None, None] * generator[None])
    # Each Gauss point stands for half the step, and is as far from its end as the other is from its start.
    to_end = [(*end[row, :3], late[row, 0] / 2, early[row, 0] / 2) for row in range(4)]
    return (
        Propagator((), tuple(early[3, :3]), early[3, 3]),
        Propagator((), (*late[3, :3], late[3, 4]), late[3, 3]),
        Propagator(tuple(to_end[:3]), to_end[3], end[3, 3]),
    )


def _exponential(matrices: Array) -> Array:
    """Scaling and squaring. For rates of a few a step it is exact to 1e-9, and it compiles far faster than `expm`."""
    identity = np.eye(matrices.shape[-1])[None]
    power = matrices / (32 * 6) + identity
    for order in range(5, 0, -1):
        power = matrices @ power / (32 * order) + identity
    for _ in range(5):
        power = power @ power
    return power
