"""From each replicate's outcome to a self-test's tables and its verdict."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib.analyses.ranks import is_covered, uniformity
from calib.selftesting.quantities import LOG_LIKELIHOOD
from calib.selftesting.replicate import PERCENTILES, Outcome

FALSE_ALARM = 0.05
"""At most this chance that a sound method has any quantity outside its band."""
MOST_FAILED = 0.02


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
