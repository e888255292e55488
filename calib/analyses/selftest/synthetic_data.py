"""A replicate's synthetic data: a list in the order of the streams, or the reason that there are none."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from calib.analyses.selftest.replicate import evaluated
from calib.analyses.simulation.replication import replicator
from calib.errors import problem
from calib.execution import Executor, Job
from calib.execution.programs import runnable
from calib.inference.density import Density
from calib.observations.joint import Joint
from calib.runtime import float64
from calib.tables.inputs import Inputs

Synthetic = list[np.ndarray] | str
Wanted = tuple[np.ndarray, np.random.SeedSequence]
"""The true position, and a seed."""

_NOT_FINITE = "the model is not finite at these parameters"


def from_twin(joint: Joint, wanted: list[Wanted], executor: Executor, job: Job) -> Iterator[Synthetic]:
    observed = [stream.observed for stream in joint.streams.values()]
    truths = executor.map(job, (partial(evaluated, position[None], observed) for position, _ in wanted))
    for (_, seed), (_, own, expected) in zip(wanted, truths, strict=True):
        rng = np.random.default_rng(seed)
        if all(np.isfinite(each).all() for each in expected.values()):
            yield _typed(joint, _in_turn(joint, own, expected, rng))
        else:
            yield _NOT_FINITE


def _in_turn(joint: Joint, own: Any, expected: Any, rng: np.random.Generator) -> Iterable[np.ndarray]:
    """Each stream's data, given those before it. `own` and `expected` have one draw."""
    data, (values, means) = dict[str, np.ndarray](), jax.tree.map(lambda each: each[0], (own, expected))
    for key, stream in joint.streams.items():
        with float64():
            given = stream.given(joint.streams, values, means.__getitem__, data)
        data[key] = stream.replicate(
            {name: np.asarray(each)[None] for name, each in given.items()}, expected[key], rng
        )[0]
    return data.values()


def check_simulable(joint: Joint) -> None:
    for stream in joint.streams.values():
        if cause := stream.obstacle_to_simulating():
            raise problem(stream.where, cause, "Leave out --simulator, or these data.")
        if stream.is_dated and joint.inputs.model.simulator is None:
            raise problem("--simulator", f"the model '{joint.inputs.model.name}' has none", "Leave it out.")


def from_simulator(
    inputs: Inputs, wanted: list[Wanted], executor: Executor, population_seed: np.random.SeedSequence
) -> Iterator[Synthetic]:
    return executor.map(Job(partial(_simulating, inputs, population_seed), in_threads=True), wanted)


def _simulating(inputs: Inputs, population_seed: np.random.SeedSequence) -> Callable[[Wanted], Synthetic]:
    with float64():
        joint = Joint(inputs).for_any_data()
        density = Density(joint)
        origin = np.zeros(len(density.names))
        parameters_at = runnable(density.parameters, origin)
        runs = max(stream.simulator_runs for stream in joint.streams.values())
        rng = np.random.default_rng(population_seed)
        replicate = replicator(joint, parameters_at(origin), rng, runs)

    def simulate(wanted: Wanted) -> Synthetic:
        with float64():
            try:
                data = replicate(jax.device_get(parameters_at(wanted[0])), np.random.default_rng(wanted[1])).data
            except (ValueError, ArithmeticError) as error:  # a prior may reach values that the simulator refuses
                return str(error)
        is_finite = all(np.isfinite(each).all() for each in data.values())
        return _typed(joint, (data[key] for key in joint.streams)) if is_finite else _NOT_FINITE

    return simulate


def _typed(joint: Joint, data: Iterable[np.ndarray]) -> list[np.ndarray]:
    """As the compiled programs expect them."""
    return [each.astype(stream.observed.dtype) for each, stream in zip(data, joint.streams.values(), strict=True)]
