"""Which part of a study each file is for, and the proposal for one that holds no counts."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from calib.errors import listing, problem
from calib.tables import cells
from calib.tables.proposal.columns import Choose, Columns, Proposal, renamed_in, wide_by_age
from calib.tables.proposal.counts import propose_counts
from calib.tables.proposal.strata import with_strata
from calib.text import fold

_SHAPES = (
    # kind, what a model calls such data, needed columns, optional ones
    ("serology", "serology", ("date", "positive", "tested"), ("region", "age")),
    ("final_sizes", "households", ("infected_adults", "infected_children", "adults", "children"), ("households",)),
    (
        "household_members",
        "households",
        ("household", "infected"),
        ("age", "index", "size", "onset", "symptomatic", "followed_until"),
    ),
    ("line_list", "outbreaks", ("group", "onset"), ()),
    ("final_sizes", "households", ("size", "infected", "households"), ()),
    ("outbreaks", "outbreaks", ("size", "infected"), ("group",)),
    ("final_sizes", "households", ("size", "infected"), ()),
    ("attack_rates", "households", ("infected", "contacts"), ("age",)),
    ("reproduction", "reproduction", ("lower", "upper"), ()),
)


def propose(
    paths: list[Path], takes: list[str], encoding: str | None, country: list[str], choose: Choose | None
) -> Iterator[tuple[Path, Proposal]]:
    """`takes` are the sorts of data that the model can use, and `country` the names of the study's."""
    tables = {path: Columns(path, encoding, choose) for path in paths}
    own_rows = {path: columns.keep_only(country) for path, columns in tables.items()}
    sections = {path: _section(columns) for path, columns in tables.items()}
    regions = {name for path, found in sections.items() for each in found for name in _regions(each, tables[path])}
    for path, columns in tables.items():
        shaped = _of_a_known_shape(columns, takes)
        found = sections[path] or propose_counts(columns, takes, regions, shaped, country) or shaped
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


def _regions(section: Proposal, columns: Columns) -> set[str]:
    """Those of a population table, by which another's headings are known for regions."""
    if section.section != "population":
        return set()
    if "wide" in section.keys:
        return set(map(fold, columns.text))
    return {fold(name) for heading in columns.assign(("region",)).values() for name in columns.text[heading].unique()}


def _section(columns: Columns) -> list[Proposal]:
    """A population or contact table."""
    chosen = columns.assign(("contact_age", "age", "date"))
    numeric = [name for name in columns.text if name not in chosen.values() and columns.is_numeric(name)]
    if "date" in chosen or "age" not in chosen:
        return []
    settings = [name for name in columns.text if {"home", "school"} <= set(map(fold, columns.text[name].unique()))]
    if settings and numeric:
        wide = {} if "contact_age" in chosen else wide_by_age(numeric, "contact_age")
        chosen |= {"setting": settings[0]} | ({} if wide else {"contacts": numeric[-1]})
        return [
            with_strata(Proposal("contacts", renamed_in(chosen) | wide, [], columns.evidence(chosen)), columns, chosen)
        ]
    if people := columns.named("population", numeric):
        chosen = columns.assign(("region",), chosen | {"population": people[0]})
        return [with_strata(Proposal("population", renamed_in(chosen), [], columns.evidence(chosen)), columns, chosen)]
    is_plain = not any(columns.named(role, list(columns.text)) for role in ("infected", "household", "contacts"))
    if is_plain and len(numeric) == len(columns.text) - 1 > 0:
        return [Proposal("population", renamed_in(chosen) | {"wide": {"over": "region"}}, [], columns.evidence(chosen))]
    return []


def _of_a_known_shape(columns: Columns, takes: list[str]) -> list[Proposal]:
    for kind, sort, needed, optional in _SHAPES:
        chosen = columns.assign(needed)
        if sort not in takes or len(chosen) < len(needed):
            continue
        if kind == "household_members" and not columns.text[chosen["household"]].duplicated().any():
            continue
        chosen = columns.assign(optional, chosen)
        if "onset" in optional and "onset" in chosen and cells.is_yes_or_no(columns.text[chosen["onset"]]).mean() > 0.8:
            del chosen["onset"]  # it says whether they were ill, and not when
        proposal = Proposal("data", {"kind": kind} | renamed_in(chosen), [], columns.evidence(chosen))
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
            return [with_strata(proposal, columns, chosen)]
        for name, text in columns.text.items():
            if name not in chosen.values() and 1 < text.nunique() <= 5 and not columns.is_numeric(name):
                fitted = ", and `covariates` would fit its effect" * (kind == "household_members")
                proposal.remarks.append(
                    f"All rows are used, whatever their {name}. `where` would choose among them{fitted}."
                )
        return [proposal]
    return []


def _design(columns: Columns, chosen: dict[str, str]) -> str:
    outcomes = pd.DataFrame({role: columns.text[name] for role, name in chosen.items() if "infected" in role})
    spared = outcomes.map(lambda value: fold(value) in ("0", "no", "false", "negative")).all(axis=1)
    if "household" in chosen:
        spared = spared.groupby(columns.text[chosen["household"]]).all()
    return "community" if spared.any() else "index_case"
