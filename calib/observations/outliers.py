"""Counts that are faults of reporting, such as a backlog, and say little of the epidemic.

With the chance `outlier_share`, a count comes from a log-logistic distribution whose median is the expected count, and
which puts a fifth of its mass more than nine times away. Replicates and forecasts are of counts without such faults.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

OUTLIER_SHARE = "outlier_share"
_FLOOR = 1e-12
_DOUBTED = 8.0
"""The standard deviations at which a count's misfit is half believed."""


def log_chance_of_fault(least: Any, most: Any, expected: Any, share: float, numbers: Any = jnp) -> Any:
    """That a count is a fault and lies in this range. `numbers` is JAX's NumPy or NumPy's own."""
    median = numbers.maximum(expected, 0) + _FLOOR
    return numbers.log(share * median * (most - least + 1) / ((median + least) * (median + most + 1)))


def with_faults(terms: Array, least: Any, most: Any, expected: Array, share: float) -> Array:
    return jnp.logaddexp(terms + jnp.log1p(-share), log_chance_of_fault(least, most, expected, share))


def believed(count: Any, expected: Any, dispersion: Any) -> Any:
    """What a count tells of the noise in its neighbours: itself, unless it is so far out as to be a fault."""
    misfit = count - expected
    squared = misfit**2 / (_DOUBTED**2 * (1 + expected + expected**2 / dispersion))
    return expected + misfit / (1 + squared**2)
