"""Tables of households as distinct records, so that the likelihood's cost does not grow with their number.

Members are counted by group. Group 0 is those of unknown age, and each other group is an age band.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from math import comb, prod
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.ages import CLASSES, AgeBand, band_of
from calib.household_theory.frame import HouseholdFrame
from calib.household_theory.one_infector import Counts, with_one_more
from calib.tables.dataset import Dataset


class Household(NamedTuple):
    """A household as the study recruited it, before its results."""

    tested: Counts
    """With index cases."""
    untested: Counts
    index_choices: tuple[tuple[Counts, float], ...]
    """Who the index cases may be, each possibility with its weight."""
    weights_given: bool
    """If the data give these weights. Otherwise the model adds who is likelier to be infected first."""
    context: int

    @property
    def size(self) -> int:
        return sum(self.tested) + sum(self.untested)


class Record(NamedTuple):
    household: Household
    positive: Counts
    """With index cases."""


def read_records(dataset: Dataset, frame: HouseholdFrame) -> tuple[list[AgeBand], Counter[Record]]:
    """The ages of groups 1 onward, and how many households have each record."""
    rows = dataset.rows.assign(context=frame.contexts(dataset))
    groups, counted = _from_members(rows) if "household" in rows else _from_final_sizes(rows)
    records: Counter[Record] = Counter()
    for record, households in counted:
        records[record] += households
    return groups, Counter(dict(sorted(records.items())))


def records_in_order(dataset: Dataset, frame: HouseholdFrame) -> list[Record]:
    """Each household's record, in the order of the tidy table."""
    rows, contexts = dataset.rows, frame.contexts(dataset)
    if "household" not in rows:
        return [record for record, count in _from_final_sizes(rows.assign(context=contexts))[1] for _ in range(count)]
    number = rows.groupby([column for column in ("study", "household") if column in rows], sort=False).ngroup()
    context_of = dict(zip(number, contexts.tolist(), strict=True))
    # With its number for a context, no household is merged with another.
    numbered = {record.household.context: record for record, _ in _from_members(rows.assign(context=number))[1]}
    return [
        Record(record.household._replace(context=context_of[at]), record.positive)
        for at, record in sorted(numbered.items())
    ]


def _any_of(tested: Counts, index_cases: int) -> tuple[tuple[Counts, float], ...]:
    splits = product(*(range(min(count, index_cases) + 1) for count in tested))
    return tuple((split, prod(map(comb, tested, split))) for split in splits if sum(split) == index_cases)


def _one_of(chances: tuple[float, ...]) -> tuple[tuple[Counts, float], ...]:
    nobody = (0,) * len(chances)
    return tuple((with_one_more(nobody, group), chance) for group, chance in enumerate(chances) if chance > 0)


def _from_final_sizes(rows: pd.DataFrame) -> tuple[list[AgeBand], Iterator[tuple[Record, int]]]:
    by_age = "adults" in rows

    def record(row: dict[str, float]) -> Record:
        tested, positive = (
            tuple(int(row.get(column, 0)) for column in columns)
            for columns in (
                (("", "children", "adults"), ("", "infected_children", "infected_adults"))
                if by_age
                else (("size",), ("infected",))
            )
        )
        adult = row.get("p_index_adult", np.nan)
        given = not np.isnan(adult)
        index = _one_of((0, 1 - adult, adult)) if given else _any_of(tested, int(row.get("index_cases", 0)))
        index = tuple(choice for choice in index if all(map(int.__le__, choice[0], tested)))
        return Record(Household(tested, (0,) * len(tested), index, given, int(row["context"])), positive)

    return list(CLASSES) * by_age, ((record(row), row["households"]) for row in rows.to_dict("records"))


def _from_members(rows: pd.DataFrame) -> tuple[list[AgeBand], Iterator[tuple[Record, int]]]:
    ages = sorted(set(rows["age"]) - {""}, key=band_of)
    household = rows.groupby([column for column in ("study", "household") if column in rows]).ngroup().to_numpy()
    group = pd.Index(["", *ages]).get_indexer(rows["age"])
    index = rows["index"] if "index" in rows else pd.Series(0.0, rows.index)
    infected = rows["infected"]
    columns = (infected.notna(), infected.isna(), infected == 1, index == 1, index.where(index < 1, 0), index.isna())
    table = np.zeros((household.max() + 1, len(columns) + 1, 1 + len(ages)))
    for at, values in enumerate(columns):
        np.add.at(table[:, at], (household, group), values.to_numpy(float))
    table[household, -1, 0] = rows["context"]

    def record(counts: np.ndarray) -> Record:
        tested, untested, positive, certain = (tuple(map(int, row)) for row in counts[:4])
        chances, unknown, context = counts[4], counts[5].any(), int(counts[6, 0])
        choices = _any_of(tested, 1) if unknown else _one_of(tuple(chances)) or (((0,) * len(tested), 1.0),)
        choices = tuple((tuple(map(add, certain, choice)), float(weight)) for choice, weight in choices)
        return Record(Household(tested, untested, choices, bool(chances.any()), context), positive)

    distinct, households = np.unique(table, axis=0, return_counts=True)
    return [band_of(label) for label in ages], zip(map(record, distinct), households.tolist(), strict=True)
