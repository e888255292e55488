"""What likelihoods and inference need from a model."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from jax import Array

from calib.ages import OLDEST, AgeBand
from calib.household_theory.frame import HouseholdFrame
from calib.household_theory.serial_interval import Timing
from calib.household_theory.transmission import Transmission
from calib.study.interventions import Intervention
from calib.study.parameters import Settings
from calib.study.pathogen import Risk

Values = dict[str, Array]
"""Parameters or derived quantities, under the names that users see."""

HISTORY_DAYS = 90
"""How far infections are extrapolated back from the start, so that delays have something to act on."""

SEVERE, NAIVE, VACCINATED = "severe", "never infected before", "vaccinated"
"""Of `Epidemic.parts`: infections weighted by their severity; those that first give antibodies; and the people who
have them from a vaccine alone. A variant's are under `VARIANT`, with its name."""
VARIANT = "variant {}"

SOLVER_ERROR = "solver_error"
"""A twin may derive this too: its relative numerical error, which goes into the verdict."""


@dataclass(frozen=True)
class EpidemicFrame:
    """The fixed grid on which a model gives infections."""

    start: dt.date
    days: int
    regions: tuple[str, ...]
    bands: tuple[AgeBand, ...]
    people: np.ndarray
    """[region, year of age]"""
    symptom_profile: np.ndarray
    """[year of age]: relative risk of symptomatic infection, for splitting a band."""
    size_site: str
    """The sample site that scales the number of infections."""
    infection_profile: np.ndarray = field(default_factory=lambda: np.ones(OLDEST))
    """Like `symptom_profile`, for any infection."""
    usual_incubation_days: float = 0.0
    """For rough work before the parameters are known."""
    variants: tuple[str, ...] = ()
    is_vaccinated: bool = False

    def profile_of(self, risk: Risk) -> np.ndarray:
        return self.symptom_profile if risk.needs_symptoms else self.infection_profile


class Incubation(NamedTuple):
    """A gamma time from infection to the onset of symptoms."""

    mean_days: Array
    sd_days: Array

    @classmethod
    def of_three_stages(cls, mean_days: Array) -> "Incubation":
        return cls(mean_days, mean_days / np.sqrt(3))


class Epidemic(NamedTuple):
    infections: Array
    """[HISTORY_DAYS + day, region, band], as a share of the region's whole population."""
    symptomatic: Array
    """[band]"""
    incubation: Incubation
    earlier: Array | None = None
    """[region, band]: what `infections` lacks of all who have antibodies."""
    parts: Mapping[str, Array] | None = None
    """Each like `infections`, in a model whose infections are not all alike."""

    def part(self, name: str) -> Array:
        return (self.parts or {}).get(name, self.infections)


class Latent(NamedTuple):
    """The unobserved process from which all data arise."""

    households: Transmission
    hazard_factors: Array
    """[context]: on the household hazard, for the compliance period and study of `HouseholdFrame`."""
    escape_community: Array
    epidemic: Epidemic | None = None
    groups: Values | None = None
    """`NetworkTwin.spread`, for each of the twin's `group_sizes`."""
    reproduction: Array | None = None
    """R, in a model where it is constant."""
    parameters: Values | None = None
    """The twin's, for data that observe one of them."""
    timing: Timing | None = None
    """If any household data have onsets."""
    effects: Values | None = None
    """Of `HouseholdFrame.covariates`."""
    between_children: Array | None = None
    """In a school, the hazard over a whole infection from one child to another: at home, and in a room."""


NO_HOUSEHOLDS = Latent(None, np.ones(1), np.ones(()))  # type: ignore[arg-type]


class RoughCourse(NamedTuple):
    """What a series of counts shows with no model."""

    events: Any
    """[region, day of infection]"""
    risk: Any
    """[region, band]: the events, were the whole region to be infected in that band."""
    is_severe: Any = 0.0
    """[region]: 1 if they are in proportion to severity."""


class Simulation(NamedTuple):
    infections: np.ndarray | None
    """Like `Epidemic.infections`. None from a `GroupSimulator`, which simulates each series apart."""
    twin: dict[str, np.ndarray]
    """Outcomes by region, which the twin should get right."""
    simulator: dict[str, np.ndarray]
    """The same outcomes, as simulated."""
    labels: Mapping[str, str]
    parts: Mapping[str, np.ndarray] | None = None
    """In place of those of `Epidemic.parts`."""


