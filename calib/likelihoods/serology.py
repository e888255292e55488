"""Antibody surveys: a binomial sample of those who have had time to seroconvert, by an imperfect test."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.ages import OLDEST
from calib.likelihoods import noise
from calib.likelihoods.stream import Data, Draws
from calib.likelihoods.surveillance import SurveillanceStream
from calib.models.protocol import EpidemicFrame, Latent, Values
from calib.models.sampling import draw
from calib.tables.inputs import Dataset

_ACCURACY = ("sensitivity", "specificity")


class SerologyStream(SurveillanceStream):
    def __init__(self, dataset: Dataset, frame: EpidemicFrame) -> None:
        super().__init__(dataset, frame)
        self.observed = dataset.rows["positive"].to_numpy()
        self._tested = dataset.rows["tested"].to_numpy()
        self._days, self._place = np.unique(self.day, return_inverse=True)
        self._weights = frame.people.sum(axis=1)[:, None, None] * self.band_weights(np.ones(OLDEST), np.ones(OLDEST))
        surveyed = np.vstack([frame.people, frame.people.sum(axis=0)]) @ self.groups.T
        self._surveyed = np.maximum(surveyed[self.region, self.group], 1e-9)
        self.dims |= dict.fromkeys(_ACCURACY, ("survey",))

    def sample(self) -> Values:
        return super().sample() | {name: draw(name, self.settings[name]) for name in _ACCURACY}

    def expect(self, own: Values, latent: Latent) -> Array:
        epidemic = latent.epidemic
        assert epidemic is not None
        infections = jnp.einsum("trb,rbg->trg", epidemic.infections, self._weights)
        ever = jnp.cumsum(infections, axis=0)
        if epidemic.earlier is not None:
            ever += jnp.einsum("rb,rbg->rg", epidemic.earlier, self._weights)[None]
        converted = self.convolve(self.delay(own, epidemic), ever, self._days)
        prevalence = converted[self._place, self.region, self.group] / self._surveyed
        return noise.chance_of_positive(prevalence, own["sensitivity"], own["specificity"])

    def log_likelihood_of(self, data: Data, own: Values, latent: Latent) -> Array:
        return noise.binomial(data, self._tested, self.expect(own, latent))

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return noise.draw_binomial(self._tested, expected, rng)
