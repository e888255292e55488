"""Households by their numbers of children and adults: a user's table, or England and Wales."""

import pandas as pd

from calib.study.parameters import read_defaults

Composition = dict[tuple[int, int], float]
"""The share of households with each number of (children, adults)."""


def read_composition(table: pd.DataFrame | None) -> Composition:
    if table is None:
        rows = read_defaults("households")["composition"]["shares"]
        counts = {(c, a): share for c, row in enumerate(rows) for a, share in enumerate(row) if share}
    else:
        counts = {(int(row.children), int(row.adults)): row.households for row in table.itertuples()}
    total = sum(counts.values())
    return {kind: count / total for kind, count in counts.items()}
