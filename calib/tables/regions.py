"""Matching region names between the study and its files, and telling a nation from its parts."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from calib.errors import listing, suggestion
from calib.tables.table import Table, by_value
from calib.text import fold

WHOLE_POPULATION = "all"
"""The name of the one region of a study whose files name none."""
MOST_LISTED, _MOST_NAMED = 30, 10
_ROUNDING = 1e-3


def code_key(code: str) -> str:
    """A spreadsheet turns `01` into `1`, or `1.0`."""
    digits = code.strip().removesuffix(".0")
    return str(int(digits)) if digits.isascii() and digits.isdecimal() else fold(code)


def region_finder(known: Iterable[str], codes: Mapping[str, str]) -> Callable[[str], str | None]:
    """From a region's name or code, as anyone may have typed it, to its name in `known`."""
    by_name = {fold(name): name for name in known}
    by_code = {code_key(name): name for name in by_name.values()}
    by_code |= {code_key(code): name for name, code in codes.items()}
    return lambda given: by_name.get(fold(given)) or by_code.get(code_key(given))


def match_regions(table: Table, known: Sequence[str], codes: Mapping[str, str]) -> pd.Series:
    """The table's regions in the spelling of `known`. Any other name is refused, and comes back as None."""
    text = table.cells["region"]
    regions = by_value(text, region_finder(known, codes))
    cause = "the region {} is not in the population table"
    remedy = 'To leave it out, name it in `where_not`. To rename it, write `recode.region = { "YOURS" = "THEIRS" }`.'
    for name in text[regions.isna()].unique()[:_MOST_NAMED]:
        table.refuse(text == name, "region", cause, f"{suggestion(name, known)} {remedy}", cell_alone=True, once=True)
    table.refuse(regions.isna(), "region", cause, remedy, cell_alone=True)
    return regions


def find_aggregates(population: pd.DataFrame, regions: Sequence[str], within: float = _ROUNDING) -> list[str]:
    """Those of `regions`, such as England, whose people are the sum of smaller regions', some of them also there."""
    if len(regions) < 2:
        return []
    people = population.pivot(index="region", columns="age", values="population")
    totals = people.sum(axis=1)
    found = []
    for region in totals[list(regions)].nlargest(_MOST_NAMED).index:
        smaller = people[totals.between(1, totals[region], inclusive="left")]
        for parts in (smaller[smaller.index.isin(regions)], smaller, _likeliest_parts(people.loc[region], smaller)):
            matches = np.allclose(parts.sum(), people.loc[region], rtol=within, atol=1e-5 * totals[region])
            if matches and len(parts) > 1 and parts.index.isin(regions).any():
                found.append(region)
                break
    return found


def _likeliest_parts(whole: pd.Series, others: pd.DataFrame) -> pd.DataFrame:
    """With more bands than parts, only the true ones add up in every band."""
    from scipy.optimize import nnls

    if others.empty or len(whole) < 5:
        return others[:0]
    weights, _ = nnls(others.to_numpy().T / whole.sum(), whole.to_numpy() / whole.sum(), maxiter=100 * len(others))
    return others[weights > 0.5]


def totals_in_words(totals: pd.Series) -> str:
    parts = (f"{n:,.0f}" + f" in {region}" * (region != WHOLE_POPULATION) for region, n in totals.items())
    return listing(parts, MOST_LISTED)
