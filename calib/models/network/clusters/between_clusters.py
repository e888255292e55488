"""Exact outbreaks in each household or cluster, joined by a Markov chain of the links between them.

A hit is a transmission along a school or extra link, and lands on someone at random. The chain takes hits one by one,
and its state is the number still on their way. So an outbreak can die out early, and can run out of people.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from calib.models.network.chain import TINY
from calib.models.network.clusters.within_cluster import Disease, Unit

_MOST_PENDING, _MOST_OFFSPRING = 96, 48
_HITS_A_PERSON = 5
"""By then nearly everyone who can be infected has been."""
_SEED = np.array([1.0, 0.0])


class Town:
    """Results are the mean numbers of children and adults who are infected by each of `times`."""

    def __init__(self, units: dict[Unit, float], disease: Disease, times: np.ndarray) -> None:
        self._units, self._disease, self._times = units, disease, times[:, None]
        numbers, members = np.array(list(units.values())), np.array(list(units))
        self.people = numbers @ members
        self._of_seed = numbers * members[:, 0] / self.people[0]
        self._weights = {}
        for unit in units:
            for seeded in (True, False):
                infected = np.array(unit) - unit.sets(seeded)
                moments = np.column_stack([infected, infected**2, 2 * infected.prod(axis=1)])
                self._weights[unit, seeded] = unit.expectations(disease, seeded, moments)
        self._seed_moments = jnp.stack([self._weights[unit, True].sum(axis=0) for unit in units])
        self.link_days = 1 / (1 - (1 - disease.chance.mean()) * (1 - disease.recover))
        mean, variance = np.array([unit.delay() for unit in units]).T
        self._local_delay = mean * self.link_days, variance * self.link_days**2

    def in_seeds_unit(self) -> Array:
        arrived = _gamma_cdf(self._times, *self._local_delay)
        return _SEED + (arrived * self._of_seed) @ (self._seed_moments[:, :2] - _SEED)

    def from_anyone(self, latent_days: Array | float) -> tuple[Array, Array, Array]:
        """The others in a unit whom a random member's infection reaches, and the mean and variance of their delay."""
        reached = sum(
            -number * self._weights[unit, False][:, :2].sum(axis=1) @ unit.sets(False).sum(axis=1)
            for unit, number in self._units.items()
        )
        others = jnp.maximum(reached / self.people.sum() - 1, TINY)
        mean, variance = (self._of_seed @ each for each in self._local_delay)
        generations = 1 + jnp.log1p(others) / 3
        return others, generations * latent_days + mean, variance + generations * latent_days * (latent_days - 1)

    def through_hits(self, far: Array, latent_days: Array | float) -> Array:
        """`far[infector, recipient]` is the mean number of hits that one case sends."""
        hits, sends = np.arange(int(_HITS_A_PERSON * self.people.sum())), far.sum(axis=1)
        infected = self._infected_after(jnp.zeros((1, 2)))
        for _ in range(3):  # who is hit depends on who was infected before
            sent = infected[np.clip(hits - 1, 0, len(infected) - 1)] @ far + TINY
            by_class = sent / sent.sum(axis=1, keepdims=True) * hits[:, None]
            infected = self._infected_after(by_class)
        added = jnp.maximum(jnp.diff(infected, axis=0, prepend=0), 0)
        fresh = jnp.maximum(1 - infected.sum(axis=1) / self.people.sum(), 0.05).at[0].set(1)
        reached, waits = _hit_chain(added @ sends, jnp.maximum(self._mean_square(sends) / fresh - 1, 1e-3))

        direct = jnp.clip(jnp.diff(by_class, axis=0) * (1 - infected[:-1] / self.people), 0, added[1:])
        local = self._of_seed @ self._local_delay[0] + latent_days, self._of_seed @ self._local_delay[1]
        # A far link waits for its own turn, and for its owner to be infected if they were not the one who was hit.
        by_later = 1 - (direct[:8] @ sends).sum() / ((added[1:9] @ sends).sum() + TINY)
        wait = self.link_days + latent_days + by_later * local[0]
        mean, variance = (jnp.cumsum(waits[:, power] * wait ** (power + 1))[:-1] + TINY for power in (0, 1))
        hit, others = (
            reached[:-1] * _gamma_cdf(self._times, mean + later, variance + vaguer) for later, vaguer in ((0, 0), local)
        )
        return hit @ direct + others @ (added[1:] - direct)

    def _infected_after(self, hits: Array) -> Array:
        """[n, class] from the same of hits."""
        total = jnp.zeros(hits.shape)
        for (unit, number), seed in zip(self._units.items(), self._of_seed, strict=True):
            for seeded, count in ((True, seed), (False, number - seed)):
                missed = np.log(np.maximum(1 - unit.sets(seeded) / self.people, 1e-9))
                total += count * jnp.exp(hits @ missed.T) @ self._weights[unit, seeded][:, :2]
        return total

    def _mean_square(self, sends: Array) -> Array:
        """Of the rate at which a unit's outbreak sends hits, relative to its mean."""
        disease, moments = self._disease, self._of_seed @ self._seed_moments
        sent, link = moments[:2] @ sends + TINY, disease.link.mean()
        by_size = moments[2:] @ jnp.append(sends**2, sends.prod())
        # Whoever is infectious for long sends on more hits, and also infects more of their own unit.
        twice = 2 * link - 1 + disease.escape(2 * disease.hazard).mean()
        by_period = (twice / link**2 - 1) * (moments[:2] @ sends**2 + 2 * sends[0] * (sent - sends[0]))
        return (by_size + by_period) / sent**2


def _hit_chain(offspring: Array, unevenness: Array) -> tuple[Array, Array]:
    """[n]: the chance that another hit follows the nth, and the means of 1/pending and its square if so.

    Each hit sends on a negative binomial number, with this mean and a variance of mean + unevenness × mean².
    """
    more, shape, odds = np.arange(_MOST_OFFSPRING), 1 / unevenness[:, None], (offspring * unevenness)[:, None] + TINY
    ratios = jnp.log((shape + more[:-1]) / more[1:] * odds / (1 + odds))
    chances = jnp.exp(jnp.pad(jnp.cumsum(ratios, axis=1), ((0, 0), (1, 0))) - shape * jnp.log1p(odds))
    chances = chances.at[:, -1].add(1 - chances.sum(axis=1))
    inverse = 1 / np.arange(1, _MOST_PENDING + 1)[:, None] ** [1, 2]

    def step(waiting: Array, sends: Array) -> tuple[Array, tuple[Array, Array]]:
        total = jnp.convolve(waiting, sends)[1:]
        waiting = total[:_MOST_PENDING].at[-1].add(total[_MOST_PENDING:].sum())
        return waiting, (waiting.sum(), waiting @ inverse / (waiting.sum() + TINY))

    return jax.lax.scan(step, jnp.eye(_MOST_PENDING)[0], chances)[1]


def _gamma_cdf(time: np.ndarray, mean: Array, variance: Array) -> Array:
    """Wilson and Hilferty's approximation, which is cheap to differentiate."""
    spread = (variance + TINY) / mean**2 / 9
    return ndtr((jnp.cbrt(time / mean) - 1 + spread) / jnp.sqrt(spread))
