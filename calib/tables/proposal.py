"""A guess at how to read a user's file, as keys of a study for them to check."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from calib.ages import AgeBand, parse_age
from calib.errors import listing, problem
from calib.study.schema import TableSource
from calib.tables import cells
from calib.tables.dates import looks_like_date, names_weeks, readings
from calib.tables.grid import Grid, read_source
from calib.tables.header import split_header
from calib.tables.table import by_value
from calib.tables.ukhsa import INCOMPLETE
from calib.text import fold

_WORDS = {
    "date": "date|day|week|datum|fecha|data|meldedatum|jour",
    "region": "region|area|areaname|geography|state|province|county|district|location|nation|country|bundesland",
    "age": "age|ages|age_?(group|band|grp)|altersgruppe|alter|edad",
    "cases": "cases?|positives?|confirmed|infections|notifications|casos|cas|casi|positivi|f(ä|ae|a)lle?|anzahlfall",
    "admissions": "admissions?|admitted|hospitali[sz]ations?|hospitali[sz]ed|ingresos",
    "deaths": "deaths?|died|deceased|fatalities|décès|deces|decessi|deceduti|fallecidos|todesfälle",
    "count": "count|counts|value|n|number|total",
    "positive": "positives?|pos|seropositives?",
    "tested": "tested|samples?|sampled",
    "population": "population|pop|people|persons|residents|einwohner|población",
    "setting": "setting|location",
    "contact_age": "contact_age|age_contact|age_of_contact",
    "household": "household|household_?id|hh|hh_?id|family|family_?id|hoconumber",
    "index": "index|index_case|primary|status|role",
    "infected_adults": "(infected|pos|positive|cases)_adults|adults_(infected|pos|positive)",
    "infected_children": "(infected|pos|positive|cases)_children|children_(infected|pos|positive)",
    "adults": "adults",
    "children": "children",
    "infected": "infected|cases|positives?|ill|result|secondary",
    "contacts": "contacts|exposed|^total$",
    "size": "size|householdsize|members|susceptible|pupils",
    "households": "households|frequency|freq|count",
    "group": "group|class|classroom|cluster",
    "onset": "onset|start_illness|illness",
    "lower": "lower|low|min",
    "upper": "upper|high|max",
}
_DERIVED = re.compile(r"rate|rolling|avg|average|mean|smoothed|100_?k|100000|million|percent|pct|(^|_)per_|negative")
_RUNNING = re.compile(r"(^|_)([ck]um|totale?_)")
_IS_NUMBERED = re.compile(r"(^|_)(id|code|fips)(_|$)")
_PARTS = re.compile("sex|gender|geschlecht|province|county|district|kreis|municipal")
_SHAPES = (
    # kind, what a model calls such data, needed columns, optional ones
    ("serology", "serology", ("date", "positive", "tested"), ("region", "age")),
    ("final_sizes", "households", ("infected_adults", "infected_children", "adults", "children"), ("households",)),
    ("household_members", "households", ("household", "infected"), ("age", "index", "size")),
    ("line_list", "outbreaks", ("group", "onset"), ()),
    ("final_sizes", "households", ("size", "infected", "households"), ()),
    ("outbreaks", "outbreaks", ("size", "infected"), ("group",)),
    ("final_sizes", "households", ("size", "infected"), ()),
    ("attack_rates", "households", ("infected", "contacts"), ("age",)),
    ("reproduction", "reproduction", ("lower", "upper"), ()),
)
_COUNT_KINDS = ("cases", "admissions", "deaths")
_SAMPLE_ROWS = 200_000
_MOST_COUNTRIES = 1_000


class Proposal(NamedTuple):
    section: str
    """population, contacts or data."""
    keys: dict[str, Any]
    remarks: list[str]


def _words_of(heading: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[.()/]", "_", heading))


def _likely_headings(grid: Grid) -> list[str]:
    """Early cells with a word that we know. One that recurs, such as `cases` or `positive`, is a label in the data."""
    known = re.compile(f"(^|_)({'|'.join(_WORDS.values())})(_|$)")
    seen = Counter(grid.cells.head(200).to_numpy().ravel())
    return [cell for cell, times in seen.items() if times == 1 and known.search(_words_of(cell))]


class _Columns:
    def __init__(self, path: Path, encoding: str | None) -> None:
        grid = read_source(TableSource(file=path, encoding=encoding), (Path(),), "--from")
        header = split_header(grid, _likely_headings(grid))
        self.text = {name: header.body[at] for at, name in enumerate(header.headings) if name}
        self.keys = {name: _words_of(name) for name in self.text}

    def keep_only(self, country: list[str]) -> dict[str, str]:
        """In a file of several countries, the study's own. It gives the `where` that chooses those rows."""
        names = set(map(fold, country))
        for heading, text in self.text.items() if names else ():
            values = text.unique()
            own = [value for value in values[:_MOST_COUNTRIES] if fold(value) in names]
            if own and len(values) > 1:
                self.text = {name: each[text == own[0]] for name, each in self.text.items()}
                return {heading: own[0]}
        return {}

    def most(self, name: str, test: Any) -> bool:
        """Whether most of a column's distinct values pass."""
        values = pd.Series(self.text[name].head(_SAMPLE_ROWS).unique()[:300], dtype=object)
        values = values[~cells.is_missing(values) & ~cells.is_total(values)]
        return len(values) > 0 and by_value(values, test, bool).mean() > 0.6

    def is_numeric(self, name: str) -> bool:
        return self.most(name, lambda value: re.fullmatch(r"[<+-]?[\d.,\s]+([eE][+-]?\d+)?", value) is not None)

    def named(self, role: str, among: list[str]) -> list[str]:
        """Those with one of the role's words in their heading, the nearest first."""
        word = re.compile(f"(^|_)({_WORDS[role]})(_|$)")
        found = [name for name in among if word.search(self.keys[name]) and not _DERIVED.search(self.keys[name])]
        return sorted(
            found, key=lambda name: (self._is_running(name), self.keys[name] != role, self.keys[name].count("_"))
        )

    def fullest(self, names: list[str]) -> str:
        """Of several columns of one kind, the largest is the likeliest to hold the others."""
        new = [name for name in names if not self._is_running(name)] or names
        return max(new, key=lambda name: pd.to_numeric(self.text[name], errors="coerce").sum())

    def _is_running(self, name: str) -> bool:
        return bool(_RUNNING.search(self.keys[name]))

    def assign(self, roles: tuple[str, ...], taken: dict[str, str] | None = None) -> dict[str, str]:
        chosen = dict(taken or {})
        for role in roles:
            free = [name for name in self.text if name not in chosen.values()]
            candidates = self.named(role, free)
            if role == "date":
                dated = [name for name in free if self.most(name, looks_like_date)]
                candidates = self.named(role, dated) or dated or [n for n in candidates if self.most(n, readings)]
            elif role == "region":
                candidates = [name for name in candidates if not re.search("code|type|(^|_)id", self.keys[name])]
                candidates = [name for name in candidates if self.text[name].all()]
            elif role == "age":
                candidates = [name for name in candidates if _age_in(name) is None]
            if candidates:
                chosen[role] = candidates[0]
        return chosen


