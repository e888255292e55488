"""A network model in a study: any of the four twins, behind the protocol that likelihoods and inference use."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.ages import EVERYONE, OLDEST
from calib.errors import problem
from calib.household_theory.frame import HouseholdFrame, household_datasets, household_frame
from calib.household_theory.typical import TypicalHouseholds
from calib.models.households.parameters import household_latent, sample_study_effects, settle_community_risk
from calib.models.network.calendar import GROWTH, SPREAD, WALK, Calendar
from calib.models.network.dated import CHANCE, R_ERROR, TWIN_ERROR, DatedCourse
from calib.models.network.definition import definition_of
from calib.models.network.emulator import FEWER_NODES, Emulator
from calib.models.network.matching import matched
from calib.models.network.parts import network_twin
from calib.models.network.setup import Setup, central_setup
from calib.models.network.twin import Course, NetworkTwin
from calib.models.protocol import NO_HOUSEHOLDS, Epidemic, EpidemicFrame, Incubation, Latent, RoughCourse, Values
from calib.models.sampling import draw
from calib.study.parameters import Settings
from calib.study.priors import Prior
from calib.tables.inputs import Inputs

_OF_THE_DATA = ("escape_community", "study_spread", SPREAD, GROWTH, TWIN_ERROR, R_ERROR, CHANCE)
"""Parameters of household studies and of a fit by date, which the network does not have."""
_SERIES_CONCENTRATION = 11
"""The shape of the prior on the level of a `community_series`, which is then within about 30% of the file's."""
_MOST_ANCHORS = 5
_EMULATORS: dict[str, Emulator] = {}
"""Those of the latest study, so that its check need not make them again."""


def study_settings(inputs: Inputs) -> Settings:
    """The study's choices over its scenario. A parameter that its data can inform has a prior by default."""
    study, definition = inputs.study, definition_of(inputs.study.model)
    where, by_date = f"{inputs.origin}, [parameters]", is_by_date(inputs)
    evidence = {spec.evidence for spec in study.data} | {"any", *["cases by date"] * by_date}
    priors: dict[str, float | str] = {
        name: parameter.prior
        for name, parameter in inputs.model.parameters().items()
        if parameter.prior and evidence & set(parameter.informed_by)
    }
    if by_date and "community_series" in inputs.tables:
        calendar = Calendar(inputs)
        mean = float(calendar.series[calendar.run_in :].mean())
        level = f"Beta({_SERIES_CONCENTRATION}, {_SERIES_CONCENTRATION * (1 - mean) / mean:.5g})"
        priors |= {"community_incidence": level, SPREAD: 0, GROWTH: 0}
    stated = priors | study.parameters | {"by_date": "yes" if by_date else "no"}
    scenario = definition.scenario(study.scenario or definition.usual(study.parameters))
    definition.refuse_unsuited([scenario], study.parameters)
    settings = definition.settings(scenario, stated, where, inputs.model.taken_from_pathogen)
    if by_date and settings.word(definition.content["fit"]["size"]):
        raise problem(f"{where}, community_incidence", "a fit by date needs its level", "Give a number or a prior.")
    return settle_community_risk(settings, inputs)


def is_by_date(inputs: Inputs) -> bool:
    """Format 1 keeps its model's own course for a series, unless the study asks for what needs a calendar."""
    study, parameter = inputs.study, inputs.model.parameters()["by_date"]
    has_series, fit = any(each.is_dated for each in inputs.datasets), inputs.model.defaults["fit"]
    needs = [name for name in fit.get("needs_dates", ()) if name in inputs.tables] + ["school_holidays"] * bool(
        study.school_holidays
    )
    stated = parameter.read(study.parameters.get("by_date", "auto"), f"{inputs.origin}, [parameters], by_date")
    by_date = has_series and (
        stated == "yes" or fit.get("always_by_date") or (stated == "auto" and (study.format > 1 or needs))
    )
    if needs and not by_date:
        cause = f"`{needs[0]}` is for a fit by date"
        raise problem(inputs.origin, cause, 'Give a series of cases, and no by_date = "no"; or remove it.')
    return bool(by_date)


def fitted_setup(inputs: Inputs) -> Setup:
    """At the priors' medians. By date, the calendar has any series."""
    setup = central_setup(study_settings(inputs), inputs.tables)
    return setup.changed(community_series="constant") if setup.on("by_date") else setup


def network_priors(settings: Settings) -> dict[str, Prior]:
    return {name: prior for name, prior in settings.priors().items() if name not in _OF_THE_DATA}


