"""Population and household-composition tables."""

from itertools import pairwise

import pandas as pd

from calib.ages import AgeBand, band_of
from calib.errors import listing, problem
from calib.tables import cells
from calib.tables.age_columns import age_bands
from calib.tables.parts import add_up, add_up_all
from calib.tables.regions import WHOLE_POPULATION
from calib.tables.table import Layout, Table, by_value
from calib.text import fold

POPULATION = Layout(("age", "population"), ("region",), "population", ("region", "age"))
COMPOSITION = Layout(("adults", "children", "households"))
LARGEST_HOUSEHOLD = 20


def tidy_population(table: Table, notices: list[str]) -> pd.DataFrame:
    """region, age, population."""
    table = table.keep(~cells.is_total(table.cells["age"]))
    if "region" in table:
        total = cells.is_total(table.cells["region"])
        if total.any() and table.cells["region"][~total].nunique() > 1:
            notices.append("population: the total over regions was left out.")
            table = table.keep(~total)
    tidy = pd.DataFrame(
        {
            "region": cells.labels(table, "region") if "region" in table else WHOLE_POPULATION,
            "age": age_bands(table, "age"),
            "population": cells.numbers(table, "population", people=True),
        }
    )
    table.refuse_repeats(tidy[["region", "age"]])
    tidy = add_up_all(table, tidy, ["region", "age"], within=["region"])
    labels = [band.label for band in bands_without_holes(table, tidy["age"], "age")]
    given = tidy.groupby("region")["age"].nunique()
    for region in given.index[given < len(labels)][:8]:
        absent = sorted(set(labels) - set(tidy["age"][tidy["region"] == region]), key=band_of)
        table.refuse_whole(f"'{region}' has no row for ages {listing(absent)}", "Add the row.", ["region", "age"])
    return in_order(tidy, ["region", "age"])


def tidy_composition(table: Table) -> pd.DataFrame:
    """adults, children, households: a count or a share for each kind of household."""
    table = table.keep(~cells.is_total(table.cells["adults"]) & ~cells.is_total(table.cells["children"]))
    tidy = pd.DataFrame({name: cells.whole(table, name) for name in ("adults", "children")})
    tidy = tidy.assign(households=cells.numbers(table, "households"))
    table.refuse_repeats(tidy[["adults", "children"]])
    tidy = add_up(table, tidy, ["adults", "children"]).drop(columns="complete")
    size = tidy["adults"] + tidy["children"]
    table.refuse(
        ~size.between(1, LARGEST_HOUSEHOLD) & (tidy["households"] > 0),
        "adults",
        f"households must have 1 to {LARGEST_HOUSEHOLD} members",
        "Remove the row, or count it with the largest size.",
    )
    if not tidy["households"][size > 1].any():
        raise problem(table.origin, "no household has more than one member", "Add the larger households.")
    return in_order(tidy[tidy["households"] > 0], ["adults", "children"])


def in_order(tidy: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Sorted by labels alone, so that the order of a file's rows never reaches the fit."""

    def rank(column: pd.Series) -> pd.Series:
        if column.name not in ("age", "contact_age", "region", "study"):
            return column
        order = sorted(column.unique(), key=fold if column.name in ("region", "study") else band_of)
        return by_value(column, dict(zip(order, range(len(order)), strict=True)).get, int)

    return tidy.sort_values(keys, key=rank, kind="stable").reset_index(drop=True).infer_objects()


def bands_without_holes(table: Table, labels: pd.Series, column: str) -> list[AgeBand]:
    bands = sorted(band_of(label) for label in labels.unique() if label)
    if not bands:
        raise problem(table.origin, "it has only totals", "Give a row for each age band.")
    pairs = pairwise([AgeBand(0, 0), *bands])
    remedy = "Give bands that cover every age from 0. If a number ends its band, say so with `age_numbers`."
    if holes := [AgeBand(younger.high, older.low).label for younger, older in pairs if older.low > younger.high]:
        table.refuse_whole(f"ages {listing(holes)} are missing", remedy, [column])
    return bands
