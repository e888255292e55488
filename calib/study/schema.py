"""The keys of a study file.

The text under each key goes into docs/study-file.md: run `python tools/study_reference.py` after a change. A closing
"Default: ..." stands for a default that is worked out later.
"""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from calib import limits
from calib.study import values
from calib.study.changes import by_year_of_age, read_change, read_return
from calib.study.values import ByRegion, CellValues, Date, LowerBounds, Name, NumberOrPrior, Parameters, Text

STUDY_FORMAT = 2
MOST_CONTACTS = 2
"""As a multiple of normal, in a scenario. More is likelier to be a percentage."""
SETTINGS = ("home", "school", "work", "other")
Design = Literal["community", "index_case"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True, allow_inf_nan=False)


class Wide(Section):
    over: Literal["age", "region", "date", "contact_age"]
    """What the headings are."""
    prefix: str = ""
    """What each of them begins with, such as `"age_"`."""


class TableSource(Section):
    """Where a table is and how to read it."""

    file: Any
    """CSV, TSV, xlsx, xls, ods or Parquet, beside the study or in `--data-dir`; or a [web
    address](data.md#web-addresses); or in Python a DataFrame. Text may be in a `.gz`, or alone in a `.zip`."""
    sha256: Annotated[str, AfterValidator(values.checksum)] | None = None
    """The file's checksum. A web address needs one."""
    encoding: Annotated[str, AfterValidator(values.known_encoding)] | None = None
    """Such as `"cp1251"` or `"gbk"`. Default: Unicode, or else Windows-1252."""
    sheet: Text | None = None
    """Of a workbook. Default: the first."""
    columns: dict[str, values.Headings] = {}
    """Our name = yours: `{ count = "admitted" }`. A date or a key may be several: `{ date = ["year", "week"] }`."""
    where: dict[str, CellValues] = {}
    """Keep only these rows: `{ country = "GBR", status = ["final", "revised"] }`. Of a column of dates or
    numbers, `"latest"` is the greatest: `{ as_of = "latest" }`."""
    where_not: dict[str, CellValues] = {}
    """Leave out these rows, in the same form."""
    sum_over: CellValues = []
    """Add up the rows that these columns tell apart: `["sex", "district"]`. Their totals are left out. A count that
    lacks a part is unobserved, unless `gaps = "zero"`."""
    recode: dict[str, dict[str, Text]] = {}
    """Replace cells: `recode.region = { "NW" = "North West" }`, `recode.count = { "*" = "<5" }`."""
    wide: Wide | None = None
    """The counts, people or contacts are spread over columns. No key is needed if every other heading is an age, a date
    or a known region."""
    date_format: Annotated[str, AfterValidator(values.whole_date)] | None = None
    """Such as `"%d/%m/%Y"`, where day and month cannot be told apart."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where `1.234` could be either."""
    weeks: Literal["iso", "mmwr"] | None = None
    """The calendar of [its weeks](data.md#weeks): Monday to Sunday, or Sunday to Saturday."""
    date_origin: Date | None = None
    """Day 0, where dates are numbers: `1960-01-01` for Stata and SAS. Default: Excel's, if that gives 1990 to 2050."""
    age_numbers: Literal["lower_bounds", "upper_bounds", "under", "years"] | None = None
    """What a bare number in a column of ages is: its band's first year, its last, the year after that, or one year.
    Default: lower bounds, or a member's age; and what look like codes or upper bounds are refused."""

    def headings(self, column: str) -> list[str]:
        """The file's own, for one of our columns."""
        given = self.columns.get(column, column)
        return [given] if isinstance(given, str) else given

    def heading(self, column: str) -> str:
        return " + ".join(self.headings(column))


class NationalTable(TableSource):
    """A table that a country's name can stand for."""

    file: Any = None
    """The table, unless a `country` stands for it."""
    country: str | None = None
    """An ISO code or an English name: see [Countries](data.md#countries)."""

    @model_validator(mode="after")
    def _file_or_country(self) -> Self:
        if (self.file is None) == (self.country is None):
            raise ValueError('give either `file`, or a country such as `country = "GBR"`')
        if self.country is not None and (idle := self.model_fields_set & set(TableSource.model_fields) - {"file"}):
            raise ValueError(f"`{min(idle)}` is for a file, and not for a country. Remove it")
        return self


