"""A proposal for a series of counts, or for a list of cases."""

import re
from typing import Any

import pandas as pd

from calib.errors import listing
from calib.tables import weeks
from calib.tables.counts.dating import SAYS_FIRST, SAYS_LAST
from calib.tables.dates import looks_like_date, readings
from calib.tables.joined import DATE_PARTS
from calib.tables.proposal.columns import IDENTIFIER, WORDS, Columns, Proposal, renamed_in, wide_by_age
from calib.tables.proposal.strata import TESTS, with_strata
from calib.tables.table import VINTAGE
from calib.tables.ukhsa import WEEK
from calib.text import fold, matches

_KINDS = ("cases", "admissions", "deaths")
_CALENDAR = (
    r"^(epi_?|iso_?|mmwr_?|melde|kalender)?(year|jahr|week|woche|kw|month|monat|day|tag)(_?(no|nr|num|number))?$"
)
_NO_COUNT = f"{IDENTIFIER}|{VINTAGE}|{_CALENDAR}|(^|_)({WORDS['population']}|age|lat|lon|long|latitude|longitude)$"
_MMWR_COUNTRIES = "ARG BOL BRA CAN CHL COL CRI CUB DOM ECU GTM HND MEX NIC PAN PER PRI PRY SLV URY USA VEN"


def propose_counts(
    columns: Columns, takes: list[str], regions: set[str], beside: list[Proposal], country: list[str]
) -> list[Proposal]:
    """One for each kind that a column is named for. A table of another known shape needs such a name."""
    chosen: dict[str, Any] = columns.assign(("date", "region", "age"))
    if "date" not in chosen and (parts := _date_in_parts(columns)):
        chosen = {"date": parts} | chosen
    numeric = [name for name in columns.text if name not in chosen.values() and columns.is_numeric(name)]
    kinds = [kind for kind in _KINDS if kind in takes]
    by_date = "date" not in chosen and sum(map(looks_like_date, columns.text)) > 2
    if not kinds or not ("date" in chosen or (by_date and numeric)):
        return []
    counts = [name for name in numeric if fold(name) in regions or _could_count(columns, name)]
    named = {kind: names for kind in kinds if (names := columns.named(kind, counts))}
    if beside and not _is_rather_counts(columns, beside[0], chosen, set(named)):
        return []
    remarks: list[str] = []
    if is_list := "date" in chosen and _lists_cases(columns, chosen, counts):
        chosen.pop("age", None)
    elif not counts:
        return []
    if isinstance(chosen.get("date"), str):
        others = [name for name in columns.text if name not in (chosen.get("region"), chosen.get("age"))]
        chosen["date"] = columns.chosen_for("date", columns.dates_among(others), remarks)
    timing = _timing(columns, chosen["date"], country, remarks) if "date" in chosen else {}
    if is_list:
        remarks.append("Each row is taken as one case, since dates repeat and no column counts them.")
        keys = {"kind": _guessed_kind(columns, kinds, "", remarks)} | renamed_in(chosen) | {"count_rows": True}
        return [Proposal("data", keys | timing, remarks, columns.evidence(chosen))]
    wide = {"wide": {"over": "date"}} if by_date else {} if "age" in chosen else wide_by_age(counts, "age")
    if wide or not named:
        kind = _guessed_kind(columns, kinds, wide.get("wide", {}).get("prefix", ""), remarks)
        counted = columns.named("count", counts)
        are_regions = (len(counts) > 2 and not any(matches("import|local", each) for each in counts)) or {
            *map(fold, counts)
        } <= regions
        if not wide and not counted and are_regions and "region" not in chosen:
            wide = {"wide": {"over": "region"}}
        named = {kind: [] if wide else counted or counts}
    proposals = []
    for kind, names in named.items():
        own = list(remarks)
        taken = chosen | (
            {"count": columns.chosen_for(f"count of {kind}", columns.fullest_first(names), own)} if names else {}
        )
        keys = {"kind": kind} | renamed_in(taken) | wide | timing
        if names and re.search("(^|_)[ck]um", columns.keys[taken["count"]]):
            keys["cumulative"] = True
        if names and (others := [each for each in counts if not any(each in some for some in named.values())]):
            own.append(f"Is the count the right column? There is also {listing(others, 12)}.")
        proposals.append(with_strata(Proposal("data", keys, own, columns.evidence(taken, kind)), columns, chosen))
    return proposals


def _date_in_parts(columns: Columns) -> list[str]:
    numeric = [name for name in columns.text if columns.is_numeric(name) or matches(DATE_PARTS["month"], name)]
    limits = {"year": (1800, 2199), "week": (1, 53), "month": (1, 12), "day": (1, 31)}
    found: dict[str, str] = {}
    for part, pattern in DATE_PARTS.items():
        for name in (name for name in numeric if matches(pattern, name) and name not in found.values()):
            if columns.numbers(name).dropna().between(*limits[part]).all():
                found.setdefault(part, name)
    return next(
        (
            [found[each] for each in parts]
            for parts in (("year", "month", "day"), ("year", "week"))
            if {*parts} <= {*found}
        ),
        [],
    )


