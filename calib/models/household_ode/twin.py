"""`model = "household_ode"`: from parameters to each region's epidemic, and what is reported of it."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.compartments import fast
from calib.compartments.expressions import total
from calib.compartments.table import INFECTIONS
from calib.errors import problem
from calib.models.household_ode.biology import Biology
from calib.models.household_ode.demography import read_demography
from calib.models.household_ode.derived import describe
from calib.models.household_ode.distancing import behaviour_at
from calib.models.household_ode.flows import infectious_by_status
from calib.models.household_ode.immunity import Whole
from calib.models.household_ode.immunity_flows import OUTSIDE, variant_tally
from calib.models.household_ode.initial_state import Region
from calib.models.household_ode.interventions import intervened, plan_of
from calib.models.household_ode.outside_risk import FROM_EPIDEMIC, counting_outside, outside_hazard, share_exposed
from calib.models.household_ode.parameters import OdeParameters, read_settings
from calib.models.household_ode.regions import BY_REGION, Regions
from calib.models.household_ode.ridge import log_early_growth
from calib.models.household_ode.shared_effects import shared_effects
from calib.models.household_ode.tracking import tracking_walk
from calib.models.household_ode.walk import COMPLIANCE_WALK, LEVELS, TRANSMISSION_WALK, mean_compliance
from calib.models.households.parameters import HouseholdParameters
from calib.models.protocol import (
    HISTORY_DAYS,
    NAIVE,
    SOLVER_ERROR,
    VACCINATED,
    VARIANT,
    Courses,
    Epidemic,
    EpidemicFrame,
    Latent,
    RoughCourse,
    Values,
)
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
        profiles = biology.symptom_profile, size_site, biology.infection_profile, biology.usual_incubation_days
        self.immunity = immunity = self.regions.immunity
        names = tuple(immunity.variants.names) if immunity else ()
        self.epidemic = EpidemicFrame(*places, *profiles, names, is_vaccinated=bool(study.vaccination))
        self._shared_effects = shared_effects(self.households.covariates, immunity, inputs) if immunity else {}
        self._sees_vaccination = any(getattr(each.spec, "sees_vaccination", None) for each in inputs.datasets)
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
            "covariates": self.regions.drivers.filled or None,
            **(immunity.filled if immunity else {}),
        }
        self._snapshot_day = ((study.report.snapshot_date or study.end) - study.start).days
        self.steps_per_day = math.ceil(self.settings.number("steps_per_day"))
        self.solver: Callable[..., dict[str, Array]] = partial(fast.solve, steps_per_day=self.steps_per_day)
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
        for part in (immunity, self.regions.drivers if study.covariates else None):
            if part:
                self.dims, self.coords = self.dims | part.dims, self.coords | part.coords

    def sample(self) -> Values:
        parameters = self._household.sample_transmission() if self._shared_effects else self._household.sample()
        parameters |= self.biology.sample(parameters) | self._parameters.sample() | self.regions.drivers.sample()
        if self.immunity:
            parameters |= self.immunity.sample(self.biology.generation_days(parameters))
        if shared := self._shared_effects:
            parameters |= self._household.sample_effects({key: effect(parameters) for key, effect in shared.items()})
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
        study = self._inputs.study
        notes = ["No doses are given after the last in the file. Add any that are planned."] * bool(study.vaccination)
        if any(not each.seasonal for each in study.covariates or ()):
            notes.append("A covariate stays at its last value, with no uncertainty.")
        return notes + self._about_behaviour(behaviour_varies)

    def _about_behaviour(self, behaviour_varies: bool) -> list[str]:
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
        incubation, regions = self.biology.incubation(parameters), len(self.epidemic.regions)
        given = np.zeros((regions, len(interventions), 0))
        if self.immunity:
            changes = zip(interventions, plan.first_day, strict=True)
            given = np.stack(
                [self.immunity.given(regions, self.regions.days, each.vaccination, day) for each, day in changes], 1
            )
        return self.regions.map(
            lambda region, doses: intervened(region, plan, doses, days, self.steps_per_day, incubation),
            parameters,
            given,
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
        return self._latent(parameters, lambda region, _: region.whole, None)

    def unvaccinated(self, parameters: Values) -> Latent | None:
        if not (self.immunity and self.immunity.vaccines):
            return None
        given = self.immunity.vaccines.given(self.regions.days, pace=0)
        return self._latent(parameters, lambda region, doses: region.rescheduled(region.dynamics, doses, 0.0), given)

    def _latent(self, parameters: Values, whole_of: Callable[[Region, Any], Whole], by_region: Any) -> Latent:
        transmission = self.biology.transmission(parameters)

        def infections(region: Region, own: Any) -> tuple[dict[str, Array], Array | None, Array | None]:
            whole, history, (_, infected, immune, _, _) = whole_of(region, own), region.history(), region.beginning
            is_earlier = self.starts_midway or self.biology.has_immunity
            earlier = immune + infected - history[INFECTIONS].sum(axis=0) if is_earlier else None
            dynamics, kept = whole.dynamics, self._kept(whole)
            if self._exposed is not None and not whole.layers:
                dynamics = dynamics._replace(table=counting_outside(dynamics.table))
            solved = self.solver(dynamics, whole.initial, kept=kept)
            parts = self._parts(whole, history, solved)
            if self._exposed is None:
                return parts, earlier, None
            left = total(whole.exposed(solved, each, passing=False) for each in whole.variants) / len(whole.variants)
            hazard = outside_hazard(solved[OUTSIDE], left, transmission.susceptibility)
            return parts, earlier, self._exposed @ hazard[: len(self._exposed)]

        parts, earlier, exposure = self.regions.map(infections, parameters, by_region)
        if exposure is not None:
            parameters = parameters | {"escape_community": self.regions.weights @ jnp.exp(-exposure)}
        parts, incubation = (
            {name: jnp.moveaxis(each, 0, 1) for name, each in parts.items()},
            self.biology.incubation(parameters),
        )
        epidemic = Epidemic(parts.pop(INFECTIONS), transmission.symptomatic, incubation, earlier, parts or None)
        compliance = self.regions.weights @ parameters.get("compliance", jnp.zeros((len(self.regions.weights), 0)))
        home_mixing = behaviour_at(compliance, parameters)["home"]
        return self._household.latent(parameters, transmission, home_mixing)._replace(epidemic=epidemic)

    def _kept(self, whole: Whole) -> tuple[str, ...]:
        """The pools whose sizes some data need."""
        pools = [pool for pool in whole.pools if pool.doses and self._sees_vaccination]
        pools += [pool for each in whole.variants for pool in whole.exposed_to(each) if self._exposed is not None]
        return tuple(dict.fromkeys(pool.name for pool in pools))

    def _parts(self, whole: Whole, history: dict[str, Array], solved: dict[str, Array]) -> dict[str, Array]:
        """As in `Epidemic.parts`, with the infections too."""
        before = history | {NAIVE: history[INFECTIONS]}
        parts = {name: jnp.concatenate([each, solved[name]]) for name, each in before.items() if name in solved}
        for variant in whole.variants[1:]:
            name = VARIANT.format(self.epidemic.variants[variant])
            parts[name] = jnp.pad(solved[variant_tally(variant)], ((HISTORY_DAYS, 0), (0, 0)))
        if self._sees_vaccination and (vaccinated := [solved[pool.name] for pool in whole.pools if pool.doses]):
            parts[VACCINATED] = jnp.pad(total(vaccinated), ((HISTORY_DAYS, 0), (0, 0)), "edge")
        return parts

    def derive(self, parameters: Values) -> Values:
        transmission = self.biology.transmission(parameters)
        regional = self.regions.map(self._describe, parameters)
        regional["infections"] *= self.demography.people.sum(axis=1, keepdims=True)
        if TRANSMISSION_WALK in parameters:
            regional["relative_transmission"] = jnp.exp(
                self.regions.walks[TRANSMISSION_WALK].by_day(parameters[TRANSMISSION_WALK])
            )
        derived = {
            name: value.swapaxes(0, 1) if self.dims.get(name, ())[:2] == ("date", "region") else value
            for name, value in regional.items()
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
            **self.regions.drivers.derive(parameters),
            SOLVER_ERROR: derived[SOLVER_ERROR].max(),
            "susceptibility": transmission.susceptibility,
            "symptomatic": transmission.symptomatic,
            "generation_days": parameters.get("generation_days", derived["generation_days"][0]),
            "incubation_days": self.biology.incubation(parameters).mean_days,
        }

    def _describe(self, region: Region) -> Values:
        solved = self.solver(region.whole.dynamics, region.whole.initial)[INFECTIONS]
        course = describe(region, self._statuses.values(), solved, self.steps_per_day, self._snapshot_day)
        return course | ({"daily_compliance": region.compliance} if self._inputs.study.compliance_walk else {})
