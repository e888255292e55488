"""Infections by date, as the sum of the outbreaks that introductions from the community set off.

Someone escapes if no introduction falls on them, or on any of those from whom a chain of transmission would reach them.
Those number as many, on average, as an outbreak infects. If that number is 0 for some people, and a gamma for the rest,
depletion has a closed form.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

LAGS = 84
"""The days for which an outbreak is followed."""
_WEEK = np.ones(7)
_TINY = 1e-200
_NEWTON_STEPS = 4


class Response(NamedTuple):
    """To one introduction, among the people whom a series covers, while there has been no other."""

    others: Array
    """[days since]: the mean number infected."""
    introductions: Array
    """For each susceptible, as a multiple of the hazard from the community."""
    susceptible: Array
    at_school: Array
    """The share of `others` who are infected only on school days."""
    results: dict[str, Array]
    """Whatever else the model has worked out on the way."""
    through_homes: Array | None = None
    """Like `introductions`, but by way of a housemate, and so a generation later."""
    variation: Array | float = 1.0
    """The squared coefficient of variation of the gamma."""
    sheltered: Array | float = 0.0
    """The share whom no chain of transmission would reach."""

    @property
    def in_all(self) -> Array:
        """`introductions`, by either way."""
        return self.introductions + (0 if self.through_homes is None else self.through_homes)

    def by_chance(self, introductions: Array, score: Array) -> "Response":
        """With the others that so many expected introductions happen to reach: a lognormal for a compound Poisson."""
        variance = jnp.log1p((1 + self.variation) / (1 - self.sheltered) / (1 + introductions))
        return self._replace(others=self.others * jnp.exp(score * jnp.sqrt(variance) - variance / 2))

    def hazard(self, reached: Array) -> tuple[Array, Array]:
        """And its slope. `reached` is what it would be if outbreaks never overlapped."""
        spread = self.variation * reached / (1 - self.sheltered)
        of_exposed = -jnp.log1p(spread) / self.variation
        escaping = (1 - self.sheltered) * jnp.exp(of_exposed) + self.sheltered + _TINY
        infected = -(1 - self.sheltered) * jnp.expm1(of_exposed)
        return jnp.log1p(infected / escaping), jnp.exp(of_exposed) / (escaping * (1 + spread))

    def so_far(self) -> "Response":
        """With `others` as a running total, which is smoother to interpolate."""
        return self._replace(others=jnp.cumsum(self.others))

    def by_day(self) -> "Response":
        return self._replace(others=jnp.maximum(jnp.diff(self.others, prepend=0), 0))


class Timing(NamedTuple):
    """The delays that are the same at every draw."""

    school_days: np.ndarray | None
    """[day, lag]: transmission at school, relative to its mean over a week of term."""
    generation: np.ndarray
    """[lag]"""


class Illness(NamedTuple):
    symptomatic: ArrayLike
    incubation_days: ArrayLike
    generation_days: ArrayLike
    generation_sd_days: ArrayLike


class Daily(NamedTuple):
    """[day], as shares of the people."""

    infections: Array
    imported: Array


def gamma_by_lag(mean: ArrayLike, sd: ArrayLike) -> Array:
    """[lag], from 1. A narrow one is shared between the nearest days."""
    lags, variance = np.arange(1.0, LAGS), jnp.maximum(jnp.square(sd), 0.2)
    return jnp.pad(jax.nn.softmax((jnp.square(mean) / variance - 1) * np.log(lags) - lags * mean / variance), (1, 0))


def after(one: Array, other: Array) -> Array:
    """[lag]: their convolution."""
    return _earlier(jnp.pad(one, (0, LAGS - len(one)))) @ other


def _earlier(by_day: Array) -> Array:
    """[day, lag]"""
    return jnp.pad(by_day, (LAGS, 0))[LAGS + np.arange(len(by_day))[:, None] - np.arange(LAGS)]


def school_days(in_session: np.ndarray, generation_days: float) -> np.ndarray:
    """As in `Timing`. Holidays break the chains of transmission at school."""
    day = np.arange(len(in_session))
    missed = np.pad(np.cumsum(~in_session), (LAGS, 0))
    between = missed[LAGS + day[:, None]] - missed[LAGS + day[:, None] - np.arange(LAGS)]
    return (in_session & (day % 7 < 5))[:, None] * 7 / 5 * np.exp(-between / (2 * generation_days))


def daily_infections(response: Response, community: Array, timing: Timing, error: ArrayLike) -> Daily:
    introduced = community * response.introductions
    if response.through_homes is not None:
        introduced += response.through_homes * (_earlier(community) @ timing.generation)
    earlier = _earlier(introduced)
    passed_on = earlier @ response.others
    if timing.school_days is not None:
        passed_on += response.at_school * ((earlier * timing.school_days) @ response.others - passed_on)
    hazard = jnp.cumsum(introduced) + error * response.hazard(jnp.cumsum(passed_on))[0]
    today = jnp.maximum(jnp.diff(hazard, prepend=0), introduced)  # which rounding may undo
    infections = response.susceptible * jnp.exp(today - hazard) * -jnp.expm1(-today)
    return Daily(infections, infections * introduced / (today + _TINY))


def behind(response: Response, error: ArrayLike, infected: Array) -> tuple[Array, Array]:
    """With no delays: the community's hazard so far that infects this share, and what a little more would add."""
    others = response.others.sum()
    hazard = -jnp.log1p(-0.95 * jnp.tanh(infected / (0.95 * response.susceptible)))
    introduced = hazard / (1 + error * others)
    for _ in range(_NEWTON_STEPS):
        passed_on, rise = response.hazard(others * introduced)
        slope = 1 + error * others * rise
        introduced += (hazard - introduced - error * passed_on) / slope
    return introduced / response.in_all, jnp.exp(-hazard) * slope


def reproduction(daily: Daily, illness: Illness) -> Array:
    """[day]: infections that were not imported, over the infectiousness behind them, in the week around it.

    It is the instantaneous R of Cori et al. 2013, with imported cases as in Thompson et al. 2019.
    """
    infectious = _earlier(daily.infections) @ gamma_by_lag(illness.generation_days, illness.generation_sd_days)
    caught, behind = (_earlier(each)[:, :7] @ _WEEK for each in (daily.infections - daily.imported, infectious))
    return jnp.pad((jnp.maximum(caught, 0) / (behind + _TINY))[3:], (0, 3), "edge")
