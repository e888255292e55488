"""Fits of the same data, set against the one that predicts best."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.analyses.comparison.loo import StreamLoo, leave_one_out, standard_error
from calib.analyses.comparison.match_observations import Pair, observations_of, pair_up
from calib.results.result import Result
from calib.results.summary import LABELS, summarise

TOTAL = ""
"""In the column `data`, for all of them together."""
LEAST_DIFFERENCE, LEAST_ERRORS = 4, 2
"""A fit is preferred only if it is ahead by this much, and by this many standard errors."""
_FEW_OBSERVATIONS = 100


class Ranking(NamedTuple):
    loo: pd.DataFrame
    reference: str
    """The fit that the differences are from."""
    preferred: str | None
    verdict: list[str]
    cautions: list[str]


class _Scored(NamedTuple):
    """One fit on one set of data, in an order and in terms that all the fits share."""

    loo: StreamLoo
    pointwise: np.ndarray
    unavailable: str | None
    pair: Pair


def rank(fits: Mapping[str, Result]) -> Ranking:
    scored = _scored(fits)
    first = next(iter(fits))
    series = [dataset.name for dataset in fits[first]._inputs.datasets]
    usable = [at for at in range(len(series)) if not any(each[at].unavailable for each in scored.values())]
    order = sorted(
        fits, key=lambda name: (not fits[name].converged, -sum(scored[name][at].pointwise.sum() for at in usable))
    )
    best, rows = order[0], []
    for name in order:
        own = [_row(data, *both) for data, *both in zip(series, scored[name], scored[best], strict=True)]
        sound = fits[name].converged and fits[best].converged
        rows += [
            {"fit": name, **row, "converged": fits[name].converged, "reliable": row["reliable"] and sound}
            for row in (*own, _total(own))
        ]
    loo = pd.DataFrame(rows)
    loo = loo[[*loo.columns.drop("note"), "note"]]
    judged = [_judge(name, best, loo, fits) for name in order[1:]]
    preferred = best if all(is_beaten for is_beaten, _ in judged) else None
    opening = f"The fit '{best}' is preferred." if preferred else "No fit is preferred."
    return Ranking(loo, best, preferred, [opening, *(said for _, said in judged)], list(_cautions(scored, loo)))


def _scored(fits: Mapping[str, Result]) -> dict[str, list[_Scored]]:
    seen = {name: observations_of(result._inputs) for name, result in fits.items()}
    names = list(fits)
    for at, name in enumerate(names):
        for other in names[at + 1 :]:
            pair_up(seen[name], seen[other], (name, other))
    scored: dict[str, list[_Scored]] = {name: [] for name in names}
    loos = {name: leave_one_out(result) for name, result in fits.items()}
    by_fit = [pair_up(seen[names[0]], seen[name], (names[0], name)) for name in names]
    for pairs in zip(*by_fit, strict=True):
        # Fits that tell like observations apart, say by date, would be mispaired through one that does not.
        fullest = max((pair.theirs for pair in pairs), key=lambda each: len(each.rows.columns))
        for name, through_first in zip(names, pairs, strict=True):
            (pair,) = pair_up([fullest], [through_first.theirs], (names[0], name))
            loo, regrouping = loos[name][pair.theirs.stream.key], pair.regrouping
            if loo.unavailable or regrouping is None:
                cause = (
                    "some index cases are given as chances, which cannot be transferred between different age groups"
                )
                scored[name].append(_Scored(loo, np.empty(0), loo.unavailable or cause, pair))
            else:
                scored[name].append(_Scored(loo, loo.pointwise[pair.order] + regrouping, None, pair))
    return scored


def _row(data: str, own: _Scored, best: _Scored) -> dict[str, Any]:
    unavailable, unlike = own.unavailable or best.unavailable, own.pair.theirs.stream.unlike(best.pair.theirs.stream)
    obstacle = f"{data} cannot be scored, since {unavailable}" if unavailable else unlike.replace("{}", data)
    difference = None if obstacle else own.pointwise - best.pointwise
    return {
        "data": data,
        "observations": len(own.pair.order),
        "elpd": math.nan if own.unavailable else own.pointwise.sum(),
        "elpd_error": math.nan if own.unavailable else standard_error(own.pointwise) or math.nan,
        "difference": math.nan if difference is None else difference.sum(),
        "difference_error": math.nan if difference is None else _error_of_difference(difference),
        "effective_parameters": math.nan if own.unavailable else own.loo.effective_parameters,
        "high_pareto_k": own.loo.unreliable,
        "reliable": not obstacle and own.loo.reliable and best.loo.reliable,
        "note": obstacle,
    }


def _error_of_difference(difference: np.ndarray) -> float:
    """A lone observation could as well have gone the other way, so its difference is its own error."""
    error = standard_error(difference)
    return float(abs(difference[0])) if error is None else error


def _total(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The sets of data are independent, so their variances add. A missing one leaves the total missing."""
    table = pd.DataFrame(rows)
    is_whole = table["elpd"].notna().all()
    sums = ("observations", "elpd", "difference", "effective_parameters", "high_pareto_k")
    return (
        rows[0]
        | {column: table[column].sum(skipna=False) for column in sums}
        | {"elpd_error": math.sqrt((table["elpd_error"] ** 2).sum(min_count=1)) if is_whole else math.nan}
        | {"difference_error": math.hypot(*table["difference_error"])}
        | {"data": TOTAL, "reliable": bool(table["reliable"].all()), "note": next(filter(None, table["note"]), "")}
    )


