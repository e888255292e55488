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
