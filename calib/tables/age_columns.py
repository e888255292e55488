"""A column of ages, as bands. Bare numbers that may be codes or upper bounds are refused until the study says."""

from collections.abc import Collection, Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from calib.ages import OLDEST, AgeBand, bands_from, parse_age
from calib.errors import listing
from calib.tables.table import Table, by_value

UNKNOWN_CODES = (88, 97, 98, 99)
_LARGEST_CODE = 24
_OPEN_FROM = 99


def age_bands(table: Table, column: str, occasion: pd.DataFrame | None = None) -> pd.Series:
    """Our labels for the bands. They may overlap only between one `occasion` and another, as in a change of bands."""
    text = table.cells[column]
    parsed = {value: parse_age(value) for value in (*text.unique(), *table.unfiltered.get(column, ()))}
    bands = _with_bounds(table, column, {value: age for value, age in parsed.items() if age is not None})
    table.refuse(
        ~text.isin(bands),
        column,
        "{} is not an age band",
        f"Write bands as 0-4 or 80+, or as lower bounds under {OLDEST}; a spreadsheet may have turned 5-9 into a date. "
        f'Leave other rows out with `where_not`, or relabel them with `recode.{column} = {{ "YOURS" = "5-9" }}`.',
        cell_alone=True,
    )
    labels = by_value(text, lambda value: bands[value].label if value in bands else "")
    used = sorted({bands[value] for value in text.unique() if value in bands})
    if overlaps := [(a, b) for at, a in enumerate(used) for b in used[at + 1 :] if b.low < a.high]:
        _refuse_overlaps(table, column, labels, overlaps, occasion)
    if occasion is not None and all(isinstance(age, int) for age in parsed.values()):
        _refuse_changing_bounds(table, column, occasion["date"])
    return labels


def _refuse_overlaps(
    table: Table, column: str, labels: pd.Series, pairs: list[tuple[AgeBand, AgeBand]], occasion: pd.DataFrame | None
) -> None:
    when = np.zeros(len(labels), int) if occasion is None else occasion.groupby([*occasion], dropna=False).ngroup()
    rows = pd.Series(when, labels.index).groupby(labels.to_numpy())
    seen = {label: each for label, each in rows}  # noqa: C416
    remedy = "Bands include both ends: write 0-4 and 5-9. Leave a band that sums others out with `where_not`."
    named = set()
    for younger, older in pairs:
        if older not in named and (together := seen[older.label].isin(seen[younger.label])).any():
            named.add(older)
            table.refuse(together, column, f"the ages {{}} overlap {younger.label}", remedy, cell_alone=True, once=True)


def _refuse_changing_bounds(table: Table, column: str, dates: pd.Series) -> None:
    spans = dates.groupby(table.cells[column]).agg(["min", "max", "nunique"]).query("nunique >= 7")
    if len(spans) and spans["max"].min() < spans["min"].max() and table.source.age_numbers is None:
        table.refuse_whole(
            f"the age {spans['max'].idxmin()} ends before {spans['min'].idxmax()} begins, so its bands may have "
            "changed, and a lower bound does not say where its band ends",
            'Write the bands out, as 0-15. If they have not changed, write `age_numbers = "lower_bounds"`.',
            relies_on=("date", column),
        )


def _with_bounds(table: Table, column: str, ages: dict[str, AgeBand | int]) -> dict[str, AgeBand]:
    meaning = table.source.age_numbers
    bands = {value: age for value, age in ages.items() if isinstance(age, AgeBand)}
    numbers = {value: age for value, age in ages.items() if isinstance(age, int)}
    if meaning is None and not bands:
        _doubt_numbers(table, column, sorted(set(numbers.values())))
    if meaning in ("upper_bounds", "under"):
        ends = {value: OLDEST if age >= _OPEN_FROM else age + (meaning != "under") for value, age in numbers.items()}
        edges = sorted({0, *ends.values(), *(edge for band in bands.values() for edge in band)})
        ending_at = {high: AgeBand(low, high) for low, high in pairwise(edges)}
        return bands | {value: ending_at[end] for value, end in ends.items() if end}
    numbers = {value: age for value, age in numbers.items() if age < OLDEST}
    if meaning == "years":
        return bands | {value: AgeBand(age, age + 1) for value, age in numbers.items()}
    lows = sorted({*numbers.values(), *(band.low for band in bands.values())})
    from_bound = dict(zip(lows, bands_from(lows), strict=True))
    return bands | {value: from_bound[age] for value, age in numbers.items()}


def _doubt_numbers(table: Table, column: str, numbers: list[int]) -> None:
    codes = [each for each in numbers if each not in UNKNOWN_CODES]
    steps = np.diff(codes)
    if len(steps) and codes[-1] <= _LARGEST_CODE and codes[0] <= 2 and (steps == 1).mean() >= 0.5:
        refuse_codes(table, column, numbers, '"0-19"')
    elif len(steps) and np.median(steps) > 1 and np.mean([each % 5 == 4 for each in numbers]) > 0.5 and numbers[0]:
        table.refuse_whole(
            f"the ages {listing(numbers)} look like the last years of their bands, where calib expects the first",
            'Write `age_numbers = "upper_bounds"` if they are, or `age_numbers = "lower_bounds"` if they are not.',
            relies_on=(),
        )
    elif len(numbers) > 1 and numbers[0] and not table.is_stored:
        table.note(
            f"the ages {listing(numbers)} were read as lower bounds, so nobody under {numbers[0]} is counted. If "
            f'{numbers[0]} means "under {numbers[0]}", write `age_numbers = "under"`; if not, "lower_bounds".'
        )


def refuse_codes(table: Table, column: str, codes: Collection[int], example: str) -> None:
    table.refuse_whole(
        f"the ages in '{table.source.heading(column)}' are {listing(codes, 8)}, which look like codes for groups",
        f"Say what each means, as in `recode.{column} = {{ {min(codes)} = {example}, ... }}`. If they are ages, write "
        '`age_numbers = "years"`.',
        relies_on=(),
    )


def overlapping(bands: Iterable[AgeBand]) -> set[AgeBand]:
    """Those that share a year with another."""
    distinct = set(bands)
    return {a for a in distinct for b in distinct if a != b and a.low < b.high and b.low < a.high}
