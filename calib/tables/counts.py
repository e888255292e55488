"""Count series: from what an agency publishes to totals over known days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib import limits
from calib.errors import listing, problem
from calib.study.schema import Counts
from calib.study.values import WEEKDAYS
from calib.tables import cells, count_checks
from calib.tables.dates import names_weeks
from calib.tables.demography import in_order
from calib.tables.parts import add_up
from calib.tables.surveillance import KEYS, STRATUM, Scope, keyed, note_early_rows, nothing_left
from calib.tables.table import Layout, Table, by_value

COUNTS = Layout(
    ("date", "count"), ("region", "age", "count_at_most", "period_days"), "count", ("age", "region", "date")
)
_WITH_TESTS = replace(COUNTS, required=(*COUNTS.required, "tests"))
_VALUES = ["count_at_most", "count"]
_DAY = pd.Timedelta(days=1).as_unit("us")  # the dates' own unit, which pandas 2 would otherwise change


def layout_of(spec: Counts) -> Layout:
    return _WITH_TESTS if spec.follows_tests else COUNTS


def tidy_counts(table: Table, spec: Counts, scope: Scope, notices: list[str]) -> tuple[pd.DataFrame, Counts]:
    """date, region, age and count, for observed rows only; and the spec, with what the file settled filled in.

    If any count is censored there is also count_at_most, and if the rows cover different spans, period_days.
    If ascertainment follows them there are also tests.
    Values are read only in the rows that the study uses: a fault elsewhere in the file is no obstacle.
    """
    table, keys = keyed(table, spec, scope, notices)
    count_checks.refuse_unstated_dating(table, spec)
    if spec.dated == "first_day" and not names_weeks(table.cells["date"]):
        keys["date"] = _last_days(table, keys["date"], spec.period_days)
    reported = keys["date"][~cells.is_missing(table.cells["count"])].dropna()
    if reported.empty:
        cells.censored_counts(table, "count")
        raise nothing_left(table, spec)
    latest = reported.max()
    spec = _with_reporting_date(spec, latest, table.origin)
    first, last = scope.window(spec)
    last = min(last, latest - (spec.drop_last_days or 0) * _DAY)
    if spec.drop_last_days and last < scope.window(spec)[1]:
        notices.append(f"{spec.name}: counts after {last:%Y-%m-%d} were left out as incomplete.")
    early = reported[reported < first]
    note_early_rows(early, early, spec, scope, notices)

    # Some policies need rows from before the first that is fitted.
    needs_all = spec.cumulative or spec.negatives == "redistribute"
    lead_in = limits.PERIOD_DAYS if spec.rolled_days else spec.period_days - 1
    earliest = reported.min() if needs_all else max(first - lead_in * _DAY, reported.min())
    used = keys["date"].between(earliest, last) | keys["date"].isna()
    table, keys = table.keep(used), keys[used]
    table.refuse_repeats(keys)
    rows = _summed(table, spec, _by_part(table, spec, keys, notices), notices)
    if spec.gaps == "zero" and len(rows):
        rows = _with_zeros(rows, spec, earliest, last, notices)
    rows = rows.sort_values("date", kind="stable")
    if not spec.cumulative:
        rows = _rolled(rows, spec) if spec.rolled_days else _with_periods(table, spec, rows, notices)
    # With no tests, a count of 0 says nothing.
    rows = rows[(rows["date"] >= first) & rows["count"].notna() & (rows.get("tests", 1) > 0)]
    first_days = rows["date"] - (rows["period_days"] - 1) * _DAY
    note_early_rows(first_days, rows["date"], spec, scope, notices)
    rows = rows[(first_days >= scope.start) & (rows["period_days"] <= limits.PERIOD_DAYS)]
    if rows.empty:
        raise nothing_left(table, spec)
    if not table.blamed().any():
        count_checks.check_series(table, spec, rows, latest, notices)
    return _finished(table, spec, rows, notices), spec


def _last_days(table: Table, first_days: pd.Series, period_days: int) -> pd.Series:
    """A period that the next cuts short ends on the day before it."""
    if "period_days" in table:
        return first_days + (cells.whole(table, "period_days").clip(1, limits.PERIOD_DAYS) - 1) * _DAY
    days = pd.Series(np.unique(first_days.dropna()))
    lengths = (days.shift(-1) - days).fillna(period_days * _DAY).clip(upper=period_days * _DAY)
    if (lengths < period_days * _DAY).sum() > (len(days) - 1) / 2:  # they overlap, and will be refused for it
        lengths[:] = period_days * _DAY
    return first_days.map(pd.Series((days + lengths - _DAY).to_numpy(), days))


def _with_reporting_date(spec: Counts, latest: pd.Timestamp, origin: str) -> Counts:
    if spec.reporting_delay is None:
        return spec
    as_of = spec.reporting_delay.as_of or latest.date()
    if as_of < latest.date():
        cause = f"it has counts up to {latest:%Y-%m-%d}, after the `as_of` of its reporting_delay ({as_of})"
        raise problem(origin, cause, "Give the day on which the file was drawn up.")
    return spec.model_copy(update={"reporting_delay": spec.reporting_delay.model_copy(update={"as_of": as_of})})


def _by_part(table: Table, spec: Counts, keys: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """New counts in order of date, before any sum. Blank rows are gone, and NaN marks a masked one."""
    least, most = cells.censored_counts(table, "count")
    if "count_at_most" in table:
        most = cells.numbers(table, "count_at_most", whole=True, missing_ok=True).fillna(most)
        table.refuse(most < least, "count_at_most", "{} is less than the count", "Correct the row.")
    tests = {"tests": _tests(table, least)} if spec.follows_tests else {}
    rows = keys.assign(period_days=spec.period_days, **tests, count_at_most=most, count=least)
    if "period_days" in table:
        if spec.cumulative or spec.rolled_days or spec.gaps == "zero" or spec.is_level:
            cause = "its column period_days does not go with `cumulative`, `rolled_days`, `gaps` or occupancy"
            raise problem(table.origin, cause, "Remove the column or the key.")
        rows["period_days"] = cells.whole(table, "period_days")
        cause = f"{{}} is not from 1 to {limits.PERIOD_DAYS} days"
        table.refuse(~rows["period_days"].between(1, limits.PERIOD_DAYS), "period_days", cause, "Correct the row.")
    rows = rows.dropna().sort_values("date", kind="stable")
    labels = rows[STRATUM].join(table.cells[list(table.parts)])
    series = labels.groupby(list(labels.columns), sort=False).ngroup()
    count_checks.refuse_unstated_form(table, spec, rows, series)
    if spec.cumulative:
        rows = _differenced(table, spec, rows, series, notices)
    return _without_negatives(table, spec, rows, series, notices)


def _tests(table: Table, counts: pd.Series) -> pd.Series:
    tests = cells.numbers(table, "tests", whole=True, missing_ok=True)
    remedy = "Give the number, or empty the count to leave the day unobserved."
    table.refuse(tests.isna() & counts.notna(), "tests", "the count has no number of tests", remedy)
    table.refuse(counts > tests, "count", "{} is more than the number of tests", "Correct the row, or check `columns`.")
    return tests


def _differenced(table: Table, spec: Counts, rows: pd.DataFrame, series: pd.Series, notices: list[str]) -> pd.DataFrame:
    """Each difference covers the days since the total before it."""
    remedy = "Leave it out with `first_date` and an empty cell, since its difference from the next is not known."
    table.refuse(rows["count_at_most"] > rows["count"], "count", "the running total {} is censored", remedy)
    if spec.rolled_days:
        rows = rows[~_is_rolled(rows["date"], spec)]
    earlier = rows[["date", "count"]].groupby(series[rows.index]).shift()
    change = rows["count"] - earlier["count"]
    rows = rows.assign(count=change, count_at_most=change, period_days=(rows["date"] - earlier["date"]).dt.days)
    notices.append(f"{spec.name}: running totals were differenced. The first gives no count of its own.")
    return rows.dropna().astype({"period_days": np.int64})


def _without_negatives(
    table: Table, spec: Counts, rows: pd.DataFrame, series: pd.Series, notices: list[str]
) -> pd.DataFrame:
    negative = rows["count"] < 0
    if not negative.any():
        return rows
    if spec.negatives == "refuse":
        cause = "the running total {} is below the one before" if spec.cumulative else "{} is negative"
        remedy = (
            'If it is a revision, `negatives = "mask"` leaves that day unobserved, and "redistribute" also takes '
            "the amount from the earlier days."
        )
        table.refuse(negative, "count", cause, remedy, cell_alone=True)
        return rows
    revisions = rows[negative]
    named = (
        f"{row.count:.0f} on {count_checks.describe(row.date, row.region, row.age)}" for row in revisions.itertuples()
    )
    policy = (
        "masked" if spec.negatives == "mask" else "taken from earlier days in proportion, and their own days masked"
    )
    notices.append(f"{spec.name}: {len(revisions):,} negative counts were {policy}: {listing(named)}.")
    if spec.negatives == "redistribute":
        counts, exact = rows["count"].to_numpy(copy=True), (rows["count"] == rows["count_at_most"]).to_numpy()
        labels = series[rows.index].to_numpy()
        places = pd.Series(labels).groupby(labels).indices
        for at in np.flatnonzero(negative):
            before = places[labels[at]]
            before = before[(before < at) & exact[before] & (counts[before] > 0)]
            if counts[before].sum() < -counts[at]:
                cause, remedy = "the revision is larger than all the counts before it", 'Use `negatives = "mask"`.'
                table.refuse(pd.Series(True, rows.index[[at]]), "count", cause, remedy)
            else:
                counts[before] -= _shared_out(-counts[at], counts[before])
        rows = rows.assign(count=counts, count_at_most=rows["count_at_most"].where(~exact, counts))
    return rows.assign(**rows[_VALUES].mask(negative, axis=0))


def _shared_out(amount: float, weights: np.ndarray) -> np.ndarray:
    """Whole numbers in proportion to `weights`, which add up to `amount`."""
    return np.diff(np.round(amount * np.cumsum(weights) / weights.sum()), prepend=0)


def _summed(table: Table, spec: Counts, rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    rows = add_up(table, rows, [*KEYS, "period_days"], within=STRATUM)
    if spec.gaps != "zero" and (lacking := (~rows["complete"]).sum()):
        over = " and ".join(table.parts.values())
        notices.append(
            f"{spec.name}: {lacking:,} of {len(rows):,} sums over {over} lack a part, and are unobserved. If the "
            'file leaves out rows of 0, write `gaps = "zero"`.'
        )
        if lacking == len(rows):
            raise problem(table.origin, f"every sum over {over} lacks a part", 'If those are 0, write `gaps = "zero"`.')
        rows = rows[rows["complete"]]
    return rows.drop(columns="complete")


def _with_zeros(
    rows: pd.DataFrame, spec: Counts, first: pd.Timestamp, last: pd.Timestamp, notices: list[str]
) -> pd.DataFrame:
    """For every stratum, from the file's first count to its last."""
    step, seen = spec.period_days * _DAY, list(rows["date"].drop_duplicates().sort_values())
    days = list(pd.date_range(seen[0], first, freq=-step))[:0:-1]
    for day, following in zip(seen, [*seen[1:], last + step], strict=True):
        days += list(pd.date_range(day, max(following - step, day), freq=step))
    strata = rows[STRATUM].drop_duplicates()
    limits.check_shape(f"{spec.name}, with its gaps filled", len(days) * len(strata), 1)
    every = strata.merge(pd.DataFrame({"date": days}).astype(rows["date"].dtype), how="cross")
    zeros = every[~pd.MultiIndex.from_frame(every[KEYS]).isin(pd.MultiIndex.from_frame(rows[KEYS]))]
    notices.append(f"{spec.name}: {len(zeros):,} counts that the file does not give were taken as 0.")
    zeros = zeros.assign(period_days=spec.period_days, count_at_most=0.0, count=0.0)
    return pd.concat([rows, zeros.set_axis(-1 - np.arange(len(zeros)))])