def _judge(name: str, best: str, loo: pd.DataFrame, fits: Mapping[str, Result]) -> tuple[bool, str]:
    """Whether this fit is soundly beaten, and a sentence that says how it stands."""
    totals = loo[loo["data"] == TOTAL].set_index("fit")
    total = totals.loc[name]
    if not fits[name].converged:
        failed = f"'{name}'" if fits[best].converged else f"'{best}', like '{name}',"
        return False, f"{failed} failed its diagnostics, so its score means nothing. Mend the fit, and compare again."
    if total["note"]:
        return False, f"Leave-one-out cannot choose between '{best}' and '{name}': {total['note']}."
    gap, error = -total["difference"], total["difference_error"]
    size = f"{gap:,.1f}, with a standard error of {error:,.1f}"
    is_clear = gap >= max(LEAST_DIFFERENCE, LEAST_ERRORS * error)
    if gap < LEAST_DIFFERENCE:
        said = f"'{best}' and '{name}' predict about equally well: they differ by only {size}."
    elif not is_clear:
        said = f"'{best}' is ahead of '{name}' by {size}. That could be chance."
    else:
        verb = "predicts" if total["reliable"] else "seems to predict"
        said = f"'{best}' {verb} the data better than '{name}': by {size}."
    if not total["reliable"]:
        counts = " and ".join(
            f"{high:,} in '{each}'" for each in (best, name) if (high := totals.loc[each, "high_pareto_k"])
        )
        said += (
            f" The figure is not reliable: some observations sway a fit too much to be left out by reweighting "
            f"(a high Pareto k: {counts}). Look for outliers, or try more --draws."
        )
    return bool(is_clear and total["reliable"]), said


def _cautions(scored: Mapping[str, list[_Scored]], loo: pd.DataFrame) -> Iterator[str]:
    everything = [each for own in scored.values() for each in own]
    if (observations := loo["observations"].max()) < _FEW_OBSERVATIONS:
        yield f"With only {observations} observations, the standard errors are rough, and tend to be too small."
    yield from filter(None, dict.fromkeys(each.pair.ours.stream.loo_caution for each in everything))
    if any(each.pair.regrouping is not None and each.pair.regrouping.any() for each in everything):
        yield (
            "The fits group household members differently. Their scores were put on one footing, so they "
            "may differ from those of `calib check`."
        )


def estimates_of(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Every fit's summary, with its fixed value for any quantity that another fit estimates."""
    estimated = dict.fromkeys(name for result in fits.values() for name in result.summary["quantity"])
    tables = []
    for name, result in fits.items():
        absent = (result._draws(each) for each in estimated if each not in set(result.summary["quantity"]))
        table = pd.concat([result.summary, *(summarise(fixed) for fixed in absent if fixed is not None)])
        tables.append(table.assign(fit=name, converged=result.converged))
    return pd.concat(tables, ignore_index=True)[["fit", *LABELS, "mean", "median", "lower", "upper", "converged"]]
