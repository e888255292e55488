"""`model = "household_ode"`: from parameters to each region's epidemic, and what is reported of it."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.compartments import fast
from calib.compartments.table import INFECTIONS, Dynamics, State
from calib.errors import problem
from calib.models.household_ode.biology import Biology
from calib.models.household_ode.demography import read_demography
from calib.models.household_ode.derived import describe
from calib.models.household_ode.distancing import behaviour_at
from calib.models.household_ode.flows import SUSCEPTIBLE, infectious_by_status
from calib.models.household_ode.initial_state import Region
from calib.models.household_ode.interventions import intervened, plan_of
from calib.models.household_ode.outside_risk import (
    FROM_EPIDEMIC,
    OUTSIDE,
    counting_outside,
    outside_hazard,
    share_exposed,
)
from calib.models.household_ode.parameters import OdeParameters, read_settings
from calib.models.household_ode.regions import BY_REGION, Regions
from calib.models.household_ode.ridge import log_early_growth
from calib.models.household_ode.tracking import tracking_walk
from calib.models.household_ode.walk import COMPLIANCE_WALK, LEVELS, TRANSMISSION_WALK, mean_compliance
from calib.models.households.parameters import HouseholdParameters
from calib.models.protocol import SOLVER_ERROR, Courses, Epidemic, EpidemicFrame, Latent, RoughCourse, Values
from calib.study.interventions import Intervention
from calib.tables.inputs import Inputs

_DIFFRAX_TOLERANCE = 1e-6
_DAILY = ("R", "case_R", "growth_rate", "doubling_days", "infections", "ever_infected", "home_share")
_DIMS = {
    **dict.fromkeys((*BY_REGION, "R0", "home_share_total"), ("region",)),
    **dict.fromkeys((*_DAILY, "daily_compliance", "relative_transmission"), ("date", "region")),
    **dict.fromkeys(("susceptibility", "symptomatic", "age_profile_departure"), ("age",)),
    **dict.fromkeys(("compliance", LEVELS), ("region", "period")),
    "derived_household_scale": ("distancing",),
    "prevalence": ("region", "status", "age"),
}


class HouseholdOde:
    group_sizes = np.zeros(0, int)

    def __init__(self, inputs: Inputs) -> None:
        study = inputs.study
        if not any(dataset.is_dated for dataset in inputs.datasets):
            raise problem(
                inputs.origin,
                "this model needs counts or serology: household data say nothing about R or compliance",
                'Add a series, or fit household data alone with model = "households".',
            )
        assert study.start and study.end and study.regions
        if study.contacts is None:
            raise problem(inputs.origin, "this model needs contact matrices", "Add [contacts] with its file.")
        self.settings = read_settings(inputs)
        self.demography = demography = read_demography(inputs)
        everyone = demography.people.sum(axis=0)
        self._household = HouseholdParameters(inputs, self.settings, demography.bands, everyone)
        self.households = self._household.frame
        self.biology = biology = Biology(inputs, self.settings, demography, self._household)
        self._parameters = OdeParameters(inputs, self.settings)
        self.regions = Regions(inputs, self.settings, demography, self.households, biology)

        days = self.regions.days
        is_tied = self.settings.word("escape_community") == FROM_EPIDEMIC
        self._exposed = share_exposed(inputs, days, biology.usual_incubation_days) if is_tied else None
        self._inputs, self.starts_midway = inputs, study.initial is not None
        size_site = "initial_incidence" if self.starts_midway else "anchor_infected"
        places = study.start, days, tuple(study.regions), demography.bands, demography.people
        self.epidemic = EpidemicFrame(
            *places, biology.symptom_profile, size_site, biology.infection_profile, biology.usual_incubation_days
        )
        is_ridged = self.starts_midway and self._parameters.grows_freely
        self.ridge_sites = ("early_growth_rate", "early_growth_rate by region") if is_ridged else ()
        self.tracking_sites = (TRANSMISSION_WALK, f"{TRANSMISSION_WALK} by region") if study.transmission_walk else ()
        initial, written = self._parameters.initial, self.settings.as_written()
        idle = [*self._parameters.idle, *self._household.idle, *["susceptibility_exponent"] * (not biology.has_profile)]
        self.filled = {
            "parameters": {
                name: value for name, value in written.items() if name in study.parameters or name not in idle
            },
            "initial": initial.filled if initial else None,
            **{name: walk.filled for name, walk in self.regions.walks.items()},
        }
        self._snapshot_day = ((study.report.snapshot_date or study.end) - study.start).days
        self.steps_per_day = math.ceil(self.settings.number("steps_per_day"))
        self.solver: Callable[[Dynamics, State], dict[str, Array]] = partial(
            fast.solve, steps_per_day=self.steps_per_day
        )
        if self.settings.word("solver") == "diffrax":
            from calib.compartments import reference

            self.solver = partial(reference.solve, tolerance=_DIFFRAX_TOLERANCE)

        self._statuses = infectious_by_status(biology.history)
        if not study.compliance:
            del self._statuses["quarantined"]
        walk_dims = {name: ("region", walk.dim) for name, walk in self.regions.walks.items()}
        self.dims = self._household.dims | biology.dims | _DIMS | walk_dims
        self.coords = {
            **self._household.coords,
            "region": study.regions,
            "date": list(np.datetime64(study.start) + np.arange(days)),
            "age": [band.label for band in demography.bands],
            "period": [period.name for period in study.compliance],
            **biology.coords,
            **{walk.dim: walk.knots.labels(study.start) for walk in self.regions.walks.values()},
            "distancing": ["no compliance", "full compliance"] if study.compliance else ["normal times"],
            "status": list(self._statuses),
        }

    def sample(self) -> Values:
        parameters = self._household.sample()
        parameters |= self.biology.sample(parameters) | self._parameters.sample()
        for walk in (walk for walk in self.regions.walks.values() if walk.is_fitted):
            parameters |= walk.sample()
            parameters |= mean_compliance(self._inputs, walk, parameters) if walk.name == COMPLIANCE_WALK else {}
        return parameters

    def extended(self, days: int) -> "HouseholdOde":
        longer, total = copy.copy(self), self.epidemic.days + days
        longer.epidemic = dataclasses.replace(self.epidemic, days=total)
        longer.regions = self.regions.over(total)
        labels = {walk.dim: walk.knots.labels(self.epidemic.start) for walk in longer.regions.walks.values()}
        longer.coords = self.coords | labels | {"date": list(np.datetime64(self.epidemic.start) + np.arange(total))}
        return longer

    def with_future(self, draws: Mapping[str, np.ndarray], rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        return {**draws, **{name: walk.future(draws, rng) for name, walk in self.regions.walks.items()}}

    def forecast_notes(self, behaviour_varies: bool) -> list[str]:
        name, walk = next(iter(self.regions.walks.items()))
        if not behaviour_varies:
            lacking = "a [[compliance]] period that is not fixed at 0 or 1, and a [compliance_walk], or else "
            return [
                "This forecast has no uncertainty about future behaviour, so its intervals are too narrow. To add it, "
                f"give the study {lacking * (name == COMPLIANCE_WALK)}a [transmission_walk] whose spread is above 0."
            ]
        if not walk.is_fitted:
            held = "compliance constant within each period" if name == COMPLIANCE_WALK else "transmission constant"
            return [
                f"The fit held {held}, so it is too sure of the last weeks' trend. After its end, "
                f"{name.removesuffix('_walk')} walks with the default spread, which these data did not inform. Add "
                f"[{name}] to the study to correct both."
            ]
        return []

    def intervened(self, parameters: Values, interventions: Sequence[Intervention], r_days: Sequence[int]) -> Courses:
        plan, days = plan_of(interventions, r_days, self.epidemic), max(each.days for each in interventions)
        incubation = self.biology.incubation(parameters)
        return self.regions.map(
            lambda region: intervened(region, plan, days, self.steps_per_day, incubation), parameters
        )

    def ridge(self, parameters: Values, infected: Callable[[Array, Array], Array]) -> Array:
        return log_early_growth(self.regions, parameters, infected)

    def tracking_steps(self, parameters: Values, course: Callable[[Array], RoughCourse]) -> Values:
        knots = self.regions.walks[TRANSMISSION_WALK].knots
        without = {name: value for name, value in parameters.items() if name != TRANSMISSION_WALK}
        counted = course(self.biology.transmission(parameters).symptomatic)
        walk_of = partial(tracking_walk, knots=knots, steps_per_day=math.ceil(self.steps_per_day / 2))
        steps = jnp.diff(self.regions.map(walk_of, without, counted), prepend=0.0)
        shared = steps.mean(axis=0, keepdims=True)
        return dict(zip(self.tracking_sites, (shared, steps - shared), strict=True))

    def latent(self, parameters: Values) -> Latent:
        transmission = self.biology.transmission(parameters)

        def infections(region: Region) -> tuple[Array, Array | None, Array | None]:
            state, infected, immune, size, by_day = region.beginning
            history = jnp.outer(by_day, size.sum(axis=0))
            earlier = (
                immune + infected - history.sum(axis=0) if self.starts_midway or self.biology.has_immunity else None
            )
            if self._exposed is None:
                return jnp.concatenate([history, self.solver(region.dynamics, state)[INFECTIONS]]), earlier, None
            solved = self.solver(region.dynamics._replace(table=counting_outside(region.dynamics.table)), state)
            daily = solved[INFECTIONS] + solved[OUTSIDE]
            left = jnp.maximum(state[SUSCEPTIBLE][None] - jnp.cumsum(daily, axis=0) + daily / 2, 0)
            hazard = outside_hazard(solved[OUTSIDE], left, transmission.susceptibility)
            return jnp.concatenate([history, daily]), earlier, self._exposed @ hazard[: len(self._exposed)]

        by_region, earlier, exposure = self.regions.map(infections, parameters)
        if exposure is not None:
            parameters = parameters | {"escape_community": self.regions.weights @ jnp.exp(-exposure)}
        incubation = self.biology.incubation(parameters)
        epidemic = Epidemic(jnp.moveaxis(by_region, 0, 1), transmission.symptomatic, incubation, earlier)
        compliance = self.regions.weights @ parameters.get("compliance", jnp.zeros((len(self.regions.weights), 0)))
        home_mixing = behaviour_at(compliance, parameters)["home"]
        return self._household.latent(parameters, transmission, home_mixing)._replace(epidemic=epidemic)

    def derive(self, parameters: Values) -> Values:
        transmission = self.biology.transmission(parameters)
        regional = self.regions.map(self._describe, parameters)
        regional["infections"] *= self.demography.people.sum(axis=1, keepdims=True)
        if TRANSMISSION_WALK in parameters:
            regional["relative_transmission"] = jnp.exp(
                self.regions.walks[TRANSMISSION_WALK].by_day(parameters[TRANSMISSION_WALK])
            )
        derived = {
            name: value.T if self.dims.get(name) == ("date", "region") else value for name, value in regional.items()
        }
        if self._exposed is not None:
            derived["escape_community"] = self.latent(parameters).escape_community
        if "household_scale" not in parameters:
            levels = np.arange(len(self.coords["distancing"]), dtype=float)
            derived["derived_household_scale"] = jnp.polyval(
                self.regions.household_scale(parameters, transmission), levels
            )
        return {
            **self._household.derive(parameters, transmission),
            **derived,
            SOLVER_ERROR: derived[SOLVER_ERROR].max(),
            "susceptibility": transmission.susceptibility,
            "symptomatic": transmission.symptomatic,
            "generation_days": parameters.get("generation_days", derived["generation_days"][0]),
            "incubation_days": self.biology.incubation(parameters).mean_days,
        }

    def _describe(self, region: Region) -> Values:
        solved = self.solver(region.dynamics, region.initial)[INFECTIONS]
        course = describe(region, self._statuses.values(), solved, self.steps_per_day, self._snapshot_day)
        return course | ({"daily_compliance": region.compliance} if self._inputs.study.compliance_walk else {})