def propose(
    paths: list[Path], takes: list[str], encoding: str | None, country: list[str]
) -> Iterator[tuple[Path, Proposal]]:
    """`takes` are the sorts of data that the model can use, and `country` the names of the study's."""
    tables = {path: _Columns(path, encoding) for path in paths}
    own_rows = {path: columns.keep_only(country) for path, columns in tables.items()}
    sections = {path: _section(columns) for path, columns in tables.items()}
    regions = {name for path, found in sections.items() for each in found for name in _regions(each, tables[path])}
    for path, columns in tables.items():
        shaped = _of_a_known_shape(columns, takes)
        found = sections[path] or _counts(columns, takes, path, regions, beside=shaped) or shaped
        if not found:
            raise problem(
                str(path),
                f"its columns ({listing(columns.text, 12)}) look like none of this model's data ({listing(takes)})",
                "Choose another model, or run init without --from and put your file and its `columns` in that study.",
            )
        for each in found:
            if own_rows[path]:
                each.keys["where"] = own_rows[path] | each.keys.get("where", {})
                each.remarks.append(f"Only the rows of {listing(own_rows[path].values())} are used.")
            yield path, each


def _regions(section: Proposal, columns: _Columns) -> set[str]:
    """Those of a population table, by which another's headings are known for regions."""
    if section.section != "population":
        return set()
    if "wide" in section.keys:
        return set(map(fold, columns.text))
    return {fold(name) for heading in columns.assign(("region",)).values() for name in columns.text[heading].unique()}


