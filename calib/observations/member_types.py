"""The types of member in the exact likelihood, and the ways in which a household could be made of them.

An average person is infected more often than a mix of people would be. So where a table has no ages and the model's
people differ by age, a household is a mixture over its members' classes of age.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, product
from math import factorial, prod
from operator import sub

import numpy as np

from calib.ages import AgeBand
from calib.household_theory.frame import HouseholdFrame
from calib.household_theory.one_infector import Counts
from calib.observations.household_records import Household

LARGEST_MIXED = 6
"""The work about triples with each further member."""


def is_mixed(size: int, groups: Sequence[AgeBand], frame: HouseholdFrame) -> bool:
    """If not, members of unknown age in a household of this size are average people."""
    return size <= LARGEST_MIXED and bool(frame.age_classes) and not groups


class MemberTypes:
    """First an average person for each size of household that needs one, then the classes, then the data's groups."""

    def __init__(self, households: Iterable[Household], groups: Sequence[AgeBand], frame: HouseholdFrame) -> None:
        sizes = sorted({household.size for household in households if household.tested[0] + household.untested[0]})
        mixed = [size for size in sizes if is_mixed(size, groups, frame)]
        averaged, classes = [size for size in sizes if size not in mixed], frame.age_classes if mixed else ()
        self.weights = np.vstack([*map(frame.ageless_weights, averaged), frame.weights([*classes, *groups])])
        """[type, band]"""
        self._ageless = len(averaged) + len(classes)
        self.in_group = np.eye(1 + len(groups), dtype=int)[[0] * self._ageless + list(range(1, 1 + len(groups)))]
        """[type, group]"""
        self._chances = {size: {at: 1.0} for at, size in enumerate(averaged)}
        self._chances |= {size: dict(enumerate(frame.ageless_shares(size), len(averaged))) for size in mixed}

    def make_ups(self, household: Household) -> Iterator[tuple[Counts, Counts, Counts, float]]:
        """Its index cases, other tested members and untested members by type, and a weight."""
        for index, weight in household.index_choices:
            parts = index, tuple(map(sub, household.tested, index)), household.untested
            for splits in product(*(self._splits(part, household.size) for part in parts)):
                (first, tested, untested), chances = zip(*splits, strict=True)
                if chance := prod(chances):
                    yield first, tested, untested, weight * chance

    def _splits(self, by_group: Counts, size: int) -> Iterator[tuple[Counts, float]]:
        chances = self._chances.get(size, {})
        for kinds in combinations_with_replacement(chances, by_group[0]):
            counts = tuple(map(kinds.count, range(self._ageless)))
            orders = factorial(len(kinds)) / prod(map(factorial, counts))
            yield (*counts, *by_group[1:]), orders * prod(chances[kind] for kind in kinds)
