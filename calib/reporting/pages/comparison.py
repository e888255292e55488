"""The report of `calib compare`: fits of the same data, side by side."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from calib.analyses.comparison.compare_fits import LEAST_DIFFERENCE, LEAST_ERRORS, TOTAL, Ranking
from calib.analyses.formatting import Estimate, estimate
from calib.reporting.figures.drawing import BLUE, GREY, POINT, Key, Plate, row_layout, row_points
from calib.reporting.layout import Table, as_text, template
from calib.results.result import Result, last_supported_day
from calib.results.summary import LABELS, row_names
from calib.version import __version__

_MAIN = ("R0", "R", "compliance", "ever_infected")
"""With every quantity that is a single number."""
_MOST_PANELS, _MOST_LINES, _MOST_CELLS = 9, 20, 30


def render_comparison(fits: Mapping[str, Result], ranking: Ranking, estimates: pd.DataFrame) -> str:
    main, others = _shown(fits, estimates)
    return template("comparison.html").render(
        fits=fits,
        ranking=ranking,
        synthetic=_is_synthetic(fits),
        scores=_scores(ranking),
        differences=_differences(ranking),
        intervals=_intervals(main),
        main=_side_by_side(fits, main),
        others=_side_by_side(fits, others),
        least_difference=LEAST_DIFFERENCE,
        least_errors=LEAST_ERRORS,
        version=__version__,
    )


def comparison_lines(fits: Mapping[str, Result], ranking: Ranking, estimates: pd.DataFrame) -> list[str]:
    """For the terminal."""
    table = _side_by_side(fits, _shown(fits, estimates)[0])
    spare = len(table.rows) - _MOST_LINES
    return [
        "Medians, with 95% credible intervals" + " (synthetic data)" * _is_synthetic(fits),
        as_text(Table(table.headings, table.rows[:_MOST_LINES])),
        *[f"and {spare} more, which --out writes"] * (spare > 0),
        "",
        "Leave-one-out scores (higher is better), with standard errors",
        as_text(_scores(ranking)),
        "",
        *(textwrap.fill(line, 100) for line in (*ranking.verdict, *(f"Note: {each}" for each in ranking.cautions))),
    ]


def _is_synthetic(fits: Mapping[str, Result]) -> bool:
    return any(result._inputs.study.synthetic for result in fits.values())


def _marked(name: str, converged: bool) -> str:
    return name if converged else f"{name} (FAILED)"


def _shown(fits: Mapping[str, Result], estimates: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The main rows and the others. Of daily quantities, only the last day that every fit's data support."""
    dated = [result for result in fits.values() if "share_seen" in result.inference_data["constant_data"]]
    days = ["", f"{min(map(last_supported_day, dated)):%Y-%m-%d}"] if dated else [""]
    rows = estimates[estimates["date"].isin(days)]
    is_main = rows["quantity"].isin(_MAIN) | (rows[LABELS[1:]] == "").all(axis=1)
    cells = rows.groupby(["fit", "quantity"])["median"].transform("size").groupby(rows["quantity"]).transform("max")
    rows = rows.assign(name=row_names(rows))
    return rows[is_main], rows[~is_main & (cells <= _MOST_CELLS)]


def _side_by_side(fits: Mapping[str, Result], rows: pd.DataFrame) -> Table:
    cells = {(row.name, row.fit): estimate(row.median, row.lower, row.upper) for row in rows.itertuples()}
    return Table(
        ["Quantity", *(_marked(name, result.converged) for name, result in fits.items())],
        [[name, *(_or_fixed(cells.get((name, fit))) for fit in fits)] for name in rows["name"].unique()],
    )


def _or_fixed(cell: Estimate | None) -> Estimate | None:
    return cell and cell._replace(interval=cell.interval or "fixed")


def _score_rows(ranking: Ranking) -> pd.DataFrame:
    """Totals first. One set of data is its own total."""
    loo = ranking.loo
    if loo["data"].nunique() == 2:
        return loo[loo["data"] != TOTAL]
    return pd.concat(loo[loo["data"] == data] for data in dict.fromkeys([TOTAL, *loo["data"]]))


def _scores(ranking: Ranking) -> Table:
    def with_error(value: float, error: float) -> str:
        text = f"{value:,.1f}" + f" ± {error:,.1f}" * math.isfinite(error)
        return text.replace("-", "−") if math.isfinite(value) else "unavailable"

    def cells(row: Any) -> list[Estimate | str | None]:
        return [
            _marked(row.fit, row.converged),
            row.data or "All the data",
            with_error(row.elpd, row.elpd_error),
            "reference" if row.fit == ranking.reference else with_error(row.difference, row.difference_error),
            with_error(row.effective_parameters, math.nan),
            f"{row.high_pareto_k:,} of {row.observations:,}" if math.isfinite(row.elpd) else "",
            "yes" if row.reliable else "no",
        ]

    headings = ["Fit", "Data", "Score", "Difference", "Parameters", "High Pareto k", "Reliable"]
    return Table(headings, [cells(row) for row in _score_rows(ranking).itertuples()])


def _differences(ranking: Ranking) -> Plate:
    key = Key("dot", BLUE, f"Difference, and {LEAST_ERRORS} standard errors each way")
    plate = Plate(f"Differences from '{ranking.reference}'", "To the left of 0, a fit predicts worse.", [key])
    rows = _score_rows(ranking).dropna(subset="difference")
    for data, own in rows[rows["fit"] != ranking.reference].groupby("data", sort=False):
        labels = list(map(_marked, own["fit"], own["converged"]))
        middle, reach = own["difference"], LEAST_ERRORS * own["difference_error"]
        with plate.panel(data or "All the data", **row_layout(labels)) as axes:
            axes.axvline(0, color=GREY)
            row_points(axes, labels, {"median": middle, "lower": middle - reach, "upper": middle + reach})
    return plate


def _intervals(rows: pd.DataFrame) -> Plate:
    plate = Plate("The main estimates", "A dot with no interval is a fixed value.", [POINT])
    shared = [(name, own) for name, own in rows.groupby("name", sort=False) if len(own) > 1]
    for name, own in shared[:_MOST_PANELS]:
        labels = list(map(_marked, own["fit"], own["converged"]))
        with plate.panel(name, **row_layout(labels)) as axes:
            row_points(axes, labels, own)
    return plate
