"""`calib selftest`: the replicates in turn, and their checkpoint."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.analyses.selftest import synthetic_data, verdict
from calib.analyses.selftest.quantities import LOG_LIKELIHOOD, cell_labels, distinct_tests, flattened
from calib.analyses.selftest.rank_uniformity import DRAWS
from calib.analyses.selftest.replicate import Outcome, Replicate, evaluated, replicate_job
from calib.errors import problem
from calib.execution import Executor, Job
from calib.inference import replicate_fit
from calib.inference.checkpoint import Arrays, Checkpoint
from calib.inference.density import Density
from calib.inference.diagnostics import is_constant
from calib.observations.joint import Joint
from calib.observations.reading import read_inputs
from calib.progress import Progress
from calib.results.folder import record_of
from calib.results.summary import row_names
from calib.runtime import float64
from calib.study.load import LoadedStudy
from calib.tables.inputs import Inputs

SELFTEST_FORMAT = 1
Judged = tuple[dict[str, Any], dict[str, pd.DataFrame]]
"""The content of selftest.json, and the tables by name."""
_PRIOR_DRAWS, _BATCH, _CANDIDATES = 2000, 100, 200
_PRIOR, _POPULATION, _DATA, _FIT = range(4)
"""What each seed is for."""


class Plan(NamedTuple):
    inputs: Inputs
    replicates: int
    simulator: bool

    def seed(self, purpose: int, number: int = 0) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.inputs.study.sampler.seed, spawn_key=(purpose, number))

    def density(self) -> Density:
        for stream in (each for each in self.inputs.datasets if each.obstacle_to_selftest):
            remedy = "Test the study without these, and see `calib plan` for what such a design can tell."
            raise problem(stream.where, f"a self-test cannot refit it, since {stream.obstacle_to_selftest}", remedy)
        with float64():
            density = Density(Joint(self.inputs).for_any_data())
        if self.simulator:
            synthetic_data.check_simulable(density.joint)
        return density


class _Design(NamedTuple):
    density: Density
    job: Job
    truths: np.ndarray
    """[replicate, coordinate]"""
    others: np.ndarray
    """[draw, coordinate]: more of the prior."""
    cells: np.ndarray
    labels: pd.DataFrame
    prior: np.ndarray
    """[draw, cell of `cells`]"""


def plan_selftest(loaded: LoadedStudy, replicates: int, simulator: bool) -> Plan:
    sampler = loaded.study.sampler
    if sampler.chains < 2 or sampler.chains * sampler.draws < replicate_fit.FIRST_DRAWS:
        cause = f"a self-test needs two chains or more, with at least {replicate_fit.FIRST_DRAWS} draws between them"
        raise problem(f"{loaded.origin}, [sampler]", cause, "Raise `chains` or `draws`.")
    return Plan(read_inputs(loaded), replicates, simulator)


def run_selftest(
    plan: Plan, density: Density, checkpoint: Checkpoint, executor: Executor, progress: Progress
) -> Judged:
    for notice in density.joint.inputs.notices:
        progress.say(f"Note: {notice}")
    executor.start_processes(most=plan.replicates)
    with progress.task("Compiling"):
        design = _design(plan, density, executor)
    outcomes = _all_outcomes(plan, design, checkpoint, executor, progress)
    with progress.task("Summarising"):
        return _judged(plan, design, outcomes)


def _design(plan: Plan, density: Density, executor: Executor) -> _Design:
    with float64():
        job = replicate_job(density)
        truths, others = np.split(
            density.draw_prior(plan.seed(_PRIOR), plan.replicates + _PRIOR_DRAWS), [plan.replicates]
        )
    observed = [stream.observed for stream in density.joint.streams.values()]
    tasks = (partial(evaluated, batch, observed) for batch in np.split(others, _PRIOR_DRAWS // _BATCH))
    batches = [each.tested for each in executor.map(job, tasks)]
    labels, prior = cell_labels(density.joint, batches[0]), np.vstack([flattened(each) for each in batches])
    is_likelihood = (labels["quantity"] == LOG_LIKELIHOOD).to_numpy()
    prior = prior[np.isfinite(prior[:, ~is_likelihood]).all(axis=1)]
    if not len(prior):
        cause = "the model's results are not finite at any draw of the priors"
        raise problem(plan.inputs.origin, cause, "Check the priors and fixed values under [parameters].")
    prior[:, is_likelihood] = np.nan_to_num(prior[:, is_likelihood], nan=-1e300, neginf=-1e300)
    cells = np.flatnonzero(~is_constant(prior[None]))
    return _Design(density, job, truths, others, cells, labels.iloc[cells].reset_index(drop=True), prior[:, cells])


def _all_outcomes(
    plan: Plan, design: _Design, checkpoint: Checkpoint, executor: Executor, progress: Progress
) -> list[Outcome]:
    outcomes = _resumed(design, checkpoint)
    if outcomes:
        progress.say(f"Resuming from a checkpoint, with {len(outcomes)} of {plan.replicates} replicates done.")
    state = partial(_as_arrays, design, outcomes)
    try:
        with progress.task("Simulating and fitting", plan.replicates - len(outcomes)) as advance:
            for outcome in executor.map(design.job, _replicates(plan, design, len(outcomes), executor), advance):
                outcomes.append(outcome)
                checkpoint.offer(state)
    finally:
        if outcomes:
            checkpoint.write("sampling", state())
    return outcomes


def _replicates(plan: Plan, design: _Design, first: int, executor: Executor) -> Iterator[Replicate]:
    """Each follows from the seed and its number alone."""
    numbers = range(first, plan.replicates)
    wanted = [(design.truths[number], plan.seed(_DATA, number)) for number in numbers]
    if plan.simulator:
        synthetic = synthetic_data.from_simulator(plan.inputs, wanted, executor, plan.seed(_POPULATION))
    else:
        synthetic = synthetic_data.from_twin(design.density.joint, wanted, executor, design.job)
    for number, data in zip(numbers, synthetic, strict=True):
        rng = np.random.default_rng(plan.seed(_FIT, number))
        settings = plan.inputs.study.sampler.model_copy(update={"seed": int(rng.integers(2**32))})
        candidates = rng.choice(design.others, _CANDIDATES, replace=False)
        yield Replicate(design.truths[number], data, settings, candidates, design.density.walks, design.cells)


def _as_arrays(design: _Design, outcomes: list[Outcome]) -> Arrays:
    """The names are part of the checkpoint's format."""
    columns = dict(zip(Outcome._fields, map(np.array, zip(*outcomes, strict=True)), strict=True))
    return columns | {"truths": design.truths, "quantities": np.array(row_names(design.labels))}


