"""A study's dated tables, read together: they settle its regions and dates."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from calib import limits
from calib.errors import Problems, listing, problem, suggestion
from calib.study.data_keys import Counts
from calib.study.schema import Study
from calib.tables import cells
from calib.tables.dataset import Dataset, Kind
from calib.tables.reader import Reader
from calib.tables.regions import WHOLE_POPULATION, find_aggregates, region_finder
from calib.tables.surveillance import Scope
from calib.tables.table import Table
from calib.text import fold

_LEAD_IN = dt.timedelta(days=30)
_ANOTHER_YEAR = 0.03
"""How far a nation's people may be from its regions', when they are estimates of different years."""


def read_series(
    unread: dict[str, Kind], population: pd.DataFrame, read: Reader
) -> tuple[dict[str, Kind], pd.DataFrame, list[str]]:
    """The data with their rows, the population of the regions in use, and those that are fitted."""
    study, origin, problems = read.loaded.study, read.loaded.origin, Problems()
    known = list(population["region"].unique())
    tables: dict[str, Table] = {}
    for key, dataset in unread.items():
        with problems.step():
            tables[key] = read.table(dataset.spec, dataset.columns, dataset.name, known)
            _refuse_nested_parts(tables[key], population)
    if known == [WHOLE_POPULATION]:
        known = _regions_of_one_population(study, list(tables.values()), origin)
        population = population.assign(region=known[0])
    find = region_finder(known, read.codes)

    def spelt(name: str) -> str:
        if (found := find(name)) is None:
            raise problem(origin, f"the region '{name}' is not in the population table", suggestion(name, known))
        return found

    reference = [study.contacts.reference_region] if study.contacts and study.contacts.reference_region else []
    chosen, reference = [*map(spelt, study.regions or ())] or None, [*map(spelt, reference)]
    first, last = pd.Timestamp(study.start or "1700-01-01"), pd.Timestamp(study.end or "2200-01-01")
    read.scope, datasets = Scope(known, chosen, first, last, read.codes), {}
    for key, table in tables.items():
        with problems.step(), table.gathering() as table:
            datasets[key] = unread[key].tidied(table, read)
    problems.raise_any()

    observed = {region for dataset in datasets.values() for region in dataset.rows["region"].unique()}
    regions = _without_aggregates(chosen or sorted(observed - {""}, key=fold) or known, population, read)
    for key, dataset in datasets.items():
        tidy = dataset.rows[dataset.rows["region"].isin([*regions, ""])].reset_index(drop=True)
        if tidy.empty:
            cause = f"{dataset.name} has only '{dataset.rows['region'].iloc[0]}', which is made up of other regions"
            raise problem(origin, cause, 'To fit it as their total, write `sum_over = "region"` for it.')
        if len(regions) > 1 and (tidy["region"] == "").all():
            read.notices.append(f"{dataset.name} names no region, so it is fitted as the total over all regions.")
        datasets[key] = replace(dataset, rows=tidy.assign(region=regions[0]) if len(regions) == 1 else tidy)
    if len(regions) > 1 and (unseen := [region for region in regions if region not in observed]):
        raise problem(
            origin,
            f"no count or serology is given for the region '{unseen[0]}'",
            "List in `regions` only those that the data have, or give the data a region column.",
        )
    people = population.groupby("region")["population"].sum()
    if not chosen:
        read.without_data = {region: people[region] for region in known if region not in {*observed, *regions}}
    _note_excess(datasets.values(), population[population["region"].isin(regions)], read.notices)
    used = [*map(spelt, regions), *reference]
    return datasets, population[population["region"].isin(used)].reset_index(drop=True), regions


def _note_excess(datasets: Iterable[Dataset], population: pd.DataFrame, notices: list[str]) -> None:
    people = population.groupby("region")["population"].sum()
    for dataset in (each for each in datasets if isinstance(each.spec, Counts) and not each.spec.is_level):
        for region, total in dataset.rows.groupby("region")["count"].sum().items():
            if total > (size := getattr(dataset.spec, "people", None) or people.get(region, people.sum())):
                notices.append(
                    f"{dataset.name}: its counts total {total:,} among {size:,.0f} people in {region or 'all'}. "
                    "Is the population in thousands, or are the counts running totals or people in bed?"
                )
                break


def _refuse_nested_parts(table: Table, population: pd.DataFrame) -> None:
    """Where the population table knows the regions that are summed, it can tell a nation from its parts."""
    spelling = {fold(name): name for name in population["region"].unique()}
    for part, heading in table.parts.items():
        summed = [spelling[label] for label in table.cells[part].unique() if label in spelling]
        if heading not in table.source.where and (nations := find_aggregates(population, summed)):
            cause = f"{listing(nations)} would be counted twice, beside smaller regions in the sum over {heading}"
            raise problem(table.origin, cause, "Choose the regions to add up with `where` or `where_not`.")


def _without_aggregates(regions: list[str], population: pd.DataFrame, read: Reader) -> list[str]:
    origin = read.loaded.origin
    if len(regions) > limits.REGIONS:
        cause = f"it has {len(regions):,} regions, and calib fits at most {limits.REGIONS:,}"
        raise problem(origin, cause, "Choose some with `regions`, or add them up with `sum_over`.")
    people = population.groupby("region")["population"].sum()
    if empty := [f"'{region}'" for region in regions if people[region] < 100]:
        raise problem(origin, f"{listing(empty)} has under 100 people", "Give the population in persons, not shares.")
    aggregates = find_aggregates(population, regions)
    for region in find_aggregates(population, regions, _ANOTHER_YEAR) if not read.loaded.study.regions else ():
        if region not in aggregates:
            read.notices.append(
                f"'{region}' has nearly as many people as smaller regions together. If it is their total, it counts "
                "them twice: list the others in `regions`. If it is not, list them all."
            )
    for region in aggregates:
        finding = f"'{region}' has as many people as smaller regions together"
        read.notices.append(
            f"{finding}. Is it their total?"
            if read.loaded.study.regions
            else f"{finding}, so it was left out as their total. If it is a region of its own, list all in `regions`."
        )
    return regions if read.loaded.study.regions else [region for region in regions if region not in aggregates]


def _regions_of_one_population(study: Study, tables: list[Table], origin: str) -> list[str]:
    """The regions that the study and its data name, beginning with the one whose population was given."""
    named = {
        fold(name): name
        for table in tables
        if "region" in table
        for name in sorted(table.cells["region"][~cells.is_total(table.cells["region"])].unique(), reverse=True)
        if name
    }
    chosen = study.regions or sorted(named.values()) or [WHOLE_POPULATION]
    if len(chosen) > 1:
        raise problem(
            origin,
            f"there are {len(chosen)} regions ({listing(chosen)}), but only one population",
            "Give a population table with a region column, choose the region that it describes with `regions`, or "
            'add the regions up with `sum_over = "region"` in each [[data]].',
        )
    if named and fold(chosen[0]) not in named and chosen != [WHOLE_POPULATION]:
        raise problem(origin, f"the data have no region '{chosen[0]}'", suggestion(chosen[0], named.values()))
    return [chosen[0], *(name for key, name in named.items() if key != fold(chosen[0]))]


def span_of(study: Study, dates: pd.Series, origin: str, is_running: bool) -> tuple[dt.date, dt.date]:
    """The study's start and end. An epidemic that `is_running` needs no days before its data."""
    first_event = min([dates.min().date(), *(period.ramp_start for period in study.compliance)])
    earliest = dates.min().date() if is_running else first_event - _LEAD_IN
    start, end = study.start or earliest, study.end or dates.max().date()
    if study.round and study.round.weeks:  # only those are modelled, however long the series
        start = max(start, end - dt.timedelta(limits.DAYS))
    if not 0 < (end - start).days <= limits.DAYS:
        cause = f"the study runs for {(end - start).days:,} days, from {start} to {end}"
        raise problem(origin, cause, f"Set `start` and `end` between 1 and {limits.DAYS:,} days apart.")
    for period in study.compliance:
        in_force = study.initial and period is study.compliance[0] and period.reached <= start
        if not (in_force or start < period.ramp_start <= end):
            raise problem(
                f"{origin}, [[compliance]] '{period.name}'",
                f"it begins on {period.ramp_start}, but the study runs from {start} to {end}",
                "Only the first period may be in force at the start. Move `start` or `end`, or remove the period."
                if study.initial
                else "Without [initial], the model starts before any distancing. Move `start` or `end`, or remove it.",
            )
    if (snapshot := study.report.snapshot_date) and not start <= snapshot <= end:
        raise problem(origin, f"snapshot_date {snapshot} is outside the study", f"Choose from {start} to {end}.")
    return start, end
