"""The report of `calib backtest`: past forecasts beside what happened, and their scores beside the baselines'."""

import math
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib import ticker

from calib.analyses.forecasts.quantiles import by_level
from calib.analyses.forecasts.scoring import FLAT, MODEL, RETROSPECTIVE, TREND, failed_fits, mean_scores
from calib.analyses.formatting import day
from calib.observations.forecastable import Forecastable, count_series
from calib.reporting.figures.drawing import BLUE, GREEN, ORANGE, Key, Plate
from calib.reporting.layout import Table, as_text, template
from calib.reporting.sections import forecast
from calib.reporting.sections.forecast import FAN_KEYS, STRATUM, stratum_name
from calib.tables.inputs import Inputs

_NAMES = {MODEL: "This model", FLAT: "Flat", TREND: "Trend"}
_COLOURS = {MODEL: BLUE, FLAT: ORANGE, TREND: GREEN}
_HEADINGS = ["Mean WIS", "WIS ÷ flat's", "WIS ÷ trend's", "Error of median", "In 50%", "In 90%", "Bias"]


class SeriesBlock(NamedTuple):
    name: str
    forecasts: int
    tables: list[tuple[str, Table]]
    plates: list[Plate]


def render_backtest(inputs: Inputs, record: dict[str, Any], forecasts: pd.DataFrame, scores: pd.DataFrame) -> str:
    blocks = []
    for dataset in count_series(inputs.datasets):
        name = dataset.name
        if len(own := scores[scores["target"] == name]):
            plates = [_fans(dataset, forecasts[forecasts["target"] == name]), _by_horizon(own)]
            blocks.append(SeriesBlock(name, int((own["model_id"] == MODEL).sum()), list(_tables(own)), plates))
    notes: dict[str, list[str]] = {}
    for fit in record["fits"]:
        for note in fit["notes"]:
            notes.setdefault(note, []).append(day(fit["origin_date"]))
    return template("backtest.html").render(
        study=inputs.study,
        record=record,
        retrospective=RETROSPECTIVE,
        failures=failed_fits(scores),
        blocks=blocks,
        fits=_fits(record),
        notes=notes,
    )


def backtest_lines(scores: pd.DataFrame, folder: Path) -> list[str]:
    """For the terminal."""
    lines = []
    for name, own in scores.groupby("target", sort=False):
        lines += ["", f"{name}: {(own['model_id'] == MODEL).sum():,} forecasts", as_text(_by_forecaster(own))]
    closing = filter(None, (f"These scores are retrospective. {RETROSPECTIVE}", failed_fits(scores)))
    return [*lines, "", *(textwrap.fill(line, 100) for line in closing), f"Report: {folder / 'report.html'}"]


def _tables(scores: pd.DataFrame) -> Iterator[tuple[str, Table]]:
    yield "Against the baselines", _by_forecaster(scores)
    if scores["converged"].nunique() > 1:
        yield "On the dates whose fits converged", _by_forecaster(scores[scores["converged"]])
    if scores["origin_date"].nunique() > 1:
        yield "This model, by date", _of_model(scores, ["origin_date"], "Forecast from", day)
    if len(scores[STRATUM].drop_duplicates()) > 1:
        yield "This model, by region", _of_model(scores, STRATUM, "Region", stratum_name)


def _by_forecaster(scores: pd.DataFrame) -> Table:
    means = mean_scores(scores, ["target"]).to_dict("records")
    return Table(["Forecast", *_HEADINGS], [[_NAMES[row["model_id"]], *_cells(row)] for row in means])


def _of_model(scores: pd.DataFrame, by: list[str], heading: str, name: Callable[..., str]) -> Table:
    means = [row for row in mean_scores(scores, by).to_dict("records") if row["model_id"] == MODEL]
    return Table([heading, *_HEADINGS], [[name(*(row[each] for each in by)), *_cells(row)] for row in means])


def _cells(row: dict[str, Any]) -> list[str]:
    ratios = (row[f"wis_over_{baseline}"] for baseline in (FLAT, TREND))
    return [
        f"{row['wis']:,.1f}",
        *(f"{ratio:.2f}" if math.isfinite(ratio) else "undefined" for ratio in ratios),
        f"{row['error']:,.1f}",
        f"{row['covered_50']:.0%}",
        f"{row['covered_90']:.0%}",
        f"{row['bias']:+.2f}".replace("-", "−"),
    ]


def _fits(record: dict[str, Any]) -> Table:
    def cells(fit: dict[str, Any]) -> list[Any]:
        r_hat, ess = fit["diagnostics"]["max_r_hat"], fit["diagnostics"]["min_ess_bulk"]
        return [
            day(fit["origin_date"]),
            "✓ converged" if fit["converged"] else "✗ failed",
            "undefined" if r_hat is None else f"{r_hat:.3f}",
            "undefined" if ess is None else f"{ess:,.0f}",
            f"{fit['diagnostics']['divergences']:,}",
            ", ".join(f"{name} {rows:,}" for name, rows in fit["rows"].items()),
            f"{fit['scored']:,} of {fit['scored'] + fit['unscored']:,}",
        ]

    headings = ["Cut at", "Verdict", "Worst R-hat", "Least ESS", "Divergences", "Rows fitted", "Later counts scored"]
    return Table(headings, [cells(fit) for fit in record["fits"]])


def _fans(dataset: Forecastable, forecasts: pd.DataFrame) -> Plate:
    keys = [*FAN_KEYS, *(Key("dash", _COLOURS[each], f"{_NAMES[each]}: median") for each in (FLAT, TREND))]
    plate = Plate("Forecasts and what happened", "Each forecast.fan comes from a fit to the counts before it.", keys)
    rows = pd.concat(by_level(own).reset_index().assign(model_id=name) for name, own in forecasts.groupby("model_id"))
    first = max(rows["origin_date"].min() - forecast.lead_in(dataset), dataset.rows["date"].min())
    last = rows["target_date"].max()
    observed = forecast.observed_by_stratum(dataset, first, last)
    for stratum, own in rows.groupby(STRATUM, sort=False):
        with plate.panel(stratum_name(*stratum), bottom_inches=0.3) as axes:
            for _, one in own[own["model_id"] == MODEL].groupby("origin_date"):
                forecast.fan(axes, one)
            forecast.counts_around(axes, dataset, observed[stratum], first, last)
            # After the axes are set, so that a trend that runs away does not flatten the rest.
            for (name, _), one in own[own["model_id"] != MODEL].groupby(["model_id", "origin_date"]):
                style = "--" if len(one) > 1 else "_"
                axes.plot(one["target_date"], one[0.5], style, color=_COLOURS[name], linewidth=1.1)
    return plate


def _by_horizon(scores: pd.DataFrame) -> Plate:
    keys = [Key("line", _COLOURS[name], label) for name, label in _NAMES.items()]
    plate = Plate("By days ahead", "Means over the dates and regions.", keys)
    means = mean_scores(scores, ["horizon"]).sort_values("horizon")
    for column, title, scale in (("wis", "Weighted interval score", 1), ("covered_90", "% in the 90% interval", 100)):
        with plate.panel(title) as axes:
            for name, own in means.groupby("model_id"):
                axes.plot(own["horizon"], scale * own[column], "o-", color=_COLOURS[name], markersize=2.5)
            axes.set(xlabel="Days ahead", ylim=(0, 103 if scale == 100 else None))
            axes.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True))
    return plate
