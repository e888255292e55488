"""How wide a household study's intervals would be, from the information in a large simulated one.

On the scale on which each prior is a standard normal, the posterior is taken as normal. Its precision is the prior's,
and Fisher's information for each household.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from calib.execution.programs import runnable
from calib.inference.density import Density
from calib.observations.joint import Joint
from calib.observations.planned_households import VACCINE_SITES, Design, Rehearsal, joint_of, parameters_at
from calib.progress import Progress
from calib.runtime import float64
from calib.study.priors import Prior, parse_prior

SIMULATED_HOUSEHOLDS = 6000
QUANTITIES = {
    "beta_h": "Household transmission, βᴴ",
    "effectiveness_against_infection": "Effectiveness against infection",
    "effectiveness_against_passing_on": "Effectiveness against passing it on",
    "generation_days": "Generation time, days",
}
_NAMES = dict(zip(QUANTITIES, ("beta_h", *VACCINE_SITES, "generation_days"), strict=True))
_STEP, _LIMIT = 1e-4, 1.96


class Truth(NamedTuple):
    beta_h: float | None
    """None for the pathogen's."""
    against_infection: float
    against_passing_on: float


def expected_intervals(
    design: Design, truth: Truth, sizes: Sequence[int], seed: int, progress: Progress
) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), []
    with progress.task("Simulating a large study"):
        blank = joint_of(design.study(design.recruited(SIMULATED_HOUSEHOLDS, rng), onsets=True))
        sites = {name: prior.quantile(0.5) for name, prior in priors_of(blank).items()}
        sites |= dict(zip(VACCINE_SITES, (1 - truth.against_infection, 1 - truth.against_passing_on), strict=True))
        sites |= {"beta_h": truth.beta_h} if truth.beta_h else {}
        rehearsal = Rehearsal(blank, sites)
        members = rehearsal.table(rehearsal.findings(sites, rng))
    for onsets in (False, True):
        with progress.task(f"Weighing its information, {'with' if onsets else 'without'} onsets"):
            found = _intervals(joint_of(design.study(members, onsets)), sites, sizes)
            rows += [(quantity, size, onsets, *values) for quantity, size, *values in found]
    table = pd.DataFrame(rows, columns=["quantity", "households", "onsets", "truth", "lower", "upper"])
    table = table.sort_values("quantity", key=lambda names: names.map(list(QUANTITIES).index), kind="stable")
    return table.assign(width=table["upper"] - table["lower"]).reset_index(drop=True)


def priors_of(joint: Joint) -> dict[str, Prior]:
    with float64():
        return {site: parse_prior(text) for site, text in Density(joint).priors.items()}


class Scores:
    """The log-likelihood of a study's households, on the scale on which each prior is a standard normal."""

    def __init__(self, joint: Joint, sites: Mapping[str, float]) -> None:
        self._priors = {name: prior.in_scipy() for name, prior in priors_of(joint).items()}
        self.centre = special.ndtri([prior.cdf(sites[name]) for name, prior in self._priors.items()])
        ((key, stream),) = joint.streams.items()
        self.repeats, example = stream.repeats, self._sites(self.centre)
        with float64():
            self._terms = runnable(lambda at: joint.log_likelihood(parameters_at(joint, at))[key], example)
            self._quantities = runnable(lambda at: joint.quantities(parameters_at(joint, at)), example)

    def _sites(self, point: np.ndarray) -> dict[str, np.ndarray]:
        shares = special.ndtr(point)
        return {name: np.array(prior.ppf(at)) for (name, prior), at in zip(self._priors.items(), shares, strict=True)}

    def values(self, point: np.ndarray) -> dict[str, Any]:
        """Of the sample sites, and of the summary's quantities."""
        with float64():
            return self._quantities(self._sites(point)) | self._sites(point)

    def terms(self, point: np.ndarray) -> np.ndarray:
        """[distinct household]"""
        with float64():
            return np.array(self._terms(self._sites(point)))

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """[site, distinct household]"""
        steps = _STEP * np.eye(len(point))
        return np.array([self.terms(point + step) - self.terms(point - step) for step in steps]) / (2 * _STEP)


def _intervals(joint: Joint, sites: Mapping[str, float], sizes: Sequence[int]) -> Iterator[tuple]:
    scores = Scores(joint, sites)
    slopes = scores.slopes(scores.centre)
    information = (slopes * scores.repeats) @ slopes.T / SIMULATED_HOUSEHOLDS
    for size in sizes:
        spread = np.sqrt(np.diag(np.linalg.inv(np.eye(len(slopes)) + size * information)))
        points = [scores.values(scores.centre + side * _LIMIT * spread) for side in (0, -1, 1)]
        for quantity, name in ((quantity, name) for quantity, name in _NAMES.items() if name in points[0]):
            found = np.array([at[name] for at in points])
            yield quantity, size, *(1 - found[[0, 2, 1]] if name in VACCINE_SITES else found).tolist()
