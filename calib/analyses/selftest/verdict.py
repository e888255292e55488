"""From each replicate's outcome to a self-test's tables and its verdict."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib.analyses.selftest.quantities import LOG_LIKELIHOOD
from calib.analyses.selftest.rank_uniformity import DRAWS, is_covered, uniformity
from calib.analyses.selftest.replicate import PERCENTILES, Outcome
from calib.errors import listing
from calib.results.summary import LABELS, row_names

FALSE_ALARM = 0.05
"""At most this chance that a sound method has any quantity outside its band."""
MOST_FAILED = 0.02
_BARELY_LEARNT = 0.8
_FEW_REPLICATES = 100


def fit_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    rows = [
        {"replicate": number, "failed": bool(each.failure), "reason": each.failure, **each.effort._asdict()}
        for number, each in enumerate(outcomes, 1)
    ]
    return pd.DataFrame(rows).astype(dict.fromkeys(("draws", "divergences", "gradients"), int))


def rank_table(labels: pd.DataFrame, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """By replicate, and then in the order of `labels`."""
    figures = pd.DataFrame(np.vstack([each.figures for each in outcomes]), columns=["truth", "rank", *PERCENTILES])
    numbers = pd.DataFrame({"replicate": np.arange(len(outcomes)) + 1})
    return numbers.merge(labels, how="cross").join(figures.astype({"rank": "Int64"}))


def quantity_table(labels: pd.DataFrame, ranks: pd.DataFrame, prior: np.ndarray, tests: int) -> pd.DataFrame:
    """A fit that did not converge is ranked with the rest. One with no draws has no rank, and covers nothing."""
    replicates, rows = len(ranks) // len(labels), []
    prior_widths = np.ptp(np.quantile(prior, [0.05, 0.95], axis=0), axis=0)
    for cell, name in enumerate(labels["quantity"]):
        own = ranks.iloc[cell :: len(labels)].dropna(subset="rank")
        found = own["rank"].to_numpy(int)
        p_value = min(tests * uniformity(found), 1.0) if len(found) else np.nan
        has_width = name != LOG_LIKELIHOOD and prior_widths[cell] > 0
        rows.append(
            {
                "within_band": p_value > FALSE_ALARM,
                "p_value": p_value,
                "mean_rank": found.mean() if len(found) else np.nan,
                **{f"covered_{percent}": is_covered(found, percent).sum() / replicates for percent in (50, 90)},
                "width_ratio": (own["upper_90"] - own["lower_90"]).mean() / prior_widths[cell] if has_width else np.nan,
            }
        )
    return labels.join(pd.DataFrame(rows))


def verdict(quantities: pd.DataFrame, fits: pd.DataFrame, tests: int) -> dict[str, Any]:
    failed = int(fits["failed"].sum())
    ranks_passed, fits_passed = bool(quantities["within_band"].all()), failed <= MOST_FAILED * len(fits)
    return {
        "passed": ranks_passed and fits_passed,
        "ranks_passed": ranks_passed,
        "fits_passed": fits_passed,
        "tests": tests,
        "false_alarm": FALSE_ALARM,
        "failed_fits": failed,
        "most_failed": MOST_FAILED,
        "failures": dict(Counter(fits["reason"][fits["failed"]]).most_common()),
    }


def headline(record: dict[str, Any]) -> str:
    return "The self-test passed." if record["passed"] else "THE SELF-TEST FAILED."


def findings(record: dict[str, Any], quantities: pd.DataFrame) -> Iterator[str]:
    if quantities["p_value"].isna().all():
        yield "No fit gave any draws, so nothing could be ranked."
    elif record["ranks_passed"]:
        yield f"The truth falls where the posteriors say that it should, for all {len(quantities)} quantities."
    else:
        outside = quantities[~quantities["within_band"]].sort_values("p_value", kind="stable")
        faults = (f"{name} ({_fault(row)})" for name, row in named(outside))
        yield f"The ranks of {len(outside)} of {len(quantities)} quantities leave their bands: {listing(faults)}."
    allowed = f"{'within' if record['fits_passed'] else 'more than'} the {record['most_failed']:.0%} allowed"
    reasons = listing((f"{reason.rstrip('.')} ({count})" for reason, count in record["failures"].items()), 3)
    failed = f"{record['failed_fits']:,} of {record['replicates']:,} fits failed, which is {allowed}: {reasons}."
    yield failed if record["failed_fits"] else "No fit failed."
    if barely := row_names(quantities[quantities["width_ratio"] > _BARELY_LEARNT]):
        yield f"This design leaves these at over {_BARELY_LEARNT:.0%} of their prior's width: {listing(barely, 8)}."
    if record["replicates"] < _FEW_REPLICATES:
        yield f"With under {_FEW_REPLICATES} replicates, only a gross fault would show."


def _fault(row: dict[str, Any]) -> str:
    """Whichever of a shift and a change of spread is the more standard errors from uniform."""
    shift = (row["mean_rank"] - DRAWS / 2) / ((DRAWS + 1) / math.sqrt(12))
    spread = max((row["covered_50"] - 0.5) / 0.5, (row["covered_90"] - 0.9) / 0.3, key=abs)
    if abs(shift) > abs(spread):
        return "estimated too low" if shift > 0 else "estimated too high"
    return "intervals too wide" if spread > 0 else "intervals too narrow"


def advice(record: dict[str, Any]) -> Iterator[str]:
    if not record["fits_passed"]:
        yield (
            "See which truths the failed fits had, in ranks.csv. If they are absurd, narrow the priors. Otherwise "
            "raise `draws`, `warmup` or `target_accept` under [sampler]."
        )
    if not record["ranks_passed"] and record["source"] == "simulator":
        yield (
            "Run it without --simulator. If that passes, the fault is in the twin's approximation, and the coverage "
            "says how much it matters."
        )
    elif not record["ranks_passed"]:
        yield (
            f"A sound method fails this way up to {record['false_alarm']:.0%} of the time. If a p-value is only just "
            "under that, run more replicates: a real fault grows clearer. Otherwise do not trust those intervals."
        )


def named(quantities: pd.DataFrame) -> Iterator[tuple[str, dict[str, Any]]]:
    return zip(row_names(quantities[LABELS]), quantities.to_dict("records"), strict=True)
