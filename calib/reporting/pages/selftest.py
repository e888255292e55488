"""The report of `calib selftest`, and its verdict in words."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from scipy import stats

from calib.analyses.selftest import verdict
from calib.analyses.selftest.rank_uniformity import DRAWS, SHARES, band, cumulative, is_covered
from calib.reporting.figures.drawing import BLUE, GREY, INK, VERMILION, Key, Plate, percent_axis
from calib.reporting.layout import Table, as_text, template, wrapped
from calib.results.summary import row_names
from calib.tables.inputs import Inputs

_MOST_RANK_PLOTS, _MOST_RECOVERY_PLOTS, _MOST_POINTS, _MOST_ROWS_PRINTED = 48, 12, 200, 30
_SOURCES = {"twin": "the twin (the fast form that is fitted)", "simulator": "the stochastic simulator"}
_LEADING = ("beta_h", "sar_final", "compliance", "R0", "R")


def render_selftest(
    inputs: Inputs, record: dict[str, Any], quantities: pd.DataFrame, ranks: pd.DataFrame, fits: pd.DataFrame
) -> str:
    ranked, shown = ranks.dropna(subset="rank"), _by_interest(quantities)
    by_name = dict(list(ranked.groupby(np.array(row_names(ranked)))))
    failed = fits[fits["failed"]]
    return template("selftest.html").render(
        study=inputs.study,
        record=record,
        source=_SOURCES[record["source"]],
        headline=verdict.headline(record),
        findings=list(verdict.findings(record, quantities)),
        advice=list(verdict.advice(record)),
        quantities=_quantities(shown),
        expected={percent: _expected_coverage(record["replicates"], percent) for percent in (50, 90)},
        plates=[_rank_plots(record, shown, by_name), _recovery_plots(shown, by_name)] if by_name else [],
        failures=Table(
            ["Replicate", "Reason", "Draws a chain", "Worst R-hat", "Least ESS", "Divergences"],
            [_failure_cells(fit) for fit in failed.to_dict("records")],
        ),
        lengths=fits["draws"][fits["draws"] > 0].value_counts().sort_index().to_dict(),
        with_divergences=int((fits["divergences"] > 0).sum()),
    )


def selftest_lines(record: dict[str, Any], quantities: pd.DataFrame, folder: Path | None) -> list[str]:
    """For the terminal."""
    lines = ["", f"{record['replicates']:,} synthetic data sets from {_SOURCES[record['source']]}", ""]
    lines.append(as_text(_quantities(_by_interest(quantities).head(_MOST_ROWS_PRINTED))))
    if len(quantities) > _MOST_ROWS_PRINTED:
        lines.append(f"and {len(quantities) - _MOST_ROWS_PRINTED} more")
    said = [verdict.headline(record), *(f"  {line}" for line in verdict.findings(record, quantities))]
    if advice := list(verdict.advice(record)):
        said += ["What to try:", *(f"  {line}" for line in advice)]
    lines += ["", *(wrapped(line) for line in said)]
    return lines + ([f"Report: {folder / 'report.html'}"] if folder else [])


def _by_interest(quantities: pd.DataFrame) -> pd.DataFrame:
    """Failures, then headlines, then single values before long vectors."""
    names = quantities["quantity"]
    place = names.map(lambda name: _LEADING.index(name) if name in _LEADING else len(_LEADING))
    return quantities.iloc[np.lexsort((names.map(names.value_counts()) > 3, place, quantities["within_band"]))]


def _quantities(quantities: pd.DataFrame) -> Table:
    def cells(name: str, row: dict[str, Any]) -> list[Any]:
        p_value, width = row["p_value"], row["width_ratio"]
        return [
            name,
            "none" if math.isnan(p_value) else "✓ in band" if row["within_band"] else "✗ outside",
            "" if math.isnan(p_value) else "under 0.001" if p_value < 0.001 else f"{p_value:.3f}",
            f"{row['covered_50']:.0%}",
            f"{row['covered_90']:.0%}",
            "" if math.isnan(width) else f"{width:.2f}",
        ]

    headings = ["Quantity", "Ranks", "Adjusted p", "In 50%", "In 90%", "Width ÷ prior's"]
    return Table(headings, [cells(*each) for each in verdict.named(quantities)])


def _expected_coverage(replicates: int, percent: int) -> str:
    lower, upper = np.array(stats.binom.interval(0.95, replicates, percent / 100)) / replicates
    return f"{lower:.0%} to {upper:.0%}"


def _failure_cells(fit: dict[str, Any]) -> list[Any]:
    figures = (f"{fit['draws']:,}", f"{fit['max_r_hat']:.3f}", f"{fit['min_ess_bulk']:,.0f}", f"{fit['divergences']:,}")
    shown = (each.replace("nan", "undefined") * bool(fit["draws"]) for each in figures)
    return [str(fit["replicate"]), fit["reason"], *shown]


def _rank_plots(record: dict[str, Any], quantities: pd.DataFrame, ranks: dict[str, pd.DataFrame]) -> Plate:
    caption = (
        "The share of ranks at or under each value, less the share expected. A hump means that estimates are too high, "
        "and a dip too low. A hump and then a dip means that intervals are too narrow, and the reverse too wide."
    )
    if len(quantities) > _MOST_RANK_PLOTS:
        caption += f" These are the first {_MOST_RANK_PLOTS} of the table."
    keys = [Key("band", GREY, "Simultaneous band"), Key("line", BLUE, "Within it")]
    plate, count = Plate("Ranks of the truth", caption, keys), len(next(iter(ranks.values())))
    lower, upper = (limit / count - SHARES for limit in band(count, record["false_alarm"] / record["tests"]))
    for name, row in verdict.named(quantities.head(_MOST_RANK_PLOTS)):
        if not row["within_band"]:
            plate.add_key(Key("line", VERMILION, "Leaves it"))
        with plate.panel(name + " ✗" * (not row["within_band"]), height=1.9) as axes:
            axes.fill_between(range(DRAWS), lower, upper, color=GREY, alpha=0.25, linewidth=0)
            excess = cumulative(ranks[name]["rank"].to_numpy(int)) / count - SHARES
            axes.plot(excess, color=BLUE if row["within_band"] else VERMILION, linewidth=1.4)
            axes.set(xlabel=f"Rank among {DRAWS} draws", xlim=(0, DRAWS))
            percent_axis(axes.yaxis)
    return plate


def _recovery_plots(quantities: pd.DataFrame, ranks: dict[str, pd.DataFrame]) -> Plate:
    keys = [Key("dot", BLUE, "Median and 90% interval"), Key("ring", VERMILION, "Misses"), Key("dash", INK, "Truth")]
    caption = "Where the data say much, estimates follow the diagonal. Where they say little, they lie flat."
    plate = Plate("Estimates against the truth", caption, keys)
    for name, _ in verdict.named(quantities.dropna(subset="width_ratio").head(_MOST_RECOVERY_PLOTS)):
        rows = ranks[name].head(_MOST_POINTS)
        covered, ends = is_covered(rows["rank"].to_numpy(int), 90), [rows["truth"].min(), rows["truth"].max()]
        with plate.panel(name, left=0.21) as axes:
            for own, colour, face in ((rows[covered], BLUE, BLUE), (rows[~covered], VERMILION, "white")):
                axes.vlines(own["truth"], own["lower_90"], own["upper_90"], color=colour, linewidth=0.8, alpha=0.4)
                axes.plot(own["truth"], own["median"], "o", color=colour, markerfacecolor=face, markersize=2.5)
            axes.plot(ends, ends, "--", color=INK, linewidth=0.9)
            axes.set(xlabel="Truth (synthetic)", ylabel="Estimate")
            if ends[0] > 0 and ends[1] > 50 * ends[0] and rows["lower_90"].min() > 0:
                axes.set(xscale="log", yscale="log")
                for axis in (axes.xaxis, axes.yaxis):
                    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
                    axis.set_minor_formatter(ticker.NullFormatter())
            else:
                axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    return plate
