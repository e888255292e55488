"""Plain attack rates: so many infected among so many household contacts.

The table does not say which households they lived in, so the population's are assumed and contacts are taken as
independent. Infections cluster in households, so with a single study the interval is somewhat too narrow.
"""

import jax
import numpy as np
import pandas as pd
from jax import Array

from calib.ages import band_of
from calib.likelihoods import noise
from calib.likelihoods.stream import Data, Draws, Stream
from calib.models.households.frame import HouseholdFrame
from calib.models.households.typical import TypicalHouseholds
from calib.models.protocol import Latent, Values
from calib.study.schema import AttackRates
from calib.tables.inputs import Dataset


class AttackRateStream(Stream):
    def __init__(self, dataset: Dataset, frame: HouseholdFrame) -> None:
        super().__init__(dataset)
        assert isinstance(dataset.spec, AttackRates)
        self.spec, rows = dataset.spec, dataset.rows
        self._measure = self.spec.measure or "final"
        self.labels = rows.reindex(columns=["study", "age"], fill_value="")
        self.observed = rows["infected"].to_numpy()
        self.contacts = rows["contacts"].to_numpy()
        ages = sorted(set(rows["age"]) - {""}, key=band_of)
        self.frame = frame
        self._typical = TypicalHouseholds(frame, [band_of(label) for label in ages])
        self._age = rows["age"].map(["", *ages].index).to_numpy(int)
        self._place, self._contexts = pd.factorize(frame.contexts(dataset))
        self.filled = {"measure": self._measure, "index_symptomatic": bool(self.spec.index_symptomatic)}

    def expect(self, own: Values, latent: Latent) -> Array:
        def by_age(hazard_factor: Array) -> Array:
            rates = self._typical.attack_rates(latent.households, hazard_factor, bool(self.spec.index_symptomatic))
            return rates.final if self._measure == "final" else rates.first_generation

        infected = jax.vmap(by_age)(latent.hazard_factors[self._contexts])[self._place, self._age]
        return noise.chance_of_positive(infected, self.spec.sensitivity, self.spec.specificity)

    def log_likelihood_of(self, data: Data, own: Values, latent: Latent) -> Array:
        return noise.binomial(data, self.contacts, self.expect(own, latent))

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return noise.draw_binomial(self.contacts, expected, rng)
