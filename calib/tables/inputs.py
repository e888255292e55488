"""All of a study's tables, read and checked against each other."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic

import pandas as pd

from calib.ages import band_of
from calib.errors import Problems, listing, problem, suggestion
from calib.study.data_keys import Counts, DataSource
from calib.study.load import LoadedStudy
from calib.study.model import Model
from calib.study.pathogen import is_preset
from calib.study.schema import CompliancePeriod, Study
from calib.tables import demography, sections
from calib.tables.covariate_series import covariate_table, read_covariate
from calib.tables.dataset import Dataset, Kind
from calib.tables.model_inputs import read_parameter_tables
from calib.tables.reader import Reader
from calib.tables.regions import WHOLE_POPULATION, region_finder
from calib.tables.series import read_series, span_of
from calib.tables.truth import TRUTH, tidy_truth
from calib.tables.vaccination import DOSES, read_doses
from calib.text import fold

_OPENING_PERIOD = "opening weeks"
_RESERVED_KEYS = ("population", "contacts", "composition", "truth", "chain", "draw")
_OPTIONAL_SECTIONS = (
    *("population", "contacts", "age_bands", "scenario"),
    *("initial", "compliance", "compliance_walk", "transmission_walk", "school_holidays"),
    *("vaccination", "variants", "covariates"),
)


@dataclass(frozen=True)
class Inputs(Generic[Kind]):
    study: Study
    """With names, dates, regions and age bands filled in."""
    origin: str
    model: Model
    datasets: tuple[Kind, ...]
    tables: dict[str, pd.DataFrame]
    """Those of population, contacts, composition and truth that the study has, and those that parameters name."""
    files: list[dict[str, str]]
    notices: list[str]
    readings: dict[str, list[str]] = field(default_factory=dict)
    """By use: what each file proved to be, and which of its columns were taken for what."""
    codes: dict[str, str] = field(default_factory=dict)
    without_data: dict[str, float] = field(default_factory=dict)
    """These two are as in `Reader`."""


def read_tables(loaded: LoadedStudy, model: Model, kind_of: Callable[[str], Callable[..., Kind]]) -> Inputs[Kind]:
    """Raises one InputError, with the faults of every file."""
    study, origin, read, problems = loaded.study, loaded.origin, Reader(loaded), Problems()
    model = replace(model, premises=loaded.premises())
    if study.pathogen is not None and not is_preset(study.pathogen):
        pathogen = model.premises.pathogen
        read.files.append({"use": "pathogen", "file": study.pathogen, "sha256": pathogen.sha256})
    datasets = {
        key: kind_of(spec.kind)(key, spec, f"{origin}, [[data]] {number}", premises=model.premises)
        for number, (key, spec) in enumerate(_with_shared_noise(_named(study.data), study.format, origin).items(), 1)
    }
    _refuse_what_the_model_lacks(study, model, datasets.values(), origin)
    tables = _read_sections(read, model, problems)
    filled: dict[str, Any] = {}
    dated = {key: dataset for key, dataset in datasets.items() if dataset.is_dated}
    # Series cannot be judged without the regions of the population table.
    if dated and (study.population is None or "population" in tables):
        with problems.step():
            dated, population, regions = read_series(dated, _population(tables, model, origin), read)
            tables |= {"population": population} if "population" in tables else {}
            is_running = bool(study.initial) or (model.is_network and study.format > 1)
            start, end = span_of(study, pd.concat(each.rows["date"] for each in dated.values()), origin, is_running)
            datasets, filled = datasets | dated, {"regions": regions, "start": start, "end": end}
            tables |= _read_drivers(read, population, regions, start, end)
            if study.contacts and (named := study.contacts.reference_region):
                name = region_finder(population["region"].unique(), read.codes)(named)
                filled["contacts"] = study.contacts.model_copy(update={"reference_region": name})
            if _starts_under_distancing(study) and not (study.compliance and study.compliance[0].reached <= start):
                filled["compliance"] = [CompliancePeriod(name=_OPENING_PERIOD, reached=start), *study.compliance]
    for each in (dataset for dataset in datasets.values() if not dataset.is_dated):
        with problems.step(), read.table(each.spec, each.columns, each.name).gathering() as table:
            datasets[each.key] = each.tidied(table, read)
    problems.raise_any()
    if "contacts" in tables and study.age_bands is None:
        filled["age_bands"] = sorted(band_of(label).low for label in tables["contacts"]["age"].unique())
    filled["data"] = [dataset.spec for dataset in datasets.values()]
    study = sections.settle_countries(study.model_copy(update=filled), tables, read)
    record = read.files, read.notices, read.readings, read.codes, read.without_data
    return Inputs(study, origin, model, tuple(datasets.values()), tables, *record)


def _with_shared_noise(specs: dict[str, DataSource], format: int, origin: str) -> dict[str, DataSource]:
    """Each series of counts that shares its noise, with the name of the first that has it."""
    settled, earlier = dict(specs), list[Counts]()
    for key, spec in specs.items():
        if not isinstance(spec, Counts):
            continue
        if (named := spec.shares_noise_with) is None:
            first = next((each for each in earlier if format > 1 and _is_one_source(each, spec)), None)
        elif (first := next((each for each in earlier if fold(str(each.name)) == fold(named)), None)) is None:
            remedy = suggestion(named, (str(each.name) for each in earlier))
            raise problem(
                f"{origin}, [[data]] '{spec.name}'", f"no earlier series of counts is called '{named}'", remedy
            )
        if first:
            settled[key] = spec = spec.model_copy(update={"shares_noise_with": first.shares_noise_with or first.name})
        earlier.append(spec)
    return settled


def _is_one_source(one: Counts, other: Counts) -> bool:
    is_path = isinstance(one.file, str | Path)
    same_file = str(one.file) == str(other.file) if is_path else one.file is other.file
    return one.kind == other.kind and (same_file or (one.source is not None and one.source == other.source))


def _starts_under_distancing(study: Study) -> bool:
    """In format 1, compliance is the only way for R to start below R₀, unless the study has a walk in transmission."""
    has_compliance = study.compliance or study.compliance_walk or (study.format == 1 and not study.transmission_walk)
    return bool(study.initial and has_compliance)


def _read_sections(read: Reader, model: Model, problems: Problems) -> dict[str, pd.DataFrame]:
    study = read.loaded.study
    tables: dict[str, pd.DataFrame] = {}
    with problems.step():
        tables |= read_parameter_tables(model.parameters(), study.parameters, read.parameter_grid)
    if study.population:
        with problems.step():
            tables["population"] = sections.read_population(study.population, read)
    if study.contacts:
        with problems.step():
            tables["contacts"] = sections.read_contacts(study.contacts, read)
    for use, source, layout, tidy in (
        ("composition", study.households.composition, demography.COMPOSITION, demography.tidy_composition),
        ("truth", study.truth, TRUTH, tidy_truth),
    ):
        if source:
            with problems.step(), read.table(source, layout, use).gathering() as table:
                tables[use] = tidy(table)
    return tables


def _read_drivers(
    read: Reader, population: pd.DataFrame, regions: list[str], start: dt.date, end: dt.date
) -> dict[str, pd.DataFrame]:
    """The tables of [vaccination] and [[covariates]]."""
    study = read.loaded.study
    tables = {DOSES: read_doses(study.vaccination, population, regions, read)} if study.vaccination else {}
    series = ((number, each) for number, each in enumerate(study.covariates or ()) if not each.seasonal)
    return tables | {
        covariate_table(number): read_covariate(each, regions, start, end, read) for number, each in series
    }


def _population(tables: dict[str, pd.DataFrame], model: Model, origin: str) -> pd.DataFrame:
    if model.takes("population") and "population" not in tables:
        raise problem(origin, "counts and serology need a population", "Add [population] with its file or country.")
    # Otherwise each series says how many people it covers.
    return tables.get("population", pd.DataFrame({"region": [WHOLE_POPULATION], "age": "0+", "population": math.inf}))


def _refuse_what_the_model_lacks(study: Study, model: Model, datasets: Iterable[Dataset], origin: str) -> None:
    for dataset in datasets:
        if not dataset.suits(model):
            remedy = (
                f"Remove it, or choose another model. This one takes data on: {listing(model.defaults['fit']['data'])}."
            )
            raise problem(dataset.where, f"the model '{model.name}' takes no {dataset.spec.kind}", remedy)
        if getattr(dataset.spec, "people", None) and model.takes("population"):
            raise problem(dataset.where, "this model takes its people from [population]", "Remove `people`.")
    for section in _OPTIONAL_SECTIONS:
        if getattr(study, section) and not model.takes(section):
            raise problem(origin, f"the model '{model.name}' has no use for `{section}`", "Remove it.")


def _named(specs: list[DataSource]) -> dict[str, DataSource]:
    """Each entry with a name of its own, under a key made from it."""
    named: dict[str, DataSource] = {}
    names = {fold(spec.name) for spec in specs if spec.name}
    for spec in specs:
        name = spec.name or _unused(spec.kind, names)
        names.add(fold(name))
        slug = re.sub(r"[^a-z0-9]+", "_", name.casefold()).strip("_")[:60]
        key = _unused(slug if slug[:1].isalpha() else spec.kind, {*named, *_RESERVED_KEYS})
        named[key] = spec.model_copy(update={"name": name})
    return named


def _unused(name: str, taken: set[str]) -> str:
    candidates = (name if number == 1 else f"{name}_{number}" for number in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)
