"""The other columns that tell a file's rows apart."""

import re
from collections.abc import Mapping
from itertools import chain, pairwise
from typing import Any

import pandas as pd

from calib.ages import AgeBand, parse_age
from calib.tables import cells
from calib.tables.proposal.columns import IDENTIFIER, WORDS, Columns, Proposal
from calib.tables.selection import LATEST
from calib.tables.table import VINTAGE
from calib.tables.ukhsa import INCOMPLETE
from calib.text import matches

TESTS = r"(^|_)(tests?|tested|testing|samples?|specimens?|swabs?|tamponi|pruebas|testungen|getestet|proben)(_|$)"
_PARTS = re.compile("sex|gender|geschlecht|province|county|district|kreis|municipal")
_MOST_OFFERED = 8


def with_strata(proposal: Proposal, columns: Columns, chosen: Mapping[str, Any]) -> Proposal:
    """Where other columns tell rows apart: their totals if they have them, or else a sum, or else a choice."""
    keys, remarks = proposal.keys, proposal.remarks
    rows = pd.DataFrame(columns.text)
    named = {role: [names] if isinstance(names, str) else names for role, names in chosen.items()}
    labels = [*chain(*(named.get(role, ()) for role in ("date", "region", "age", "contact_age", "setting")))]
    if INCOMPLETE in rows:
        keys["where"] = {INCOMPLETE: False}
        remarks.append("The rows that UKHSA still expects to revise are left out.")
    if "age" in chosen:
        ages = pd.Series(rows[chosen["age"]].unique(), dtype=object)
        bands = sorted(band for band in map(parse_age, ages) if isinstance(band, AgeBand))
        is_overlapping = any(a.high > b.low for a, b in pairwise(bands))
        unread = [age for age in ages[~cells.is_total(ages)] if parse_age(age) is None]
        if is_overlapping and cells.is_total(ages).any():
            keys.setdefault("where", {})[chosen["age"]] = ages[cells.is_total(ages)].iloc[0]
            remarks.append("Its age bands overlap, so only the total is used. List bands in `where` to fit by age.")
        elif 0 < len(unread) <= 2 < len(ages) and keys.get("kind") != "attack_rates":
            keys["where_not"] = {chosen["age"]: unread}
    spare = [name for name in rows if name not in chain(*named.values()) and name != INCOMPLETE]
    # A district may be known by its number.
    spare = [name for name in spare if not columns.is_numeric(name) or matches(f"{IDENTIFIER}|{VINTAGE}", name)]
    for name in sorted(spare, key=lambda name: (not matches(VINTAGE, name), rows[name].nunique())):
        if not labels or rows.duplicated([*labels, name]).sum() == rows.duplicated(labels).sum():
            continue
        values = pd.Series(rows[name].unique(), dtype=object)
        totals = values[cells.is_total(values) | (values == "default")]
        if matches(VINTAGE, name) or columns.is_dated(name):
            keys.setdefault("where", {})[name] = LATEST
            labels.append(name)
            remark = f"Each {name} is taken as a release of the same series, and the latest is used."
            remarks.append(remark + " If each adds new cases, use `sum_over` instead." * (not matches(VINTAGE, name)))
        elif totals.empty and _PARTS.search(columns.keys[name]):
            keys["sum_over"] = [*keys.get("sum_over", ()), name]
            labels.append(name)
        else:
            value = totals.iloc[0] if len(totals) else _chosen_value(columns, rows[name], proposal)
            keys.setdefault("where", {})[name] = value
            rows = rows[rows[name] == value]
    return proposal


def _chosen_value(columns: Columns, text: pd.Series, proposal: Proposal) -> str:
    wanted = rf"(^|_)({WORDS.get(proposal.keys.get('kind', ''), '')})(_|$)"
    sizes = text.value_counts(sort=False)
    values = sorted(sizes.index, key=lambda value: (not matches(wanted, value), matches(TESTS, value)))
    answers = {value: f"{sizes[value]:,} rows" for value in values[:_MOST_OFFERED]}
    question = f"Which rows of '{text.name}' are wanted in `where`, unless `sum_over` should add them up?"
    return columns.settled(question, answers, proposal.remarks)
