"""A whole beside its parts, in a column that is to be summed over."""

from itertools import combinations

import numpy as np
import pandas as pd

from calib.ages import AgeBand, parse_age
from calib.errors import listing
from calib.tables.dates import looks_like_date
from calib.tables.table import VINTAGE, Table
from calib.text import matches, toml_line

_MOST_ROWS, _MOST_PARTS, _MOST_WHOLES, _MOST_LEVELS = 2_000, 300, 12, 4
_FEW_PARTS = 30


def bands_among(labels: pd.Series) -> dict[str, AgeBand]:
    """By label, if most are age bands."""
    distinct = labels.unique()[:_MOST_PARTS]
    bands = {label: band for label in distinct if isinstance(band := parse_age(label), AgeBand)}
    return bands if len(bands) > len(distinct) / 2 else {}


def clashes(bands: dict[str, AgeBand]) -> list[tuple[str, str]]:
    """Pairs that share people. 0-5 and 5-10 only write their common end loosely."""
    return [
        (one, other)
        for (one, a), (other, b) in combinations(bands.items(), 2)
        if min(a.high, b.high) - max(a.low, b.low) >= min(2, a.high - a.low, b.high - b.low)
    ]


def refuse_a_total(table: Table, values: pd.Series, keys: pd.DataFrame | None = None) -> None:
    """`keys` tell apart the sums that `values` go into."""
    for part, heading in table.parts.items():
        labels = table.cells.loc[values.index, part]
        others = table.cells.loc[values.index, [each for each in table.parts if each != part]]
        by = [*(() if keys is None else (keys[each] for each in keys)), *(others[each] for each in others)]
        occasion = values.groupby(by, dropna=False).ngroup() if by else pd.Series(0, values.index)
        shown = occasion % (occasion.max() // max(_MOST_ROWS * 20 // labels.nunique(), 20) + 1) == 0
        matrix = values[shown].groupby([occasion[shown], labels[shown]]).sum().unstack()
        if _refuses_overlap(table, heading, matrix) or heading in table.source.where:
            continue
        if not _refuses_releases(table, heading, matrix):
            _refuse_a_whole(table, heading, matrix.fillna(0))


def _refuses_overlap(table: Table, heading: str, matrix: pd.DataFrame) -> bool:
    bands = bands_among(matrix.columns.to_series())
    pairs = [pair for pair in clashes(bands) if matrix[list(pair)].notna().all(axis=1).any()]
    if pairs:
        spare = [label.replace("_", "-") for label in bands if label not in _covering(bands)]
        example = f", as with `{_leaving_out(heading, spare)}`" if len(spare) < len(bands) else " with `where_not`"
        table.refuse_whole(
            f"the ages {' and '.join(bands[each].label for each in pairs[0])} overlap, so a sum over {heading} would "
            "count people twice",
            f"Leave out the bands that repeat others{example}.",
            relies_on=(),
        )
    return bool(pairs)


def _covering(bands: dict[str, AgeBand]) -> list[str]:
    """The most bands that hold each of the ages once, if any do."""
    ending_at: dict[int, list[str]] = {min(bands.values()).low: []}
    for label, (low, high) in sorted(bands.items(), key=lambda each: each[1]):
        if low in ending_at:
            ending_at[high] = max(ending_at.get(high, []), [*ending_at[low], label], key=len)
    return ending_at.get(max(band.high for band in bands.values()), [])


def _refuses_releases(table: Table, heading: str, matrix: pd.DataFrame) -> bool:
    """Each release repeats the counts of the one before."""
    if not (matches(VINTAGE, heading) or all(map(looks_like_date, matrix.columns[:20]))):
        return False
    shared = matrix[(matrix.count(axis=1) > 1) & (matrix.max(axis=1) > 2)]
    if are_copies := len(shared) > 0 and (shared.median(axis=1) / shared.max(axis=1)).median() > 0.85:
        cause = f"each {heading} has nearly the same counts, as releases of one series do, and a sum would repeat them"
        remedy = f"In place of `sum_over`, write `where = {{ {toml_line(heading, 'latest')} }}`."
        table.refuse_whole(cause, remedy, relies_on=())
    return are_copies


def _refuse_a_whole(table: Table, heading: str, matrix: pd.DataFrame) -> None:
    totals = matrix.sum().sort_values(ascending=False)
    bands = bands_among(totals.index.to_series())
    if len(totals) < 3 or totals.iloc[0] <= 0 or totals.index[0] in bands:  # which holds no other, or it would overlap
        return
    matrix, largest = matrix[totals.index], totals.index[0]
    whole, rest = matrix[largest].to_numpy(), matrix.iloc[:, 1:].sum(axis=1).to_numpy()
    ratio, stands_out = rest.sum() / whole.sum(), totals.iloc[1] < 0.9 * totals.iloc[0]
    levels = max(round(ratio), 1)
    in_step = _is_in_step(whole, rest) or (np.array_equal(rest, levels * whole) and len(set(whole)) > 1)
    leave_it_out = f"Leave it out with `{_leaving_out(heading, [largest])}`."
    own_parts = "If all are separate parts, list them all in `where`."
    # A nation's count often includes some that no region has, or was drawn up at another hour.
    if stands_out and (0.9 <= ratio <= 1.005 or (in_step and 0.7 <= ratio <= 1.1)):
        cause = f"{heading} '{largest}' is about as large as all the others together, and may be their total"
        remedy = leave_it_out
    elif stands_out and in_step and 1 < levels <= _MOST_LEVELS and -0.1 <= ratio - levels <= 0.03:
        cause = f"the others add up to {levels} times {heading} '{largest}', as if they were {levels} levels under it"
        remedy = f"Choose one level, as with `{toml_line('where', {heading: largest})}`."
    elif wholes := _sums_of_others(matrix):
        cause = f"{heading} {listing(wholes)} follows the sum of some of the others, and may be their total"
        remedy = f"Leave such totals out, as with `{_leaving_out(heading, wholes)}`."
    elif found := _exact_sum(matrix):
        cause = f"in every row, {heading} '{found[0]}' is the sum of {' and '.join(found[1:])}, and may be their total"
        remedy = "Choose one level with `where` or `where_not`."
    else:
        if stands_out and 0.8 <= ratio <= 1.1 and len(matrix) > 1:
            table.note(f"{heading} '{largest}' is about as large as all the others. Is it their total? {leave_it_out}")
        return
    table.refuse_whole(cause, f"{remedy} {own_parts}", relies_on=())


def _exact_sum(matrix: pd.DataFrame) -> list[str]:
    """A column and the two or three that make it, in a table too short to show more."""
    columns = {label: values.to_numpy() for label, values in matrix.items() if values.sum() >= 20}
    if len(matrix) < 3 or len(columns) > _FEW_PARTS:
        return []
    named = {values.tobytes(): label for label, values in columns.items()}
    found = {
        named[total]: parts
        for size in (3, 2)
        for parts in combinations(columns, size)
        if (total := np.sum([columns[each] for each in parts], axis=0).tobytes()) in named
    }
    # Rows in proportion to each other are only one piece of evidence, and a few sums then agree by chance.
    is_clear = np.linalg.matrix_rank(matrix.to_numpy(float)) > 2 or len(found) >= max(3, len(columns) / 2)
    return next(([whole, *parts] for whole, parts in found.items() if is_clear), [])


def _leaving_out(heading: str, labels: list[str]) -> str:
    return toml_line("where_not", {heading: labels if len(labels) > 1 else labels[0]})


def _is_in_step(whole: np.ndarray, parts: np.ndarray) -> bool:
    """Their ratio varies much less than chance would let that of separate counts."""
    ratio, is_seen = parts.sum() / whole.sum(), whole + parts > 0
    chance = ratio * (whole + parts)[is_seen]
    return is_seen.sum() >= 10 and ratio > 0 and np.mean((parts - ratio * whole)[is_seen] ** 2 / chance) < 0.15


def _sums_of_others(matrix: pd.DataFrame) -> list[str]:
    """The columns, which are in order of size, that some smaller ones add up to row by row."""
    from scipy.optimize import nnls

    values, found = matrix.to_numpy(float)[:_MOST_ROWS], []
    if not values.shape[1] <= min(_MOST_PARTS, len(values)):
        return []
    for at in range(min(_MOST_WHOLES, values.shape[1] - 2)):
        whole, smaller = values[:, at], values[:, at + 1 :]
        if whole.sum() < 100:
            break
        chosen = nnls(smaller, whole, maxiter=100 * smaller.shape[1])[0]
        parts = smaller @ np.round(chosen) if chosen.max() < 1.5 else whole * 0
        if (chosen > 0.5).sum() > 1 and 0.95 <= parts.sum() / whole.sum() <= 1.02 and _is_in_step(whole, parts):
            found.append(matrix.columns[at])
    return found
