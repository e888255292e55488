"""Whether two fits are of the same data, and which of their log-likelihood terms are of the same observation.

Only the tidy data count: not the names of files or series, nor their order.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from calib.ages import band_of
from calib.errors import InputError, problem
from calib.likelihoods.household_records import records_in_order
from calib.models.households.frame import household_frame
from calib.study.schema import Counts, GroupData, HouseholdOutcomes, Serology
from calib.tables.groups import outbreaks_of
from calib.tables.inputs import Dataset, Inputs
from calib.text import fold

_CIRCUMSTANCES = {"study", "date", "group", "region"}
"""Columns that one study may use and another leave out, without changing what was observed."""


@dataclass(frozen=True, eq=False)
class Observations:
    """One set of data, with a row for each term of its stored log-likelihood, in that order."""

    dataset: Dataset
    rows: pd.DataFrame
    members: pd.DataFrame | None = None
    """For `household_members`, row for row: their `ages`, `log_ways`, and whether the index case is `uncertain`."""

    @property
    def kind(self) -> str:
        spec = self.dataset.spec
        return spec.evidence if isinstance(spec, GroupData) else spec.kind


@dataclass(frozen=True, eq=False)
class Pair:
    ours: Observations
    theirs: Observations
    order: np.ndarray
    """For each of our observations, its place among theirs."""

    @property
    def regrouping(self) -> np.ndarray | None:
        """What to add to their terms so that they are of the same events as ours, or None if nothing would do.

        A household's term is the chance of so many positives in each age group. Coarser groups make that likelier by
        the number of ways in which the positives could be chosen, whatever the model.
        """
        if self.ours.members is None or self.theirs.members is None:
            return np.zeros(len(self.order))
        ours, theirs = self.ours.members, self.theirs.members.iloc[self.order].reset_index(drop=True)
        if (ours["uncertain"] & (ours["ages"] != theirs["ages"])).any():
            return None
        return (ours["log_ways"] - theirs["log_ways"]).to_numpy()


def observations_of(inputs: Inputs) -> list[Observations]:
    return [_observations(dataset, inputs) for dataset in inputs.datasets]


def pair_up(ours: list[Observations], theirs: list[Observations], names: tuple[str, str]) -> list[Pair]:
    """In the order of `ours`. Raises InputError unless they are the same data."""
    pairs, left = [], list(theirs)
    for one in ours:
        alike = [other for other in left if other.kind == one.kind]
        alike.sort(key=lambda other: other.dataset.spec.name != one.dataset.spec.name)
        found = [_order(one, other) for other in alike]
        matched = [Pair(one, other, at) for other, at in zip(alike, found, strict=True) if not isinstance(at, str)]
        if not matched:
            detail = f"differs from {alike[0].dataset.spec.name} of {names[1]}: {found[0]}" if alike else None
            raise _different(names, f"{one.dataset.spec.name} of {names[0]} {detail or f'is not in {names[1]}'}")
        pairs.append(matched[0])
        left.remove(matched[0].theirs)
    if left:
        raise _different(names, f"{left[0].dataset.spec.name} of {names[1]} is not in {names[0]}")
    return pairs


def _different(names: tuple[str, str], cause: str) -> InputError:
    remedy = "Only fits of the same observations can be scored against each other, so fit both to the same rows."
    return problem(" and ".join(names), f"these are fits of different data. {cause}", remedy)


def _observations(dataset: Dataset, inputs: Inputs) -> Observations:
    spec, rows, members = dataset.spec, dataset.rows, None
    if isinstance(spec, Counts):
        rows = rows[["date", "region", "age", "count"]].assign(
            count_at_most=rows.get("count_at_most", rows["count"]),
            period_days=rows.get("period_days", spec.period_days),
        )
    elif isinstance(spec, GroupData):
        rows = outbreaks_of(dataset).drop(columns=[] if "group" in rows else "group")
    elif isinstance(spec, HouseholdOutcomes):
        records = records_in_order(dataset, household_frame(inputs, (), None, math.inf))
        stored = sorted(range(len(records)), key=records.__getitem__)
        if "household" in rows:
            rows, members = _by_household(rows)
            members = members.iloc[stored].reset_index(drop=True)
        else:
            rows = rows.loc[rows.index.repeat(rows["households"])].drop(columns="households")
        rows = rows.iloc[stored]
    if isinstance(spec, Counts | Serology) and len(inputs.study.regions or ()) == 1:
        rows = rows.drop(columns="region")  # a lone region may be named by the population table, and not by the data
    return Observations(dataset, pd.DataFrame({name: _as_text(rows[name]) for name in rows}), members)


def _as_text(column: pd.Series) -> np.ndarray:
    """Alike for a result in memory and one read from its folder, whatever their types."""
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d").to_numpy(str)
    if column.dtype.kind in "iuf":
        return np.char.mod("%.12g", column.to_numpy(float))
    return (column.map(fold) if column.name in _CIRCUMSTANCES else column).to_numpy(str)


def _by_household(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    keys = [column for column in ("study", "household") if column in rows]
    index = rows.get("index", pd.Series(0.0, rows.index))
    result = rows["infected"].map({1: "+", 0: "-"}).fillna("?")
    people = rows.assign(
        number=rows.groupby(keys, sort=False).ngroup(),
        members=result + index.map(lambda chance: f"(index {chance:.6g})" if chance else ""),
        ages=rows["age"].map({label: band_of(label) for label in rows["age"].unique()}),
        uncertain=index.between(0, 1, inclusive="neither"),
    ).sort_values(["number", "members", "ages"])
    households = people.groupby("number")
    labels = (
        households[[*keys, *["date"] * ("date" in rows)]].first().assign(members=households["members"].agg(" ".join))
    )
    cells = people[index.reindex(people.index) != 1].groupby(["number", "age"])["infected"].agg(["count", "sum"])
    ways = np.log(special.comb(cells["count"], cells["sum"]))
    log_ways = pd.Series(ways, cells.index).groupby("number").sum().reindex(labels.index, fill_value=0.0)
    members = {"ages": households["ages"].agg(tuple), "log_ways": log_ways, "uncertain": households["uncertain"].any()}
    return labels, pd.DataFrame(members)


def _order(ours: Observations, theirs: Observations) -> np.ndarray | str:
    """`Pair.order`, or how they differ.

    Observations that are alike in the shared columns are paired in any order. That is sound, since the fit with no
    further columns gives them all one value.
    """
    mine, yours = set(ours.rows), set(theirs.rows)
    if (mine ^ yours) - _CIRCUMSTANCES or not (mine <= yours or yours <= mine):
        return f"only one has the column '{min((mine ^ yours) - _CIRCUMSTANCES or mine ^ yours)}'"
    if len(ours.rows) != len(theirs.rows):
        return f"they have {len(ours.rows):,} and {len(theirs.rows):,} observations"
    shared = [column for column in ours.rows if column in yours]
    first, second = (each.rows[shared].sort_values(shared) for each in (ours, theirs))
    if (first.to_numpy() != second.to_numpy()).any():
        spare = first.value_counts().sub(second.value_counts(), fill_value=0).idxmax()
        labels = ", ".join(f"{column} {cell}" for column, cell in zip(shared, spare, strict=True) if cell)
        return f"an observation of the first ({labels}) has no match in the second"
    order = np.empty(len(first), int)
    order[first.index] = second.index
    if ours.members is not None and theirs.members is not None:
        for name, *ages in zip(
            ours.rows["household"], ours.members["ages"], theirs.members["ages"][order], strict=True
        ):
            if any(max(one.low, other.low) >= min(one.high, other.high) for one, other in zip(*ages, strict=True)):
                return f"the members of household {name} have other ages"
    return order
