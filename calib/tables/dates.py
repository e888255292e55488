"""Dates in any usual spelling. A column has one order of day, month and year, and doubt about it is refused."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from calib.tables import weeks
from calib.tables.month_names import is_weekday, month_of
from calib.tables.table import Table, by_value
from calib.text import toml_line, words_of

_ISO = "%Y %m %d"
_NUMERIC = (_ISO, "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d")
_NAMED = ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %m %y", "%m %d %y")
_TIME = re.compile(r"(?<=\d)(?:[T_]|,?\s+(?:at\s+)?)\d{1,2}:\d{2}.*$", re.IGNORECASE | re.DOTALL)
_FILLERS = re.compile(
    r"(?<=\d)(st|nd|rd|th|er|e|[º°])(?!\w)|\b(of|del?|d['’]|den|feira)\b|\s[гр]\.?$|\sr\.$|[年月日년월일]"
)
_DAY_NUMBER = re.compile(r"(-?\d{1,5})([.,]\d+)?")
_EXCEL = dt.date(1899, 12, 30)
_ORIGINS = {
    "Excel": _EXCEL,
    "a 1904 workbook": dt.date(1904, 1, 1),
    "Stata or SAS": dt.date(1960, 1, 1),
    "R or Unix": dt.date(1970, 1, 1),
}
_SURELY_EXCEL = range(32_874, 54_790)
"""1990 to 2050. From Stata's origin or R's, these are all after 2050."""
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
    text = _TIME.sub("", text).casefold()[:60]
    if (number := _DAY_NUMBER.fullmatch(text)) and int(number[1]) in _SURELY_EXCEL:
        # Beside dates in another order, these are what a spreadsheet made of some, perhaps with day and month swapped.
        return {_ISO: _EXCEL + dt.timedelta(int(number[1]))}
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\.0+)?", text):
        text = " ".join(compact.groups()[:3])
    words = re.findall(r"\d+|[^\W\d_]+|[^-‐‑–/.,\s]", _FILLERS.sub(" ", text))
    if len(words) == 4 and is_weekday(words[0]):
        words = words[1:]
    if len(words) != 3 or sum(map(str.isdecimal, words)) < 2:
        return {}
    plain = " ".join(str(month_of(word) or word) for word in words)
    if named := [at for at, word in enumerate(words) if month_of(word)]:
        dates = (_plausible(plain, order) for order in _NAMED if order.split().index("%m") == named[0])
        date = next(filter(None, dates), None)
        return dict.fromkeys(_NUMERIC, date) if date and len(named) == 1 else {}
    return {order: date for order in _NUMERIC if (date := _plausible(plain, order))}


def looks_like_date(text: str) -> bool:
    return not _DAY_NUMBER.fullmatch(text) and (weeks.is_marked(text) or bool(readings(text)))


def dates(table: Table, column: str = "date") -> pd.Series:
    """NaT where a cell was refused. A time of day is dropped, and a numbered week stands for its last day."""
    if weeks.names_weeks(table, column):
        return weeks.last_days(table, column)
    sample = table.cells[column].unique()[:1000]
    numbers = [int(found[1]) for found in map(_DAY_NUMBER.fullmatch, sample) if found]
    if table.source.date_origin or (numbers and not table.source.date_format):
        counted = _from_day_numbers(table, column, numbers, are_most=len(numbers) > len(sample) / 2)
        if counted is not None:
            return counted
    return _from_spellings(table, column)


def _from_day_numbers(table: Table, column: str, numbers: list[int], are_most: bool) -> pd.Series | None:
    """None where they can be left to `readings`, as Excel's or as faults among dates."""
    text = table.cells[column]
    if origin := table.source.date_origin:

        def day(cell: str) -> dt.date | None:
            number = _DAY_NUMBER.fullmatch(cell)
            return origin + dt.timedelta(int(number[1])) if number else readings(cell).get(_ISO)

        days = by_value(text, day, "datetime64[us]")
        remedy = "Correct it, or remove `date_origin`."
        table.refuse(days.isna(), column, "{} is not a number of days", remedy, cell_alone=True)
        return days
    first = int(np.median(numbers))
    if first in _SURELY_EXCEL and not table.counts_from_1904:
        if are_most:
            table.note(f"day numbers were read as Excel's, in which {first} is {_EXCEL + dt.timedelta(first)}.")
        return None
    if not are_most and first not in _SURELY_EXCEL:
        return None
    remedy = "Say which day is 0, as in `date_origin = 2020-12-31`."
    if first > 9999:
        remedy = "Write " + "; ".join(
            f"`date_origin = {each}` for {name}, which makes {first} {each + dt.timedelta(first)}"
            for name, each in _ORIGINS.items()
        )
        remedy += "."
    elif (years := table.others_like("year|jahr|jaar|anno|a[ñn]o|ann[ée]e")) and max(numbers) <= 53:
        parts = [years[0], *table.others_like("month|monat|mois")[:1], table.source.heading(column)]
        is_weekly = re.search(weeks.WEEK_WORDS, words_of(parts[-1]))
        parts = [parts[0], parts[-1]] if is_weekly else parts
        remedy = f"If the date is in parts, write `{toml_line(column, parts)}` in `columns`. "
        remedy += weeks.SAY_CALENDAR if is_weekly else "If it counts days, give day 0 as `date_origin`."
    table.refuse(text.str.fullmatch(_DAY_NUMBER), column, "{} is a number, and not a date", remedy, once=True)
    return pd.Series(pd.NaT, text.index, "datetime64[us]")


def _from_spellings(table: Table, column: str) -> pd.Series:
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
    orders = [given] if given else list(_NUMERIC)
    counts = [sum(order in each for each in options.values()) for order in orders]
    best, *rivals = (order for order, count in zip(orders, counts, strict=True) if count == max(counts))
    table.refuse(
        by_value(text, lambda value: best not in options[value], bool),
        column,
        f"{{}} does not match date_format '{given}'" if given else "{} is not a date like the others",
        f"Write dates as 2020-03-23, or describe yours with {_SAY_FORMAT}."
        + f" Are they weeks? {weeks.SAY_CALENDAR}" * weeks.are_weeks(spellings, "", is_stated=not given),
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