class Courses(NamedTuple):
    """Of interventions. Each begins with the axes [region, intervention]."""

    reproduction: Array
    infections: Array
    """[day from the intervention's first, band], as a share of the region's whole population."""
    severe: Array
    """The same, weighted by their severity."""
    symptomatic: Array
    """Those of `severe` that will have symptoms."""
    incubation: Incubation
    school_contacts: Array
    """As a share of normal on the day of `reproduction`, before any change by age."""


class Outbreaks(NamedTuple):
    infected: np.ndarray
    """[group]"""
    onsets: list[np.ndarray] | None
    """[group][day], if the model has symptoms."""


class Simulator(Protocol):
    """The stochastic form of a model's epidemic."""

    def prepare(self, parameters: Values) -> Any:
        """Arrays for `run`. This part is traced."""

    def run(self, prepared: Any, rng: np.random.Generator) -> Simulation: ...


@runtime_checkable
class GroupSimulator(Simulator, Protocol):
    """That of a network model. `NetworkCheck` describes these."""

    runs: int
    shown: Mapping[str, Any]
    most_emulator_error: float

    def gaps(self, prepared: Any, rng: np.random.Generator) -> dict[str, Any]: ...

    def emulator_error(self, prepared: Any) -> float: ...

    def incidence(self, prepared: Any, people: int, rng: np.random.Generator) -> np.ndarray: ...

    def outbreaks(self, prepared: Any, sizes: np.ndarray, least: int, rng: np.random.Generator) -> Outbreaks: ...


class Twin(Protocol):
    """A deterministic, differentiable model. Its methods are pure and can be traced."""

    settings: Settings
    households: HouseholdFrame
    group_sizes: np.ndarray
    """Of the classes or clusters in the study's data."""
    filled: Mapping[str, Any]
    """Sections of the study, with the values in force. Without [parameters], that has all of `settings`."""
    coords: Mapping[str, Sequence[Any]]
    dims: Mapping[str, tuple[str, ...]]
    """Of every value that is not a scalar."""

    @property
    def epidemic(self) -> EpidemicFrame | None: ...

    def sample(self) -> Values:
        """The parameters, from NumPyro sample statements."""

    def latent(self, parameters: Values) -> Latent: ...

    def derive(self, parameters: Values) -> Values:
        """What users want to know, such as R. It runs once a draw, and needs no gradient."""


@runtime_checkable
class Ridged(Twin, Protocol):
    """A twin whose data hold some positive parameters to a thin, curved ridge, which it knows roughly."""

    ridge_sites: tuple[str, ...]

    def ridge(self, parameters: Values, infected: Callable[[Array, Array], Array]) -> Array:
        """The logarithm of their value on the ridge. It must not depend on them.

        `infected` is `Stream.infected_behind`, for the series that shows that best.
        """


@runtime_checkable
class Tracking(Twin, Protocol):
    """A twin with a walk that has to follow the counts, whatever its other parameters are."""

    tracking_sites: tuple[str, ...]

    def tracking_steps(self, parameters: Values, course: Callable[[Array], RoughCourse]) -> Values:
        """For each of those sites, the steps that would do so, roughly. They must not depend on those sites.

        `course` takes the share with symptoms in each band.
        """


@runtime_checkable
class Projectable(Twin, Protocol):
    """A twin that can run on past the study's end."""

    def extended(self, days: int) -> Self:
        """The same model, for so many days more. It needs parameters from its `with_future`, and cannot sample."""

    def with_future(self, draws: Mapping[str, np.ndarray], rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        """Draws of the parameters, with behaviour walking on to the last day, or with no `rng` staying as it is."""

    def forecast_notes(self, behaviour_varies: bool) -> list[str]:
        """What its forecasts leave out."""


@runtime_checkable
class Intervenable(Projectable, Protocol):
    """A twin whose behaviour can be changed from a date. Its toml has [interventions]."""

    def intervened(self, parameters: Values, interventions: Sequence[Intervention], r_days: Sequence[int]) -> Courses:
        """All for as long as the longest, which must fit in the frame. R is for `r_days` after each one's first."""


@runtime_checkable
class Vaccinating(Twin, Protocol):
    def unvaccinated(self, parameters: Values) -> Latent | None:
        """Had no dose been given from the start on, and behaviour been the same. None if the study has none."""
