"""Adding up the rows that `sum_over` tells apart, so that nobody is counted twice and nobody is missed."""

from collections.abc import Sequence

import pandas as pd

from calib.tables.table import Table
from calib.tables.wholes import bands_among, clashes, refuse_a_total


def add_up(table: Table, tidy: pd.DataFrame, keys: Sequence[str], within: Sequence[str] = ()) -> pd.DataFrame:
    """One row for each of `keys`, indexed as the first that went into it, with the other columns summed.

    `complete` says whether it has every part that is ever seen `within` those of its keys.
    """
    if not table.parts:
        return tidy.assign(complete=True)
    values = [column for column in tidy if column not in keys]
    refuse_a_total(table, tidy[values[-1]], tidy[list(keys)])
    rows = tidy.groupby(list(keys), sort=False, dropna=False)
    sums = rows[values].transform("sum").where(rows[values].transform("count").eq(rows.transform("size"), axis=0))
    return tidy.assign(**sums, complete=_is_complete(table, tidy, keys, within))[rows.cumcount() == 0]


def add_up_all(table: Table, tidy: pd.DataFrame, keys: Sequence[str], within: Sequence[str] = ()) -> pd.DataFrame:
    """For a table in which no part may be missing."""
    summed = add_up(table, tidy, keys, within)
    if not table.blamed().any():
        cause = f"other rows have more parts to add up over {' and '.join(table.parts.values())} than this one"
        table.refuse(~summed["complete"], str(table.value), cause, "Add the missing rows, with 0 if there is nobody.")
    return summed.drop(columns="complete")


def _is_complete(table: Table, tidy: pd.DataFrame, keys: Sequence[str], within: Sequence[str]) -> pd.Series:
    """Where age bands change from one date to another, it is the years of age that must all be there."""
    parts = table.cells.loc[tidy.index, list(table.parts)]
    rows = tidy[list(keys)].assign(sum=tidy.groupby(list(keys), sort=False, dropna=False).ngroup())
    for part in table.parts:
        if clashes(bands := bands_among(parts[part])):
            edges = sorted({edge for band in bands.values() for edge in band})
            pieces = {label: [edge for edge in edges if band.low <= edge < band.high] for label, band in bands.items()}
            parts = parts.assign(**{part: parts[part].map(lambda label, known=pieces: known.get(label, [label]))})
            parts = parts.explode(part)
    rows = rows.loc[parts.index]
    part = pd.Series(parts.groupby(list(table.parts), sort=False).ngroup().to_numpy())
    scopes = [rows[key].to_numpy() for key in within] or part * 0
    expected = part.groupby(scopes, sort=False, dropna=False).transform("nunique")
    is_complete = part.groupby(rows["sum"].to_numpy()).transform("size") == expected
    return is_complete.set_axis(parts.index)[~parts.index.duplicated()]
