"""Log probabilities that stay finite, with their gradients, at huge counts and at expectations of 0."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from numpyro.distributions import BetaBinomial as NumPyroBetaBinomial
from numpyro.distributions import BinomialProbs
from scipy import special

_FLOOR = 1e-12


def negative_binomial(count: np.ndarray | Array, mean: Array, dispersion: Array) -> Array:
    """The variance is mean + mean² / dispersion."""
    mean = jnp.maximum(mean, 0) + _FLOOR
    # Past this it is Poisson for any real count, and the gamma functions would cancel to noise.
    dispersion = jnp.minimum(dispersion, 1e9)
    ways = _log_gamma(count + dispersion) - _log_gamma(dispersion) - _log_factorial(count)
    return ways - dispersion * jnp.log1p(mean / dispersion) - count * jnp.log1p(dispersion / mean)


def _log_factorial(count: np.ndarray | Array) -> Array:
    """Fixed data are worked out once."""
    return _log_gamma(count + 1.0) if isinstance(count, Array) else special.gammaln(count + 1.0)


def _log_gamma(value: Array) -> Array:
    """Stirling's series eight further on, to 1e-11. With its derivative it costs a fraction of JAX's own."""
    further, paired = value + 8, value * (value + 7)
    inverse = 1 / further**2
    series = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / further
    between = paired * (paired + 6) * (paired + 10) * (paired + 12)
    return (further - 0.5) * jnp.log(further) - further + 0.5 * np.log(2 * np.pi) + series - jnp.log(between)


def negative_binomial_between(least: np.ndarray, most: np.ndarray, mean: Array, dispersion: Array) -> Array:
    """For counts known only to lie in a range, which includes both ends."""
    counts = least[:, None] + np.arange((most - least).max() + 1)
    each = negative_binomial(np.minimum(counts, most[:, None]), mean[:, None], dispersion)
    return logsumexp(jnp.where(counts <= most[:, None], each, -jnp.inf), axis=1)


def draw_negative_binomial(mean: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rate = rng.gamma(dispersion, np.maximum(np.nan_to_num(mean), 0) / dispersion)
    return rng.poisson(np.minimum(rate, 1e15))


class Binomial(BinomialProbs):
    def log_prob(self, successes: np.ndarray | Array) -> Array:
        probability = _FLOOR + (1 - 2 * _FLOOR) * jnp.clip(self.probs, 0, 1)
        failures = self.total_count - successes
        ways = _log_factorial(self.total_count) - _log_factorial(successes) - _log_factorial(failures)
        return ways + successes * jnp.log(probability) + failures * jnp.log1p(-probability)


class BetaBinomial(NumPyroBetaBinomial):
    def log_prob(self, successes: np.ndarray | Array) -> Array:
        for_, against, failures = self.concentration1, self.concentration0, self.total_count - successes
        ways = _log_factorial(self.total_count) - _log_factorial(successes) - _log_factorial(failures)
        after = (
            _log_gamma(for_ + successes)
            + _log_gamma(against + failures)
            - _log_gamma(for_ + against + self.total_count)
        )
        return ways + after - _log_gamma(for_) - _log_gamma(against) + _log_gamma(for_ + against)


def draw_binomial(trials: np.ndarray, probability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.binomial(trials, np.clip(np.nan_to_num(probability), 0, 1))


def chance_of_positive(prevalence: Array, sensitivity: Array | float, specificity: Array | float) -> Array:
    return sensitivity * prevalence + (1 - specificity) * (1 - prevalence)
