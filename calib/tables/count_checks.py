"""Signs that a count series is not what its study says. Each names the key that settles it."""

import re

import numpy as np
import pandas as pd

from calib.errors import listing
from calib.study.schema import Counts
from calib.study.values import WEEKDAYS
from calib.tables.dates import names_weeks
from calib.tables.surveillance import STRATUM
from calib.tables.table import Table
from calib.text import fold

_KEY_COLUMNS = ("date", "region", "age")
_FEW = 10
"""Below this, a day's total may be 0 or may halve by chance."""


def describe(date: pd.Timestamp, *stratum: str) -> str:
    return " ".join(filter(None, (f"{date:%Y-%m-%d}", *stratum)))


def refuse_unstated_dating(table: Table, spec: Counts) -> None:
    heading = table.source.columns.get("date", "")
    if spec.period_days > 1 and spec.dated is None and re.search("start|begin|commenc|monday|^w_?/?c$", fold(heading)):
        table.refuse_whole(
            f"'{heading}' sounds like the first day of each period, where calib expects the last",
            'Write `dated = "first_day"` if it is, or `dated = "last_day"` if it is not.',
            relies_on=_KEY_COLUMNS,
        )


def refuse_unstated_form(table: Table, spec: Counts, rows: pd.DataFrame, series: pd.Series) -> None:
    """Weekly totals and running totals, each given as if they were daily counts."""
    if spec.is_level:
        return
    steps = rows[["date", "count"]].groupby(series).diff()
    spacing, change = steps["date"].dt.days, steps["count"]
    is_sparse = spacing.count() >= 2 and spacing.min() > 1 and spacing.median() >= 6
    is_stated = "period_days" in spec.model_fields_set or "period_days" in table or spec.rolled_days
    if not is_stated and (
        is_sparse or (spacing == 7).sum() > 0.8 * max(spacing.count(), 1) or names_weeks(table.cells["date"])
    ):
        usual = int(spacing.median()) if spacing.count() else 7
        table.refuse_whole(
            f"its counts are {usual} days apart, and the study does not say what each covers",
            f"If each totals the days up to its date, write `period_days = {usual}`. If each is one day's, write 1.",
            relies_on=_KEY_COLUMNS,
        )
    rises, falls = (change > 0).sum(), (change < 0).sum()
    is_named = (
        re.search(r"(^|_)[ck]um|(^|_)running", fold(table.source.columns.get("count", ""))) and falls <= rises / 4
    )
    if spec.cumulative is None and (is_named or (rises >= 8 and falls <= change.count() // 20)):
        table.refuse_whole(
            "its counts hardly ever fall, so they look like running totals",
            "Write `cumulative = true` if they are, or `cumulative = false` if they are not.",
            relies_on=(*_KEY_COLUMNS, "count", "row"),
        )


def check_series(table: Table, spec: Counts, rows: pd.DataFrame, latest: pd.Timestamp, notices: list[str]) -> None:
    """`rows` are in order of date, and `latest` is the last date in the file."""
    if spec.period_days == 1 and spec.rolled_days is None and not spec.is_level:
        _check_weekdays(table, spec, rows, notices)
    if spec.drop_last_days is None and spec.reporting_delay is None and (latest - rows["date"].max()).days < 7:
        _note_final_dip(spec, rows, notices)
    if gaps := gaps_in(rows, spec.period_days):
        notices.append(f"{spec.name}: days with no count are unobserved, not zero: {listing(gaps)}.")
    totals = rows.groupby("region")["count_at_most"].sum()
    if empty := [region or "this series" for region in totals.index[totals == 0]]:
        notices.append(f"{spec.name}: every count is 0 in {listing(empty)}. Is that real?")


def gaps_in(rows: pd.DataFrame, period_days: int) -> list[str]:
    """The spans inside a series that some stratum has no count for."""
    days = pd.to_timedelta(rows.get("period_days", period_days), "D")
    first = rows.groupby(STRATUM, sort=False)["date"].shift() + pd.Timedelta(days=1)
    gaps = rows[STRATUM].assign(first=first, last=rows["date"] - days)
    spans = gaps[gaps["first"] <= gaps["last"]].groupby(["first", "last"])
    strata = len(rows[STRATUM].drop_duplicates())
    named = []
    for (begins, ends), lacking in spans.agg(
        n=("age", "size"), region=("region", "min"), age=("age", "min")
    ).iterrows():
        one = " ".join(filter(None, (lacking["region"], lacking["age"])))
        where = "" if lacking["n"] == strata else f" ({one})" if lacking["n"] == 1 else f" ({lacking['n']} strata)"
        named.append(f"{begins:%Y-%m-%d}" + f" to {ends:%Y-%m-%d}" * (ends > begins) + where)
    return named


def _check_weekdays(table: Table, spec: Counts, rows: pd.DataFrame, notices: list[str]) -> None:
    """Region by region, since each may have its own habit."""
    by_day = rows.groupby(["region", "date"], as_index=False)["count"].sum()
    weeks = by_day.groupby(["region", by_day["date"].dt.day_of_week])["count"].agg(["size", "max", "median"])
    busy = weeks[(weeks["median"] >= _FEW) & (weeks["size"] >= 3)].index.get_level_values(0)
    weeks = weeks[weeks.index.get_level_values(0).isin(busy)]
    silent = weeks[(weeks["max"] == 0) & (weeks["size"] >= 3)].index
    if len(silent):
        region = silent[0][0]
        names = [WEEKDAYS[day] for each, day in silent if each == region]
        table.refuse_whole(
            f"its count is 0 on every {' and '.join(names)}" + f" in {region}" * bool(region),
            f"If those days are reported with the next, write `rolled_days = {_as_toml(names)}`. If the zeros are "
            "real, write `rolled_days = []`.",
            relies_on=_KEY_COLUMNS,
        )
    absent = [name for day, name in enumerate(WEEKDAYS) if day not in weeks.index.get_level_values(1)]
    if len(weeks) and absent and (rows["period_days"] == 1).all() and "period_days" not in spec.model_fields_set:
        notices.append(
            f"{spec.name}: no {' or '.join(absent)} has a count. If those days are reported with the next, write "
            f"`rolled_days = {_as_toml(absent)}`."
        )


def _as_toml(names: list[str]) -> str:
    return str(names).replace("'", '"')


def _note_final_dip(spec: Counts, rows: pd.DataFrame, notices: list[str]) -> None:
    """The last day against the same weekday a week before, set beside the same ratio in the weeks before that."""
    lag = pd.Timedelta(days=max(7, spec.period_days))
    daily = rows.assign(count=rows["count"] / rows["period_days"] * spec.period_days)[["date", *STRATUM, "count"]]
    recent = daily[daily["date"] > daily["date"].max() - 7 * lag]
    pairs = recent.merge(recent.assign(date=recent["date"] + lag), on=["date", *STRATUM], suffixes=("", "_before"))
    totals = pairs.groupby("date")[["count", "count_before"]].sum()
    if totals.empty:
        return
    growth = np.log((totals["count"] + 0.5) / (totals["count_before"] + 0.5))
    settled = growth[growth.index <= growth.index[-1] - lag].tail(14 if spec.period_days == 1 else 4)
    usual = settled.median() if len(settled) else 0.0
    expected = totals["count_before"].iloc[-1] * np.exp(usual)
    if expected < 2 * _FEW:
        return
    noise = max(1.5 * (settled - usual).abs().median() if len(settled) > 2 else 0.2, np.sqrt(2 / expected))
    if usual - growth.iloc[-1] > max(3 * noise, np.log(1.5)):
        notices.append(
            f"{spec.name}: the count on {totals.index[-1]:%Y-%m-%d} is {totals['count'].iloc[-1]:,.0f}, where the "
            f"weeks before suggest about {expected:,.0f}. If the last days are incomplete, R will be too low: give "
            "`drop_last_days` or `reporting_delay`. If the dip is real, write `drop_last_days = 0`."
        )