def _resumed(design: _Design, checkpoint: Checkpoint) -> list[Outcome]:
    if not (arrays := checkpoint.arrays):
        return []
    is_alike = (
        arrays["quantities"].tolist() == row_names(design.labels) and arrays["truths"].shape == design.truths.shape
    )
    if not (is_alike and np.allclose(arrays["truths"], design.truths)):
        checkpoint.refuse(
            "the model or its defaults have changed since it was made", "Go back to that release of calib"
        )
        return []
    stored = zip(*(arrays[name] for name in Outcome._fields), strict=True)
    return [Outcome(str(failure), replicate_fit.Effort(*effort), figures) for failure, effort, figures in stored]


def _judged(plan: Plan, design: _Design, outcomes: list[Outcome]) -> Judged:
    inputs, tests = design.density.joint.inputs, distinct_tests(design.prior)
    fits, ranks = verdict.fit_table(outcomes), verdict.rank_table(design.labels, outcomes)
    quantities = verdict.quantity_table(design.labels, ranks, design.prior, tests)
    record: dict[str, Any] = {
        **record_of(inputs, SELFTEST_FORMAT),
        "source": "simulator" if plan.simulator else "twin",
        "replicates": plan.replicates,
        **verdict.verdict(quantities, fits, tests),
        "ranked_among": DRAWS,
        "convergence": {
            "most_r_hat": replicate_fit.MOST_R_HAT,
            "least_ess_bulk": replicate_fit.LEAST_ESS,
            "most_divergent": replicate_fit.MOST_DIVERGENT,
        },
        "priors": design.density.priors,
    }
    return record, {"quantities": quantities, "ranks": ranks, "fits": fits}
