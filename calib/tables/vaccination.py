"""Doses of vaccine by date, region and age, as agencies publish them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from calib.ages import OLDEST, band_of, membership, spread_over_years
from calib.errors import problem
from calib.study.immunity_keys import Dose, Vaccination
from calib.tables import cells
from calib.tables.age_columns import age_bands
from calib.tables.dates import dates
from calib.tables.demography import in_order
from calib.tables.reader import Reader
from calib.tables.regions import match_regions
from calib.tables.surveillance import KEYS, STRATUM
from calib.tables.table import Layout, Table, by_value
from calib.text import fold

DOSES = "vaccination-doses"
"""The tidy table's name. No key of a set of data has a dash."""
_LAYOUT = Layout(("date", "count"), ("region", "age", "age_max"), count_hint="Give its name as the dose's `column`.")
_UNKNOWN = re.compile(r"(^|_)(unk|unknown|unbekannt|inconnue?|missing|unassigned|not_(known|stated|recorded))(_|$)")
_MOST_FOR_EACH_PERSON = 3


def dose_column(number: int) -> str:
    return f"dose_{number + 1}"


def read_doses(source: Vaccination, population: pd.DataFrame, regions: list[str], read: Reader) -> pd.DataFrame:
    """date, region, age and a column for each dose, for these regions, with nothing left unknown."""
    people, columns = population[population["region"].isin(regions)], {}
    for number, dose in enumerate(source.doses):
        use = f"vaccination, {source.dose_names[number]}"
        with read.table(_source_of(source, dose), _LAYOUT, use).gathering() as table:
            rows = _rows(table, source, read)
        rows = _ages_shared_out(_regions_shared_out(rows, people, table), table)
        columns[dose_column(number)] = given = rows[rows["region"].isin(regions)].groupby(KEYS)["count"].sum()
        if given.sum() > _MOST_FOR_EACH_PERSON * people["population"].sum() and not table.is_stored:
            cause = f"{dose.column} totals {given.sum():,.0f} among {people['population'].sum():,.0f} people"
            raise problem(table.origin, cause, "If those are running totals, write `cumulative = true`.")
    tidy = pd.DataFrame(columns).fillna(0.0).round(3).reset_index()
    if not tidy[list(columns)].any(axis=None):
        raise problem(table.origin, "it has no doses for the study's regions", "Check `column`, `columns` and `where`.")
    return in_order(tidy, [*STRATUM, "date"])


def _source_of(source: Vaccination, dose: Dose) -> Vaccination:
    columns = {**source.columns, "count": dose.column}
    return source.model_copy(update={"columns": columns, "where": source.where | dose.where})


def _is_unknown(text: pd.Series) -> pd.Series:
    return cells.is_missing(text) | by_value(text, lambda cell: bool(_UNKNOWN.search(fold(cell))), bool)


