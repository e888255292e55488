"""One fit, from a joint model to evaluated draws."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from calib.errors import InputError, problem
from calib.execution import Executor, Job
from calib.execution.programs import runnable, trace
from calib.inference.chains import points_at
from calib.inference.checkpoint import Checkpoint
from calib.inference.density import Density
from calib.inference.nuts import Samples, Sampling
from calib.inference.start import find_start
from calib.inference.transition import moving_job
from calib.inference.warm_start import Earlier
from calib.observations.joint import Evaluation, Joint
from calib.progress import Progress
from calib.runtime import float64, fuse_small_loops

_PRIOR_DRAWS = 500
_BATCH = 50


class Fit(NamedTuple):
    samples: Samples
    coordinates: list[str]
    posterior: Evaluation
    """With leading axes [chain, draw]."""
    prior: dict[str, np.ndarray]
    """Quantities, with leading axes [1, draw]."""
    replicates: dict[str, np.ndarray]
    seconds: dict[str, float]


def fit_joint(
    joint: Joint, executor: Executor, checkpoint: Checkpoint, progress: Progress, earlier: Earlier | None = None
) -> Fit:
    settings = joint.inputs.study.sampler
    prior_seed, start_seed, replicate_seed = np.random.SeedSequence(settings.seed).spawn(3)
    seconds: dict[str, float] = {}

    @contextmanager
    def stage(name: str, description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        began = time.perf_counter()
        with progress.task(description, total) as advance:
            yield advance
        seconds[name] = round(time.perf_counter() - began, 2)

    if not fuse_small_loops():
        progress.say("JAX was in use before calib, so this fit cannot have its loops fused. A fresh process is faster.")
    with float64():
        with stage("start", "Compiling and finding starting points"):
            density = Density(joint, tracking=True)
            size = len(density.names)
            moves = moving_job(density.potential, size, density.walks)
            executor.submit(moves, id)  # one worker compiles this while another takes the evaluation
            prior = density.draw_prior(prior_seed, _PRIOR_DRAWS)
            batch = partial(jax.lax.map, lambda position: joint.evaluate(density.parameters(position)))
            program, structure = trace(batch, np.zeros((_BATCH, size)))
            evaluation: Job = Job(program.load, in_threads=program.is_tape)
            executor.submit(evaluation, prior[:_BATCH])
            sampling = _resumed(density, executor, moves, checkpoint)
            if sampling is None:
                rng = np.random.default_rng(start_seed)
                guess = (
                    density.tracked(earlier.laid_over(density.labels, density.untracked(prior))) if earlier else None
                )
                start = find_start(executor, moves, prior, settings.chains, rng, density.walks, guess)
                if start is None:
                    raise _blame(density, np.median(prior, axis=0))
                sampling = Sampling.begin(settings, start, is_warm=guess is not None)
        total = settings.chains * (settings.warmup + settings.draws)
        if checkpoint.arrays and sampling.iterations_done:
            progress.say(f"Resuming from a checkpoint, with {sampling.iterations_done / total:.0%} of sampling done.")
        with stage("sampling", "Sampling", total - sampling.iterations_done) as advance:

            def state() -> dict[str, np.ndarray]:
                return sampling.as_arrays() | {"coordinates": np.array(density.names)}

            checkpoint.offer(state)
            samples = sampling.run(executor, moves, advance, lambda: checkpoint.offer(state), density.walks)
            checkpoint.write(checkpoint.stage, state())
        batches = -(-settings.chains * settings.draws // _BATCH) + _PRIOR_DRAWS // _BATCH
        with stage("evaluation", "Deriving results from the draws", batches) as advance:
            posterior, of_prior = (
                jax.tree.unflatten(structure, _evaluate_all(executor, evaluation, positions, advance))
                for positions in (samples.positions, prior[None])
            )
            replicates = _replicate(joint, posterior, np.random.default_rng(replicate_seed))
            samples = samples._replace(positions=density.untracked(samples.positions))
    return Fit(samples, density.labels, posterior, of_prior.quantities, replicates, seconds)


def _resumed(density: Density, executor: Executor, moves: Job, checkpoint: Checkpoint) -> Sampling | None:
    """A checkpoint from another release is taken up too, if the model gives its points the same density."""
    if not checkpoint.arrays:
        return None
    sampling = Sampling.from_arrays(density.joint.inputs.study.sampler, checkpoint.arrays)
    if checkpoint.arrays["coordinates"].tolist() == density.names:
        positions = np.array([chain.point.position for chain in sampling.chains])
        (now,) = executor.map(moves, [partial(points_at, positions, sampling.shear)])
        if np.allclose(now.potential, [chain.point.potential for chain in sampling.chains], rtol=1e-9, atol=1e-6):
            return sampling
    checkpoint.refuse("the model or its defaults have changed since it was made", "Go back to that release of calib")
    return None


def _evaluate_all(executor: Executor, job: Job, positions: np.ndarray, advance: Callable[[int], None]) -> list[Any]:
    """In batches of one size, which compile once, into arrays that are allocated once."""
    flat = positions.reshape(-1, positions.shape[2])
    batches = np.minimum(np.arange(-(-len(flat) // _BATCH) * _BATCH), len(flat) - 1).reshape(-1, _BATCH)
    stored: list[np.ndarray] = []
    for batch, leaves in zip(batches, executor.map(job, (flat[batch] for batch in batches), advance), strict=True):
        stored = stored or [np.empty((len(flat), *leaf.shape[1:])) for leaf in leaves]
        for store, leaf in zip(stored, leaves, strict=True):
            store[batch] = leaf
    return [store.reshape(*positions.shape[:2], *store.shape[1:]) for store in stored]


def _replicate(joint: Joint, posterior: Evaluation, rng: np.random.Generator) -> dict[str, np.ndarray]:
    own, expected = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), (posterior.own, posterior.expected))
    return {
        key: stream.replicate(own[key], expected[key], rng).reshape(*posterior.expected[key].shape[:2], -1)
        for key, stream in joint.streams.items()
    }


def _blame(density: Density, position: np.ndarray) -> InputError:
    joint = density.joint
    remedy = "Check it, and the priors and fixed values under [parameters]."
    log_likelihood = runnable(lambda at: joint.log_likelihood(density.parameters(at)), position)
    for key, terms in log_likelihood(position).items():
        for term in np.flatnonzero(~np.isfinite(terms)).tolist():
            cause = (
                f"no starting point was found, since the model cannot produce {joint.streams[key].describe_term(term)}"
            )
            return problem(joint.inputs.origin, cause, remedy)
    gradient = runnable(jax.grad(density.potential), position)(position)
    culprit = density.names[int(np.argmin(np.isfinite(gradient)))]
    return problem(
        joint.inputs.origin, f"no starting point was found, since '{culprit}' has no finite gradient", remedy
    )
