"""The kinds of value that a study's keys take, and how each is read."""

import codecs
import datetime as dt
import re
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import PurePath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from calib.ages import OLDEST, AgeBand, parse_age
from calib.errors import suggestion
from calib.study.parameters import as_setting

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _date(value: Any) -> dt.date:
    try:
        moment = value if isinstance(value, dt.date) else dt.datetime.fromisoformat(value.strip())
        if 1700 < moment.year < 2200:
            return dt.date(moment.year, moment.month, moment.day)
    except (AttributeError, TypeError, ValueError):
        pass
    raise ValueError(f"'{value}' is not a date. Write it as 2020-03-23")


def read_rolled_days(value: Any) -> list[str]:
    """Weekdays by their full names, and dates as 2020-03-23."""

    def spelt(day: Any) -> str:
        if isinstance(day, str) and day.strip().isalpha():
            names = [name for name in WEEKDAYS if name.casefold().startswith(day.strip().casefold())]
            if len(names) != 1:
                raise ValueError(f"'{day}' is not a day of the week. {suggestion(day, WEEKDAYS)[:-1]}")
            return names[0]
        return str(_date(day))

    days = [spelt(day) for day in (value if isinstance(value, list | tuple) else [value])]
    if set(days) >= set(WEEKDAYS):
        raise ValueError("at least one day of the week must have a report")
    return days


def known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f'\'{name}\' is not a known encoding. Write one such as "cp1251" or "gbk"') from None
    return codecs.lookup(name).name


def checksum(text: str) -> str:
    digits = text.casefold().removeprefix("sha256:")
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise ValueError("a SHA-256 checksum is 64 letters and digits")
    return digits


def whole_date(pattern: str) -> str:
    example = dt.datetime(2021, 11, 28, tzinfo=dt.UTC)
    try:
        if dt.datetime.strptime(example.strftime(pattern), pattern).date() == example.date():
            return pattern
    except (ValueError, re.error):
        pass
    for_weeks = '. For numbered weeks, write `weeks = "iso"` or "mmwr" instead' * bool(re.search("%[UVW]", pattern))
    raise ValueError(f'\'{pattern}\' does not describe a whole date. Write it as "%d/%m/%Y" or "%m/%d/%y"{for_weeks}')


def _number_or_text(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('this takes a number, or a prior in quotes such as "Beta(6, 12)"')
    return value


def _accuracy(value: float | str) -> float | str:
    if not isinstance(value, str) and not 0.5 < value <= 1:
        raise ValueError(f'{value:g} is out of range. Give a number over 0.5 and at most 1, or a prior: "Beta(45, 5)"')
    return value


def refuse_unknown(key: str, names: Iterable[str], known: list[str]) -> None:
    for name in (name for name in names if name not in known):
        remedy = suggestion(name, known)[:-1] if known else "List it under `covariates`"
        raise ValueError(f"`{key}` names '{name}', which it has no use for. {remedy}")


def _one_or_a_table(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(label): _number_or_text(each) for label, each in value.items()}
    return _number_or_text(value)


def values_or_distribution(value: Any) -> Any:
    if isinstance(value, str):
        return value
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values or any(isinstance(each, bool) or not isinstance(each, int | float) for each in values):
        raise ValueError('this takes a list of numbers, or a distribution in quotes such as "Normal(5.4, 0.7)"')
    return values


def _setting(value: Any) -> Any:
    """A parameter that names a file may be given a path or a DataFrame, and some take a table by age."""
    if isinstance(value, dict):
        return _one_or_a_table(value)
    if isinstance(value, dt.date) or value is None:
        raise ValueError('this takes a number, a word, a list, or a prior in quotes such as "Beta(6, 12)"')
    return as_setting(value)


def name_or_path(value: Any) -> Any:
    return str(value) if isinstance(value, PurePath) else value


def _cell_values(value: Any) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) for item in values]


def _headings(value: Any) -> Any:
    if not (isinstance(value, str) or (isinstance(value, list | tuple) and {*map(type, value)} == {str})):
        raise ValueError('this takes a heading in quotes, or a list of them such as ["year", "week"]')
    return value


def _lower_bounds(bounds: list[int]) -> list[int]:
    if not bounds or bounds[0] != 0 or bounds[-1] >= OLDEST or any(a >= b for a, b in pairwise(bounds)):
        raise ValueError(f"give lower bounds that rise from 0 and stay under {OLDEST}, such as [0, 20, 60]")
    return bounds


def _age_range(label: str) -> str:
    band = parse_age(label)
    if not isinstance(band, AgeBand):
        raise ValueError(f'\'{label}\' is not a range of ages. Write it as "15-64" or "25+"')
    return band.label


def readable_by(read: Callable[[Any], Any]) -> Any:
    """It stays as it was written, so that the result's copy of the study can be edited."""

    def checked(value: Any) -> Any:
        if value is not None:
            read(value)
        return {str(key): each for key, each in value.items()} if isinstance(value, dict) else value

    return AfterValidator(checked)


Date = Annotated[dt.date, BeforeValidator(_date)]
NumberOrPrior = Annotated[float | str, BeforeValidator(_number_or_text)]
Accuracy = Annotated[NumberOrPrior, AfterValidator(_accuracy)]
ByRegion = Annotated[float | str | dict[str, float | str], BeforeValidator(_one_or_a_table)]
Parameters = dict[str, Annotated[Any, BeforeValidator(_setting)]]
CellValues = Annotated[list[str], BeforeValidator(_cell_values)]
Headings = Annotated[str | list[str], BeforeValidator(_headings)]
LowerBounds = Annotated[list[int], AfterValidator(_lower_bounds)]
AgeRange = Annotated[str, AfterValidator(_age_range)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
_NUMBER_AS_TEXT = BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)
Text = Annotated[str, _NUMBER_AS_TEXT]
ScenarioName = Annotated[Name, _NUMBER_AS_TEXT]