def _could_count(columns: Columns, name: str) -> bool:
    """Not an identifier, a part of the date, a rate or a number of tests."""
    is_of_tests = matches(TESTS, name) and not matches(r"(^|_)(pos|positi\w+)(_|$)", name)
    if looks_like_date(name):
        return True
    if is_of_tests or matches(_NO_COUNT, name) or columns.is_derived(name):
        return False
    values, is_named = columns.numbers(name).dropna(), any(columns.named(each, [name]) for each in (*_KINDS, "count"))
    is_numbering = len(values) > 4 and (values.diff().iloc[1:] == 1).all()
    is_code = columns.most(name, lambda value: re.fullmatch(r"0\d+", value) is not None)
    return (values % 1 == 0).all() and (is_named or not (is_numbering or is_code))


def _is_rather_counts(columns: Columns, shaped: Proposal, chosen: dict[str, Any], kinds: set[str]) -> bool:
    """Positives among those tested are antibodies, unless there are admissions or deaths too, or a row every day."""
    if shaped.keys["kind"] != "serology":
        return False
    if kinds - {"cases"}:
        return True
    days = _days(columns.text[chosen["date"]])
    is_daily = len(days) >= 20 and days.diff().dt.days.median() == 1
    return is_daily and not any(matches("sero|antibod|igg", each) for each in (columns.path.stem, *columns.text))


def _lists_cases(columns: Columns, chosen: dict[str, Any], counts: list[str]) -> bool:
    dates = chosen["date"]
    sizes = pd.DataFrame(
        {name: columns.text[name] for name in ([dates] if isinstance(dates, str) else dates)}
    ).value_counts()
    counted = [
        name for kind in (*_KINDS, "count") for name in columns.named(kind, counts) if columns.numbers(name).max() > 1
    ]
    is_uneven = (sizes == sizes.median()).mean() < 0.7
    has_tests = any(
        matches(TESTS, name) and columns.is_numeric(name) and columns.numbers(name).max() > 1 for name in columns.text
    )
    return sizes.max() > 1 and not counted and not has_tests and (not counts or (is_uneven and _has_row_key(columns)))


def _has_row_key(columns: Columns) -> bool:
    return any(matches(f"{IDENTIFIER}|case|patient", name) and text.is_unique for name, text in columns.text.items())


def _guessed_kind(columns: Columns, kinds: list[str], prefix: str, remarks: list[str]) -> str:
    about = fold(f"{columns.path.stem} {prefix}")
    remarks.append(f"`kind` is a guess. It can be: {listing(kinds)}.")
    return next((kind for kind in kinds[::-1] if re.search(f"(^|_)({WORDS[kind]})(_|$)", about)), kinds[0])


def _days(text: pd.Series) -> pd.Series:
    """Some of the distinct dates in order, as the first way of reading them all gives them."""
    options = [each for each in map(readings, text.unique()[:400]) if each]
    orders = [order for order in (options[0] if options else ()) if all(order in each for each in options)]
    ways = [pd.Series(sorted({each[order] for each in options}), dtype="datetime64[us]") for order in orders]
    return min(ways, key=lambda days: days.dt.day_of_week.nunique(), default=pd.Series([], dtype="datetime64[us]"))


def _timing(columns: Columns, date: str | list[str], country: list[str], remarks: list[str]) -> dict[str, Any]:
    """The keys of weekly rows."""
    names = [date] if isinstance(date, str) else date
    labels = (
        pd.DataFrame({name: columns.text[name] for name in names}).drop_duplicates().head(2000).agg(" ".join, axis=1)
    )
    if len(names) < 3 and weeks.are_weeks(labels, " + ".join(names)):
        return {"period_days": 7, "weeks": _calendar(columns, list(labels), names, country, remarks)}
    days = _days(labels)
    if len(days) < 3 or days.dt.day_of_week.nunique() > 1:
        return {}
    weekday, heading = days[0].day_name(), columns.keys[names[-1]]
    if SAYS_FIRST.search(heading) or (weekday == "Monday" and WEEK in columns.text):
        return {"period_days": 7, "dated": "first_day"}
    if SAYS_LAST.search(heading):
        return {"period_days": 7, "dated": "last_day"}
    answers = {"last_day": f"weeks end on a {weekday}", "first_day": f"weeks begin on a {weekday}"}
    answers = dict(reversed(answers.items())) if weekday == "Monday" else answers
    return {
        "period_days": 7,
        "dated": columns.settled("Which day of its week is each date (`dated`)?", answers, remarks),
    }


def _calendar(columns: Columns, labels: list[str], names: list[str], country: list[str], remarks: list[str]) -> str:
    if shown := weeks.shown_calendar(labels, " + ".join(names)):
        return shown[0]
    answers = {"iso": "Monday to Sunday, as in Europe", "mmwr": "Sunday to Saturday, as in the Americas"}
    answers = dict(reversed(answers.items())) if set(country) & set(_MMWR_COUNTRIES.split()) else answers
    return columns.settled("Which calendar are its `weeks` in?", answers, remarks)
