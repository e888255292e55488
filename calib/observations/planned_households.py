"""A synthetic household study, of a design that has not been run yet."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpyro import handlers

from calib.execution.programs import runnable
from calib.household_theory.composition import read_composition
from calib.household_theory.covariates import INFECTIVITY, SUSCEPTIBILITY
from calib.models.protocol import Latent
from calib.observations.joint import Joint, Parameters
from calib.observations.member_details import DetailedMemberStream
from calib.observations.member_simulation import Findings, simulate_members
from calib.observations.reading import load_study, read_inputs
from calib.runtime import float64
from calib.study.pathogen import Premises
from calib.study.pathogen_facts import taken_from

VACCINATED = "vaccinated"
VACCINE_SITES = tuple(f"{name} of {VACCINATED}" for name in (SUSCEPTIBILITY, INFECTIVITY))
OUTSIDE_PRIOR = "Beta(19, 1)"
"""Final sizes hardly tell the risk from outside, so a plan takes it as known to be small: under 18%."""


class Design(NamedTuple):
    pathogen: str
    sizes: Sequence[int]
    """Equally likely. With none, those of the default composition, as they are found through a case."""
    coverage: float
    follow_up_days: int

    def study(self, members: pd.DataFrame, onsets: bool) -> dict[str, Any]:
        data = {"kind": "household_members", "file": members, "design": "index_case", "onsets": onsets}
        data |= {"index_symptomatic": True, "community_risk": True, "follow_up_days": self.follow_up_days}
        data |= {"covariates": {"susceptibility": [VACCINATED], "infectivity": [VACCINATED]}}
        data |= {"index_infected_first": True, "coprimary_risk": 0, "infectiousness_variation": 1} if onsets else {}
        return {
            **{"format": 2, "model": "households", "pathogen": self.pathogen, "synthetic": True},
            **{"data": [data], "parameters": {"escape_community": OUTSIDE_PRIOR}},
        }

    def recruited(self, households: int, rng: np.random.Generator) -> pd.DataFrame:
        """The members. Their results stand in until there are simulated ones, with the pathogen's share of symptoms."""
        kinds = {kind: share * sum(kind) for kind, share in read_composition(None).items() if sum(kind) > 1}
        chances = np.array(list(kinds.values())) / sum(kinds.values())
        sizes = (
            rng.choice(self.sizes, households) if self.sizes else rng.choice([*map(sum, kinds)], households, p=chances)
        )
        household = np.repeat(np.arange(households), sizes)
        members = pd.DataFrame({"household": household, VACCINATED: rng.random(len(household)) < self.coverage})
        place = members.groupby("household").cumcount()
        premises = load_study(self.study(members, True)).premises()
        is_ill = (place == 0) | ((place == 1) & (household < round(households * _symptomatic_share(premises))))
        onset = np.where(is_ill, 0, np.nan)
        return members.assign(index=place == 0, infected=place < 2, symptomatic=is_ill, onset=onset)


def _symptomatic_share(premises: Premises) -> float:
    return float(taken_from(premises.pathogen, {"pathogen": {"share": "adult_symptomatic"}}).get("share", 0.5))


def joint_of(study: Mapping[str, Any]) -> Joint:
    return Joint(read_inputs(load_study(study)))


def parameters_at(joint: Joint, sites: Mapping[str, Any]) -> Parameters:
    return handlers.substitute(joint.sample, dict(sites))()


class Rehearsal:
    """Simulates new results for the one table of members in a study."""

    def __init__(self, joint: Joint, example: Mapping[str, float]) -> None:
        """`example` has a value for each sample site."""
        ((key, stream),) = joint.streams.items()
        assert isinstance(stream, DetailedMemberStream)
        self._stream = stream

        def prepared(sites: Mapping[str, Any]) -> tuple[dict[str, Any], Latent]:
            parameters = parameters_at(joint, sites)
            return parameters.streams[key], joint.latent(parameters)

        with float64():
            self._prepared = runnable(prepared, _as_arrays(example))

    def findings(self, sites: Mapping[str, float], rng: np.random.Generator) -> Findings:
        with float64():
            own, latent = jax.device_get(self._prepared(_as_arrays(sites)))
        return simulate_members(self._stream.members, own, latent, rng)

    def table(self, found: Findings) -> pd.DataFrame:
        rows = self._stream.members.rows
        rows = rows.assign(infected=found.result, onset=found.onset, symptomatic=found.symptomatic)
        return rows.assign(index=found.is_first) if "index" in rows else rows


def _as_arrays(sites: Mapping[str, float]) -> dict[str, np.ndarray]:
    return {name: np.array(value, float) for name, value in sites.items()}
