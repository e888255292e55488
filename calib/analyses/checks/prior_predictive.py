"""What a study's priors predict of its data, before any fit."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from calib.analyses.checks.input_summary import Account, accounts
from calib.analyses.formatting import day
from calib.errors import problem
from calib.execution.programs import runnable
from calib.inference.density import Density
from calib.observations.joint import Joint
from calib.runtime import float64
from calib.study.schema import Study

_DRAWS = 200
_FEWEST_DRAWS = 40
_MOST_VALUES = 20_000_000
_MOST_OUTSIDE = 0.5


_NO_DISTANCING = (
    "The study has no [[compliance]] entry, so its epidemic grows until immunity stops it. Add one for each lockdown "
    "or other change in behaviour, or add [transmission_walk]."
)


class Findings(NamedTuple):
    accounts: list[Account]
    notices: list[str]
    prior: list[str]

    @staticmethod
    def scope(study: Study) -> str:
        dates = f", from {day(study.start)} to {day(study.end)}" if study.start and study.end else ""
        regions = f", in {len(study.regions):,} regions" if study.regions and study.regions[1:] else ""
        bands = f", with {len(study.age_bands)} age bands" if study.age_bands and study.regions else ""
        return f"Model {study.model}{dates}{regions}{bands}."


def before_the_fit(joint: Joint, draws: dict[str, np.ndarray]) -> Findings:
    inputs = joint.inputs
    verdicts = [judge(each.name, each.observed, draws[key]) for key, each in joint.streams.items()]
    objections = [finding for finding, objects in verdicts if objects]
    lacks_distancing = (
        inputs.study.regions
        and inputs.model.takes("compliance")
        and not (inputs.study.compliance or inputs.study.transmission_walk)
    )
    notices = [*inputs.notices, *objections, *[_NO_DISTANCING] * bool(objections and lacks_distancing)]
    return Findings(list(accounts(inputs)), notices, [finding for finding, _ in verdicts])


def prior_predictive(joint: Joint) -> dict[str, np.ndarray]:
    """By stream: [draw, row]. A very large study gets fewer draws."""
    rows = sum(len(stream.observed) for stream in joint.streams.values())
    count = int(np.clip(_MOST_VALUES // rows, _FEWEST_DRAWS, _DRAWS))
    prior_seed, noise_seed = np.random.SeedSequence(joint.inputs.study.sampler.seed).spawn(2)
    with float64():
        density = Density(joint)

        def predict(position: jax.Array) -> Any:
            parameters = density.parameters(position)
            return parameters.streams, joint.expect(parameters)

        positions = density.draw_prior(prior_seed, count)
        own, expected = jax.device_get(runnable(partial(jax.lax.map, predict), positions)(positions))
    own, expected = _computable(joint, own, expected)
    rng = np.random.default_rng(noise_seed)
    return {key: stream.replicate(own[key], expected[key], rng) for key, stream in joint.streams.items()}


def _computable(joint: Joint, own: Any, expected: dict[str, np.ndarray]) -> tuple[Any, dict[str, np.ndarray]]:
    """The draws at which the model gives numbers. A fit could start at no others."""
    finite = {key: np.isfinite(each).reshape(len(each), -1).all(axis=1) for key, each in expected.items()}
    kept = np.all(list(finite.values()), axis=0)
    if not kept.any():
        name = joint.streams[min(finite, key=lambda key: finite[key].sum())].name
        cause = f"the model cannot be computed for {name} at any of {len(kept)} draws from the priors"
        raise problem(joint.inputs.origin, cause, "Check the priors and fixed values under [parameters].")
    return jax.tree.map(lambda each: each[kept], (own, expected))


def judge(name: str, observed: np.ndarray, draws: np.ndarray) -> tuple[str, bool]:
    """A sentence, and whether the priors and the data are at odds."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    below, above = int((observed < lower).sum()), int((observed > upper).sum())
    finding = f"{name}: {len(observed) - below - above:,} of {len(observed):,} values lie in the prior's 95% interval."
    if below + above <= _MOST_OUTSIDE * len(observed):
        return finding, False
    advice = "Check the units, the population and the dates, and then the priors."
    return f"{finding} {above:,} are above it and {below:,} below. {advice}", True
