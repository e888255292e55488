"""Dates in any usual spelling. A column has one order of day, month and year, and doubt about it is refused."""

import datetime as dt
import re

import pandas as pd

from calib.tables.table import Table, by_value

_ISO = "%Y %m %d"
_NUMERIC = (_ISO, "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d")
_NAMED = ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %m %y", "%m %d %y")
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {"sept": 9} | {each: at for at, name in enumerate(_MONTH_NAMES.split(), 1) for each in (name, name[:3])}
_TIME = re.compile(r"(?<=\d)(?:[T_]|,?\s+(?:at\s+)?)\d{1,2}:\d{2}.*$", re.IGNORECASE | re.DOTALL)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d{1,2})")
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
_MOST_SPELLINGS = 50_000
_SAY_FORMAT = 'a key such as `date_format = "%d/%m/%Y"`'


def _plausible(text: str, pattern: str) -> dt.date | None:
    try:
        date = dt.datetime.strptime(text, pattern).date()
    except (ValueError, re.error):
        return None
    return date if 1700 < date.year < 2200 else None


def readings(text: str) -> dict[str, dt.date]:
    """The date under each order of day, month and year that gives one."""
    text = _WEEKDAY.sub("", _TIME.sub("", text).casefold())[:60]
    if re.fullmatch(r"[2-6][0-9]{4}([.,]\d+)?", text):
        # Beside dates in another order, these are what a spreadsheet made of some, perhaps with day and month swapped.
        return {_ISO: _SPREADSHEET_EPOCH + dt.timedelta(int(text[:5]))}
    if week := _ISO_WEEK.fullmatch(text):
        sunday = _plausible(f"{week[1]} {week[2]} 7", "%G %V %u")
        return {"week": sunday} if sunday and sunday.isocalendar().week == int(week[2]) else {}
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\.0+)?", text):
        text = " ".join(compact.groups()[:3])
    words = re.findall(
        r"\d+|[^\W\d_]+|[^-‐‑–/.,\s]", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|[年月日년월일]", " ", text)
    )
    if len(words) != 3:
        return {}
    plain = " ".join(str(_MONTHS.get(word, word)) for word in words)
    if named := [at for at, word in enumerate(words) if word in _MONTHS]:
        dates = (_plausible(plain, order) for order in _NAMED if order.split().index("%m") == named[0])
        date = next(filter(None, dates), None)
        return dict.fromkeys(_NUMERIC, date) if date and len(named) == 1 else {}
    return {order: date for order in _NUMERIC if (date := _plausible(plain, order))}


def looks_like_date(text: str) -> bool:
    return not re.fullmatch(r"\d{1,5}([.,]\d+)?", text) and bool(readings(text))


def names_weeks(text: pd.Series) -> bool:
    return bool(len(text)) and "week" in readings(text.iloc[0])


def dates(table: Table, column: str = "date") -> pd.Series:
    """NaT where a cell was refused. A time of day is dropped, and an ISO week stands for its Sunday."""
    given = table.source.date_format
    text = table.cells[column] if given else by_value(table.cells[column], lambda value: _TIME.sub("", value))
    spellings = text.unique()
    if len(spellings) > _MOST_SPELLINGS and not given:
        cause = f"there are {len(spellings):,} different values such as {{}}, too many to be days"
        table.refuse(pd.Series(text.index == text.index[0], text.index), column, cause, "Check `columns`.")
        return pd.Series(pd.NaT, text.index, "datetime64[us]")
    if given:
        options = {value: {given: date} if (date := _plausible(value, given)) else {} for value in spellings}
    else:
        options = {value: readings(value) for value in spellings}
    orders = [given] if given else [*_NUMERIC, "week"]
    counts = [sum(order in each for each in options.values()) for order in orders]
    best, *rivals = (order for order, count in zip(orders, counts, strict=True) if count == max(counts))
    table.refuse(
        by_value(text, lambda value: best not in options[value], bool),
        column,
        f"{{}} does not match date_format '{given}'" if given else "{} is not a date like the others",
        f"Write dates as 2020-03-23, or describe yours with {_SAY_FORMAT}.",
        cell_alone=True,
    )
    table.refuse(
        by_value(text, lambda value: any(options[value].get(r) != options[value].get(best) for r in rivals), bool),
        column,
        "in {} the day, month and year cannot be told apart",
        f"Say which is which, with {_SAY_FORMAT}.",
        cell_alone=True,
    )
    return by_value(text, lambda value: options[value].get(best), "datetime64[us]")