class Population(NationalTable):
    total: float | None = Field(default=None, ge=100, le=1e10)
    """With a `country`: so many people, with that country's ages, for a state or a city. Default: all of them."""

    @model_validator(mode="after")
    def _total_scales_a_country(self) -> Self:
        if self.total is not None and self.country is None:
            raise ValueError("`total` scales the ages of a `country`, and a file has its own numbers. Remove one")
        return self


class Contacts(NationalTable):
    """With a `file` or a `sheet` for each setting, each is a square table."""

    sheet: Any = None
    """Of a workbook. Either this or `file` may be a table with one entry for each setting, for [square
    tables](data.md#population-and-contacts)."""
    age_bands: LowerBounds | None = None
    """The lower bounds of the bands of square tables that have no labels."""
    reference_region: str | None = None
    """The region whose population the contacts describe. Default: the study's regions together, or the country."""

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
    """The groups of members who are alike, as lower bounds."""
    composition: TableSource | None = None
    """[A table](data.md#household-composition) of households by their adults and children. Default: England and
    Wales."""


class DataSource(TableSource):
    name: Name | None = None
    """What the results call it. Default: its kind."""
    source: str | None = None
    """Whom to credit in the report."""
    first_date: Date | None = None
    """Leave out earlier rows."""
    last_date: Date | None = None
    """Leave out later rows."""
    _evidence: ClassVar[str | None] = None

    if TYPE_CHECKING:  # each kind declares its own
        kind: str

    @property
    def evidence(self) -> str:
        """What sort of data it is, as a model's toml names those that it takes."""
        return self._evidence or getattr(self, "kind", "")


class Surveillance(DataSource):
    """Data by date, which reflect infections after a delay."""

    ages: values.AgeRange | None = None
    """The ages covered, such as `"15-64"`, if the table has no age column. Default: all."""
    delay_mean_days: NumberOrPrior | None = None
    """The mean of a gamma delay from the onset of symptoms."""
    delay_sd_days: NumberOrPrior | None = None
    """Its standard deviation."""


class ReportingDelay(Section):
    """From the date under which a count is filed to the day on which it reaches the file."""

    mean_days: float = Field(gt=0, le=100)
    """The delay's mean."""
    sd_days: float = Field(gt=0, le=100)
    """Its standard deviation."""
    as_of: Date | None = None
    """The day on which the file was drawn up. Default: its last date."""