def _is_rolled(days: pd.Series, spec: Counts) -> pd.Series:
    named = set(spec.rolled_days or ())
    return by_value(days, lambda day: bool({WEEKDAYS[day.weekday()], f"{day:%Y-%m-%d}"} & named), bool)


def _rolled(rows: pd.DataFrame, spec: Counts) -> pd.DataFrame:
    """Each report, with whatever the file has for the days that were rolled into it."""
    if rows.empty:
        return rows
    margin = (len(spec.rolled_days or ()) + 1) * 7 * _DAY
    calendar = pd.Series(pd.date_range(rows["date"].min() - margin, rows["date"].max() + margin))
    reports = pd.DatetimeIndex(calendar[~_is_rolled(calendar, spec)])
    following = reports.searchsorted(rows["date"])
    spans = (reports[following] - reports[following - 1]).days
    together = rows[_VALUES].groupby([rows["region"], rows["age"], following], sort=False)
    sums = together.transform("sum").where(together.transform("count").eq(together.transform("size"), axis=0))
    return rows.assign(**sums, period_days=spans)[rows["date"].to_numpy() == reports[following]]


def _with_periods(table: Table, spec: Counts, rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """A row that comes early is a part-period, unless that is the rule."""
    spacing = rows.groupby(STRATUM, sort=False)["date"].diff().dt.days
    short = spacing < rows["period_days"]
    if "period_days" in table or short.sum() > spacing.count() / 2:
        remedy = "Correct `period_days`. Rolling totals cannot be fitted: give counts that do not overlap."
        table.refuse(short, "date", "the days up to {} overlap the row before", remedy)
    elif short.any():
        parts = dict.fromkeys(
            f"{span:.0f} up to {day:%Y-%m-%d}" for day, span in zip(rows["date"][short], spacing[short], strict=True)
        )
        notices.append(f"{spec.name}: part-periods are fitted as covering only their own days: {listing(parts)}.")
    return rows.assign(period_days=rows["period_days"].mask(short, spacing).astype(np.int64))


def _finished(table: Table, spec: Counts, rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    width = rows["count_at_most"] - rows["count"]
    cause = f"with censoring, the count could be any of over {limits.CENSORED_RANGE:,} values"
    table.refuse(width > limits.CENSORED_RANGE, "count", cause, "Use a table of larger groups, or empty the cell.")
    columns = ["count", *["count_at_most"] * bool(width.any())]
    columns += ["period_days"] * bool((rows["period_days"] != spec.period_days).any())
    columns += ["tests"] * spec.follows_tests
    if width.any():
        notices.append(f"{spec.name}: {(width > 0).sum():,} counts, such as <5, are fitted as censored.")
    return in_order(rows[KEYS + columns].astype(dict.fromkeys(columns, np.int64)), [*STRATUM, "date"])
