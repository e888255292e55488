"""Several of a file's columns as one: a date in parts, or a key that restarts in each village."""

import re
from dataclasses import replace

import pandas as pd

from calib.tables.cells import is_missing, is_total
from calib.tables.header import Headed
from calib.tables.table import by_value
from calib.tables.weeks import WEEK_WORDS
from calib.text import words_of

DATE_PARTS = {
    "year": r"year|jahr|jaar|(^|_)(yr|ann[ée]e|anno|a[ñn]o|[åa]r)(_|$)",
    "week": WEEK_WORDS,
    "month": r"month|monat|maand|(^|_)(mois|mes|mese|mo)(_|$)",
    "day": r"(^|_)(day|tag|dag|jour|d[ií]a|giorno)(_|$)",
}


def with_joined(header: Headed, names: list[str], is_date: bool) -> Headed:
    """With one more column, headed `a + b`. A row that lacks a part has none, and one with a total is a total."""
    parts = [
        by_value(header.body[header.require(name, "It is named in `columns`.")], _without_point)
        for name in (sorted(names, key=_rank) if is_date else names)
    ]
    joined = parts[0]
    for part in parts[1:]:
        joined = joined + (" " if is_date else " / ") + part
    for part in parts:
        joined = joined.mask(is_missing(part), "")
    for part in parts:
        joined = joined.mask(is_total(part), "total")
    body = pd.concat([header.body, joined.rename(len(header.headings))], axis=1)
    return replace(header, headings=[*header.headings, " + ".join(names)], body=body)


def _without_point(cell: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def _rank(heading: str) -> int:
    """The year goes first, so that day and month cannot be confused."""
    found = [at for at, pattern in enumerate(DATE_PARTS.values()) if re.search(pattern, words_of(heading))]
    return max(found, default=len(DATE_PARTS))