class Counts(Surveillance):
    kind: Literal["cases", "admissions", "deaths", "occupancy"]
    """What is counted. Occupancy is of people in hospital beds."""
    period_days: int = Field(default=1, ge=1, le=limits.PERIOD_DAYS)
    """Each row totals this many days, up to its date. A row that comes early covers only its own days. At 1, rows a
    week or so apart are refused."""
    dated: Literal["first_day", "last_day"] | None = None
    """Which day of its period a row's date is. Default: the last, unless [the file leaves a
    doubt](data.md#weeks)."""
    rolled_days: Annotated[list[str], BeforeValidator(values.read_rolled_days)] | None = None
    """Weekdays or dates whose counts are reported with the next day's: `["Sat", "Sun", 2020-12-25]`. `[]` says that the
    zeros are real. Default: a weekday that is always 0 in a busy series is refused."""
    rolled_from: Date | None = None
    """Where [the cadence changes](data.md#count-series): from this date, a day with no count, or with 0, is reported
    with the next count."""
    rolled_until: Date | None = None
    """The same, up to this date. Either may stand alone."""
    rolling_days: int | None = Field(default=None, ge=1, le=limits.PERIOD_DAYS)
    """Each day's row totals this many days, so rows that do not overlap are taken, back from the last. `1` says that
    they are daily counts. Default: what look like rolling totals are refused."""
    count_rows: bool = False
    """`true` for a list with one row for each case, which is [counted by date](data.md#lists-of-cases)."""
    cumulative: bool | None = None
    """`true` differences running totals. Default: counts that hardly ever fall are refused."""
    gaps: Literal["unobserved", "zero"] = "unobserved"
    """`"zero"` if the file leaves out counts of 0. Stating `"unobserved"` says that no count covers the gap before
    it."""
    outliers: Literal["mask", "keep"] = "mask"
    """A count [many times its neighbours](data.md#count-series) is named and left unobserved, unless this is `"keep"`.
    """
    negatives: Literal["refuse", "mask", "redistribute"] = "refuse"
    """`"mask"` leaves a negative day unobserved. `"redistribute"` also takes its amount from the earlier days, in
    proportion. Each is logged."""
    drop_last_days: int | None = Field(default=None, ge=0, le=limits.DAYS)
    """Leave out the file's last days, as incomplete. Default: a final dip draws a warning."""
    reporting_delay: ReportingDelay | None = None
    """Fit those days instead, with a gamma delay from a count's date to its arrival in the file: `{ mean_days = 2,
    sd_days = 1.5 }`."""
    people: int | None = Field(default=None, ge=1)
    """For a network model, how many people a series of cases covers."""
    ascertainment: NumberOrPrior | None = None
    """For cases, the share of symptomatic infections reported. For the others, a factor on the pathogen's risks by
    age. Those of `keeling-2020` are for deaths in hospital."""
    ascertainment_spread: NumberOrPrior | None = None
    """How much regions differ in it, as a standard deviation of its logarithm or log odds."""
    ascertainment_trend: NumberOrPrior | None = None
    """The change in its logarithm every 30 days."""
    ascertainment_drift: NumberOrPrior | None = None
    """The standard deviation of a [weekly step](surveillance.md#counts) in its logarithm."""
    dispersion: NumberOrPrior | None = None
    """The negative binomial's k."""
    noise_correlation: NumberOrPrior | None = None
    """The share of the noise beyond Poisson that [lasts from one count to the next](surveillance.md#correlated-noise).
    At 0 the counts are independent."""
    noise_memory_days: NumberOrPrior | None = None
    """The days over which lasting noise fades by a factor of e."""
    noise_sharing: NumberOrPrior | None = None
    """The share of the noise beyond Poisson that [the counts of one date have in
    common](surveillance.md#shared-noise). Default: `Beta(1, 1)` where a date has several; in format 1, `0`."""
    shares_noise_with: Name | None = None
    """The `name` of an earlier series of counts, with which it has that noise in common. Default: in format 2, the
    first of the same kind from the same `file` or `source`."""
    outlier_share: float | None = None
    """The prior chance that a count is [a fault that says little](surveillance.md#outliers) of the epidemic. In format
    1, `0`."""
    weekday_spread: float | None = None
    """The size of weekday effects; 0 for none."""
    tests_exponent: NumberOrPrior | None = None
    """For cases with [a column of tests](surveillance.md#counts): ascertainment goes as their number to this power.
    Default: `Beta(2, 2)`."""
    stay_mean_days: NumberOrPrior | None = None
    """For occupancy, the mean of a gamma stay in hospital."""
    stay_sd_days: NumberOrPrior | None = None
    """Its standard deviation."""

    @property
    def follows_tests(self) -> bool:
        return "tests" in self.columns or self.tests_exponent is not None

    @property
    def changes_cadence(self) -> bool:
        return bool(self.rolled_from or self.rolled_until)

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
        if self.rolled_from and self.rolled_until and self.rolled_until < self.rolled_from:
            raise ValueError("`rolled_until` is before `rolled_from`. Correct the dates")
        is_rolling = (self.rolling_days or 1) > 1
        reshaping = {key: getattr(self, key) for key in ("cumulative", "rolled_days", "rolled_from", "rolled_until")}
        if is_rolling or self.count_rows:
            others = {"period_days": self.period_days not in (1, self.rolling_days) and not self.count_rows}
            others["rolling_days"] = is_rolling and self.count_rows
            _refuse_any(reshaping | others, f"does not go with `{'count_rows' if self.count_rows else 'rolling_days'}`")
        reshaping |= {"count_rows": self.count_rows, "rolling_days": is_rolling}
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
    """Antibody surveys."""
    sensitivity: NumberOrPrior | None = None
    """Of the test."""
    specificity: NumberOrPrior | None = None
    """Of the test."""


class HouseholdData(DataSource):
    _evidence = "households"
    period: str | None = None
    """The compliance period that the study ran in, when households mixed more. Default: by `date`, or else before
    distancing."""
    index_symptomatic: bool | None = None
    """Index cases were found through symptoms, and so are more infectious than average. In a joint fit this lowers
    β^H. Default: `false`, with a note; with onsets or covariates, what the table shows."""
    sensitivity: values.Accuracy = 1.0
    """Of the members' tests: over 0.5, and at most 1."""
    specificity: values.Accuracy = 1.0
    """The same."""