def _renamed(chosen: dict[str, str]) -> dict[str, Any]:
    renamed = {role: name for role, name in chosen.items() if fold(name) != role}
    return {"columns": renamed} if renamed else {}


def _age_in(heading: str) -> str | None:
    """The prefix before the age in a heading, if it has one."""
    if parse_age(heading) is not None:
        return ""
    match = re.match(r"\D+?(?=\d)", heading)
    return match[0] if match and parse_age(heading[match.end() :]) is not None else None


def _wide_by_age(names: list[str], over: str) -> dict[str, Any]:
    prefixes = pd.Series([_age_in(name) for name in names], dtype=object).value_counts()
    if prefixes.empty or prefixes.iloc[0] < max(2, len(names) / 2):
        return {}
    return {"wide": {"over": over} | ({"prefix": prefixes.index[0]} if prefixes.index[0] else {})}


def _section(columns: _Columns) -> list[Proposal]:
    """A population or contact table."""
    chosen = columns.assign(("contact_age", "age", "date"))
    numeric = [name for name in columns.text if name not in chosen.values() and columns.is_numeric(name)]
    if "date" in chosen or "age" not in chosen:
        return []
    settings = [name for name in columns.text if {"home", "school"} <= set(map(fold, columns.text[name].unique()))]
    if settings and numeric:
        wide = {} if "contact_age" in chosen else _wide_by_age(numeric, "contact_age")
        chosen |= {"setting": settings[0]} | ({} if wide else {"contacts": numeric[-1]})
        return [_with_strata(Proposal("contacts", _renamed(chosen) | wide, []), columns, chosen)]
    if people := columns.named("population", numeric):
        chosen = columns.assign(("region",), chosen | {"population": people[0]})
        return [_with_strata(Proposal("population", _renamed(chosen), []), columns, chosen)]
    is_plain = not any(columns.named(role, list(columns.text)) for role in ("infected", "household", "contacts"))
    if is_plain and len(numeric) == len(columns.text) - 1 > 0:
        return [Proposal("population", _renamed(chosen) | {"wide": {"over": "region"}}, [])]
    return []


def _of_a_known_shape(columns: _Columns, takes: list[str]) -> list[Proposal]:
    for kind, sort, needed, optional in _SHAPES:
        chosen = columns.assign(needed)
        if sort not in takes or len(chosen) < len(needed):
            continue
        if kind == "household_members" and not columns.text[chosen["household"]].duplicated().any():
            continue
        chosen = columns.assign(optional, chosen)
        proposal = Proposal("data", {"kind": kind} | _renamed(chosen), [])
        if kind in ("final_sizes", "household_members"):
            proposal.keys["design"] = _design(columns, chosen)
            proposal.remarks.append("`design` is a guess, and matters: check how the households were found.")
        if "index" in chosen:
            labels = {fold(label): label for label in columns.text[chosen["index"]].unique()}
            first = [labels.pop(key) for key in ("case", "index", "index_case", "primary") if key in labels]
            proposal.keys.update(
                {"codes": {"index": {"yes": first, "no": [*filter(None, labels.values())]}}} if first else {}
            )
        if kind == "serology" or (kind == "attack_rates" and "age" in chosen):
            return [_with_strata(proposal, columns, chosen)]
        for name, text in columns.text.items():
            if name not in chosen.values() and 1 < text.nunique() <= 5 and not columns.is_numeric(name):
                proposal.remarks.append(f"All rows are used, whatever their {name}. `where` would choose among them.")
        return [proposal]
    return []


def _design(columns: _Columns, chosen: dict[str, str]) -> str:
    outcomes = pd.DataFrame({role: columns.text[name] for role, name in chosen.items() if "infected" in role})
    spared = outcomes.map(lambda value: fold(value) in ("0", "no", "false", "negative")).all(axis=1)
    if "household" in chosen:
        spared = spared.groupby(columns.text[chosen["household"]]).all()
    return "community" if spared.any() else "index_case"


