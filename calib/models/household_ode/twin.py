"""`model = "household_ode"`: from parameters to each region's epidemic, and what is reported of it."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.ages import OLDEST, AgeBand, overlap
from calib.compartments import native, next_generation
from calib.compartments.equations import Behaviour, Biology, Contacts, Dynamics, State
from calib.errors import problem
from calib.household_theory.transmission import Transmission
from calib.models.household_ode.demography import housemate_mixing, read_demography
from calib.models.household_ode.derived import describe
from calib.models.household_ode.distancing import behaviour_at, daily_compliance, school_attendance
from calib.models.household_ode.household_link import HouseholdLink
from calib.models.household_ode.initial_state import Beginning, Region, after_free_growth, attacked, in_mid_epidemic
from calib.models.household_ode.interventions import intervened, plan_of
from calib.models.household_ode.parameters import OdeParameters, read_settings
from calib.models.household_ode.walk import LEVELS, WALK, Walk, shifted
from calib.models.households.parameters import HouseholdParameters, household_latent
from calib.models.protocol import SOLVER_ERROR, Courses, Epidemic, EpidemicFrame, Latent, Values
from calib.study.interventions import Intervention
from calib.study.parameters import read_defaults
from calib.tables.inputs import Inputs

_MOST_DETECTABLE = 0.9
_LONG_AGO_DAYS = 1000
_SLOW_GROWTH, _UNSEEN_DAYS = 0.03, 7
_DIMS = {
    **dict.fromkeys(
        ("early_growth_rate", "anchor_infected", "timing_offset_days", "R0", "home_share_total"), ("region",)
    ),
    **dict.fromkeys(("initial_incidence", "initial_growth_rate", "initial_immune"), ("region",)),
    **dict.fromkeys(("R", "growth_rate", "ever_infected", "home_share", "daily_compliance"), ("date", "region")),
    **dict.fromkeys(("susceptibility", "symptomatic", "age_profile_departure"), ("age",)),
    **dict.fromkeys(("compliance", LEVELS), ("region", "period")),
    WALK: ("region", "walk_date"),
    "derived_household_scale": ("distancing",),
    "prevalence": ("region", "status", "age"),
}


class HouseholdOde:
    group_sizes = np.zeros(0, int)

    def __init__(self, inputs: Inputs) -> None:
        study = inputs.study
        series = [dataset.rows for dataset in inputs.datasets if dataset.is_dated]
        if not series:
            raise problem(
                inputs.origin,
                "this model needs counts or serology: household data say nothing about R or compliance",
                'Add a series, or fit household data alone with model = "households".',
            )
        assert study.start and study.end and study.regions
        self.settings = read_settings(inputs)
        if study.contacts is None:
            raise problem(inputs.origin, "this model needs contact matrices", "Add [contacts] with its file.")
        self.demography = demography = read_demography(inputs)
        everyone = demography.people.sum(axis=0)
        self._household = HouseholdParameters(inputs, self.settings, demography.bands, everyone)
        self.households = self._household.frame
        self._link = HouseholdLink(self.households)
        self._home_mixing = (
            housemate_mixing(demography, self.households.composition)
            if self.settings.word("home_matrix") == "housemates"
            else np.array([demography.mixing["home"]] * len(study.regions))
        )
        self._region_weights = demography.people.sum(axis=1) / everyone.sum()
        years_in_band = overlap(demography.bands, [AgeBand(year, year + 1) for year in range(OLDEST)], everyone)
        profile = np.repeat(read_defaults("household_ode")["age_profile"]["values"], 5)
        self._age_profile = years_in_band @ profile
        self._parameters = OdeParameters(inputs, self.settings, years_in_band)

        days = (study.end - study.start).days + 1
        self._inputs, self.starts_midway = inputs, study.initial is not None
        size_site = "initial_incidence" if self.starts_midway else "anchor_infected"
        self.epidemic = EpidemicFrame(
            study.start, days, tuple(study.regions), demography.bands, demography.people, profile, size_site
        )
        self.ridge_sites = ("early_growth_rate", "early_growth_rate by region") if self.starts_midway else ()
        self._walk, self._attendance = Walk(inputs, days), school_attendance(inputs, days)
        initial = self._parameters.initial
        self.filled = {"initial": initial.filled if initial else None, "compliance_walk": self._walk.filled}
        self._reached = np.array([(period.reached - study.start).days for period in study.compliance], float)
        self._ramp_days = np.array([period.ramp_days for period in study.compliance], float)
        if self.starts_midway:  # the first period is in force whatever the region's offset
            self._reached[0], self._ramp_days[0] = -_LONG_AGO_DAYS, 0
        first_observed = min((rows["date"].min().date() - study.start).days for rows in series)
        self._anchor_day = self._reached[0] - self._ramp_days[0] / 2 if study.compliance else first_observed
        self._snapshot_day = ((study.report.snapshot_date or study.end) - study.start).days
        self.steps_per_day = math.ceil(self.settings.number("steps_per_day"))
        self.solver: Callable[[Dynamics, State], Array] = partial(
            native.daily_infections, steps_per_day=self.steps_per_day
        )

        self.dims = self._household.dims | _DIMS
        self.coords = {
            **self._household.coords,
            "region": study.regions,
            "date": list(np.datetime64(study.start) + np.arange(days)),
            "age": [band.label for band in demography.bands],
            "period": [period.name for period in study.compliance],
            "walk_date": self._walk.knots.labels(study.start),
            "distancing": ["no compliance", "full compliance"],
            "status": ["symptomatic", "asymptomatic", "quarantined"],
        }

    def sample(self) -> Values:
        parameters = self._household.sample() | self._parameters.sample()
        return parameters | (self._walk.sample(parameters["compliance"]) if self._walk.is_fitted else {})

    def extended(self, days: int) -> "HouseholdOde":
        longer, total = copy.copy(self), self.epidemic.days + days
        longer.epidemic = dataclasses.replace(self.epidemic, days=total)
        longer._attendance = school_attendance(self._inputs, total)
        longer._walk = copy.copy(self._walk)
        longer._walk.knots = knots = self._walk.knots._replace(days=total)
        dates = list(np.datetime64(self.epidemic.start) + np.arange(total))
        longer.coords = self.coords | {"date": dates, "walk_date": knots.labels(self.epidemic.start)}
        return longer

    def with_future(self, draws: Mapping[str, np.ndarray], rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        return {**draws, WALK: self._walk.future(draws, rng)}

    def forecast_notes(self, behaviour_varies: bool) -> list[str]:
        if not behaviour_varies:
            return [
                "This forecast has no uncertainty about future behaviour, so its intervals are too narrow. To add it, "
                "give the study a [[compliance]] period that is not fixed at 0 or 1, and a [compliance_walk] whose "
                "spread is above 0."
            ]
        if not self._walk.is_fitted:
            return [
                "The fit held compliance constant within each period, so it is too sure of the last weeks' trend. "
                "After its end, compliance walks with the default spread, which these data did not inform. Add "
                "[compliance_walk] to the study to correct both."
            ]
        return []

    def intervened(self, parameters: Values, interventions: Sequence[Intervention], r_days: Sequence[int]) -> Courses:
        plan, days = plan_of(interventions, r_days, self.epidemic), max(each.days for each in interventions)
        return self.map_regions(lambda region: intervened(region, plan, days, self.steps_per_day), parameters)

    def ridge(self, parameters: Values, infected: Callable[[Array], Array]) -> Array:
        """The log of the early growth rate at which mean behaviour would leave the epidemic growing slowly."""
        transmission, days = self.transmission(parameters), self.epidemic.days
        biology = _biology(parameters, transmission)
        scale = self._household_scale(parameters, transmission) * self._link.mean_hazard(transmission)
        compliance = jax.vmap(lambda own: self._daily_compliance(own, own["timing_offset_days"]))(
            self._regional(parameters)
        )
        relative = behaviour_at(compliance, parameters)
        relative = relative._replace(
            home=relative.home * jnp.polyval(scale, compliance), school=relative.school * self._attendance
        )
        # A day's growth shows in all later counts, and the later a count, the more the growth rate moves it.
        weights = 1 - np.minimum(np.arange(days) / max(days - _UNSEEN_DAYS, 1), 1) ** 2
        weights /= weights.sum()
        mean = Behaviour(*((daily @ weights).mean() for daily in relative))
        contacts, population = self._all_regions()
        _, mode = next_generation.free_growth(next_generation.TYPICAL_GROWTH, biology, contacts, scale[-1], population)
        immune, ages = parameters["initial_immune"].mean(), mode.sum(axis=0)
        immune += (1 - immune) * 0.9 * jnp.tanh(infected(ages * biology.symptomatic) / (0.9 * (1 - immune)))
        left = population - attacked(immune, ages, population)
        rate, _ = next_generation.settled_growth(jnp.array(_SLOW_GROWTH), biology, contacts, mean, left)
        free = next_generation.free_reproduction(rate, biology, contacts, mode, population)
        return jnp.log(next_generation.growth_from_reproduction(jnp.maximum(free, 1.01), biology))

    def latent(self, parameters: Values) -> Latent:
        transmission = self.transmission(parameters)

        def infections(region: Region) -> tuple[Array, Array | None]:
            state, size, by_day = region.beginning
            history = jnp.outer(by_day, size.sum(axis=0))
            earlier = state.infected.sum(axis=0) - history.sum(axis=0) if self.starts_midway else None
            return jnp.concatenate([history, self.solver(region.dynamics, state)]), earlier

        by_region, earlier = self.map_regions(infections, parameters)
        epidemic = Epidemic(jnp.moveaxis(by_region, 0, 1), transmission.symptomatic, parameters["latent_days"], earlier)
        compliance = self._region_weights @ parameters.get("compliance", jnp.zeros((len(self._region_weights), 0)))
        home_mixing = behaviour_at(compliance, parameters).home
        return household_latent(self.households, parameters, transmission, home_mixing)._replace(epidemic=epidemic)

    def derive(self, parameters: Values) -> Values:
        transmission = self.transmission(parameters)
        regional = self.map_regions(self._describe, parameters)
        derived = {
            name: value.T if self.dims.get(name) == ("date", "region") else value for name, value in regional.items()
        }
        if "household_scale" not in parameters:
            scale = self._household_scale(parameters, transmission)
            derived["derived_household_scale"] = jnp.polyval(scale, jnp.array([0.0, 1.0]))
        return {
            **self._household.derive(transmission),
            **derived,
            SOLVER_ERROR: derived[SOLVER_ERROR].max(),
            "susceptibility": transmission.susceptibility,
            "symptomatic": transmission.symptomatic,
            "generation_days": parameters["latent_days"] + parameters["infectious_days"],
        }

    def transmission(self, parameters: Values) -> Transmission:
        alpha, tau = parameters["susceptibility_exponent"], parameters["asymptomatic_infectivity"]
        # A change in the odds, so that Q_a stays under 1.
        raised = self._age_profile * jnp.exp(parameters.get("age_profile_departure", 0.0))
        profile = raised / (1 - self._age_profile + raised)
        symptomatic = _MOST_DETECTABLE * profile ** (1 - alpha)
        mean_level = symptomatic + tau * (1 - symptomatic)
        return Transmission(
            beta_h=parameters["beta_h"],
            size_exponent=parameters["size_exponent"],
            infectious_days=parameters["infectious_days"],
            susceptibility=self._household.normalise("susceptibility", profile**alpha, parameters),
            infectivity=self._household.normalise("infectivity", mean_level, parameters) / mean_level,
            symptomatic=symptomatic,
            asymptomatic_infectivity=tau,
        )

    def map_regions(self, function: Callable[[Region], Any], parameters: Values) -> Any:
        """Regions are set up together, and solved in turn, which costs less than a batch axis."""
        transmission = self.transmission(parameters)
        biology = _biology(parameters, transmission)
        scale = self._household_scale(parameters, transmission) * self._link.mean_hazard(transmission)

        def behaviour_of(own: Values, compliance: Array) -> Behaviour:
            relative, community_rate = behaviour_at(compliance, parameters), own["community_rate"]
            return relative._replace(
                home=relative.home * jnp.polyval(scale, compliance),
                school=relative.school * community_rate * own["attendance"],
                work=relative.work * community_rate,
                other=relative.other * community_rate,
            )

        def set_up(own: Values) -> tuple[Values, Behaviour, Beginning]:
            contacts, population = self._contacts(own["home_mixing"]), own["population"]
            growth_rate, offset = own["early_growth_rate"], own.get("timing_offset_days", 0.0)
            community_rate, mode = next_generation.free_growth(growth_rate, biology, contacts, scale[-1], population)
            own = own | {"community_rate": community_rate, "daily": self._daily_compliance(own, jnp.asarray(offset))}
            behaviour = behaviour_of(own, own["daily"])
            if self.starts_midway:
                today = Behaviour(*(daily[0] for daily in behaviour))
                return own, behaviour, in_mid_epidemic(own, mode, biology, contacts, today, population)
            unchecked = mode * own["anchor_infected"] * jnp.exp(-growth_rate * (self._anchor_day + offset))
            return own, behaviour, after_free_growth(unchecked, growth_rate, biology, population)

        def of_region(ready: tuple[Values, Behaviour, Beginning]) -> Any:
            own, behaviour, beginning = ready
            dynamics = Dynamics(biology, self._contacts(own["home_mixing"]), behaviour)
            rates = own["early_growth_rate"], own["daily"], own["community_rate"]
            return function(Region(dynamics, beginning, *rates, partial(behaviour_of, own)))

        fixed: dict[str, Any] = {"home_mixing": self._home_mixing, "attendance": self._attendance}
        fixed["population"] = self.demography.shares
        return jax.lax.map(of_region, jax.vmap(set_up)(self._regional(parameters) | fixed))

    def _regional(self, parameters: Values) -> Values:
        return {name: value for name, value in parameters.items() if "region" in self.dims.get(name, ())}

    def _all_regions(self) -> tuple[Contacts, Array]:
        """Their contacts, and the share of people in each band."""
        contacts = self._contacts(np.tensordot(self._region_weights, self._home_mixing, 1))
        return contacts, jnp.asarray(self._region_weights @ self.demography.shares)

    def _daily_compliance(self, own: Values, offset: Array) -> Array:
        if "compliance" not in own:
            return jnp.zeros(self.epidemic.days)
        levels = own.get(LEVELS, own["compliance"])
        compliance = daily_compliance(levels, self._reached, self._ramp_days, offset, self.epidemic.days)
        return shifted(compliance, self._walk.by_day(own[WALK])) if WALK in own else compliance

    def _contacts(self, home: Array | np.ndarray) -> Contacts:
        mixing = self.demography.mixing | {"home": home}
        return Contacts(**{setting: jnp.asarray(matrix) for setting, matrix in mixing.items()})

    def _household_scale(self, parameters: Values, transmission: Transmission) -> Array:
        """z as a polynomial in compliance, for all regions together."""
        if "household_scale" in parameters:
            return parameters["household_scale"][None]
        contacts, population = self._all_regions()
        biology = _biology(parameters, transmission)
        return self._link.derived_scale(transmission, biology, contacts, population, parameters["lockdown_home_rise"])

    def _describe(self, region: Region) -> Values:
        dynamics, initial = region.dynamics, region.initial
        course = describe(dynamics, initial, self.solver(dynamics, initial), self.steps_per_day, self._snapshot_day)
        if self._walk.is_fitted:
            course["daily_compliance"] = region.compliance
        return course | {"R0": next_generation.reproduction_from_growth(region.growth_rate, dynamics.biology)}


def _biology(parameters: Values, transmission: Transmission) -> Biology:
    return Biology(
        susceptibility=transmission.susceptibility,
        infectivity=transmission.infectivity,
        symptomatic=transmission.symptomatic,
        asymptomatic_infectivity=parameters["asymptomatic_infectivity"],
        stage_rate=3 / parameters["latent_days"],
        recovery_rate=1 / parameters["infectious_days"],
    )
