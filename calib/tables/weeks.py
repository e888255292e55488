"""Numbered weeks, in the ISO calendar (Monday to Sunday) or the MMWR one (Sunday to Saturday)."""

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from epiweeks import Week

from calib.tables.table import Table, by_value
from calib.text import words_of

WEEK_WORDS = r"week|wk|woche|(^|_)kw(_|$)|semaine|semana|settimana|vecka|viikko|(^|_)uge?(_|$)"
SAY_CALENDAR = (
    'Write `weeks = "iso"` if they run from Monday to Sunday, as in Europe, or `weeks = "mmwr"` if from Sunday to '
    "Saturday, as in the Americas."
)
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
_SAMPLE = 400
_YEAR, _MARK, _GAP = r"(?P<year>(?:19|20)\d\d)", r"(?P<mark>week|wk|[ke]?w|se?)", r"[-–/_., ]{0,2}"
_FORMS = (
    re.compile(rf"{_YEAR}{_GAP}{_MARK}{_GAP}(?P<week>\d\d?)"),
    re.compile(rf"{_YEAR}(?:[-–/_ ]|(?=\d\d))(?P<week>\d\d?)(?:\.0)?"),
    re.compile(rf"(?:{_MARK}{_GAP})?(?P<week>\d\d?)[-–/_, ]{{1,2}}{_YEAR}"),
)
_ISO_NOTATION = re.compile(r"\d{4}[- ]?w\d\d?", re.IGNORECASE)


def _parsed(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text.casefold()) for form in _FORMS)), None)


def is_marked(text: str) -> bool:
    """Whether it says that it is a week, as 2020-W46 does and 2020-46 does not."""
    return bool((found := _parsed(text)) and found.groupdict().get("mark"))


def last_day(text: str, calendar: str) -> dt.date | None:
    try:
        found = _parsed(text)
        return Week(int(found["year"]), int(found["week"]), _SYSTEMS[calendar]).enddate() if found else None
    except ValueError:
        return None


def are_weeks(labels: Iterable[str], heading: str, is_stated: bool = False) -> bool:
    """Unmarked numbers could be months, or days as yymmdd, so something else must show that they are weeks."""
    sample = list(labels)[:_SAMPLE]
    found = [each for each in map(_parsed, sample) if each]
    if len(found) <= len(sample) / 2:
        return False
    if is_stated or re.search(WEEK_WORDS, words_of(heading)) or any(map(is_marked, sample)):
        return True
    numbers = np.array([int(each["week"]) for each in found])
    return 12 < numbers.max() <= 53 and (len(numbers) == 1 or np.median(np.diff(np.unique(numbers))) == 1)


def names_weeks(table: Table, column: str = "date") -> bool:
    source = table.source
    is_dated_otherwise = source.date_format or source.date_origin
    return not is_dated_otherwise and are_weeks(
        table.cells[column].unique(), source.heading(column), source.weeks is not None
    )


def shown_calendar(labels: Iterable[str], heading: str) -> tuple[str, str] | None:
    """The calendar that the file itself settles, and how."""
    for calendar, pattern in (("mmwr", "mmwr|cdc"), ("iso", r"(^|_)iso(_|$|week|year)")):
        if re.search(pattern, words_of(heading)):
            return calendar, f"the heading is '{heading}'"
    only = {
        calendar: label
        for label in labels
        for calendar, other in (("iso", "mmwr"), ("mmwr", "iso"))
        if last_day(label, calendar) and not last_day(label, other)
    }
    if len(only) != 1:
        return None
    ((calendar, label),) = only.items()
    return calendar, f"only that calendar has {label}"


def last_days(table: Table, column: str) -> pd.Series:
    """NaT where a cell was refused."""
    text = table.cells[column]
    calendar = table.source.weeks or _unstated_calendar(table, column, [*filter(_parsed, text.unique())])
    days = by_value(text, lambda label: last_day(label, calendar), "datetime64[us]")
    remedy = f"Correct it: weeks count from 1, and only some years have 53. {SAY_CALENDAR}"
    table.refuse(days.isna(), column, f"{{}} is not an {calendar.upper()} week", remedy, cell_alone=True)
    return days


def _unstated_calendar(table: Table, column: str, labels: list[str]) -> str:
    if shown := shown_calendar(labels, table.source.heading(column)):
        calendar, reason = shown
        table.note(f'its weeks were read as {calendar.upper()} weeks (`weeks = "{calendar}"`), since {reason}.')
        return calendar
    ends = [
        (label, iso, mmwr) for label in labels if (iso := last_day(label, "iso")) and (mmwr := last_day(label, "mmwr"))
    ]
    if not ends:
        return "iso"
    label, iso, mmwr = max(ends, key=lambda each: abs(each[1] - each[2]))
    doubt = f"'{label}' ends on {iso} as an ISO week, and on {mmwr} as an MMWR week"
    is_near = abs(iso - mmwr).days == 1 and len(table.source.headings(column)) == 1
    if table.study_format == 1 and (is_near or _ISO_NOTATION.fullmatch(label)):
        table.note(f"{doubt}. Format 1 takes ISO. {SAY_CALENDAR}")
    else:
        table.refuse_whole(doubt, SAY_CALENDAR, relies_on=())
    return "iso"
