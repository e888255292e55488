"""A whole fit on one worker, which stops as soon as it has enough effective draws to rank a value among them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from calib.execution import Job
from calib.execution.inline import InlineExecutor
from calib.inference.chains import Mover
from calib.inference.diagnostics import convergence
from calib.inference.funnels import Walk
from calib.inference.modes import Search
from calib.inference.nuts import Sampling
from calib.inference.start import find_start
from calib.study.schema import Sampler

FIRST_DRAWS = 400
"""Of all chains together."""
LEAST_ESS, MOST_R_HAT, MOST_DIVERGENT = 100, 1.05, 0.01
"""Looser than those of a full fit: sound chains with 100 effective draws have an R-hat of up to 1.04."""


class Effort(NamedTuple):
    draws: int = 0
    """Of each chain."""
    max_r_hat: float = np.nan
    min_ess_bulk: float = np.nan
    divergences: int = 0
    gradients: int = 0


class BriefFit(NamedTuple):
    positions: np.ndarray
    """[chain, draw, coordinate]"""
    effort: Effort
    problem: str
    """Empty if it converged."""


def fit_briefly(mover: Mover, prior: np.ndarray, walks: Sequence[Walk], settings: Sampler) -> BriefFit | None:
    """The chains double in length until they converge or have `settings.draws`. None if there is no start."""
    executor, job = InlineExecutor(), Job[Any, Any](lambda: lambda task: task(mover))
    start = find_start(Search(executor, job), prior, settings.chains, np.random.default_rng(settings.seed), walks)
    if start is None:
        return None
    sampling, draws = Sampling.begin(settings, start), -(-FIRST_DRAWS // settings.chains)
    while True:
        draws = min(draws, settings.draws)
        samples = sampling.run(draws, executor, job, lambda steps: None, lambda: None, walks)
        # The log density mixes more slowly than any coordinate, and stands for the log-likelihood.
        r_hat, ess = convergence(np.dstack([samples.positions, samples.stats["lp"]]))
        effort = Effort(draws, r_hat.max(), ess.min(), int(samples.stats["diverging"].sum()), samples.gradients)
        if not (problem := _problem(effort, settings.chains)) or draws == settings.draws:
            return BriefFit(samples.positions, effort, problem)
        draws *= 2


def _problem(effort: Effort, chains: int) -> str:
    if not effort.max_r_hat <= MOST_R_HAT:
        return "the chains disagree"
    if effort.min_ess_bulk < LEAST_ESS:
        return "too few effective draws"
    return "too many divergences" if effort.divergences > MOST_DIVERGENT * chains * effort.draws else ""
