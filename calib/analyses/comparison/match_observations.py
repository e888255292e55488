"""Whether two fits are of the same data, and which of their log-likelihood terms are of the same observation.

Only the tidy data count: not the names of files or series, nor their order.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.errors import InputError, problem
from calib.observations.stream import Stream, Terms
from calib.tables.inputs import Inputs
from calib.text import fold

_CIRCUMSTANCES = {"study", "date", "group", "region"}
"""Columns that one study may use and another leave out, without changing what was observed."""


@dataclass(frozen=True, eq=False)
class Observations:
    stream: Stream
    terms: Terms
    rows: pd.DataFrame
    """Those of `terms`, as text."""


@dataclass(frozen=True, eq=False)
class Pair:
    ours: Observations
    theirs: Observations
    order: np.ndarray
    """For each of our observations, its place among theirs."""

    @property
    def regrouping(self) -> np.ndarray | None:
        return self.ours.terms.regrouping(self.theirs.terms, self.order)


def observations_of(inputs: Inputs[Stream]) -> list[Observations]:
    found = ((stream, stream.terms(inputs)) for stream in inputs.datasets)
    return [
        Observations(stream, terms, pd.DataFrame({name: _as_text(terms.rows[name]) for name in terms.rows}))
        for stream, terms in found
    ]


def pair_up(ours: list[Observations], theirs: list[Observations], names: tuple[str, str]) -> list[Pair]:
    """In the order of `ours`. Raises InputError unless they are the same data."""
    pairs, left = [], list(theirs)
    for one in ours:
        alike = [other for other in left if other.terms.kind == one.terms.kind]
        alike.sort(key=lambda other: other.stream.name != one.stream.name)
        found = [_order(one, other) for other in alike]
        matched = [Pair(one, other, at) for other, at in zip(alike, found, strict=True) if not isinstance(at, str)]
        if not matched:
            detail = f"differs from {alike[0].stream.name} of {names[1]}: {found[0]}" if alike else None
            raise _different(names, f"{one.stream.name} of {names[0]} {detail or f'is not in {names[1]}'}")
        pairs.append(matched[0])
        left.remove(matched[0].theirs)
    if left:
        raise _different(names, f"{left[0].stream.name} of {names[1]} is not in {names[0]}")
    return pairs


def _different(names: tuple[str, str], cause: str) -> InputError:
    remedy = "Only fits of the same observations can be scored against each other, so fit both to the same rows."
    return problem(" and ".join(names), f"these are fits of different data. {cause}", remedy)


def _as_text(column: pd.Series) -> np.ndarray:
    """Alike for a result in memory and one read from its folder, whatever their types."""
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d").to_numpy(str)
    if column.dtype.kind in "iuf":
        return np.char.mod("%.12g", column.to_numpy(float))
    return (column.map(fold) if column.name in _CIRCUMSTANCES else column).to_numpy(str)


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
    return ours.terms.mismatch(theirs.terms, order) or order