class AttackRates(HouseholdData):
    kind: Literal["attack_rates"]
    """So many infected among so many household contacts."""
    design: Literal["index_case"] = "index_case"
    """Contacts are always those of an index case."""
    measure: Literal["final", "first_generation"] | None = None
    """`"first_generation"` if onward spread is not counted. Default: `"final"`, with a note."""
    clustered: bool | None = None
    """Whether to allow for contacts sharing households, which widens the intervals. Default: `true`; in format 1,
    `false`."""


class HouseholdOutcomes(HouseholdData):
    design: Design
    """`"index_case"`: households were found through a case. `"community"`: they were sampled whatever their state."""
    community_risk: bool | None = None
    """Members could also be infected from outside. Default: `true` for community designs, or if `escape_community` is
    set, or with onsets; in format 2 also for a table with dates, in a study with `[contacts]`."""
    follow_up_days: int = Field(default=28, ge=1, le=365)
    """How long each household was followed: after its `date`, where its risk from outside is the fitted epidemic's,
    and [after its first onset](households.md#follow-up) if it has onsets."""


class FinalSizes(HouseholdOutcomes):
    kind: Literal["final_sizes"]
    """Households by their size and the number infected."""


class Codes(Section):
    yes: CellValues = []
    """The cells that mean yes."""
    no: CellValues = []
    """Those that mean no."""
    unknown: CellValues = []
    """Those that mean that it is not known."""


class MemberCodes(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Codes] = Field(init=False)  # `symptomatic` and the covariates

    infected: Codes = Codes()
    """The codes of the column `infected`: `codes.infected = { unknown = 9 }`."""
    index: Codes = Codes()
    """Those of the column `index`: `codes.index = { yes = "CASE", no = "CONTACT" }`."""


class Covariates(Section):
    susceptibility: CellValues = []
    """The columns that change the chance of catching it, at home or outside."""
    infectivity: CellValues = []
    """Those that change the chance of passing it on."""
    community: CellValues = []
    """Those that change the risk from outside alone."""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.susceptibility, *self.infectivity, *self.community]))


class HouseholdMembers(HouseholdOutcomes):
    kind: Literal["household_members"]
    """One row for each member."""
    codes: MemberCodes = MemberCodes()
    """What the table's [own codes](data.md#household-data) mean. `symptomatic` and covariates take them too."""
    covariates: Covariates | None = None
    """[Columns](households.md#covariates) of yes or no, categories or numbers."""
    reference: dict[str, Text] | None = None
    """The level of a covariate that the others are set against: `{ variant = "Alpha" }`. It makes numbers categories.
    Default: one such as "none", or else the first in the alphabet."""
    onsets: bool | None = None
    """Whether to fit the column `onset`. Default: `true` if it has one; in format 1, if `columns` names it."""
    index_infected_first: bool | None = None
    """With onsets: `false` if the index case is only [the first to be found](households.md#who-came-first), or to fall
    ill. Default: `true` if some contact's onset comes before their index case's, with a note."""
    coprimary_risk: NumberOrPrior | None = None
    """With onsets: the chance that a housemate was infected together with the first case."""
    symptom_link: NumberOrPrior | None = None
    """With onsets: 0 if when people become infectious has nothing to do with when they fall ill, and 1 if the two go
    together."""
    timing_scatter: NumberOrPrior | None = None
    """With onsets: the standard deviations of the latent and incubation periods, as a multiple of the pathogen's."""
    infectiousness_variation: NumberOrPrior | None = None
    """With onsets: the standard deviation of cases' total infectiousness, as a share of its mean. Default: a wide
    prior, or what `infectious_period` implies if that is given."""

    @model_validator(mode="after")
    def _names_its_own_columns(self) -> Self:
        columns = self.covariates.columns if self.covariates else []
        values.refuse_unknown("codes", self.codes.model_extra or {}, ["infected", "index", "symptomatic", *columns])
        values.refuse_unknown("reference", self.reference or {}, columns)
        return self


class GroupData(DataSource):
    _evidence = "outbreaks"
    least_infected: int = Field(default=1, ge=1, le=20)
    """The smallest outbreak that would have been recorded."""
    concentration: NumberOrPrior | None = None
    """The lower it is, the more the outbreaks' sizes vary."""


class Outbreaks(GroupData):
    kind: Literal["outbreaks"]
    """One row for each class or cluster."""


class LineList(GroupData):
    kind: Literal["line_list"]
    """One row for each member of a class or cluster, ill or not."""
    no_onset: CellValues = []
    """What else than a blank stands for no illness, such as `0`."""