def frame_of(inputs: Inputs, twin: NetworkTwin) -> HouseholdFrame:
    frame = household_frame(inputs, twin.bands, None, math.inf)
    own = None if "composition" in inputs.tables else twin.composition()
    return replace(frame, composition=own or frame.composition)


class FittedNetwork:
    def __init__(self, inputs: Inputs) -> None:
        study, self.definition = inputs.study, definition_of(inputs.study.model)
        self.settings = settings = study_settings(inputs)
        self.priors = network_priors(settings)
        self.setup = fitted_setup(inputs)
        self.twin = network_twin(study.model, self.setup)
        self.households = frame_of(inputs, self.twin)
        self._has_households = self.twin.has_households
        if not self._has_households and (datasets := household_datasets(inputs)):
            raise problem(datasets[0].where, *self.definition.content["fit"]["without_households"])
        self.epidemic, by_date = self._epidemic_frame(inputs), self.setup.on("by_date")
        self._typical = TypicalHouseholds(self.households) if self._has_households else None
        sizes = [f"size {size}" for size in self._typical.sizes] if self._typical else []
        self.coords: dict[str, Any] = {"study": list(self.households.studies), "household_size": sizes}
        self.dims: dict[str, tuple[str, ...]] = {"study_effect": ("study",), "sar_by_size": ("household_size",)}

        self.filled: dict[str, Any] = {}
        self.group_sizes = np.unique([size for each in inputs.datasets for size in each.group_sizes()]).astype(int)
        self.anchors, self._between = _anchors(self.group_sizes, self.twin.exact_at_every_size)
        self._identity = repr((study.model, settings.as_written(), [t.to_csv() for t in inputs.tables.values()]))
        self.spreads = {size: self._spread(size) for size in self.anchors}
        self.outcomes: Callable[[Values], Values] = lambda values: {}
        self.dated: DatedCourse | None = None
        if by_date:
            raw = self._emulator("response", self.setup, lambda at: self.twin.response(at).so_far(), FEWER_NODES)
            timing = (calendar := Calendar(inputs, self.twin.has_outside)).timing(self.twin)
            days = f"{calendar.dates[calendar.run_in]}, {calendar.in_session.tobytes()!r}"
            response = self._kept(days, lambda: matched(raw, self.twin, calendar, timing))
            self.emulators = [response, *self.spreads.values()]
            self.dated = DatedCourse(inputs, settings, self.twin, calendar, timing, self.at, response)
            self.dims |= self.dated.dims
            self.coords |= self.dated.coords
            return
        self.outcomes = self._emulator("outcomes", self.setup, self.twin.outcomes)
        self.emulators = [self.outcomes, *self.spreads.values()]
        self._course: Callable[[Values], Course]
        if (frame := self.epidemic) and self.twin.grows_with_r:
            self._course = lambda values: self.twin.growth(self.at(values), self.outcomes(values)["R"], frame.days)
        elif frame:
            self._course = self._emulator(f"{frame.days} days", self.setup, lambda at: self.twin.course(at, frame.days))
            self.emulators.append(self._course)

    @property
    def ridge_sites(self) -> tuple[str, ...]:
        return (self.twin.level,) if self._is_fed else ()

    @property
    def tracking_sites(self) -> tuple[str, ...]:
        return (WALK,) if self._is_fed else ()

    @property
    def _is_fed(self) -> bool:
        return self.setup.on("by_date") and self.twin.has_outside

    def ridge(self, parameters: Values, infected: Callable[[Array, Array], Array]) -> Array:
        assert self.dated
        return self.dated.ridge(parameters, infected)

    def tracking_steps(self, parameters: Values, course: Callable[[Array], RoughCourse]) -> Values:
        assert self.dated
        return self.dated.tracking_steps(parameters, course)

    def at(self, parameters: Values, setup: Setup | None = None) -> Setup:
        return (setup or self.setup).changed(**{name: parameters[name] for name in self.priors})

    def sample(self) -> Values:
        # What is transferred to other models is in the results even when it is fixed.
        shown = [name for name in self.definition.content["transfer"].values() if self.settings.word(name) is None]
        shown += ["escape_community"] * self._has_households
        parameters = {name: draw(name, self.settings[name]) for name in dict.fromkeys([*self.priors, *shown])}
        parameters |= self.dated.sample() if self.dated else {}
        return parameters | (sample_study_effects(self.settings, self.households) if self._has_households else {})

    def latent(self, parameters: Values) -> Latent:
        latent = NO_HOUSEHOLDS
        if self._has_households:
            latent = household_latent(self.households, parameters, self.twin.transmission(self.at(parameters)))
        reproduction = self.outcomes(parameters).get("R")
        if self.dated:
            daily = self.dated.daily(parameters)
            latent = latent._replace(epidemic=self.dated.epidemic(parameters, daily))
            reproduction = self.dated.reproduction(parameters, daily).mean()
        elif self.epidemic:
            incidence, symptomatic, incubation = self._course(parameters)
            latent = latent._replace(
                epidemic=Epidemic(incidence[:, None, None], symptomatic[None], Incubation.of_three_stages(incubation))
            )
        if self.spreads:
            at_anchors = [spread(parameters) for spread in self.spreads.values()]
            logs = {name: jnp.log(jnp.stack([each[name] for each in at_anchors])) for name in at_anchors[0]}
            latent = latent._replace(groups={name: jnp.exp(self._between @ each) for name, each in logs.items()})
        return latent._replace(
            reproduction=reproduction, between_children=self.twin.between_children(self.at(parameters))
        )

    def derive(self, parameters: Values) -> Values:
        outcomes = self.outcomes(parameters)
        derived = {name: outcomes[name] for name in self.definition.headlines if name in outcomes}
        derived |= self.dated.derive(parameters) if self.dated else {}
        if self._typical:
            derived |= self.twin.household_results(self.at(parameters))
            rates = self._typical.attack_rates(self.twin.transmission(self.at(parameters)), jnp.ones(()), False)
            derived |= {
                "sar_final": rates.final[0],
                "sar_first_generation": rates.first_generation[0],
                "sar_by_size": rates.final_by_size,
            }
        return derived

    def _spread(self, size: int) -> Emulator:
        group = self.twin.group(size)
        twin = network_twin(self.definition.name, self.setup.changed(**group))
        return self._emulator(f"group of {size}", twin.setup, lambda at: twin.spread(at.changed(**group), size))

    def _emulator(
        self, purpose: str, setup: Setup, function: Callable[[Setup], Any], nodes: dict[int, int] | None = None
    ) -> Emulator:
        return self._kept(
            purpose, lambda: Emulator(lambda values: function(self.at(values, setup)), self.priors, nodes)
        )

    def _kept(self, purpose: str, make: Callable[[], Emulator]) -> Emulator:
        for stale in [key for key in _EMULATORS if not key.startswith(self._identity)]:
            del _EMULATORS[stale]
        if (key := self._identity + purpose) not in _EMULATORS:
            _EMULATORS[key] = make()
        return _EMULATORS[key]

    def _epidemic_frame(self, inputs: Inputs) -> EpidemicFrame | None:
        study, fit = inputs.study, self.definition.content["fit"]
        series = [each for each in inputs.datasets if each.is_dated]
        if not series:
            return None
        assert study.start and study.end and study.regions
        for dataset in series:
            if getattr(dataset.spec, "people", None) is None or (dataset.rows["age"] != "").any():
                cause = f"{study.model} takes one series of all ages, and needs to know how many people it covers"
                raise problem(dataset.where, cause, "Give `people`, and no ages.")
        if len(study.regions) > 1:
            raise problem(inputs.origin, f"{study.model} has no regions", "Choose one with `regions`.")
        if fit.get("starts_on_monday") and not self.setup.on("by_date") and study.start.weekday():
            cause = f"the model begins on a Monday, and the study on {study.start:%A %Y-%m-%d}"
            raise problem(inputs.origin, cause, "Set `start` to the Monday on which the term or the outbreak began.")
        everyone = self.households.people[None] / self.households.people.sum()
        days = (study.end - study.start).days + 1
        return EpidemicFrame(
            study.start,
            days,
            tuple(study.regions),
            (EVERYONE,),
            everyone,
            np.ones(OLDEST),
            "" if self._is_fed else fit["size"],
        )


def _anchors(sizes: np.ndarray, every: bool) -> tuple[list[int], np.ndarray]:
    """The sizes at which the twin is solved, and [size, anchor]: weights that interpolate in the log of size."""
    count = min(1 + math.ceil(math.log(sizes[-1] / sizes[0], 2.2)), _MOST_ANCHORS) if len(sizes) else 0
    if every or len(sizes) <= count:
        return sizes.tolist(), np.eye(len(sizes))
    anchors = np.unique(np.geomspace(sizes[0], sizes[-1], count).round())
    powers, at_anchors = (np.vander(np.log(each), len(anchors)) for each in (sizes, anchors))
    return anchors.astype(int).tolist(), powers @ np.linalg.inv(at_anchors)
