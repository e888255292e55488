"""A round's places: which have counts, their weekly totals, and the study of each alone."""

import datetime as dt
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from calib.analyses.rounds.shared_curve import WeeklyCounts
from calib.errors import InputError, problem, suggestion
from calib.observations.forecastable import Forecastable, count_series
from calib.observations.reading import read_inputs
from calib.observations.stream import Stream
from calib.study.load import LoadedStudy
from calib.study.round_keys import Round
from calib.study.schema import ReportOptions
from calib.tables.inputs import Inputs
from calib.tables.reader import Reader
from calib.tables.regions import find_aggregates, region_finder
from calib.tables.sections import read_population
from calib.text import fold

WEEK = pd.Timedelta(days=7)
NO_DATA, UNREADABLE = "no data", "unreadable"
_MOST_WEEKS_SILENT = 3


@dataclass(frozen=True)
class LeftOut:
    status: str
    cause: str
    people: float


@dataclass(frozen=True)
class Places:
    inputs: Inputs[Stream]
    """Of them all, with every count."""
    series: Forecastable
    last_week: pd.Timestamp
    """The day on which it ends."""
    unread: dict[str, LeftOut]

    @property
    def options(self) -> Round:
        return self.inputs.study.round or Round()

    @cached_property
    def _population(self) -> pd.Series:
        return self.inputs.tables["population"].groupby("region")["population"].sum()

    @cached_property
    def people(self) -> pd.Series:
        """Of the places that the series has."""
        counted = set(self.series.rows["region"])
        return self._population[[each for each in self._regions if each in counted]]

    @property
    def _regions(self) -> list[str]:
        total, codes = fold(self.options.total), self.inputs.codes
        return [
            each for each in self.inputs.study.regions or () if total not in (fold(each), fold(codes.get(each, "")))
        ]

    @cached_property
    def left_out(self) -> dict[str, LeftOut]:
        lacking = {each: self._population[each] for each in self._regions if each not in self.people}
        lacking |= self.inputs.without_data
        lacking.pop(self.options.total, None)
        found = {each: LeftOut(NO_DATA, "The file has no counts for it.", size) for each, size in lacking.items()}
        for place, counts in self.weekly("count").items():
            if counts.tail(_MOST_WEEKS_SILENT + 1).isna().all():
                cause = f"It has no whole week of counts in the last {_MOST_WEEKS_SILENT + 1}."
                found[str(place)] = LeftOut(NO_DATA, cause, self.people[place])
        return found | self.unread

    def weekly(self, column: str) -> pd.DataFrame:
        """[last day of the week, place], from `Forecastable.history`, with NaN where a week is not whole."""
        rows = self._history
        weeks = rows.assign(value=rows[column]).groupby(["week", "region"]).agg({"value": "sum", "period_days": "sum"})
        ages = rows.groupby("region")["age"].nunique().reindex(weeks.index.get_level_values("region")).to_numpy()
        table = weeks["value"].where(weeks["period_days"] == 7 * ages).unstack("region")
        return table.reindex(
            index=pd.date_range(rows["week"].min(), self.last_week, freq="7D"), columns=self.people.index
        )

    @cached_property
    def _history(self) -> pd.DataFrame:
        rows = self.series.history
        before = (self.last_week - rows["date"]).dt.days
        rows = rows.assign(week=self.last_week - before // 7 * WEEK, in_doubt=rows["completed"] * rows["doubt"])
        return rows[(before >= 0) & (before % 7 + rows["period_days"] <= 7)]

    def completed(self) -> WeeklyCounts:
        counts = self.weekly("completed")
        doubt = (self.weekly("in_doubt") / counts).fillna(0)
        return WeeklyCounts(self.last_week, counts.to_numpy(), doubt.to_numpy(), self.people.to_numpy())

    def chosen(self, names: Sequence[str]) -> list[str]:
        """By name or code. With none, all."""
        known = sorted({*self.people.index, *self.left_out}, key=fold)
        find = region_finder(known, self.inputs.codes)
        for name in (name for name in names if find(name) not in known):
            raise problem(f"--place {name}", "the study has no such place", suggestion(name, known))
        wanted = set(map(find, names))
        return [name for name in known if name in wanted or not names]

    def study_of(self, group: Sequence[str]) -> Inputs[Stream]:
        """These places as the regions of one study, over the round's weeks."""
        inputs, study, end = self.inputs, self.inputs.study, self.last_week.date()
        assert study.start
        start = max(study.start, end - dt.timedelta(7 * self.options.weeks - 1)) if self.options.weeks else study.start
        datasets = [kept for each in inputs.datasets if len((kept := self._rows_of(each, group, start)).rows)]
        named = {fold(each) for each in group}
        holidays = [
            each.model_copy(update={"regions": each.regions and [it for it in each.regions if fold(it) in named]})
            for each in study.school_holidays
        ]
        # The same random numbers in every place would tie their draws together, and so widen the total's interval.
        seed = study.sampler.seed ^ zlib.crc32("\n".join(group).encode())
        changes = {"regions": list(group), "start": start, "end": end, "data": [each.spec for each in datasets]}
        changes |= {"title": ": ".join(filter(None, (study.title, group[0] * (len(group) == 1))))}
        changes |= {"school_holidays": [each for each in holidays if each.regions != []]}
        changes |= {"sampler": study.sampler.model_copy(update={"seed": seed}), "report": ReportOptions()}
        changes |= {"round": None, "hub": None, "scenarios": [], "alternatives": {}, "truth": None}
        population, reference = inputs.tables["population"], study.contacts and study.contacts.reference_region
        is_used = population["region"].map(fold).isin({*named, fold(reference or "")})
        tables = {name: each for name, each in inputs.tables.items() if name != "truth"}
        tables["population"] = population[is_used].reset_index(drop=True)
        return replace(
            inputs, study=study.model_copy(update=changes), datasets=tuple(datasets), tables=tables, notices=[]
        )

    def _rows_of(self, dataset: Stream, group: Sequence[str], start: dt.date) -> Stream:
        if not dataset.is_dated:
            return dataset
        rows = dataset.rows
        is_kept = rows["region"].isin(group) & rows["date"].between(pd.Timestamp(start), self.last_week)
        return replace(dataset, rows=rows[is_kept].reset_index(drop=True))


def read_places(loaded: LoadedStudy, weekday: int | None) -> Places:
    """Daily counts are cut at the last such weekday, if one is given."""
    study, origin = loaded.study, loaded.origin
    if study.round and study.round.weeks and (not study.initial or study.compliance):
        cause = "its fits begin in mid-epidemic, which needs [initial] and no [[compliance]]"
        raise problem(f"{origin}, [round] weeks", cause, "Add `initial = {}`, or remove `weeks`.")
    inputs, unread = _read_what_can_be(loaded)
    series = _series_of(inputs)
    rows = series.history
    rows = rows[rows["period_days"] == series.usual_period]
    if weekday is not None and series.usual_period == 1:
        rows = rows[rows["date"].dt.day_of_week == weekday]
    # One place that reports early does not start a new week for the rest.
    recent = rows.groupby("date")["region"].nunique().tail(14 // series.usual_period + 2)
    if recent.empty:
        raise problem(series.where, "it has no whole week of counts", "Give a longer series.")
    places = Places(inputs, series, recent.index[2 * recent >= recent.max()][-1], unread)
    if not set(places.people.index) - set(places.left_out):
        raise problem(series.where, "no place has a whole week of counts", "Give a longer series, with its regions.")
    return places


def _series_of(inputs: Inputs[Stream]) -> Forecastable:
    known, name = count_series(inputs.datasets), inputs.study.round and inputs.study.round.series
    if not known or "population" not in inputs.tables:
        raise problem(inputs.origin, "a round needs counts and a [population]", "Start from the workflow `flusight`.")
    if not (found := [each for each in known if not name or fold(each.name) == fold(name)]):
        remedy = suggestion(str(name), [each.name for each in known])
        raise problem(f"{inputs.origin}, [round] series", f"no series of counts is called '{name}'", remedy)
    if found[0].is_level or found[0].usual_period not in (1, 7):
        cause = "a round forecasts weekly totals, and these counts do not add up to any"
        raise problem(found[0].where, cause, "Name daily or weekly events as the `series` of [round].")
    return found[0]


def _read_what_can_be(loaded: LoadedStudy) -> tuple[Inputs[Stream], dict[str, LeftOut]]:
    """A fault in the rows of a few places leaves out only them. They are found by halving."""
    study = loaded.study

    def read(regions: list[str]) -> Inputs[Stream]:
        return read_inputs(replace(loaded, study=study.model_copy(update={"regions": regions})), for_round=True)

    def fault(regions: list[str]) -> str:
        try:
            read(regions)
        except InputError as error:
            return str(error)
        return ""

    def culprits(regions: list[str], message: str) -> dict[str, str]:
        if len(regions) == 1 or not message:
            return dict.fromkeys(regions * bool(message), message)
        halves = regions[: len(regions) // 2], regions[len(regions) // 2 :]
        messages = [*map(fault, halves)]
        if messages == [message, message]:  # it is nothing to do with these places
            return dict.fromkeys(regions, message)
        return culprits(halves[0], messages[0]) | culprits(halves[1], messages[1])

    try:
        return read_inputs(loaded, for_round=True), {}
    except InputError as error:
        if study.population is None:
            raise
        population = read_population(study.population, reader := Reader(loaded))
        people = population.groupby("region")["population"].sum()
        find = region_finder(people.index, reader.codes)
        known = [find(each) or each for each in study.regions or people.index]
        totals = [] if study.regions else find_aggregates(population, known)
        known = [each for each in known if each not in totals]
        faults = culprits(known, str(error)) if set(known) <= set(people.index) else {}
        if not faults or len(faults) == len(known):
            raise
    unread = {
        name: LeftOut(NO_DATA if "no observations of" in cause else UNREADABLE, cause, people[name])
        for name, cause in faults.items()
    }
    return read([each for each in known if each not in faults]), unread
