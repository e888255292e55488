"""The days from one onset to the next at home, as a part that an infector's cases share and a part of their own.

    shared = the infector's latent period − their incubation period
    own    = the wait until they infect this housemate + that one's incubation period

Each part has its exact mean, variance and skewness. The first is a quadrature rule, and the second a shifted lognormal.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from calib.household_theory.infectiousness import CHANCES, levels_of

_NODES = np.linspace(-3.5, 3.5, 15)
WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_ROUNDING = 1 / 12
"""The variance that a whole day adds to an onset."""
_STRAY_SHARE = 1e-3
_STRAY_DENSITY = _STRAY_SHARE / 20
"""An onset that is misremembered by weeks must not decide the generation time."""


class Timing(NamedTuple):
    generation_days: Array
    """Intrinsic: as if an infector never ran out of people to infect."""
    latent_stages: Array
    incubation_days: Array
    incubation_sd_days: Array


class Course(NamedTuple):
    """Of an infection in one household study, in days. The periods are gammas."""

    latent: Any
    latent_stages: Any
    infectious: Any
    infectious_variation: Any
    incubation: Any
    incubation_stages: Any
    symptom_link: Any
    """The share of the lesser number of stages that the latent and the incubation period have in common."""


def course_of(timing: Timing, infectious_days: Any, infectious_shape: float, own: Mapping[str, Any]) -> Course:
    """However much the study's infectious periods vary, the mean wait within them and the generation time stay."""
    wait, variation = infectious_days * (1 + 1 / infectious_shape) / 2, own["infectiousness_variation"]
    left, least = timing.generation_days - wait, 0.01 * timing.generation_days
    spread = own["timing_scatter"] ** 2
    return Course(
        latent=(left + least + abs(left - least)) / 2,
        latent_stages=timing.latent_stages / spread,
        infectious=2 * wait / (1 + variation**2),
        infectious_variation=variation,
        incubation=timing.incubation_days,
        incubation_stages=(timing.incubation_days / timing.incubation_sd_days) ** 2 / spread,
        symptom_link=own["symptom_link"],
    )


class _Cumulants(NamedTuple):
    mean: Array
    variance: Array
    third: Array

    def plus(self, other: "_Cumulants") -> "_Cumulants":
        return _Cumulants(*(a + b for a, b in zip(self, other, strict=True)))

    def nodes(self) -> Array:
        skew = 1.5 * jnp.tanh(self.third / self.variance**1.5 / 1.5)
        standard = (_NODES + skew / 6 * (_NODES**2 - 1)) / jnp.sqrt(1 + skew**2 / 18)
        return self.mean + jnp.sqrt(self.variance) * standard


def _gamma(shape: Array, scale: Array) -> _Cumulants:
    return _Cumulants(shape * scale, shape * scale**2, 2 * shape * scale**3)


def _wait(hazard: Array, course: Course) -> _Cumulants:
    """Until the first contact, given that there is one. `hazard` is over an infectious period of mean length."""
    roots, weights = map(jnp.asarray, np.polynomial.legendre.leggauss(12))
    risks = -jnp.expm1(-hazard * levels_of(course.infectious_variation))
    days = -course.infectious / hazard * jnp.log1p(-jnp.outer(risks, (roots + 1) / 2)).ravel()
    chances = jnp.outer(CHANCES * risks / (CHANCES @ risks), weights / 2).ravel()
    mean = chances @ days
    return _Cumulants(mean, chances @ (days - mean) ** 2, chances @ (days - mean) ** 3)


class SerialInterval:
    def __init__(self, course: Course, hazard: Array) -> None:
        stages, latent_scale = course.latent_stages, course.latent / course.latent_stages
        shape, scale = course.incubation_stages, course.incubation / course.incubation_stages
        common = course.symptom_link * jnp.minimum(stages, shape)
        rounding = _Cumulants(jnp.zeros(()), jnp.array(_ROUNDING), jnp.zeros(()))
        shared = _gamma(common, latent_scale - scale).plus(_gamma(stages - common, latent_scale))
        shared = shared.plus(_gamma(shape - common, -scale)).plus(rounding)
        wait = _wait(hazard, course)
        own = wait.plus(_gamma(shape, scale)).plus(rounding)
        self.mean_days = shared.mean + own.mean
        self.sd_days = jnp.sqrt(shared.variance + own.variance - 2 * _ROUNDING)
        self._offsets = jnp.stack([shared.nodes(), shared.plus(wait).plus(_gamma(stages, latent_scale)).nodes()])
        self._together = 2 * (shape * scale**2 + _ROUNDING)
        self._saturation = hazard * (1 + course.infectious_variation**2) / 2

        skew = own.third / own.variance**1.5 + 1e-3
        root = ((skew + jnp.sqrt(skew**2 + 4)) / 2) ** (1 / 3)
        size = jnp.sqrt(own.variance) / (root - 1 / root)
        self._shift, self._spread = own.mean - size, jnp.sqrt(jnp.log1p((root - 1 / root) ** 2))
        self._log_median = jnp.log(size) - self._spread**2 / 2

    def _standardised(self, days: np.ndarray, unseen: np.ndarray) -> tuple[Array, Array]:
        own = jnp.maximum(days[:, None] - self._offsets[unseen] - self._shift, 1e-9)
        return own, (jnp.log(own) - self._log_median) / self._spread

    def density(self, days: np.ndarray, unseen: np.ndarray) -> Array:
        """[case, node], so many days after an onset. `unseen` is 1 where a case with no onset lies between the two."""
        own, score = self._standardised(days, unseen)
        return jnp.exp(-(score**2) / 2) / (own * self._spread * math.sqrt(2 * math.pi)) + _STRAY_DENSITY

    def share_due(self, days: np.ndarray, unseen: np.ndarray) -> Array:
        """[case, node]: of onsets, by the end of this day."""
        share = erfc(-self._standardised(days + 0.5, unseen)[1] / math.sqrt(2)) / 2
        return share + (1 - share) * _STRAY_SHARE

    def share_of_hazard(self, days: np.ndarray, unseen: np.ndarray) -> Array:
        """[case]: that which would have led to an onset by the end of this day."""
        seen = self.share_due(days, unseen) @ WEIGHTS
        return seen / (1 + self._saturation * (1 - seen))

    def density_if_coprimary(self, days: np.ndarray) -> Array:
        return jnp.exp(-(days**2) / (2 * self._together)) / jnp.sqrt(2 * math.pi * self._together)
