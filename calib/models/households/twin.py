"""`model = "households"`: household studies fitted alone."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from calib.ages import bands_from
from calib.household_theory.frame import household_datasets, people_by_year
from calib.household_theory.transmission import Transmission
from calib.models.households.parameters import TRAITS, HouseholdParameters, household_latent, settle_community_risk
from calib.models.protocol import Latent, Values
from calib.study.parameters import Settings
from calib.tables.inputs import Inputs


class Households:
    epidemic = None
    group_sizes = np.zeros(0, int)
    filled: Mapping[str, Any] = {}

    def __init__(self, inputs: Inputs) -> None:
        study, datasets = inputs.study, household_datasets(inputs)
        by_age = "LogNormal(0, 1)" if any(each.compares_ages for each in datasets) else 1.0
        settings = Settings(inputs.model.parameters(), study.parameters, f"{inputs.origin}, [parameters]")
        self.settings = settle_community_risk(settings, inputs).settle_auto(
            **{f"{kind}_{trait}": by_age for kind in ("child", "adult") for trait in TRAITS}
        )
        people = people_by_year(inputs.tables["population"]) if "population" in inputs.tables else None
        self._parameters = HouseholdParameters(inputs, self.settings, bands_from(study.households.age_groups), people)
        self.households = self._parameters.frame
        self.coords = self._parameters.coords
        self.dims = self._parameters.dims | dict.fromkeys(TRAITS, ("age_group",))

    def sample(self) -> Values:
        return self._parameters.sample()

    def latent(self, parameters: Values) -> Latent:
        return household_latent(self.households, parameters, self._transmission(parameters))

    def derive(self, parameters: Values) -> Values:
        transmission = self._transmission(parameters)
        by_age = {"susceptibility": transmission.susceptibility, "infectivity": transmission.infectivity}
        return self._parameters.derive(transmission) | by_age

    def _transmission(self, parameters: Values) -> Transmission:
        flat = jnp.ones(len(self.households.bands))
        return Transmission(
            beta_h=parameters["beta_h"],
            size_exponent=parameters["size_exponent"],
            infectious_days=parameters["infectious_days"],
            susceptibility=self._parameters.normalise("susceptibility", flat, parameters),
            infectivity=self._parameters.normalise("infectivity", flat, parameters),
            symptomatic=flat,
        )
