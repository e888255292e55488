"""Weeks, day numbers, dates in parts and months in other languages."""

import datetime as dt

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from calib.tables.dates import readings
from calib.tables.weeks import last_day
from tests.tables.advice import advised, cases, refusal

COUNTS = [30, 52, 41, 66]


def ends(rows):
    return rows["date"].dt.strftime("%Y-%m-%d").tolist()


def dated(labels, heading="date", **others):
    return pd.DataFrame({heading: labels, "count": COUNTS, **others})


@given(st.dates(dt.date(1990, 1, 1), dt.date(2060, 1, 1)))
def test_a_week_holds_its_days(day):
    """An MMWR week belongs to the year of its Wednesday."""
    year, week, weekday = day.isocalendar()
    assert last_day(f"{year}-W{week:02}", "iso") == day + dt.timedelta(7 - weekday)
    wednesday = day + dt.timedelta(3 - weekday % 7)
    number = (wednesday.timetuple().tm_yday + 6) // 7
    assert last_day(f"{wednesday.year}-W{number}", "mmwr") == wednesday + dt.timedelta(3)


@pytest.mark.parametrize("form", ["2015-W{}", "2015W{}", "2015-{}", "2015{}", "KW {}/2015", "{}-2015", "2015 S{}"])
def test_a_weeks_calendar_is_not_guessed(form):
    rows = dated([form.format(week) for week in range(20, 24)])
    message = refusal(cases, rows, period_days=7)
    assert ends(cases(rows, period_days=7, **advised(message, "weeks"))[0])[0] == "2015-05-17"
    assert ends(cases(rows, period_days=7, weeks="mmwr")[0])[0] == "2015-05-23"


def test_a_file_may_settle_its_own_calendar():
    rows, notices = cases(dated(["2014-W51", "2014-W52", "2014-W53", "2015-W01"]), period_days=7)
    assert ends(rows) == ["2014-12-20", "2014-12-27", "2015-01-03", "2015-01-10"]
    assert "only that calendar has 2014-W53" in notices
    labels = ["202601", "202602", "202603", "202604"]
    for heading, first in (("MMWRweek", "2026-01-10"), ("iso_week", "2026-01-04")):
        assert ends(cases(dated(labels, heading), period_days=7, columns={"date": heading})[0])[0] == first
    assert "Are they weeks?" in refusal(cases, dated(labels), period_days=7)
    assert "'2014-W53' is not an ISO week" in refusal(cases, dated(["2014-W53"] * 4), period_days=7, weeks="iso")


def test_format_1_keeps_iso_weeks_and_says_so():
    rows, notices = cases(dated([f"2026-W0{week}" for week in range(5, 9)]), 1, period_days=7)
    assert ends(rows)[0] == "2026-02-01"
    assert "on 2026-02-07 as an MMWR week" in notices


@pytest.mark.parametrize(
    ("first", "heading", "format"),
    [("2022-01-03", "date", 2), ("2022-01-02", "date", 2), ("2022-01-03", "Week", 1), ("2022-01-05", "Semaine du", 1)],
)
def test_a_date_that_may_begin_its_week_is_not_guessed(first, heading, format):
    rows, keys = (
        dated(pd.date_range(first, periods=4, freq="7D"), heading),
        {"columns": {"date": heading}, "period_days": 7},
    )
    tidy, _ = cases(rows, format, **keys, **advised(refusal(cases, rows, format, **keys), "dated"))
    assert tidy["date"][0] == pd.Timestamp(first) + pd.Timedelta(days=6)


def test_a_calendar_a_heading_or_the_weeks_number_settles_that():
    sundays, mondays = (pd.date_range(first, periods=4, freq="7D") for first in ("2022-01-02", "2022-01-03"))
    assert ends(cases(dated(sundays), period_days=7, weeks="mmwr")[0])[0] == "2022-01-08"
    assert ends(cases(dated(sundays), period_days=7, weeks="iso")[0])[0] == "2022-01-02"
    assert (
        ends(cases(dated(sundays, "Week ending"), period_days=7, columns={"date": "Week ending"})[0])[0] == "2022-01-02"
    )
    assert ends(cases(dated(mondays, epiweek=[1, 2, 3, 4]), 1, period_days=7)[0])[0] == "2022-01-09"


def test_a_date_in_parts():
    rows = dated([50, 51, 52, 1], "Woche", Jahr=[2021, 2021, 2021, 2022])
    message = refusal(cases, rows, period_days=7, columns={"date": "Woche"})
    tidy, _ = cases(rows, period_days=7, columns=advised(message, "date"), **advised(message, "weeks"))
    assert ends(tidy) == ["2021-12-19", "2021-12-26", "2022-01-02", "2022-01-09"]
    for month in (3, "März"):
        rows = dated([1, 2, 3, 4], "day", month=month, year=2022)
        assert ends(cases(rows, columns={"date": ["day", "month", "year"]})[0])[1] == "2022-03-02"


@pytest.mark.parametrize(("first", "origin"), [(22646, "1960-01-01"), (18993, "1970-01-01"), (1, "2021-12-31")])
def test_day_numbers_need_their_origin(first, origin):
    rows = dated(range(first, first + 4))
    assert (f"`date_origin = {origin}`" if first > 1 else "`date_origin = ") in refusal(cases, rows, 1)
    assert ends(cases(rows, date_origin=origin)[0])[0] == "2022-01-01"


def test_a_1904_workbook(tmp_path):
    for name, first, step in (("numbers", 43100, 1), ("dates", dt.date(2022, 1, 1), dt.timedelta(1))):
        book = openpyxl.Workbook()
        book.epoch = CALENDAR_MAC_1904
        for row in [("date", "count"), *((first + at * step, count) for at, count in enumerate(COUNTS))]:
            book.active.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    assert "`date_origin = 1904-01-01`" in refusal(cases, tmp_path / "numbers.xlsx", 1)
    assert ends(cases(tmp_path / "numbers.xlsx", date_origin="1904-01-01")[0])[0] == "2022-01-01"
    assert ends(cases(tmp_path / "dates.xlsx")[0])[0] == "2022-01-01"


@pytest.mark.parametrize(
    "text",
    [
        *("1. März 2022", "Di., 1. Mrz. 2022", "1er mars 2022", "mar. 1 mars 2022", "martes, 1 de marzo de 2022"),
        *("1 marzo 2022", "1 de março de 2022", "1 mrt 2022", "1 marca 2022 r.", "1. března 2022", "1 марта 2022 г."),
        *("2022. március 1.", "1. maaliskuuta 2022", "1 Μαρτίου 2022", "Tuesday 1st of March 2022"),
    ],
)
def test_months_in_european_languages(text):
    assert set(readings(text).values()) == {dt.date(2022, 3, 1)}
