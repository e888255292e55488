"""`model = "households"`: household studies fitted alone."""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
import numpy as np

from calib.ages import bands_from
from calib.errors import problem
from calib.household_theory.covariates import has_details, has_onsets, share_with_symptoms
from calib.household_theory.frame import household_datasets, people_by_year
from calib.household_theory.transmission import Transmission
from calib.models.households.durations import GENERATION, INFECTIOUS, derived_duration
from calib.models.households.effects import EFFECTS
from calib.models.households.parameters import TRAITS, HouseholdParameters, settle_community_risk
from calib.models.households.timing import TIMING, settle_timing, timing_of
from calib.models.protocol import Latent, Values
from calib.models.sampling import draw
from calib.study.parameters import Settings
from calib.tables.inputs import Inputs

_LEVEL = "asymptomatic_infectivity"
_OF_ONSETS = (*TIMING, "latent_stages", "incubation_variation")


class Households:
    epidemic = None
    group_sizes = np.zeros(0, int)

    def __init__(self, inputs: Inputs, needed: Collection[str] = ()) -> None:
        """`needed` are the parameters of a model that is built on this one, which may share names with its own."""
        study, datasets, where = inputs.study, household_datasets(inputs), f"{inputs.origin}, [parameters]"
        self._has_onsets, self._symptomatic = any(map(has_onsets, datasets)), share_with_symptoms(datasets)
        # A setting for onsets stays harmless when they are left out, so that the two fits can be compared.
        idle = [*_OF_ONSETS * (not self._has_onsets), *[_LEVEL] * (self._symptomatic is None)]
        idle, known = [name for name in idle if name not in needed], inputs.model.parameters()
        effects = [name for name in EFFECTS if name not in needed]
        if not any(map(has_details, datasets)):
            known = {name: each for name, each in known.items() if name not in (*idle, *effects)}
        unused = {
            name: value for name, value in study.parameters.items() if name in (*idle, *effects) and name not in known
        }
        for name in (name for name in study.parameters if name in (*idle, *unused)):
            notice = f"`{name}` changes nothing, since it is for tables of members with onsets, symptoms or covariates."
            inputs.notices.extend({notice} - set(inputs.notices))
        stated = {name: value for name, value in study.parameters.items() if name not in unused}
        settings = Settings(known, stated, where)
        settings = settle_timing(settings, stated) if self._has_onsets else settings
        if settings.word(INFECTIOUS) and not self._has_onsets:
            raise problem(f"{where}, {INFECTIOUS}", "it can be derived only where there are onsets", "Give a number.")
        by_age = "LogNormal(0, 1)" if any(each.compares_ages for each in datasets) else 1.0
        self.settings = settle_community_risk(settings, inputs).settle_auto(
            **{f"{kind}_{trait}": by_age for kind in ("child", "adult") for trait in TRAITS}
        )
        people = people_by_year(inputs.tables["population"]) if "population" in inputs.tables else None
        self._parameters = HouseholdParameters(inputs, self.settings, bands_from(study.households.age_groups), people)
        self.households = self._parameters.frame
        self.coords = self._parameters.coords
        self.dims = self._parameters.dims | dict.fromkeys(TRAITS, ("age_group",))
        idle += self._parameters.idle
        written = {name: value for name, value in self.settings.as_written().items() if name not in idle}
        self.filled: dict[str, Any] = {"parameters": written}

    def sample(self) -> Values:
        parameters, settings = self._parameters.sample(), self.settings
        names = [*TIMING * self._has_onsets, *[_LEVEL] * (self._symptomatic is not None)]
        parameters |= {name: draw(name, settings[name]) for name in names if not settings.word(name)}
        return parameters | (derived_duration(settings, parameters) if self._has_onsets else {})

    def latent(self, parameters: Values) -> Latent:
        return self._parameters.latent(parameters, self._transmission(parameters))

    def derive(self, parameters: Values) -> Values:
        transmission = self._transmission(parameters)
        derived = {"susceptibility": transmission.susceptibility, "infectivity": transmission.mean_infectivity()}
        if self._has_onsets and GENERATION not in parameters:
            derived[GENERATION] = timing_of(self.settings, parameters).generation_days
        return self._parameters.derive(parameters, transmission) | derived

    def _transmission(self, parameters: Values) -> Transmission:
        flat = jnp.ones(len(self.households.bands))
        transmission = Transmission(
            beta_h=parameters["beta_h"],
            size_exponent=parameters["size_exponent"],
            infectious_days=parameters["infectious_days"],
            susceptibility=self._parameters.normalise("susceptibility", flat, parameters),
            infectivity=self._parameters.normalise("infectivity", flat, parameters),
            symptomatic=flat,
        )
        if (share := self._symptomatic) is None:
            return transmission
        # As in the ODE, β^H is for an average case.
        level = parameters[_LEVEL]
        infectivity = transmission.infectivity / (share + level * (1 - share))
        return transmission._replace(infectivity=infectivity, symptomatic=share * flat, asymptomatic_infectivity=level)
