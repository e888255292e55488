"""Keys that do not tell households, classes or people apart: rounded, restarted in each place, or repeated."""

import re

import pandas as pd

from calib.tables.table import Table, by_value
from calib.text import toml_line

_PEOPLE = "person|member|participant|individual|indiv|ind|subject|patient|pupil|student"
PERSON = rf"^(({_PEOPLE})_?(id|no|nr|num|number|code)?|[pi]_?id|id)$"
_PLACES = (
    "village|cluster|site|district|ward|cohort|community|region|province|county|area|town|city|commune|compound|psu"
    "|cent(re|er)|country|study|dorf|ort|gemeinde"
)
_VISIT = r"(^|_)(visit|round|wave|time_?point|follow_?up|swab|sample|day|week|date)(_|$)"
_EXPONENT = re.compile(r"\d(?:[.,](\d+))?e\+?(\d+)", re.IGNORECASE)
_EXACT_DIGITS = 15
"""Those that a spreadsheet keeps."""


def refuse_errors(table: Table, *columns: str) -> None:
    """As keys, they would put everyone who has one together."""
    for column in columns:
        is_error = table.cells[column].str.fullmatch(r"#[A-Z/0]+[!?]")
        table.refuse(is_error, column, "{} is a spreadsheet's error", "Correct the formula.", cell_alone=True)


def refuse_rounded(table: Table, column: str) -> None:
    """1.23457E+11, or sixteen digits of which the last were lost."""

    def is_shortened(part: str) -> bool:
        return bool(
            (found := _EXPONENT.fullmatch(part)) and int(found[2]) >= 11 and len(found[1] or "") < int(found[2])
        )

    def is_lost(key: str) -> bool:
        return not key[_EXACT_DIGITS:].strip("0") or (int(key) > 2**54 and float(key) == int(key))

    text = table.cells[column]
    long = [key for key in text.unique() if key.isdecimal() and _EXACT_DIGITS < len(key) < 100]
    lost = long if len(long) > 2 and all(map(is_lost, long)) else []
    table.refuse(
        (text.isin(lost) | by_value(text, lambda key: any(map(is_shortened, key.split(" / "))), bool))
        & (not table.is_stored),
        column,
        "the key {} has lost its last digits, as long numbers do in a spreadsheet, so different keys may now be alike",
        "Export the table again with that column as text, or number its keys from 1.",
        once=True,
    )


def refuse_restarts(
    table: Table, column: str, key: pd.Series, index: pd.Series | None = None, places: str = ""
) -> None:
    """Another column splits many of the groups in `key`, and is a place or gives each part one `index` case."""
    if _is_settled(table, column):
        return
    named = table.others_like(rf"(^|_)({_PLACES}{'|' * bool(places)}{places})(_?id|_|$)")
    for heading in table.unused:
        place = table.other(heading)
        split = place.groupby(key).nunique() > 1
        if split.mean() < 0.2 or (place == "").any() or place.groupby([key, place]).size().median() < 2:
            continue
        has_one_each = index is not None and (index.groupby([key, place]).sum() == 1).mean() > 0.9
        if heading in named or (has_one_each and heading not in table.others_like(_VISIT)):
            theirs = table.source.headings(column)
            table.refuse_whole(
                f"{split.sum():,} of {len(split):,} values of '{table.source.heading(column)}' appear in more than one "
                f"'{heading}', so its numbers seem to restart in each",
                f"If so, write `{toml_line(column, [heading, *theirs])}` in `columns`. If each is one {column} all the "
                f"same, write `{toml_line(column, theirs)}`.",
                relies_on=(),
                spoils=column,
            )
            return


def refuse_visits(table: Table, key: pd.Series) -> None:
    """A member with several rows would count as several members."""
    if "person" in table or table.is_stored or table.blamed("household").any():
        return
    for heading in table.others_like(PERSON):
        person = table.other(heading)
        again = pd.concat([key, person], axis=1).duplicated() & person.str.contains(r"\d")
        if again.any() and (person.groupby(key).nunique() > 1).mean() > 0.5 and not _is_settled(table, "household"):
            remedy = f'To take a member as infected if any of their rows is, write `person = "{heading}"` in `columns`.'
            table.refuse(
                again, "household", f"household {{}} has this '{heading}' already", f"{remedy} {_or_else(table)}"
            )
            return
    visits = {heading: table.other(heading) for heading in table.others_like(_VISIT)}
    for heading, visit in (visits | ({"date": table.cells["date"]} if "date" in table else {})).items():
        sizes = visit.groupby([key, visit]).size().groupby(level=0).agg(["size", "min", "max"])
        is_repeated = (sizes["size"] > 1) & (sizes["min"] > 1) & (sizes["min"] == sizes["max"])
        if is_repeated.sum() >= max(3, 0.6 * len(sizes)) and not _is_settled(table, "household"):
            remedy = 'Name the column that tells members apart, as `person = "its name"` in `columns`, or choose one'
            cause = f"households have the same number of rows for each '{heading}', as if members had a row a visit"
            table.refuse_whole(cause, f"{remedy} with `where`. {_or_else(table)}", relies_on=(), spoils="household")
            return


def _or_else(table: Table) -> str:
    return f"If each row is a different member, write `{toml_line('household', table.source.headings('household'))}`."


def _is_settled(table: Table, column: str) -> bool:
    """A list of just one heading says that the key is right as it stands."""
    given = table.source.columns.get(column)
    return table.is_stored or (isinstance(given, list) and len(given) == 1)
