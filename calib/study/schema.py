"""The keys of a study file. docs/study-file.md describes each."""

import codecs
import datetime as dt
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from calib import limits
from calib.ages import OLDEST, AgeBand, parse_age
from calib.errors import suggestion
from calib.study.changes import by_year_of_age, read_change, read_return
from calib.study.parameters import as_setting

STUDY_FORMAT = 1
MOST_CONTACTS = 2
"""As a multiple of normal, in a scenario. More is likelier to be a percentage."""
SETTINGS = ("home", "school", "work", "other")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _date(value: Any) -> dt.date:
    try:
        moment = value if isinstance(value, dt.date) else dt.datetime.fromisoformat(value.strip())
        if 1700 < moment.year < 2200:
            return dt.date(moment.year, moment.month, moment.day)
    except (AttributeError, TypeError, ValueError):
        pass
    raise ValueError(f"'{value}' is not a date. Write it as 2020-03-23")


def _rolled_days(value: Any) -> list[str]:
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


def _checksum(text: str) -> str:
    digits = text.casefold().removeprefix("sha256:")
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise ValueError("a SHA-256 checksum is 64 letters and digits")
    return digits


def _whole_date(pattern: str) -> str:
    example = dt.datetime(2021, 11, 28, tzinfo=dt.UTC)
    try:
        if dt.datetime.strptime(example.strftime(pattern), pattern).date() == example.date():
            return pattern
    except (ValueError, re.error):
        pass
    raise ValueError(f'\'{pattern}\' does not describe a whole date. Write it as "%d/%m/%Y" or "%m/%d/%y"')


def _number_or_text(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('this takes a number, or a prior in quotes such as "Beta(6, 12)"')
    return value


def _for_each_region(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(region): _number_or_text(each) for region, each in value.items()}
    return _number_or_text(value)


def _values_or_distribution(value: Any) -> Any:
    if isinstance(value, str):
        return value
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values or any(isinstance(each, bool) or not isinstance(each, int | float) for each in values):
        raise ValueError('this takes a list of numbers, or a distribution in quotes such as "Normal(5.4, 0.7)"')
    return values


def _setting(value: Any) -> Any:
    """A parameter that names a file may be given a path or a DataFrame."""
    if isinstance(value, dict | dt.date) or value is None:
        raise ValueError('this takes a number, a word, a list, or a prior in quotes such as "Beta(6, 12)"')
    return as_setting(value)


def _cell_values(value: Any) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) for item in values]


def _lower_bounds(bounds: list[int]) -> list[int]:
    if not bounds or bounds[0] != 0 or bounds[-1] >= OLDEST or any(a >= b for a, b in pairwise(bounds)):
        raise ValueError(f"give lower bounds that rise from 0 and stay under {OLDEST}, such as [0, 20, 60]")
    return bounds


def _age_range(label: str) -> str:
    band = parse_age(label)
    if not isinstance(band, AgeBand):
        raise ValueError(f'\'{label}\' is not a range of ages. Write it as "15-64" or "25+"')
    return band.label


def _readable_by(read: Callable[[Any], Any]) -> Any:
    """It stays as it was written, so that the result's copy of the study can be edited."""

    def checked(value: Any) -> Any:
        if value is not None:
            read(value)
        return {str(key): each for key, each in value.items()} if isinstance(value, dict) else value

    return AfterValidator(checked)


Date = Annotated[dt.date, BeforeValidator(_date)]
NumberOrPrior = Annotated[float | str, BeforeValidator(_number_or_text)]
ByRegion = Annotated[float | str | dict[str, float | str], BeforeValidator(_for_each_region)]
Parameters = dict[str, Annotated[Any, BeforeValidator(_setting)]]
CellValues = Annotated[list[str], BeforeValidator(_cell_values)]
LowerBounds = Annotated[list[int], AfterValidator(_lower_bounds)]
AgeRange = Annotated[str, AfterValidator(_age_range)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
_NUMBER_AS_TEXT = BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)
Text = Annotated[str, _NUMBER_AS_TEXT]
ScenarioName = Annotated[Name, _NUMBER_AS_TEXT]
Design = Literal["community", "index_case"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True, allow_inf_nan=False)


