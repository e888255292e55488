"""The households of a table of members, as `calib compare` matches them between fits."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from calib.ages import band_of
from calib.observations.stream import Terms
from calib.tables.dataset import Dataset


def member_terms(dataset: Dataset, order: list[int] | np.ndarray, is_by_member: bool = False) -> Terms:
    """`is_by_member` if a term is the chance of each member's own result, and not of so many in each age group."""
    labels, members = (each.iloc[order].reset_index(drop=True) for each in _by_household(dataset.rows))
    kind = dataset.spec.kind + " with onsets" * ("onset" in dataset.rows)
    return MemberTerms(kind, labels, members.assign(log_ways=0.0) if is_by_member else members)


def member_facts(rows: pd.DataFrame) -> str:
    households = rows.groupby([column for column in ("study", "household") if column in rows]).ngroups
    index = f", with {rows['index'].sum():,.0f} index cases" if "index" in rows else ""
    infected = f"{rows['infected'].sum():,.0f} of {rows['infected'].count():,}"
    return f"{households:,} households: {infected} members with a result were infected{index}."


@dataclass(frozen=True, eq=False)
class MemberTerms(Terms):
    members: pd.DataFrame
    """Row for row: their `ages`, `log_ways`, and whether the index case is `uncertain`."""

    def mismatch(self, theirs: Self, order: np.ndarray) -> str:
        for name, *ages in zip(
            self.rows["household"], self.members["ages"], theirs.members["ages"][order], strict=True
        ):
            if any(max(one.low, other.low) >= min(one.high, other.high) for one, other in zip(*ages, strict=True)):
                return f"the members of household {name} have other ages"
        return ""

    def regrouping(self, theirs: Self, order: np.ndarray) -> np.ndarray | None:
        """A household's term is the chance of so many positives in each age group. Coarser groups make that likelier
        by the number of ways in which the positives could be chosen, whatever the model.
        """
        ours, others = self.members, theirs.members.iloc[order].reset_index(drop=True)
        if (ours["uncertain"] & (ours["ages"] != others["ages"])).any():
            return None
        return (ours["log_ways"] - others["log_ways"]).to_numpy()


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
