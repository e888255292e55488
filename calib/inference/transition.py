"""One transition of NumPyro's NUTS, traced once for all the chains and for the search that precedes them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc_util import IntegratorState, build_tree

from calib.execution import Job
from calib.execution.programs import trace
from calib.inference.chains import MAX_TREE_DEPTH, Moves, moving
from calib.inference.funnels import Walk
from calib.inference.refinement import MOST_SPLITS, Slope, refined_leapfrog
from calib.inference.reparameterisation import Transport


def moving_job(potential: Callable[[Array], Array], size: int, walks: Sequence[Walk] = ()) -> Job:
    """Its items are functions of a `Mover`."""
    moves = moving_program(potential, size, walks=walks)
    return Job(partial(moving, moves), in_threads=moves.program.is_tape)


def moving_program(
    potential: Callable[..., Array], size: int, data: Sequence[np.ndarray] = (), walks: Sequence[Walk] = ()
) -> Moves:
    """For a `Mover`. `potential` takes a position, and then arrays like `data`, which stay arguments of the program."""
    vector, number = np.zeros(size), np.zeros(())
    identity = Transport.linear(vector, np.eye(size), walks)
    arrays, structure = jax.tree.flatten(identity)

    def move(*arguments: Any) -> tuple[Array, ...]:
        transport = jax.tree.unflatten(structure, arguments[len(data) : len(data) + len(arrays)])

        def standard_potential(standard: Array) -> Array:
            position, log_jacobian = transport.traced(standard)
            return potential(position, *arguments[: len(data)]) - log_jacobian

        return _move(standard_potential, *arguments[len(data) + len(arrays) :])

    example = np.zeros(2, np.uint32), vector, number, vector, number, np.array(0)
    return Moves(trace(move, *data, *arrays, *example)[0], identity)


def _move(
    potential: Callable[[Array], Array],
    key: Array,
    position: Array,
    potential_there: Array,
    gradient: Array,
    step_size: Array,
    depth: Array,
) -> tuple[Array, ...]:
    """The next `Point`, and then `STATISTICS`."""
    for_momentum, for_tree = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"))
    momentum = jax.random.normal(for_momentum, position.shape)
    tree = build_tree(
        refined_leapfrog(potential, jnp.where(step_size > 0, MOST_SPLITS, 0)),
        lambda _, momentum: momentum @ momentum / 2,
        IntegratorState(
            position, momentum, potential_there, Slope(potential_there, gradient, jnp.array(0), jnp.array(False))
        ),
        jnp.ones_like(position),
        step_size,
        for_tree,
        max_tree_depth=(depth, MAX_TREE_DEPTH),
    )
    left, right = tree.z_left_grad, tree.z_right_grad
    return (
        tree.z_proposal,
        tree.z_proposal_pe,
        tree.z_proposal_grad.gradient,
        tree.z_proposal_energy,
        tree.diverging & ~(left.is_one_way | right.is_one_way),
        tree.sum_accept_probs / tree.num_proposals,
        left.evaluations + right.evaluations,
        tree.depth,
    )
