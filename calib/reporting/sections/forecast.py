"""A result's forecast, as fan charts and a table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from calib.analyses.forecasts.quantiles import ALL_AGES, ALL_REGIONS, by_level, tasks_of
from calib.analyses.formatting import Estimate, day
from calib.observations.forecastable import Forecastable, count_series
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import BLUE, INK, MEDIAN, OBSERVED, Key, Plate
from calib.reporting.layout import Table, as_text, wrapped
from calib.results.result import Result
from calib.text import region_title

STRATUM = ["location", "age_group"]
FAN_KEYS = [OBSERVED, MEDIAN, Key("block", "#8fc1dd", "50% interval"), Key("band", BLUE, "90% interval")]
_MOST_COLUMNS = 4
_LEAST_PERIODS_DRAWN, _LEAST_DAYS_DRAWN = 8, 35


class ForecastBlock(NamedTuple):
    record: dict[str, Any]
    parts: list[tuple[Plate, Table]]


def forecast_block(result: Result) -> ForecastBlock | None:
    if result._forecast_record is None:
        return None
    synthetic = result._inputs.study.synthetic
    parts = [(_plate(dataset, rows, synthetic), _table(rows)) for dataset, rows in _by_series(result)]
    return ForecastBlock(result._forecast_record, parts)


def forecast_lines(result: Result) -> list[str]:
    """For the terminal."""
    record, study = result._forecast_record, result._inputs.study
    assert record is not None
    lines = ["", f"Forecast from {day(record['origin_date'])}" + " (synthetic data)" * study.synthetic]
    if not result.converged:
        lines += ["THE FIT FAILED its diagnostics. Do not use its forecast."]
    for dataset, rows in _by_series(result) if result.converged else ():
        lines += [
            "",
            f"{dataset.name} ({dataset.measure(dataset.usual_period).lower()}): medians, with 90% intervals",
            as_text(_table(rows)),
        ]
    lines += ["", *(wrapped(f"Note: {note}") for note in record["notes"])]
    if result.folder:
        lines += [f"Quantiles: {result.folder / 'forecast.csv'}", f"Report: {result.folder / 'report.html'}"]
    return lines


def stratum_name(location: str, age_group: str) -> str:
    return region_title("" if location == ALL_REGIONS else location) + f", ages {age_group}" * (age_group != ALL_AGES)


def observed_by_stratum(dataset: Forecastable, first: pd.Timestamp, last: pd.Timestamp) -> dict[Any, pd.DataFrame]:
    """A count that covers more or fewer days than usual is scaled, and a censored one is at its middle."""
    rows = dataset.history
    counts = tasks_of(dataset, rows, first).assign(count=rows["count"] * dataset.usual_period / rows["period_days"])
    return {key: each[each["target_date"].between(first, last)] for key, each in counts.groupby(STRATUM)}


def fan(axes: Axes, rows: pd.DataFrame) -> None:
    """`rows` has target_date, and a column for each level."""
    for lower, upper in ((0.05, 0.95), (0.25, 0.75)):
        if len(rows) > 1:
            axes.fill_between(rows["target_date"], rows[lower], rows[upper], color=BLUE, alpha=0.25, linewidth=0)
        else:
            axes.vlines(rows["target_date"], rows[lower], rows[upper], color=BLUE, alpha=0.25, linewidth=6)
    axes.plot(rows["target_date"], rows[0.5], "-" if len(rows) > 1 else "_", color=BLUE, linewidth=1.4)


def counts_around(axes: Axes, dataset: Forecastable, observed: pd.DataFrame, first: Any, last: Any) -> None:
    """The observed counts, and the axes."""
    axes.plot(observed["target_date"], observed["count"], "o", color=INK, markersize=2)
    drawing.count_axis(axes.yaxis)
    axes.set(ylabel=dataset.measure(dataset.usual_period), ylim=(0, None))
    drawing.date_axis(axes, first - pd.Timedelta(days=1), last + pd.Timedelta(days=1))


def lead_in(dataset: Forecastable) -> pd.Timedelta:
    return pd.Timedelta(days=max(_LEAST_DAYS_DRAWN, _LEAST_PERIODS_DRAWN * dataset.usual_period))


def _by_series(result: Result) -> Iterator[tuple[Forecastable, pd.DataFrame]]:
    assert result.forecast is not None
    rows = by_level(result.forecast).reset_index()
    for dataset in count_series(result._inputs.datasets):
        if len(own := rows[rows["target"] == dataset.name]):
            yield dataset, own


def _plate(dataset: Forecastable, rows: pd.DataFrame, synthetic: bool) -> Plate:
    caption = "The dashed line is the study's end."
    if dataset.is_incomplete:
        caption += " The last observed counts are still incomplete. The forecast is of final counts."
    plate = Plate(f"Forecast: {dataset.name}" + " (synthetic)" * synthetic, caption, FAN_KEYS)
    origin, last = rows["origin_date"].iloc[0], rows["target_date"].max()
    first = min(origin, dataset.rows["date"].max()) - lead_in(dataset)
    observed = observed_by_stratum(dataset, first, last)
    for stratum, own in rows.groupby(STRATUM, sort=False):
        with plate.panel(stratum_name(*stratum), bottom_inches=0.3) as axes:
            fan(axes, own)
            axes.axvline(origin, color=drawing.GREY, linestyle="--", linewidth=1)
            counts_around(axes, dataset, observed[stratum], first, last)
    return plate


def _table(rows: pd.DataFrame) -> Table:
    """The last date, and whole weeks before it."""
    dates = rows["target_date"].drop_duplicates().sort_values(ascending=False)
    weekly = dates[(dates.iloc[0] - dates).dt.days % 7 == 0]
    shown = weekly.iloc[:: -(-len(weekly) // _MOST_COLUMNS)].iloc[::-1]
    body: list[list[Estimate | str | None]] = []
    for stratum, own in rows[rows["target_date"].isin(shown)].groupby(STRATUM, sort=False):
        limits = own[[0.5, 0.05, 0.95]].to_numpy()
        body.append(
            [stratum_name(*stratum), *(Estimate(f"{mid:,}", f"{low:,} to {high:,}") for mid, low, high in limits)]
        )
    return Table(["Region", *map(day, shown)], body)