class Wide(Section):
    over: Literal["age", "region", "date", "contact_age"]
    prefix: str = ""


class TableSource(Section):
    """Where a table is and how to read it."""

    file: Any
    """A path, a web address, or in Python a DataFrame."""
    sha256: Annotated[str, AfterValidator(_checksum)] | None = None
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    sheet: Text | None = None
    columns: dict[str, str] = {}
    where: dict[str, CellValues] = {}
    where_not: dict[str, CellValues] = {}
    sum_over: CellValues = []
    recode: dict[str, dict[str, Text]] = {}
    wide: Wide | None = None
    date_format: Annotated[str, AfterValidator(_whole_date)] | None = None
    decimal: Literal[".", ","] | None = None


class NationalTable(TableSource):
    """A table that a country's name can stand for."""

    file: Any = None
    country: str | None = None

    @model_validator(mode="after")
    def _file_or_country(self) -> Self:
        if (self.file is None) == (self.country is None):
            raise ValueError('give either `file`, or a country such as `country = "GBR"`')
        if self.country is not None and (idle := self.model_fields_set & set(TableSource.model_fields) - {"file"}):
            raise ValueError(f"`{min(idle)}` is for a file, and not for a country. Remove it")
        return self


class Contacts(NationalTable):
    """With a `file` or a `sheet` for each setting, each is a square table."""

    sheet: Any = None
    age_bands: LowerBounds | None = None
    reference_region: str | None = None

    @model_validator(mode="after")
    def _one_for_each_setting(self) -> Self:
        for key in ("file", "sheet"):
            if isinstance(given := getattr(self, key), dict) and set(given) != set(SETTINGS):
                raise ValueError(f"`{key}` needs one entry for each of {', '.join(SETTINGS)}, and no others")
        if self.is_square and (idle := self.model_fields_set & {"columns", "where", "where_not", "sum_over", "wide"}):
            raise ValueError(f"`{min(idle)}` is for one long table, and not for square ones. Remove it")
        if self.age_bands and not self.is_square:
            raise ValueError("`age_bands` here labels square tables. The model's own go at the top of the study")
        sheets = self.sheet.values() if isinstance(self.sheet, dict) else [self.sheet or ""]
        if not all(isinstance(sheet, str) for sheet in sheets):
            raise ValueError("give the name of a `sheet` in quotes")
        return self

    @property
    def is_square(self) -> bool:
        return isinstance(self.file, dict) or isinstance(self.sheet, dict)


class Households(Section):
    age_groups: LowerBounds = [0, 20]
    composition: TableSource | None = None


class DataSource(TableSource):
    name: Name | None = None
    source: str | None = None
    first_date: Date | None = None
    last_date: Date | None = None
    _evidence: ClassVar[str | None] = None

    @property
    def evidence(self) -> str:
        """What sort of data it is, as a model's toml names those that it takes."""
        return self._evidence or getattr(self, "kind", "")


class Surveillance(DataSource):
    """Data by date, which reflect infections after a delay."""

    ages: AgeRange | None = None
    delay_mean_days: NumberOrPrior | None = None
    delay_sd_days: NumberOrPrior | None = None


class ReportingDelay(Section):
    """From the date under which a count is filed to the day on which it reaches the file."""

    mean_days: float = Field(gt=0, le=100)
    sd_days: float = Field(gt=0, le=100)
    as_of: Date | None = None


