"""Who infects whom within a household, and how fast."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Spells(NamedTuple):
    """A number of infectious days that is drawn for each case."""

    days: np.ndarray
    with_symptoms: Array
    """The chance of each."""
    without_symptoms: Array


def spells_of(with_symptoms: Array, without_symptoms: Array, coarse: bool = False) -> Spells:
    """From the chances of 0, 1, 2, ... days. Long spells are shared between nearby lengths, which keeps the mean.

    `coarse` takes a third of the time, and moves an attack rate by under 1% of itself.
    """
    every = np.arange(len(with_symptoms))
    days = np.unique(np.round(np.geomspace(1, every[-1], int((2.4 if coarse else 8) * np.log(every[-1])) + 2)))
    nearness = np.array([np.interp(every, days, row) for row in np.eye(len(days))])
    return Spells(days, *(nearness @ chances / chances.sum() for chances in (with_symptoms, without_symptoms)))


class Transmission(NamedTuple):
    """Person j infects housemate i at the daily hazard

        beta_h × susceptibility_i × infectivity_j / (size − 1) ** size_exponent,

    times `asymptomatic_infectivity` if j has no symptoms. Arrays are by age band, or by type of member.
    """

    beta_h: Array
    size_exponent: Array
    infectious_days: Array
    susceptibility: Array
    infectivity: Array
    symptomatic: Array
    """The chance of symptoms, if infected."""
    asymptomatic_infectivity: Array | None = None
    """None where symptoms make no difference, which halves the work."""
    affinity: Array | None = None
    """[infector, recipient]: a further factor."""
    spells: Spells | None = None
    """In place of `asymptomatic_infectivity`, in a model of whole days. Its infectious period is fixed, at one day."""

    @classmethod
    def by_pair(cls, daily_hazard: Array, symptomatic: Array, spells: Spells) -> "Transmission":
        one, flat = jnp.ones(()), jnp.ones(len(symptomatic))
        return cls(one, 0 * one, one, flat, flat, symptomatic, None, daily_hazard, spells)

    def averaged(self, weights: np.ndarray) -> "Transmission":
        """For types of member that are mixtures of bands, with `weights[type, band]`."""
        susceptibility = weights @ self.susceptibility
        among_infected = weights * self.susceptibility[None] / susceptibility[:, None]
        return self._replace(
            susceptibility=susceptibility,
            infectivity=among_infected @ self.infectivity,
            symptomatic=among_infected @ self.symptomatic,
            affinity=None if self.affinity is None else among_infected @ self.affinity @ among_infected.T,
        )

    def pair_hazard(self, size: np.ndarray | int) -> Array:
        """Between two reference adults, over an infectious period of mean length."""
        return self.beta_h * self.infectious_days * jnp.exp(-self.size_exponent * np.log(np.maximum(size - 1, 1)))

    def levels(self) -> Array:
        """Relative infectivity with symptoms and, where it differs, without."""
        if self.spells is not None:
            return jnp.asarray(self.spells.days)
        if self.asymptomatic_infectivity is None:
            return jnp.ones(1)
        return jnp.stack([jnp.ones(()), self.asymptomatic_infectivity])

    def over_levels(self, by_level: Array, symptomatic: Array) -> Array:
        """Average over the last axis of `by_level`, which follows `levels`."""
        if self.spells is not None:
            by_level = by_level @ jnp.column_stack(self.spells[1:])
        return over_symptoms(by_level, symptomatic)

    def pair_factors(self) -> Array:
        """[infector, recipient]"""
        factors = jnp.outer(self.infectivity, self.susceptibility)
        return factors if self.affinity is None else factors * self.affinity

    def mean_infectivity(self) -> Array:
        return self.infectivity * self.over_levels(self.levels(), self.symptomatic)

    def index_rate(self, found_by_symptoms: bool) -> Array:
        """The relative chance that a member of each type is the one who brings infection home and is found."""
        return self.susceptibility * self.symptomatic if found_by_symptoms else self.susceptibility

    def index_symptomatic(self, found_by_symptoms: bool) -> Array:
        return jnp.ones_like(self.symptomatic) if found_by_symptoms else self.symptomatic


def over_symptoms(by_level: Array, symptomatic: Array) -> Array:
    """Average over the last axis of `by_level`: its first is with symptoms, and its last without."""
    return symptomatic * by_level[..., 0] + (1 - symptomatic) * by_level[..., -1]
