"""A published R with its interval, as a log-normal measurement of the model's own."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from scipy import special

from calib.likelihoods.stream import Data, Draws, Stream
from calib.models.protocol import Latent, Values
from calib.study.schema import Reproduction
from calib.tables.inputs import Dataset


class ReproductionStream(Stream):
    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        assert isinstance(dataset.spec, Reproduction)
        rows = dataset.rows
        self.labels, self.observed = rows.reindex(columns=["date"], fill_value=""), rows["R"].to_numpy()
        self._sd = np.log(rows["upper"] / rows["lower"]).to_numpy() / (2 * special.ndtri((1 + dataset.spec.level) / 2))

    def expect(self, own: Values, latent: Latent) -> Array:
        assert latent.reproduction is not None
        return jnp.full(len(self.observed), latent.reproduction)

    def log_likelihood_of(self, data: Data, own: Values, latent: Latent) -> Array:
        return stats.norm.logpdf(jnp.log(data), jnp.log(self.expect(own, latent)), self._sd)

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return expected * np.exp(self._sd * rng.standard_normal(expected.shape))
