"""The chance of a household's test results, summed over what the study did not see.

Unseen may be their ages, who came first, whether those with no result were infected, and which results are false. Each
puts constant weights on the exact final-size distribution, so they are worked out once.
"""

from collections.abc import Iterator, Sequence
from functools import cache, reduce
from math import comb
from operator import add

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ops import segment_sum
from scipy import stats

from calib.ages import AgeBand
from calib.household_theory.final_size import FinalSizes, Outbreak
from calib.household_theory.frame import HouseholdFrame
from calib.household_theory.one_infector import Counts
from calib.models.protocol import Latent
from calib.observations.household_records import Household
from calib.observations.member_types import MemberTypes
from calib.study.schema import HouseholdOutcomes

Question = tuple[Household, Counts | int]
"""A household, and its positives by group or in all."""


class ResultProbabilities:
    def __init__(
        self, questions: Sequence[Question], groups: Sequence[AgeBand], frame: HouseholdFrame, spec: HouseholdOutcomes
    ) -> None:
        self._found_by_symptoms = bool(spec.index_symptomatic)
        asked: dict[Household, list[int]] = {}
        for at, (household, _) in enumerate(questions):
            asked.setdefault(household, []).append(at)
        types = MemberTypes(asked, groups, frame)
        self._type_weights = types.weights
        choices: list[tuple[int, float, Counts]] = []
        terms: list[tuple[int, int, Outbreak, np.ndarray, np.ndarray]] = []
        most: dict[Outbreak, Counts] = {}
        for number, (household, wanted) in enumerate(asked.items()):
            results = [questions[at][1] for at in wanted]
            # Given weights are for groups, and with one group they leave the index case's class open.
            is_weighted = household.weights_given and bool(groups)
            for index, tested, untested, weight in types.make_ups(household):
                outbreak = Outbreak(tuple(map(add, tested, untested)), index, household.context)
                explained = _explain(outbreak, tested, results, types.in_group, spec)
                for question, (infected, chance) in zip(wanted, explained, strict=True):
                    if len(chance):
                        most[outbreak] = tuple(np.maximum(infected.max(axis=0), most.get(outbreak, 0)).tolist())
                        terms.append((question, len(choices), outbreak, infected, chance))
                choices.append((number, weight, tuple(0 if is_weighted else n for n in index)))
        self._final_sizes = FinalSizes(most, frame.infectious_shape, bool(spec.community_risk))
        self._household, self._weight, self._index = map(np.array, zip(*choices, strict=True))
        lengths = [len(chance) for *_, chance in terms]
        self._term_question, self._term_choice = np.repeat([term[:2] for term in terms], lengths, axis=0).T
        self._term_position = np.concatenate([self._final_sizes.position(*term[2:4]) for term in terms])
        self._term_chance = np.concatenate([chance for *_, chance in terms])
        self._questions, self._households = len(questions), len(asked)

    def __call__(self, latent: Latent) -> Array:
        """[question]"""
        by_type = latent.households.averaged(self._type_weights)
        index_symptomatic = by_type.index_symptomatic(self._found_by_symptoms)
        outcomes = self._final_sizes(by_type, latent.hazard_factors, index_symptomatic, latent.escape_community)
        weight = self._weight * jnp.exp(self._index @ jnp.log(by_type.index_rate(self._found_by_symptoms)))
        chance = weight / segment_sum(weight, self._household, self._households)[self._household]
        terms = chance[self._term_choice] * self._term_chance * outcomes[self._term_position]
        return segment_sum(terms, self._term_question, self._questions)


def _explain(
    outbreak: Outbreak, tested: Counts, results: Sequence[Counts | int], in_group: np.ndarray, spec: HouseholdOutcomes
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each result: the numbers infected [outcome, type] that could give it, and the chance that they would."""
    by_type = [
        _positives(members, with_result, spec.sensitivity, spec.specificity)
        for members, with_result in zip(outbreak.susceptible, tested, strict=True)
    ]
    positives = (np.moveaxis(np.indices([len(each) for each in by_type]), 0, -1) + outbreak.index_cases) @ in_group
    for result in results:
        matches = positives.sum(axis=-1) == result if isinstance(result, int) else (positives == result).all(axis=-1)
        chance = reduce(lambda tensor, matrix: np.tensordot(tensor, matrix, (0, 0)), by_type, matches.astype(float))
        yield np.argwhere(chance > 0), chance[chance > 0]


@cache
def _positives(members: int, tested: int, sensitivity: float, specificity: float) -> np.ndarray:
    """[positive, infected], when `tested` of `members` alike are tested."""
    chance = np.zeros((tested + 1, members + 1))
    for true in range(tested + 1):
        found = stats.binom.pmf(np.arange(true + 1), true, sensitivity)
        false = stats.binom.pmf(np.arange(tested - true + 1), tested - true, 1 - specificity)
        for unseen in range(members - tested + 1):
            ways = comb(tested, true) * comb(members - tested, unseen) / comb(members, true + unseen)
            chance[:, true + unseen] += ways * np.convolve(found, false)
    return chance
