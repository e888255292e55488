"""NumPyro sample statements for parameters that the study may fix or give a prior.

Every sample site either comes from `draw` or is normal. `Density.draw_prior` relies on that.
"""

from collections.abc import Mapping
from typing import cast

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions
from numpyro.distributions.transforms import biject_to

from calib.study.parameters import Settings
from calib.study.priors import Prior, Setting

IS_BY_AGE = "is_by_age"
"""Marks a sample site whose elements are age groups, and not regions."""


def distribution_of(prior: Prior, shape: tuple[int, ...] = ()) -> distributions.Distribution:
    return getattr(distributions, prior.family)(**{name: np.full(shape, value) for name, value in prior.arguments})


def draw(site: str, setting: Setting, *shape: int) -> Array:
    if isinstance(setting, Prior):
        distribution = distribution_of(setting, shape).to_event(len(shape))
        return numpyro.sample(site, distribution, infer={"prior": setting})
    # In NumPy, so that what follows from fixed values alone is worked out once and never compiled.
    return cast(Array, np.full(shape, setting))


def draw_pooled(site: str, setting: Setting, spread_site: str, spread: Setting, count: int) -> tuple[Array, Array]:
    """`count` values round one centre, and their spread.

    The prior is the centre's. The spread is on the scale that makes its support the whole line: log for a
    rate, log odds for a share.
    """
    centre = draw(site, setting)
    if not isinstance(setting, Prior) or count == 1 or spread == 0:
        return jnp.full(count, centre), jnp.zeros(())
    to_support = biject_to(distribution_of(setting).support)
    scale = draw(spread_site, spread)
    each = distributions.Normal(to_support.inv(centre), scale).expand((count,)).to_event(1)
    return to_support(numpyro.sample(f"{site} by region", each)), scale


def plain_if_fixed(values: Mapping[str, Array], name: str, settings: Settings) -> Array:
    """`values` may have been traced, and only a plain number gives an exact delay or may be 0."""
    return values[name] if isinstance(settings[name], Prior) else draw(name, settings[name])