class Counts(Surveillance):
    kind: Literal["cases", "admissions", "deaths", "occupancy"]
    period_days: int = Field(default=1, ge=1, le=limits.PERIOD_DAYS)
    dated: Literal["first_day", "last_day"] | None = None
    rolled_days: Annotated[list[str], BeforeValidator(_rolled_days)] | None = None
    cumulative: bool | None = None
    gaps: Literal["unobserved", "zero"] = "unobserved"
    negatives: Literal["refuse", "mask", "redistribute"] = "refuse"
    drop_last_days: int | None = Field(default=None, ge=0, le=limits.DAYS)
    reporting_delay: ReportingDelay | None = None
    people: int | None = Field(default=None, ge=1)
    ascertainment: NumberOrPrior | None = None
    ascertainment_spread: NumberOrPrior | None = None
    ascertainment_trend: NumberOrPrior | None = None
    ascertainment_drift: NumberOrPrior | None = None
    dispersion: NumberOrPrior | None = None
    noise_correlation: NumberOrPrior | None = None
    noise_memory_days: NumberOrPrior | None = None
    weekday_spread: float | None = None
    tests_exponent: NumberOrPrior | None = None
    stay_mean_days: NumberOrPrior | None = None
    stay_sd_days: NumberOrPrior | None = None

    @property
    def follows_tests(self) -> bool:
        return "tests" in self.columns or self.tests_exponent is not None

    @property
    def is_level(self) -> bool:
        """Whether it counts people who are there on a day, and not events."""
        return self.kind == "occupancy"

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.rolled_days and self.period_days > 1:
            raise ValueError("`rolled_days` is for daily counts. Remove it, or `period_days`")
        if self.cumulative and self.gaps == "zero":
            raise ValueError("a running total cannot be 0 in a gap. Remove `gaps`: the next total covers those days")
        reshaping = {"cumulative": self.cumulative, "rolled_days": self.rolled_days}
        if self.is_level:
            reshaping |= {"period_days": self.period_days > 1, "negatives": self.negatives == "redistribute"}
            _refuse_any(reshaping, "is for counts of events, and occupancy counts the people in bed on one day")
        else:
            stay = {key: getattr(self, key) is not None for key in ("stay_mean_days", "stay_sd_days")}
            _refuse_any(stay, 'is for `kind = "occupancy"`')
        if self.follows_tests:
            if self.kind != "cases":
                raise ValueError("only cases can follow the number of tests. Remove `tests_exponent` or the column")
            _refuse_any(reshaping | {"gaps": self.gaps == "zero"}, "would leave a count without its number of tests")
            cause = "would count twice, since the last days' tests are incomplete too, where `drop_last_days` would not"
            _refuse_any({"reporting_delay": self.reporting_delay}, cause)
        return self


def _refuse_any(keys: dict[str, Any], cause: str) -> None:
    for key, is_set in keys.items():
        if is_set:
            raise ValueError(f"`{key}` {cause}. Remove it")


class Serology(Surveillance):
    kind: Literal["serology"]
    sensitivity: NumberOrPrior | None = None
    specificity: NumberOrPrior | None = None


class HouseholdData(DataSource):
    _evidence = "households"
    period: str | None = None
    index_symptomatic: bool | None = None
    sensitivity: float = Field(default=1.0, gt=0.5, le=1)
    specificity: float = Field(default=1.0, gt=0.5, le=1)


class AttackRates(HouseholdData):
    kind: Literal["attack_rates"]
    design: Literal["index_case"] = "index_case"
    measure: Literal["final", "first_generation"] | None = None


class HouseholdOutcomes(HouseholdData):
    design: Design
    community_risk: bool | None = None


class FinalSizes(HouseholdOutcomes):
    kind: Literal["final_sizes"]


class Codes(Section):
    yes: CellValues = []
    no: CellValues = []
    unknown: CellValues = []


class MemberCodes(Section):
    infected: Codes = Codes()
    index: Codes = Codes()


class HouseholdMembers(HouseholdOutcomes):
    kind: Literal["household_members"]
    codes: MemberCodes = MemberCodes()


class GroupData(DataSource):
    _evidence = "outbreaks"
    least_infected: int = Field(default=1, ge=1, le=20)
    concentration: NumberOrPrior | None = None


