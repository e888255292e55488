"""One transition of NumPyro's NUTS, traced once for all the chains and for the search that precedes them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from calib.execution import Job
from calib.execution.programs import trace
from calib.inference.chains import MAX_TREE_DEPTH, Moves, moving
from calib.inference.funnels import Funnels, Walk
from calib.inference.reparameterisation import Shear


def moving_job(potential: Callable[[Array], Array], size: int, walks: Sequence[Walk] = ()) -> Job:
    """Its items are functions of a `Mover`."""
    moves = moving_program(potential, size, walks=walks)
    return Job(partial(moving, moves), in_threads=moves.program.is_tape)


def moving_program(
    potential: Callable[..., Array], size: int, data: Sequence[np.ndarray] = (), walks: Sequence[Walk] = ()
) -> Moves:
    """For a `Mover`. `potential` takes a position, and then arrays like `data`, which stay arguments of the program."""

    def move(*arguments: Any) -> tuple[Array, ...]:
        return _move(lambda position: potential(position, *arguments[: len(data)]), *arguments[len(data) :])

    vector, number, matrix = np.zeros(size), np.zeros(()), np.eye(size)
    example = np.zeros(2, np.uint32), vector, number, vector, matrix, matrix, number, np.array(False)
    funnels = Funnels.blank(walks, size) if walks else None
    return Moves(trace(move, *data, *example, *Shear.linear(vector, matrix).as_arguments(funnels))[0], funnels)


def _move(
    potential: Callable[[Array], Array],
    key: Array,
    position: Array,
    potential_there: Array,
    gradient: Array,
    scale: Array,
    inverse: Array,
    step_size: Array,
    one_step: Array,
    *arrays: Any,
) -> tuple[Array, ...]:
    """In coordinates centred on the current point. It gives the next `Point`, and then `STATISTICS`."""
    shear = Shear.from_arguments(arrays)

    def whitened_potential(whitened: Array) -> Array:
        there, log_jacobian = shear.traced_position(position + scale @ whitened)
        return potential(there) - log_jacobian

    begin, advance = hmc(whitened_potential)
    state = begin(
        ParamInfo(jnp.zeros_like(position), potential_there, gradient @ scale),
        num_warmup=1,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=(1, MAX_TREE_DEPTH),
        rng_key=jax.random.wrap_key_data(key, impl="threefry2x32"),
    )
    # NumPyro takes the first depth limit during what it sees as warm-up.
    state = advance(state._replace(i=jnp.where(one_step, 0, 1)))
    point = (position + scale @ state.z, state.potential_energy, state.z_grad @ inverse)
    return *point, state.energy, state.diverging, state.accept_prob, state.num_steps
