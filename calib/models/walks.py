"""Random walks that take a step every few days, and run straight between steps."""

import datetime as dt
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions

from calib.models.sampling import draw
from calib.study.priors import Setting

IS_SPREAD = "is_spread"
"""Marks a sample site whose joint mode lies far below its posterior, since many steps shrink with it."""
IS_NOISE = "is_noise"
"""Marks one that says how closely the data pin a walk down. At the joint mode the walk takes up the noise."""


class Knots(NamedTuple):
    """A walk is 0 up to day `first`, and has a value every `step` days after, until it has passed the last day."""

    first: int
    step: int
    days: int

    @property
    def count(self) -> int:  # type: ignore[override]
        return max(math.ceil((self.days - 1 - self.first) / self.step), 1)

    def weights(self, days: np.ndarray) -> np.ndarray:
        """[knot, day of `days`]"""
        return np.maximum(1 - np.abs((days - self.first) / self.step - np.arange(1, self.count + 1)[:, None]), 0)

    def labels(self, start: dt.date) -> list[str]:
        return [str(start + dt.timedelta(self.first + self.step * knot)) for knot in range(1, self.count + 1)]


def draw_walk(site: str, spread_site: str, spread: Setting, *shape: int) -> tuple[Array, Array]:
    """The walk, along the last axis, and its spread. Its steps are centred, as `calib.inference.funnels` expects."""
    with numpyro.handlers.infer_config(config_fn=lambda _: {IS_SPREAD: True}):
        scale = draw(spread_site, spread)
    if spread == 0:
        return jnp.zeros(shape), scale
    steps = numpyro.sample(site, distributions.Normal(0, scale).expand(shape).to_event(len(shape)))
    return jnp.cumsum(steps, axis=-1), scale


def continued(walk: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """`walk`, which may be empty, and then where `steps` take it."""
    last = walk[..., -1:] if walk.shape[-1] else 0
    return np.concatenate([walk, last + np.cumsum(steps, axis=-1)], axis=-1)
