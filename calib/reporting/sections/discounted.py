"""The counts that a fit took for faults of reporting."""

from collections.abc import Iterator
from itertools import groupby

import pandas as pd

from calib.errors import listing
from calib.results.result import Result
from calib.text import place

_MOST_NAMED = 20
_LAST_DAYS = 14


def discounted_lines(result: Result) -> Iterator[str]:
    study = result._inputs.study
    for name, group in groupby(result._run.get("discounted", ()), lambda row: row["series"]):
        rows = sorted(group, key=lambda row: row["date"], reverse=True)
        named = (
            f"{row['count']:,} on {row['date']}"
            + f" in {place(row['region'])}" * (len(study.regions or ()) > 1 and bool(row["region"]))
            + f" at ages {row['age']}" * bool(row["age"])
            + f" ({row['expected']:,.0f} expected)"
            for row in rows
        )
        is_recent = (pd.Timestamp(study.end) - pd.Timestamp(rows[0]["date"])).days < _LAST_DAYS
        yield (
            f"In {name}, the fit discounted as likely faults of reporting: {listing(named, _MOST_NAMED)}."
            + " If the latest are the start of a real change, R does not show it yet." * is_recent
            + " `outlier_share = 0` gives every count its full weight."
        )
