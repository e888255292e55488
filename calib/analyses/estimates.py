"""A result's estimates and names, as the report writes them."""

import pandas as pd

from calib.analyses.formatting import Estimate, estimate
from calib.results.result import Result


def select(table: pd.DataFrame, quantity: str, **labels: str) -> pd.DataFrame:
    """The rows of the summary, or of the truth, that have these labels."""
    rows = table[table["quantity"] == quantity]
    for column, label in labels.items():
        rows = rows[rows[column] == label]
    return rows


def true_values(result: Result, quantity: str, **labels: str) -> pd.DataFrame:
    truth = result._inputs.tables.get("truth")
    return (
        pd.DataFrame(columns=["region", "age", "group", "date", "value"])
        if truth is None
        else select(truth, quantity, **labels)
    )


def look_up(result: Result, quantity: str, *, percent: bool = False, **labels: str) -> Estimate | None:
    rows, truth = select(result.summary, quantity, **labels), true_values(result, quantity, **labels)
    if rows.empty:
        return None
    row = rows.iloc[0]
    return estimate(
        row["median"],
        row["lower"],
        row["upper"],
        percent=percent,
        truth=truth["value"].iloc[0] if len(truth) else None,
    )
