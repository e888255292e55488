"""The keys of vaccination, variants and covariates. `schema` says how they reach the manual."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from calib.study import values
from calib.study.table_keys import Section, TableSource
from calib.study.values import CellValues, Date, Name, NumberOrPrior


class Dose(Section):
    column: Name
    """The file's column with the number given."""
    name: Name | None = None
    """What the results call it. Default: `dose 1`, `dose 2` and so on."""
    where: dict[str, CellValues] = {}
    """Its own rows, where a file has one for each dose: `{ dose = 2 }`."""
    delay_days: NumberOrPrior | None = None
    """From the dose until it protects."""
    against_infection: NumberOrPrior | None = None
    """The share by which it cuts the hazard of infection, against no vaccine."""
    against_severe: NumberOrPrior | None = None
    """The same for admission and death, as studies quote it: with the infections that it prevents. Default: as
    `against_infection`."""
    against_passing_on: NumberOrPrior | None = None
    """The share by which it cuts the infectiousness of those whom it fails to protect."""


class Vaccination(TableSource):
    doses: list[Dose] = Field(min_length=1, max_length=4)
    """One `[[vaccination.doses]]` for each, in order."""
    waning_days: NumberOrPrior | None = None
    """The mean time for which a dose protects. Default: for good."""
    cumulative: bool = False
    """`true` if the file has running totals."""
    ages: values.AgeRange | None = None
    """Who was vaccinated, if the file has no ages. Default: all alike."""
    source: str | None = None
    """Whom to credit in the report."""

    @property
    def dose_names(self) -> list[str]:
        return [dose.name or f"dose {number}" for number, dose in enumerate(self.doses, 1)]


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, dt.date) else value


class Variant(Section):
    name: Name
    """What the results and the data call it."""
    arrival: Annotated[str, BeforeValidator(_as_text)] | None = None
    """The date about which it is brought in, or a prior with dates in it: `"Normal(2021-04-01, 14)"`. A first entry
    with none only names the variant that was there at the start."""
    arrival_spread_days: float | None = None
    """With a prior: the standard deviation of each region's own date."""
    seeded: float | None = None
    """The share of the population that it infects from outside, over about ten days, if nobody is immune."""
    advantage: NumberOrPrior | None = None
    """0.7 is 70% more transmissible than the variant before, in people with no immunity."""
    advantage_spread: float | None = None
    """With a prior: the standard deviation of the log of its transmissibility between regions. 0 makes them alike."""
    escape: NumberOrPrior | None = None
    """The share of the protection against the variant before that it gets past."""
    vaccine_escape: NumberOrPrior | None = None
    """The same for vaccines alone. Default: as `escape`."""
    severity: NumberOrPrior | None = None
    """Its risk of admission and of death, as a multiple of the variant before's."""
    generation_days: NumberOrPrior | None = None
    """Its mean generation time. Default: that of the variant before."""


class Covariate(TableSource):
    name: Name
    """What the results call it."""
    file: Any = None
    """A table of `date`, `value` and perhaps `region`, unless it is `seasonal`."""
    seasonal: bool = False
    """`true` for a yearly cosine, in place of a file."""
    peak: Date | None = None
    """A day on which that is highest. Default: it is fitted."""
    setting: Literal["all", "community", "home", "school", "work", "other"] = "all"
    """Where it acts. The community is the last three."""
    effect: NumberOrPrior | None = None
    """The change in log transmission for 1 more of it; for a season, its amplitude. Default: normal about 0, with a
    standard deviation of 0.3 for one of the series' own."""
    known_ahead: bool = False
    """`true` lets a backtest see its later values, as for school terms."""

    @model_validator(mode="after")
    def _file_or_season(self) -> Self:
        if (self.file is None) != self.seasonal:
            raise ValueError("give either `file`, or `seasonal = true`")
        if self.peak and not self.seasonal:
            raise ValueError("`peak` is for `seasonal = true`. Remove it")
        if self.seasonal and self.effect is not None and not self.peak:
            raise ValueError("a season's `effect` is for a `peak`. Give that too, or neither")
        return self
