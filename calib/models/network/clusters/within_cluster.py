"""The final size in one household or cluster, from Ball's (1986) triangular system for children and adults.

The one approximation is that the links between a cluster's adults, which run only within its households, are spread
evenly over all of them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from scipy import special

LARGEST_UNIT = 32
"""Past this, the system's alternating sums lose their digits."""


class Disease(NamedTuple):
    chance: Array
    """[class of infector]: daily, along a link."""
    recover: Array

    def escape(self, hazard: Array) -> Array:
        """E[e^(−hazard × infectious days)]"""
        return self.recover / (jnp.expm1(hazard) + self.recover)

    @property
    def hazard(self) -> Array:
        return -jnp.log1p(-self.chance)

    @property
    def link(self) -> Array:
        """[class of infector]: the chance that a link ever transmits."""
        return 1 - self.escape(self.hazard)


class Unit(NamedTuple):
    children: int
    adults: int

    def sets(self, seeded: bool) -> np.ndarray:
        """[set, class]: each number of children and adults among the susceptibles."""
        return np.indices((self.children + 1 - seeded, self.adults + 1)).reshape(2, -1).T

    def log_escape(self, disease: Disease, sets: np.ndarray) -> Array:
        """[set, class of infector]: of sparing them all."""
        each, extra = divmod(self.adults, self.children)
        housemates = (self.children * each * (each - 1) + 2 * extra * each) / max(self.adults * (self.adults - 1), 1)
        link = housemates * disease.link[1]
        between_adults = jnp.log1p(disease.recover * link / (1 - link))
        hazards = jnp.array([[disease.hazard[0], disease.hazard[1]], [disease.hazard[0], between_adults]])
        return jnp.log(disease.escape(sets @ hazards))

    def expectations(self, disease: Disease, seeded: bool, of_survivors: np.ndarray) -> Array:
        """[set, quantity]: weights on the chance that a given set escapes infection from outside.

        Their sum is the mean of `of_survivors[set, quantity]`. If `seeded`, one child is infected already.
        """
        sets = self.sets(seeded)
        log_escape = self.log_escape(disease, sets)
        ways = special.comb(sets[None], sets[:, None]).prod(axis=-1)
        system = ways * jnp.exp(jnp.einsum("jt,jst->js", log_escape, (sets[None] - sets[:, None]).clip(0)))
        weights = solve_triangular(system, jnp.asarray(of_survivors, float), trans="T", unit_diagonal=True)
        return weights * (system[:, -1] * jnp.exp(seeded * log_escape[:, 0]))[:, None]

    def delay(self) -> tuple[float, float]:
        """The mean and variance of the time from a first case to another member's, if each link takes a mean of 1."""
        size = self.children + self.adults
        gaps = 1 / (np.arange(1, size) * np.arange(size - 1, 0, -1))
        times = gaps.cumsum()
        return times.mean(), times.var() + (gaps**2).cumsum().mean()
