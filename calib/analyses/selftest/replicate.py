"""What a worker does for a self-test. It loads two programs, whose arguments include the data, and no more."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from calib.analyses.selftest.quantities import flattened, tested_values
from calib.analyses.selftest.rank_uniformity import DRAWS, rank_among
from calib.execution import Job
from calib.execution.programs import Program, trace
from calib.inference.chains import Mover, Moves
from calib.inference.density import Density
from calib.inference.funnels import Walk
from calib.inference.replicate_fit import Effort, fit_briefly
from calib.inference.transition import moving_program
from calib.study.schema import Sampler

PERCENTILES = {"lower_90": 5, "lower_50": 25, "median": 50, "upper_50": 75, "upper_90": 95}


class Evaluated(NamedTuple):
    """Each array has draws on its first axis."""

    tested: dict[str, Any]
    own: dict[str, dict[str, Any]]
    expected: dict[str, Any]


class Worker:
    def __init__(self, moves: Moves, evaluation: Program, shape: Evaluated) -> None:
        self.mover, self._evaluate = Mover(moves), evaluation.load()
        self._structure = jax.tree.structure(shape)

    def evaluate(self, positions: np.ndarray, data: list[np.ndarray]) -> Evaluated:
        leaves = zip(*(self._evaluate(position, *data) for position in positions), strict=True)
        return jax.tree.unflatten(self._structure, map(np.array, leaves))


def replicate_job(density: Density) -> Job:
    """Its items are functions of a `Worker`. Their data are a list, in the order of the streams."""
    joint, size = density.joint, len(density.names)
    example = [stream.observed for stream in joint.streams.values()]

    def potential(position: Any, *data: Any) -> Any:
        return density.potential(position, dict(zip(joint.streams, data, strict=True)))

    def evaluate(position: Any, *data: Any) -> Evaluated:
        parameters = density.parameters(position)
        evaluation = joint.evaluate(parameters, dict(zip(joint.streams, data, strict=True)))
        return Evaluated(tested_values(joint, parameters, evaluation), evaluation.own, evaluation.expected)

    evaluation, structure = trace(evaluate, np.zeros(size), *example)
    shape = jax.tree.unflatten(structure, range(structure.num_leaves))
    return Job(partial(_working, moving_program(potential, size, example, density.walks), evaluation, shape))


def _working(moves: Moves, evaluation: Program, shape: Evaluated) -> Callable[[Callable[[Worker], Any]], Any]:
    worker = Worker(moves, evaluation, shape)
    return lambda task: task(worker)


def evaluated(positions: np.ndarray, data: list[np.ndarray], worker: Worker) -> Evaluated:
    return worker.evaluate(positions, data)


class Outcome(NamedTuple):
    failure: str
    """Empty if there was none."""
    effort: Effort
    figures: np.ndarray
    """[cell, truth and rank and then `PERCENTILES`], or NaN if the fit gave no draws."""


class Replicate(NamedTuple):
    truth: np.ndarray
    """A position."""
    data: list[np.ndarray] | str
    """Or why they could not be simulated."""
    settings: Sampler
    """With a seed of its own."""
    candidates: np.ndarray
    """Other draws of the prior, for the search to start from. It never sees the truth."""
    walks: list[Walk]
    cells: np.ndarray
    """Those of the tested values that are not fixed."""

    def __call__(self, worker: Worker) -> Outcome:
        nothing = np.full((len(self.cells), 2 + len(PERCENTILES)), np.nan)
        if isinstance(self.data, str):
            return Outcome(f"no data: {self.data}", Effort(), nothing)
        try:
            # A threaded BLAS rounds differently, and then the draws would depend on the worker.
            with threadpool_limits(1), np.errstate(all="ignore"):
                fit = fit_briefly(worker.mover.given(self.data), self.candidates, self.walks, self.settings)
        except np.linalg.LinAlgError:
            return Outcome("the posterior's shape could not be found", Effort(), nothing)
        if fit is None:
            return Outcome("no starting point", Effort(), nothing)
        pooled = fit.positions.reshape(-1, len(self.truth))
        thinned = pooled[((np.arange(DRAWS) + 0.5) * len(pooled) / DRAWS).astype(int)]
        values = flattened(worker.evaluate(np.vstack([self.truth, thinned]), self.data).tested)[:, self.cells]
        if not np.isfinite(values).all():
            return Outcome("results that are not finite", fit.effort, nothing)
        truth, draws = values[0], np.sort(values[1:], axis=0)
        ranks = rank_among(draws, truth, np.random.default_rng([self.settings.seed, 1]))
        limits = [draws[percent - 1] for percent in PERCENTILES.values()]
        return Outcome(fit.problem, fit.effort, np.column_stack([truth, ranks, *limits]))