class SchoolOnsets(DataSource):
    kind: Literal["school_onsets"]
    """One row for each child in one outbreak, ill or not, with their household and class."""
    no_class: CellValues = []
    """What else than a blank stands for a child who is not at school, such as `0`."""
    spread_elsewhere: NumberOrPrior | None = None
    """The children whom a case would infect away from home and class, were they all susceptible."""
    outside_hazard: NumberOrPrior | None = None
    """A child's daily hazard from anyone who is not listed."""


class Reproduction(DataSource):
    kind: Literal["reproduction"]
    """A published R. For one estimate, give `R`, `lower` and `upper` as keys in place of `file`."""
    level: float = Field(default=0.95, ge=0.5, lt=1)
    """The probability of its interval, which is taken as log-normal."""

    @model_validator(mode="before")
    @classmethod
    def _one_row_in_place_of_a_file(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "file" in keys or not {"R", "lower", "upper"} & set(keys):
            return keys
        import pandas as pd

        row = {name: [keys[name]] for name in ("R", "lower", "upper") if name in keys}
        return {name: value for name, value in keys.items() if name not in row} | {"file": pd.DataFrame(row)}


def _with_its_keys(entry: Any, info: ValidationInfo) -> Any:
    """The context is a function from a kind of data to the class of its keys."""
    return info.context(entry.get("kind")).model_validate(entry) if info.context and isinstance(entry, dict) else entry


class StudyScenario(Section):
    name: values.ScenarioName
    """One of the model's scenarios, a pattern with `*`, or `"all"`. With `like` or any change, a name of your own."""
    like: values.ScenarioName | None = None
    """The scenario that yours starts from. Default: `current`, which is the study as it was fitted; in format 1 or
    for another model, that model's first."""
    model: str | None = None
    """A network model to transfer the fit to. Default: the study's own."""
    parameters: Parameters = {}
    """For a network model, the numbers and words that it changes: `{ uptake = 0.5 }`."""
    first_date: Date | None = None
    """For the ODE, as are the keys below: the first day of the change. Default: the study's `end`."""
    last_date: Date | None = None
    """Its last day. Default: 52 days from the study's `end`."""
    compliance: Annotated[Any, values.readable_by(read_change)] = None
    """A level of φ, or a change from the baseline such as `"-20%"`."""
    reopen: Annotated[Any, values.readable_by(lambda value: by_year_of_age(value, read_return))] = None
    """The share of the school contacts lost to distancing that return, for all ages or as `{ "5-10" = 0.5 }`."""
    attendance: Annotated[Any, values.readable_by(lambda value: by_year_of_age(value, read_change))] = None
    """School contacts, as a share of normal or as a change, for all ages or by age. It acts after `reopen`."""
    work: Annotated[Any, values.readable_by(lambda value: read_change(value, MOST_CONTACTS))] = None
    """Work contacts, as a share of normal (up to 2) or as a change."""
    other: Annotated[Any, values.readable_by(lambda value: read_change(value, MOST_CONTACTS))] = None
    """The same for other contacts."""
    quarantine: Annotated[Any, values.readable_by(read_change)] = None
    """The share of first detected cases whose household quarantines, or a change in it."""


class CompliancePeriod(Section):
    name: Name
    """The `group` in the results."""
    reached: Date
    """The first day at the new level."""
    ramp_days: int = Field(default=0, ge=0, le=365)
    """The days before that over which it moves."""
    compliance: NumberOrPrior | None = None
    """For this period alone. Default: the first period takes `compliance` from `[parameters]`, and each later one is
    tied to the one before by `compliance_change`."""

    @property
    def ramp_start(self) -> dt.date:
        return self.reached - dt.timedelta(self.ramp_days)


class Initial(Section):
    """With it, the fit starts in mid-epidemic."""

    incidence: ByRegion | None = None
    """The share infected each day, at the start."""
    growth_rate: ByRegion | None = None
    """That of infections, a day, in the four weeks before. Default: what the first day's compliance gives, or
    with no compliance the pathogen's prior."""
    immune: ByRegion | None = None
    """The share that had been infected, and was immune."""


class ComplianceWalk(Section):
    step_days: int = Field(default=7, ge=2, le=91)
    """The days between random steps in the log odds of compliance."""
    spread: NumberOrPrior | None = None
    """The standard deviation of the step that all regions share."""
    regional_spread: NumberOrPrior | None = None
    """That of each region's own step, on top."""


class TransmissionWalk(Section):
    step_days: int = Field(default=7, ge=2, le=91)
    """The days between random steps in the logarithm of R."""
    spread: NumberOrPrior | None = None
    """The standard deviation of the step that all regions share."""
    regional_spread: NumberOrPrior | None = None
    """That of each region's own step, on top."""


class SchoolHoliday(Section):
    first_date: Date
    """Its first day."""
    last_date: Date
    """Its last day. It may lie past the study's end, for forecasts."""
    attendance: float = Field(default=0.0, ge=0, le=1)
    """School contacts, as a share of term time."""
    regions: Annotated[list[Name], Field(min_length=1)] | None = None
    """Where it applies. Default: all."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_date < self.first_date:
            raise ValueError(f"last_date ({self.last_date}) is before first_date ({self.first_date})")
        return self


class Sampler(Section):
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Of all random numbers."""
    chains: int = Field(default=4, ge=1, le=64)
    """How many chains of NUTS are run."""
    draws: int = Field(default=1000, ge=4, le=100_000)
    """Those kept from each chain."""
    warmup: int = Field(default=250, ge=0, le=100_000)
    """The iterations of each chain that come before them."""
    target_accept: float = Field(default=0.9, ge=0.5, lt=1)
    """The acceptance rate that sets the step size. A higher one is slower, and has fewer divergences."""


class ReportOptions(Section):
    snapshot_date: Date | None = None
    """The day on which the report shows who was infectious. Default: `end`."""


class Study(Section):
    format: int
    """The version of this file's format: 2, or [1](#formats), which keeps its earlier defaults."""
    title: str = ""
    """Heads the report."""
    model: str
    """`household_ode`, `households`, `bubbles`, `school`, `classroom`, `clusters`, or [your own](extending.md)."""
    pathogen: Annotated[str, BeforeValidator(values.name_or_path)] | None = None
    """`covid-19`, `influenza`, `rsv`, `measles`, `keeling-2020`, or [a file of your own](pathogens.md). Default: none
    in format 2, and `keeling-2020` in format 1."""
    scenario: values.ScenarioName | None = None
    """For a network model, the one under which the data were seen. Default: its first."""
    synthetic: bool = False
    """`true` marks the data as synthetic wherever they show."""
    start: Date | None = None
    """The first day modelled. Without `[initial]`, the ODE's epidemic must still be growing freely then. Default: 30
    days before the first data or ramp; with `[initial]`, the first data."""
    end: Date | None = None
    """The last day modelled. Default: the last data."""
    regions: Annotated[list[Name], Field(min_length=1)] | None = None
    """Those to fit. Default: all that the series have."""
    age_bands: LowerBounds | None = None
    """The model's bands, as lower bounds: `[0, 20, 40, 65]`. Default: the contact table's; older people join its
    last."""
    population: Population | None = None
    """People by age and region: [a table or a country](#population-and-contacts)."""
    contacts: Contacts | None = None
    """Contacts by setting and age, in the same way."""
    households: Households = Households()
    """[The kinds of member and of household](#households)."""
    data: list[Annotated[SerializeAsAny[DataSource], BeforeValidator(_with_its_keys)]] = Field(min_length=1)
    """[What is fitted](#data), with one `[[data]]` for each table."""
    initial: Initial | None = None
    """With it, the fit [starts in mid-epidemic](#running-surveillance)."""
    compliance: list[CompliancePeriod] = []
    """[Lockdowns and other changes of behaviour](#compliance)."""
    compliance_walk: ComplianceWalk | None = None
    """With it, compliance also [moves at random](#running-surveillance)."""
    transmission_walk: TransmissionWalk | None = None
    """With it, transmission [moves at random](#running-surveillance), with no lockdown behind it."""
    school_holidays: list[SchoolHoliday] = []
    """[Days with fewer school contacts](#running-surveillance)."""
    parameters: Parameters = {}
    """[Values and priors](#parameters-and-priors) in place of the model's defaults."""
    alternatives: dict[str, Annotated[list[float] | str, BeforeValidator(values.values_or_distribution)]] = {}
    """[Other values to try](#alternatives) for what the fit holds fixed."""
    scenarios: list[StudyScenario] = []
    """[What to compare](#scenarios) over the posterior."""
    sampler: Sampler = Sampler()
    """[How long to sample](#sampler-and-report)."""
    report: ReportOptions = ReportOptions()
    """[What the report shows](#sampler-and-report)."""
    truth: TableSource | None = None
    """A table of `quantity`, `value`, and the labels of `summary.csv`, drawn beside the estimates."""
