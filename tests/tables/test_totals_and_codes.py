"""Wholes beside their parts, codes that look like values, and rows that are not what the study says."""

import numpy as np
import pandas as pd
import pytest

from tests.studies import households, inputs_of
from tests.tables.advice import advised, cases, falling, refusal, table

TOWNS = pd.DataFrame(
    {
        name: falling(at, level=level)
        for at, (name, level) in enumerate(zip("abcde", (90, 60, 200, 120, 70), strict=True))
    }
)
EVERYONE = TOWNS.sum(axis=1)
NORTH, SOUTH = TOWNS["a"] + TOWNS["b"], TOWNS[["c", "d", "e"]].sum(axis=1)


def long(wide, name="area"):
    return wide.rename_axis(columns=name).stack().dropna().rename("count").reset_index()


@pytest.mark.parametrize(
    "wholes",
    [
        {"land": EVERYONE},
        {"land": (EVERYONE * 1.2).round()},
        {"land": (EVERYONE * 0.97).round()},
        {"north": NORTH},
        {"north": NORTH, "south": SOUTH},
        {"land": EVERYONE, "north": NORTH, "south": SOUTH},
    ],
    ids=["a whole", "some in no part", "parts revised upwards", "one region", "two levels", "three levels"],
)
def test_a_whole_is_never_summed_with_its_parts(wholes):
    rows = long(TOWNS.assign(**wholes))
    keys = advised(refusal(cases, rows, sum_over="area"), "where" if len(wholes) == 3 else "where_not")
    assert cases(rows, sum_over="area", **keys)[0]["count"].tolist() == EVERYONE.tolist()


def test_parts_alone_are_summed_and_a_short_table_of_two_levels_is_not():
    rows, notices = cases(long(TOWNS), sum_over="area")
    assert (rows["count"].tolist(), notices) == (EVERYONE.tolist(), "")
    assert "is the sum of" in refusal(cases, long(TOWNS.assign(north=NORTH, south=SOUTH)[:4]), sum_over="area")


def test_age_bands_that_overlap_are_not_summed():
    wide = TOWNS.set_axis(["0-4", "5-14", "15-44", "45-64", "65+"], axis=1)
    rows = long(wide.assign(**{"0-14": NORTH, "85+": 3}), "age")
    keys = advised(refusal(cases, rows, sum_over="age"), "where_not")
    assert set(keys["where_not"]["age"]) == {"0-14", "85+"}
    assert cases(rows, sum_over="age", **keys)[0]["count"].tolist() == EVERYONE.tolist()
    loosely = long(wide.set_axis(["0-5", "5-15", "15-45", "45-65", "65+"], axis=1), "age")
    assert cases(loosely, sum_over="age")[0]["count"].tolist() == EVERYONE.tolist()


@pytest.mark.parametrize("keys", [{}, {"sum_over": "age"}, {"gaps": "zero"}])
def test_age_bands_may_change(keys):
    before = pd.DataFrame({"0-17": NORTH, "18+": SOUTH})[:20]
    rows = pd.concat(
        [long(before, "age"), long(TOWNS[20:].set_axis(["0-4", "5-14", "15-44", "45-64", "65+"], axis=1), "age")]
    )
    tidy, _ = cases(rows.reset_index(drop=True), **keys)
    assert tidy.groupby("date")["count"].sum().tolist() == EVERYONE.tolist()
    assert len(tidy) == (56 if "sum_over" in keys else len(rows))


def test_lower_bounds_that_change_are_refused():
    wide = pd.DataFrame({0: NORTH, 16: TOWNS["c"][:20], 12: TOWNS["d"][20:], 20: SOUTH})
    assert "its bands may have changed" in refusal(cases, long(wide, "age"))


@pytest.mark.parametrize("codes", [[0, 1, 2, 3, 4], [1, 2, 3, 4, 99], [1, 2, 4, 5, 6]])
def test_codes_for_age_groups(codes):
    rows, bands = long(TOWNS.set_axis(codes, axis=1), "age"), ["0-4", "5-14", "15-44", "45-64", "65+"]
    assert "look like codes" in refusal(cases, rows, 1)
    tidy, _ = cases(rows, recode={"age": dict(zip(map(str, codes), bands, strict=True))})
    assert tidy["age"].unique().tolist() == bands


