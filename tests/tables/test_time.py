"""Counts that do not cover the days that they seem to: other cadences, rolling totals, backlogs and slips."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.advice import advised, cases, falling, refusal, spans, table

DAILY = falling(1)
WEEKLY = DAILY.rolling(7).sum().iloc[6::7].astype(int)
FILLERS = {"no rows": None, "blanks": np.nan, "zeros": 0}


def filled(counts, filler):
    return counts if filler is None else counts.reindex(DAILY.index, fill_value=filler)


@pytest.mark.parametrize("level", [3, 30, 3000])
def test_a_sound_series_is_read_whole_and_seldom_draws_a_note(level):
    """The last days of one or two series in a hundred are low by chance, which cannot be told from late reports."""
    noted = []
    for seed in range(12):
        rows, notices = cases(table(counts := falling(seed, level=level)))
        assert rows["count"].tolist() == counts.tolist()
        noted += [notices] * bool(notices)
    assert len(noted) <= 1
    assert all("If the dip is real" in notice for notice in noted)


@pytest.mark.parametrize("filler", FILLERS)
@pytest.mark.parametrize("weeks", [1, 4])
def test_daily_rows_that_turn_weekly(filler, weeks):
    rows = table(filled(pd.concat([DAILY[: -7 * weeks], WEEKLY[-weeks:]]), FILLERS[filler]))
    tidy, _ = cases(rows, **advised(refusal(cases, rows), "rolled_from"))
    assert spans(tidy) == [[n, 1] for n in DAILY[: -7 * weeks]] + [[n, 7] for n in WEEKLY[-weeks:]]


@pytest.mark.parametrize("filler", FILLERS)
def test_weekly_rows_that_turn_daily(filler):
    rows = table(filled(pd.concat([WEEKLY[:3], DAILY[21:]]), FILLERS[filler]))
    tidy, _ = cases(rows, **advised(refusal(cases, rows), "rolled_until"))
    assert spans(tidy) == [[n, 7] for n in WEEKLY[:3]] + [[n, 1] for n in DAILY[21:]]


def test_a_running_total_that_comes_to_move_only_weekly():
    totals = DAILY.cumsum()
    rows = table(totals.where((np.arange(56) < 35) | (totals.index.day_of_week == 6)).ffill())
    tidy, _ = cases(rows, cumulative=True, **advised(refusal(cases, rows, cumulative=True), "rolled_from"))
    assert spans(tidy) == [[n, 1] for n in DAILY[1:35]] + [[n, 7] for n in WEEKLY[-3:]]


def test_a_holiday_whose_counts_come_after_it():
    counts = DAILY.copy()
    counts.iloc[30:34] = [0, 0, 0, DAILY[30:34].sum()]
    tidy, _ = cases(table(counts), **advised(refusal(cases, table(counts)), "rolled_from", "rolled_until"))
    assert spans(tidy)[29:32] == [[DAILY.iloc[29], 1], [DAILY[30:34].sum(), 4], [DAILY.iloc[34], 1]]


def test_one_days_count_a_week_is_no_change_of_cadence():
    counts = pd.concat([DAILY[:42], DAILY[48::7]])
    assert cases(table(counts))[0]["count"].tolist() == counts.tolist()


@pytest.mark.parametrize("window", [7, 14])
def test_rolling_totals(window):
    rows = table(falling(0, 84).rolling(window).sum().dropna())
    tidy, _ = cases(rows, **advised(refusal(cases, rows), "rolling_days"))
    assert tidy["count"].tolist() == falling(0, 84).to_numpy().reshape(-1, window).sum(axis=1).tolist()
    assert len(cases(rows, rolling_days=1)[0]) == len(rows)


def test_rolling_totals_are_known_by_their_heading_or_by_overlapping():
    rows = table(DAILY[:13].rolling(7).sum().dropna())
    named = rows.rename(columns={"count": "cases_7day"})
    assert advised(refusal(cases, named, columns={"count": "cases_7day"}), "rolling_days") == {"rolling_days": 7}
    keys = advised(refusal(cases, rows, period_days=7), "rolling_days")
    assert cases(rows, period_days=7, **keys)[0]["count"].tolist() == [DAILY[6:13].sum()]


@pytest.mark.parametrize("format", [1, 2])
@pytest.mark.parametrize("days", [[0], [20], [55], [30, 31]])
def test_a_backlog_or_an_extra_digit_is_named_and_left_out(days, format):
    counts = DAILY.copy()
    counts.iloc[days] *= 10
    tidy, notices = cases(table(counts), format)
    assert tidy["count"].tolist() == np.delete(DAILY, days).tolist()
    assert all(f"{counts.iloc[day]:,} on {counts.index[day]:%Y-%m-%d}" in notices for day in days)
    assert cases(table(counts), format, **advised(notices, "outliers"))[0]["count"].tolist() == counts.tolist()


def test_a_lost_digit_is_named_and_a_steep_epidemic_is_not():
    counts = DAILY.mask(DAILY.index == "2022-01-20", DAILY // 10)
    assert "on 2022-01-20 (about" in cases(table(counts))[1]
    steep = np.random.default_rng(0).poisson([2, 5, 20, 70, 260, 900, 2500, 900, 300, 90, 30, 9])
    assert (
        "neighbours"
        not in cases(table(pd.Series(steep, pd.date_range("2022-01-01", periods=12, freq="7D"))), period_days=7)[1]
    )


@pytest.mark.parametrize("level", [60, 400])
def test_last_days_that_dip(level):
    counts = falling(3, level=level)
    counts.iloc[-3:] = (counts[-3:] * [0.5, 0.3, 0.1]).round().astype(int)
    keys = advised(cases(table(counts))[1], "drop_last_days")
    tidy, notices = cases(table(counts), **keys)
    assert 50 <= len(tidy) <= 53
    assert "too low" not in notices


@pytest.mark.parametrize("typed", ["2021-01-10", "2023-01-10", "2022-10-01", "2022-07-10"])
def test_a_mistyped_date(typed):
    rows = table(DAILY).replace(pd.Timestamp("2022-01-10"), pd.Timestamp(typed))
    message = refusal(cases, rows)
    assert f"row 8, column 'date': '{typed}' is far from the other dates, and 2022-01-10 has no row" in message
    assert len(cases(rows, **advised(message, "first_date" if typed < "2022" else "last_date"))[0]) == 55


@pytest.mark.parametrize("policy", ["mask", "redistribute"])
@pytest.mark.parametrize(("days", "factor"), [([20], 0.1), ([20], 10), ([40, 41], 0), ([1], 0.1), ([54], 2)])
def test_a_faulty_running_total_is_left_out(days, factor, policy):
    totals = 5000 + DAILY.cumsum()
    totals.iloc[days] = (totals.iloc[days] * factor).astype(int)
    tidy, notices = cases(table(totals), cumulative=True, negatives=policy)
    assert (tidy["count"].sum(), tidy["period_days"].sum()) == (DAILY[1:].sum(), 55)
    assert "out of line" in notices


def test_a_revision_that_lasts_is_only_masked():
    totals = 5000 + DAILY.cumsum() - 2000 * (np.arange(56) >= 20)
    assert (
        cases(table(totals), cumulative=True, negatives="mask")[0]["count"].tolist()
        == np.delete(DAILY, [0, 20]).tolist()
    )


@pytest.mark.parametrize("counts", [DAILY, DAILY[::-1].set_axis(DAILY.index)], ids=["falling", "rising"])
def test_daily_counts_that_are_said_to_be_running_totals(counts):
    message = refusal(cases, table(counts), cumulative=True, negatives="mask")
    assert "These look like daily counts" in message
    assert cases(table(counts), **advised(message, "cumulative"))[0]["count"].sum() == DAILY.sum()