def _rows(table: Table, source: Vaccination, read: Reader) -> pd.DataFrame:
    """An empty region or age is unknown."""
    for column in (column for column in STRATUM if column in table):
        is_total = cells.is_total(table.cells[column]) & ~table.cells[column].isin(read.scope.known_regions)
        table = table.without(column) if is_total.all() else table.keep(~is_total)
    keys = pd.DataFrame({"date": dates(table), "region": "", "age": source.ages or ""})
    if "region" in table:
        known = table.keep(~_is_unknown(table.cells["region"]) | table.cells["region"].isin(read.scope.known_regions))
        keys.loc[known.cells.index, "region"] = match_regions(known, read.scope.known_regions, read.scope.codes)
    if table.is_stored:  # where a file changes its bands within a week, sharing out leaves both on one day
        keys["age"] = table.cells.get("age", "0+")
    elif "age" in table:
        known = table.keep(~_is_unknown(table.cells["age"]))
        if "age_max" in table:
            lowest, highest = (known.cells[each].str.removesuffix(".0") for each in ("age", "age_max"))
            bands = (lowest + "-" + highest).mask(cells.is_missing(highest), lowest + "+")
            known = replace(known, cells=known.cells.assign(age=bands))
        occasions = keys.loc[known.cells.index, ["date", "region"]]
        keys.loc[known.cells.index, "age"] = age_bands(known, "age", occasions) if len(occasions) else ""
    # A blank age and an "unknown" one may both be there.
    told_apart = {name: keys[name].mask(keys[name] == "", table.cells.get(name, "")) for name in STRATUM}
    table.refuse_repeats(keys.assign(**told_apart))
    rows = keys.assign(count=cells.numbers(table, "count", missing_ok=True, people=True, signed=True))
    rows = rows.dropna().sort_values("date", kind="stable")
    series = [
        *(each[rows.index] for each in told_apart.values()),
        *(table.cells[part][rows.index] for part in table.parts),
    ]
    totals = rows["count"] if source.cumulative else rows["count"].groupby(series).cumsum()
    # A correction comes off the doses before it.
    settled = totals[::-1].groupby([each[::-1] for each in series]).cummin()[::-1].clip(lower=0)
    if corrected := int((settled < totals - 1e-6).sum()):
        table.note(f"some counts are negative, or some totals fall. That was taken off {corrected:,} earlier rows.")
    return rows.assign(count=settled - settled.groupby(series).shift(fill_value=0))


def _regions_shared_out(rows: pd.DataFrame, people: pd.DataFrame, table: Table) -> pd.DataFrame:
    """As the known doses are, or with none as the people of those ages are."""
    known, unknown = rows[rows["region"] != ""], rows[rows["region"] == ""].drop(columns="region")
    if unknown.empty or (known["count"].any() and not unknown["count"].any()):
        return known
    if known["count"].any():
        weights = known.groupby("region")["count"].sum().rename("weight").reset_index()
        weights = weights.merge(unknown[["age"]].drop_duplicates(), how="cross")
        table.note(f"{unknown['count'].sum():,.0f} doses of unknown region were shared out as the others are.")
    else:
        ages, by_year = unknown["age"].unique(), _by_year(people)
        weights = pd.DataFrame(by_year.to_numpy() @ membership([*map(band_of, ages)]).T, by_year.index, ages)
        weights = weights.rename_axis(columns="age").stack().rename("weight").reset_index()
        if len(by_year) > 1:
            table.note("it names no region, so its doses were shared among the study's by their people of each age.")
    weights["weight"] /= weights.groupby("age")["weight"].transform("sum").clip(lower=1e-9)
    shared = unknown.merge(weights)
    return pd.concat([known, shared.assign(count=shared["count"] * shared.pop("weight"))[list(known)]])


def _ages_shared_out(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """As that region's known doses of the same week are, since a roll-out moves from age to age; or else of any."""
    rows = rows.assign(week=rows["date"].dt.to_period("W"))
    parts, unknown = [rows[rows["age"] != ""]], rows[(rows["age"] == "") & (rows["count"] > 0)].drop(columns="age")
    if len(unknown):
        how = "as the others of their week are" if parts[0]["count"].any() else "evenly. `ages` says who had them"
        table.note(f"{unknown['count'].sum():,.0f} doses of unknown age were shared out {how}.")
    for keys in (["region", "week"], ["region"]):
        weights = parts[0][parts[0]["count"] > 0].groupby([*keys, "age"])["count"].sum()
        weights = (weights / weights.groupby(keys).transform("sum")).rename("weight").reset_index()
        shared = unknown.merge(weights, "left")
        unknown, shared = shared[shared["weight"].isna()][list(unknown)], shared.dropna(subset="weight")
        parts.append(shared.assign(count=shared["count"] * shared["weight"]))
    return pd.concat([*parts, unknown.assign(age=band_of("").label)])[[*KEYS, "count"]]


def _by_year(people: pd.DataFrame) -> pd.DataFrame:
    by_region = {
        region: spread_over_years([*map(band_of, rows["age"])], rows["population"].to_numpy())
        for region, rows in people.groupby("region")
    }
    return pd.DataFrame.from_dict(by_region, "index", columns=np.arange(OLDEST)).rename_axis("region")