def _counts(
    columns: _Columns, takes: list[str], path: Path, regions: set[str], beside: list[Proposal]
) -> list[Proposal]:
    """One for each kind that a column is named for. A table of another known shape needs such a name."""
    chosen = columns.assign(("date", "region", "age"))
    numeric = [name for name in columns.text if name not in chosen.values() and columns.is_numeric(name)]
    kinds = [kind for kind in _COUNT_KINDS if kind in takes]
    by_date = "date" not in chosen and sum(map(looks_like_date, columns.text)) > 2
    if not kinds or not numeric or not ("date" in chosen or by_date):
        return []
    values = {kind: columns.fullest(names) for kind in kinds if (names := columns.named(kind, numeric))}
    if beside and (beside[0].keys["kind"] != "serology" or set(values) <= {"cases"}):
        return []
    wide = {"wide": {"over": "date"}} if by_date else {} if "age" in chosen else _wide_by_age(numeric, "age")
    remarks = []
    if wide or not values:
        about = fold(f"{path.stem} {wide.get('wide', {}).get('prefix', '')}")
        kind = next((kind for kind in kinds[::-1] if re.search(f"(^|_)({_WORDS[kind]})(_|$)", about)), kinds[0])
        remarks.append(f"`kind` is a guess. It can be: {listing(kinds)}.")
        counted = columns.named("count", numeric)
        are_regions = len(numeric) > 2 or {*map(fold, numeric)} <= regions
        if not wide and not counted and are_regions and "region" not in chosen:
            wide = {"wide": {"over": "region"}}
        values = {kind: "" if wide else [*counted, *numeric][0]}
    proposals = []
    for kind, name in values.items():
        keys = {"kind": kind} | _renamed(chosen | ({"count": name} if name else {})) | wide
        others = [each for each in numeric if each not in values.values()] if name else []
        others = (columns.named(kind, others) if len(values) > 1 else None) or others
        also = [f"Is the count the right column? There is also {listing(others, 12)}."] if others else []
        if name and re.search("(^|_)[ck]um", columns.keys[name]):
            keys["cumulative"] = True
        if "date" in chosen and _is_weekly(columns.text[chosen["date"]]):
            keys["period_days"] = 7
            also.append('Each row is taken as the week up to its date. If it begins then, add dated = "first_day".')
        proposals.append(_with_strata(Proposal("data", keys, [*remarks, *also]), columns, chosen))
    return proposals


def _is_weekly(text: pd.Series) -> bool:
    options = [each for each in map(readings, text.unique()[:400]) if each]
    orders = set.intersection(*map(set, options)) if len(options) > 2 else set()
    return names_weeks(text) or any(len({each[order].weekday() for each in options}) == 1 for order in orders)


def _with_strata(proposal: Proposal, columns: _Columns, chosen: dict[str, str]) -> Proposal:
    """Where other columns tell rows apart: their totals if they have them, or else a sum, or else a choice."""
    keys, remarks = proposal.keys, proposal.remarks
    rows = pd.DataFrame(columns.text)
    labels = [name for role, name in chosen.items() if role in ("date", "region", "age", "contact_age", "setting")]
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
    spare = [name for name in rows if name not in chosen.values() and name != INCOMPLETE]
    # A district may be known by its number.
    spare = [name for name in spare if not columns.is_numeric(name) or _IS_NUMBERED.search(columns.keys[name])]
    for name in sorted(spare, key=lambda name: rows[name].nunique()):
        if not labels or rows.duplicated([*labels, name]).sum() == rows.duplicated(labels).sum():
            continue
        values = pd.Series(rows[name].unique(), dtype=object)
        totals = values[cells.is_total(values) | (values == "default")]
        if totals.empty and _PARTS.search(columns.keys[name]):
            keys["sum_over"] = [*keys.get("sum_over", ()), name]
            labels.append(name)
            continue
        value = [*totals, *values][0]
        keys.setdefault("where", {})[name] = value
        rows = rows[rows[name] == value]
        if totals.empty:
            remarks.append(f"Choose the {name} in `where` ({listing(values, 8)}), or add them up with `sum_over`.")
    return proposal