def test_ages_as_upper_bounds():
    rows, bands = long(TOWNS.set_axis([4, 14, 44, 64, 120], axis=1), "age"), ["0-4", "5-14", "15-44", "45-64", "65+"]
    assert cases(rows, **advised(refusal(cases, rows), "age_numbers"))[0]["age"].unique().tolist() == bands
    rows = long(TOWNS.set_axis([5, 15, 45, 65, 100], axis=1), "age")
    assert cases(rows, **advised(cases(rows)[1], "age_numbers"))[0]["age"].unique().tolist() == bands


def members(rows, **keys):
    return inputs_of(households("household_members", rows, **keys)).datasets[0].rows


HOMES = pd.DataFrame(
    [
        (home, at + 1, at == 0, at == 0 or (home + at) % 3 == 0, (40, 38, 9)[at])
        for home in range(1, 13)
        for at in range(3)
    ],
    columns=["household", "member", "index", "infected", "age"],
)


def outcomes(rows):
    return sorted(rows.groupby("household")["infected"].agg(lambda each: (len(each), each.sum())))


def test_codes_for_members_ages():
    rows = HOMES.replace({"age": {40: 3, 38: 2, 9: 1}})
    message = refusal(members, rows)
    assert "look like codes" in message
    assert members(rows, recode={"age": {"1": "child", "2": "adult", "3": "adult"}}).equals(members(HOMES))
    assert set(members(rows, **advised(message, "age_numbers"))["age"]) == {"0-19"}


@pytest.mark.parametrize(("heading", "design"), [("cluster_id", "community"), ("kebele", "index_case")])
def test_households_whose_numbers_restart(heading, design):
    rows = HOMES.assign(**{heading: (HOMES["household"] - 1) // 4}, household=(HOMES["household"] - 1) % 4)
    rows = rows.sample(frac=1, random_state=0).reset_index(drop=True)
    columns = advised(refusal(members, rows, design=design), "household")
    assert columns == {"household": [heading, "household"]}
    assert outcomes(members(rows, design=design, columns=columns)) == outcomes(members(HOMES))


@pytest.mark.parametrize("form", ["2.0210{}E+13", "12345678901234{}000"])
def test_keys_that_a_spreadsheet_has_rounded(form):
    rows = HOMES.assign(household=(HOMES["household"] // 2).map(form.format))
    assert "has lost its last digits" in refusal(members, rows)
    assert len(members(HOMES.assign(household=HOMES["household"].map("1234567890123456{:02}".format)))) == 36


def test_several_visits_of_one_person():
    first = HOMES.assign(visit=1, infected=HOMES["index"])
    rows = pd.concat([first, HOMES.assign(visit=2, infected=HOMES["infected"] & ~HOMES["index"])], ignore_index=True)
    assert members(rows, columns=advised(refusal(members, rows), "person")).equals(members(HOMES))
    assert "a row a visit" in refusal(members, rows.drop(columns="member"))


def test_a_list_of_cases_is_counted_by_date():
    counts = falling(5, 30, level=2)
    rows = pd.DataFrame({"onset": [*counts.index.repeat(counts), None], "age": 34})
    rows, keys = rows.assign(patient_id=np.arange(len(rows))), {"columns": {"date": "onset"}}
    keys |= advised(refusal(cases, rows, **keys), "count_rows")
    tidy, notices = cases(rows, **keys)
    assert tidy["count"].tolist() == np.trim_zeros(counts).tolist()
    assert "1 of" in notices
    assert cases(rows, period_days=7, **keys)[0]["count"].sum() == counts.sum()
    twice = pd.concat([rows, rows[:5].assign(onset=counts.index[20])], ignore_index=True)
    keys["columns"] |= advised(refusal(cases, twice, **keys), "person")
    assert cases(twice, **keys)[0].equals(tidy)


def test_several_releases_of_one_series():
    releases = {"9/2/2022": EVERYONE[:35] - 2, "28/2/2022": EVERYONE, "16/2/2022": EVERYONE[:42] - 1}
    rows = pd.concat([table(counts).assign(release=name) for name, counts in releases.items()], ignore_index=True)
    for keys in ({}, {"sum_over": "release"}):
        tidy, _ = cases(rows, **advised(refusal(cases, rows, **keys), "where"))
        assert tidy["count"].tolist() == EVERYONE.tolist()
