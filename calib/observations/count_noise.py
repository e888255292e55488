"""The distribution of a series of counts."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, NegativeBinomial2, constraints

from calib.models.protocol import Values
from calib.observations import noise, outliers
from calib.observations.correlation import Correlation
from calib.observations.stream import Data


class CountNoise(Distribution):
    """Negative binomial, each count given those before it. One between `least` and `most` stands as their middle."""

    support = constraints.nonnegative_integer
    pytree_data_fields = ("expected", "own")
    pytree_aux_fields = ("least", "most", "correlation", "outlier_share")

    def __init__(
        self,
        expected: Array,
        own: Values,
        least: np.ndarray,
        most: np.ndarray,
        correlation: Correlation | None,
        outlier_share: float,
    ) -> None:
        self.expected, self.own, self.least, self.most, self.correlation = expected, own, least, most, correlation
        self.outlier_share = outlier_share
        super().__init__(expected.shape, validate_args=False)

    @property
    def mean(self) -> Array:
        return self.expected

    def log_prob(self, counts: Data) -> Array:
        if np.ndim(counts) > 1:
            return jax.vmap(self.log_prob)(counts)
        means, dispersion, at = self.expected, self.own["dispersion"], np.flatnonzero(self.most > self.least)
        if self.correlation:
            means, dispersion = self.correlation.conditional(counts, self.expected, self.own)
        terms = noise.negative_binomial(counts, means, dispersion)
        least = most = counts
        if len(at):
            is_hidden = (self.most > self.least) & (counts == (self.least + self.most) // 2)
            least, most = (jnp.where(is_hidden, bound, counts) for bound in (self.least, self.most))
            own_k = dispersion[at, None] if jnp.ndim(dispersion) else dispersion
            within = noise.negative_binomial_between(self.least[at], self.most[at], means[at], own_k)
            terms = terms.at[at].set(jnp.where(is_hidden[at], within, terms[at]))
        if not self.outlier_share:
            return terms
        return outliers.with_faults(terms, least, most, self.expected, self.outlier_share)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def count(key: Array, mean: Array, dispersion: Array) -> Array:
            return NegativeBinomial2(jnp.maximum(mean, 1e-12), dispersion, validate_args=False).sample(key)

        def series(key: Array) -> Array:
            joined = self.correlation
            counts = (
                joined.sampled(self.expected, self.own, key, count)
                if joined
                else count(key, self.expected, self.own["dispersion"])
            )
            return jnp.where((self.least <= counts) & (counts <= self.most), (self.least + self.most) // 2, counts)

        return jax.lax.map(series, jax.random.split(key, math.prod(sample_shape))).reshape(self.shape(sample_shape))
