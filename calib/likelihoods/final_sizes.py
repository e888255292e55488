"""The exact likelihood of `final_sizes` and `household_members` data."""

from collections import Counter
from itertools import product
from operator import le

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from calib.errors import problem
from calib.likelihoods.household_records import Household, Record, read_records
from calib.likelihoods.household_results import ResultProbabilities
from calib.likelihoods.stream import Data, Draws, Stream
from calib.models.households.frame import HouseholdFrame
from calib.models.protocol import Latent, Values
from calib.study.schema import HouseholdOutcomes
from calib.tables.inputs import Dataset


class FinalSizeStream(Stream):
    """Its terms are distinct household records. Its `observed` values are households by size and number positive."""

    def __init__(self, dataset: Dataset, frame: HouseholdFrame) -> None:
        super().__init__(dataset)
        spec = dataset.spec
        assert isinstance(spec, HouseholdOutcomes)
        if spec.design == "community" and not spec.community_risk:
            raise problem(
                dataset.where,
                "with no index case, infection must come from outside",
                "Remove `community_risk`.",
            )
        groups, records = read_records(dataset, frame)
        self.records, self._records = records, list(records)
        self.repeats = np.array(list(records.values()))
        self._of_records = ResultProbabilities(self._records, groups, frame, spec)

        self.households: Counter[Household] = Counter()
        cells: Counter[tuple[int, int]] = Counter()
        for (household, positive), count in records.items():
            self.households[household] += count
            cells[household.size, sum(positive)] += count
        self._totals = [
            (household, total)
            for household in self.households
            for total in range(sum(household.index_choices[0][0]), sum(household.tested) + 1)
        ]
        self._of_totals = ResultProbabilities(self._totals, groups, frame, spec)
        possible = sorted({(household.size, total) for household, total in self._totals})
        self.labels = pd.DataFrame(possible, columns=["size", "infected"])
        self.observed = np.array([cells[cell] for cell in possible])
        self._cell = np.array([possible.index((household.size, total)) for household, total in self._totals])
        self.groups, self.frame, self.spec = groups, frame, spec
        self.filled = {"index_symptomatic": bool(spec.index_symptomatic)}

    def log_likelihood(self, own: Values, latent: Latent) -> Array:
        return _log(self._of_records(latent))

    def for_any_data(self) -> "RecordStream":
        return RecordStream(self)

    def expect(self, own: Values, latent: Latent) -> Array:
        return self._of_totals(latent)

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        counts = np.zeros((len(expected), len(self.observed)), np.int64)
        start = 0
        for household, number in self.households.items():
            totals = slice(start, start + sum(household.tested) + 1 - sum(household.index_choices[0][0]))
            counts[:, self._cell[totals]] += _shared_out(number, expected[:, totals], rng)
            start = totals.stop
        return counts

    def describe_term(self, term: int) -> str:
        household, positive = self._records[term]
        return f"{self.dataset.spec.name}, households of {household.size} with {sum(positive)} infected"


class RecordStream(Stream):
    """The same households, counted by every record that they could have had, since totals lose who was infected."""

    def __init__(self, seen: FinalSizeStream) -> None:
        super().__init__(seen.dataset)
        self.seen = seen
        self.records: list[Record] = []
        self._rows: dict[Household, slice] = {}
        for household in seen.households:
            first = len(self.records)
            self.records += [
                Record(household, positive)
                for positive in product(*(range(tested + 1) for tested in household.tested))
                if any(all(map(le, index, positive)) for index, _ in household.index_choices)
            ]
            self._rows[household] = slice(first, len(self.records))
        self._of_records = ResultProbabilities(self.records, seen.groups, seen.frame, seen.spec)
        totals = [(household.size, sum(positive)) for household, positive in self.records]
        self.labels = pd.DataFrame(totals, columns=["size", "infected"])
        self.observed = np.array([seen.records[record] for record in self.records])

    def log_likelihood_of(self, data: Data, own: Values, latent: Latent) -> Array:
        return data * _log(self.expect(own, latent))

    def expect(self, own: Values, latent: Latent) -> Array:
        return self._of_records(latent)

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        numbers = self.seen.households
        return np.hstack([_shared_out(numbers[each], expected[:, rows], rng) for each, rows in self._rows.items()])


def _log(chances: Array) -> Array:
    """The floor keeps the gradient finite where a probability underflows."""
    return jnp.log(chances + 1e-300)


def _shared_out(households: int, chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chances = np.nan_to_num(chances) + 1e-300
    return rng.multinomial(households, chances / chances.sum(axis=1, keepdims=True))