class Outbreaks(GroupData):
    kind: Literal["outbreaks"]


class LineList(GroupData):
    kind: Literal["line_list"]
    no_onset: CellValues = []


class Reproduction(DataSource):
    kind: Literal["reproduction"]
    level: float = Field(default=0.95, ge=0.5, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _one_row_in_place_of_a_file(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "file" in keys or not {"R", "lower", "upper"} & set(keys):
            return keys
        import pandas as pd

        row = {name: [keys[name]] for name in ("R", "lower", "upper") if name in keys}
        return {name: value for name, value in keys.items() if name not in row} | {"file": pd.DataFrame(row)}


Data = Counts | Serology | AttackRates | FinalSizes | HouseholdMembers | Outbreaks | LineList | Reproduction


class StudyScenario(Section):
    name: ScenarioName
    like: ScenarioName | None = None
    model: str | None = None
    parameters: Parameters = {}
    first_date: Date | None = None
    last_date: Date | None = None
    compliance: Annotated[Any, _readable_by(read_change)] = None
    reopen: Annotated[Any, _readable_by(lambda value: by_year_of_age(value, read_return))] = None
    attendance: Annotated[Any, _readable_by(lambda value: by_year_of_age(value, read_change))] = None
    work: Annotated[Any, _readable_by(lambda value: read_change(value, MOST_CONTACTS))] = None
    other: Annotated[Any, _readable_by(lambda value: read_change(value, MOST_CONTACTS))] = None
    quarantine: Annotated[Any, _readable_by(read_change)] = None


class CompliancePeriod(Section):
    name: Name
    reached: Date
    ramp_days: int = Field(default=0, ge=0, le=365)
    compliance: NumberOrPrior | None = None

    @property
    def ramp_start(self) -> dt.date:
        return self.reached - dt.timedelta(self.ramp_days)


class Initial(Section):
    """With it, the fit starts in mid-epidemic."""

    incidence: ByRegion | None = None
    growth_rate: ByRegion | None = None
    immune: ByRegion | None = None


class ComplianceWalk(Section):
    step_days: int = Field(default=7, ge=2, le=91)
    spread: NumberOrPrior | None = None
    regional_spread: NumberOrPrior | None = None


class SchoolHoliday(Section):
    first_date: Date
    last_date: Date
    attendance: float = Field(default=0.0, ge=0, le=1)
    regions: Annotated[list[Name], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_date < self.first_date:
            raise ValueError(f"last_date ({self.last_date}) is before first_date ({self.first_date})")
        return self


class Sampler(Section):
    seed: int = Field(default=0, ge=0, lt=2**32)
    chains: int = Field(default=4, ge=1, le=64)
    draws: int = Field(default=1000, ge=4, le=100_000)
    warmup: int = Field(default=250, ge=0, le=100_000)
    target_accept: float = Field(default=0.9, ge=0.5, lt=1)


class ReportOptions(Section):
    snapshot_date: Date | None = None


class Study(Section):
    format: int
    title: str = ""
    model: str
    scenario: ScenarioName | None = None
    synthetic: bool = False
    start: Date | None = None
    end: Date | None = None
    regions: Annotated[list[Name], Field(min_length=1)] | None = None
    age_bands: LowerBounds | None = None
    population: NationalTable | None = None
    contacts: Contacts | None = None
    households: Households = Households()
    data: list[Annotated[Data, Field(discriminator="kind")]] = Field(min_length=1)
    initial: Initial | None = None
    compliance: list[CompliancePeriod] = []
    compliance_walk: ComplianceWalk | None = None
    school_holidays: list[SchoolHoliday] = []
    parameters: Parameters = {}
    alternatives: dict[str, Annotated[list[float] | str, BeforeValidator(_values_or_distribution)]] = {}
    scenarios: list[StudyScenario] = []
    sampler: Sampler = Sampler()
    report: ReportOptions = ReportOptions()
    truth: TableSource | None = None
