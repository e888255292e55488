"""`calib fetch ukhsa`, against a mock of the API that serves synthetic counts."""

import json
from urllib.parse import parse_qsl, unquote, urlsplit

import pandas as pd
import pytest

import calib
from calib.errors import InputError, WorkStoppedError
from tests.studies import inputs_of

METRIC = "COVID-19_cases_casesByDay"
PATH = "/themes/infectious_disease/sub_themes/respiratory/topics/COVID-19/geography_types/{}/geographies/{}/metrics/"
DAYS = pd.date_range("2021-01-01", periods=400).strftime("%Y-%m-%d")
COUNTS = [100 + at % 11 for at in range(len(DAYS))]
PLACES = {PATH.format(*place) + METRIC: place[1] for place in [("Nation", "England"), ("NHS Region", "North West")]}


def page_at(path):
    """As the API pages: 5 rows unless more are asked for, and never over 365. An unknown name has no rows."""
    address = urlsplit(path)
    query = dict(parse_qsl(address.query))
    size, page = min(int(query.get("page_size", 5)), 365), int(query.get("page", 1))
    place = PLACES.get(unquote(address.path))
    labels = {"geography": place, "metric": METRIC, "stratum": "default", "sex": "all", "age": "all"}
    rows = [
        labels | {"date": day, "metric_value": float(count), "in_reporting_delay_period": day >= DAYS[-3]}
        for day, count in zip(DAYS, COUNTS, strict=True)
        if place
    ]
    following = f"{address.path}?page={page + 1}" if page * size < len(rows) else None
    return {"count": len(rows), "next": following, "results": rows[(page - 1) * size : page * size]}


@pytest.fixture
def api(server):
    server.answer = lambda path: json.dumps(page_at(path)).encode()
    return server


def test_every_page_is_fetched_and_the_file_leads_to_a_study(api, typed):
    api.mishaps = [None, 503]
    status, said = typed("fetch", "ukhsa", "--metric", METRIC, "--out", "cases.csv", "--url", api.address)
    assert status == 0
    assert "400 rows, from 2021-01-01 to 2022-02-04. UKHSA expects to revise 3 of them" in said
    assert [path.rpartition("page=")[2] for path in api.asked] == ["1", "2", "2"]
    assert typed("init", "household_ode", "mine", "--from", "cases.csv", "--country", "GBR")[0] == 0
    assert inputs_of("mine/study.toml").datasets[0].rows["count"].tolist() == COUNTS[:-3]


def test_names_reach_the_server_as_they_are_spelt(api):
    keys = {"geography_type": "NHS Region", "url": api.address, "progress": False}
    rows = calib.fetch("ukhsa", METRIC, geography="North West", **keys)
    assert (set(rows["region"]), len(rows)) == ({"North West"}, 400)
    with pytest.raises(InputError, match=r"no rows of .* 'north west'.*capitals"):
        calib.fetch("ukhsa", METRIC, geography=["North West", "north west"], **keys)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda page: page | {"count": 401}, "400 rows were promised"),
        (lambda page: page | {"results": page["results"][1:]}, "400 rows were promised"),
        (lambda page: page | {"results": page["results"][:1] * 35}, "came twice"),
        (lambda page: page | {"results": [{"date": "2022-01-01"}] * 35}, "not as expected.*geography"),
        (lambda page: "Down for maintenance", "page 2 is not the JSON expected"),
        (lambda page: page | {"count": "many"}, "page 2 is not the JSON expected"),
    ],
)
def test_a_last_page_that_does_not_agree_leaves_no_file(api, tmp_path, change, message):
    api.answer = lambda path: json.dumps(change(page_at(path)) if path.endswith("=2") else page_at(path)).encode()
    with pytest.raises(WorkStoppedError, match=message):
        calib.fetch("ukhsa", METRIC, tmp_path / "cases.csv", url=api.address, progress=False)
    assert list(tmp_path.iterdir()) == []


def test_an_earlier_file_outlives_a_failure_and_is_replaced_only_on_request(api, typed, tmp_path):
    (tmp_path / "cases.csv").write_text("earlier")
    line = ("fetch", "ukhsa", "--metric", METRIC, "--out", "cases.csv", "--url", api.address)
    assert (typed(*line)[0], api.asked) == (2, [])
    api.mishaps = [None, *["cut short"] * 4]
    status, said = typed(*line, "--overwrite")
    assert status == 1
    assert "could not be fetched in 4 tries" in said
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def serve(api, rows):
    """In order of date alone, as the API does: here, every other page has each date's rows backwards."""

    def answer(path):
        query = dict(parse_qsl(urlsplit(path).query))
        page, chosen = int(query["page"]), [row for row in rows if query.get("date", row["date"]) == row["date"]]
        chosen = sorted(chosen[:: 1 if page % 2 else -1], key=lambda row: row["date"])
        results, following = chosen[(page - 1) * 365 : page * 365], "more" if page * 365 < len(chosen) else None
        return json.dumps({"count": len(chosen), "next": following, "results": results}).encode()

    api.answer = answer


ROW = {"geography": "England", "stratum": "default", "sex": "all", "age": "all", "in_reporting_delay_period": False}


def test_a_date_that_spans_two_pages_is_asked_for_again(api):
    ages = ("00-04", "05-64", "65+")
    serve(api, [ROW | {"date": day, "age": age, "metric_value": n} for day in DAYS for n, age in enumerate(ages)])
    rows = calib.fetch("ukhsa", METRIC, url=api.address, progress=False)
    assert rows["count"].tolist() == [0, 1, 2] * len(DAYS)


@pytest.mark.parametrize(
    ("metric", "path"),
    [
        ("parainfluenza_testing_positivityByWeek", "respiratory/topics/Parainfluenza/"),
        ("rhinovirus_testing_positivityByWeek", "respiratory/topics/Rhinovirus/"),
        ("adenovirus_testing_positivityByWeek", "respiratory/topics/Adenovirus/"),
        ("hMPV_testing_positivityByWeek", "respiratory/topics/hMPV/"),
        ("measles_cases_casesByOnsetWeek", "vaccine_preventable/topics/Measles/"),
    ],
)
def test_a_weekly_series_is_found_under_its_topic_and_ends_on_sundays(api, tmp_path, metric, path):
    mondays = pd.date_range("2024-01-01", periods=5, freq="7D")
    serve(api, [ROW | {"date": f"{day:%Y-%m-%d}", "epiweek": day.week, "metric_value": 9 + day.day} for day in mondays])
    calib.fetch("ukhsa", metric, tmp_path / "cases.csv", url=api.address, progress=False)
    assert path in api.asked[0]
    rows = (
        inputs_of(calib.init("household_ode", tmp_path, files=tmp_path / "cases.csv", country="GBR")).datasets[0].rows
    )
    assert (rows["date"][0], rows["count"][0]) == (pd.Timestamp("2024-01-07"), 10)
