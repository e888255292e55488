"""What a self-test ranks: every parameter, the headline results, and the log-likelihood."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy import stats

from calib.models.protocol import SOLVER_ERROR, Values
from calib.observations.joint import Evaluation, Joint, Parameters
from calib.results.summary import LABELS, summarise

LOG_LIKELIHOOD = "log_likelihood"
"""A fit that ignored the data would rank every parameter fairly, but not this."""
_HEADLINES = ("R0", "R", "ever_infected")
"""Besides the results that are single numbers."""
_DATES = np.array([0.25, 0.5, 0.75])
"""As shares of the way through the study."""


def tested_values(joint: Joint, parameters: Parameters, evaluation: Evaluation) -> Values:
    """This part is traced."""
    sampled = {*parameters.twin, *(name for own in parameters.streams.values() for name in own)}
    values = {
        name: jnp.asarray(value)[_days(joint)] if "date" in joint.dims.get(name, ()) else jnp.asarray(value)
        for name, value in evaluation.quantities.items()
        if name in sampled or name in _HEADLINES or (name not in joint.dims and name != SOLVER_ERROR)
    }
    by_stream: Array = jnp.stack([evaluation.log_likelihood[key].sum() for key in joint.streams])
    return values | {LOG_LIKELIHOOD: jnp.append(by_stream.sum(), by_stream if len(by_stream) > 1 else by_stream[:0])}


def flattened(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """[draw, cell], in the order of `cell_labels`."""
    return np.hstack([values[name].reshape(len(values[name]), -1) for name in _in_order(values)])


def cell_labels(joint: Joint, values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """As in summary.csv. `values` have draws on their first axis."""
    names = [stream.name for stream in joint.streams.values()]
    coords: dict[str, Any] = {**joint.coords, "data": ["", *names][: values[LOG_LIKELIHOOD].shape[1]]}
    if "date" in coords:
        coords["date"] = np.array(coords["date"], "datetime64[ns]")[_days(joint)]

    def labels(name: str) -> pd.DataFrame:
        dims, shape = (joint.dims | {LOG_LIKELIHOOD: ("data",)}).get(name, ()), values[name].shape[1:]
        own = {dim: np.array(coords[dim]) for dim in dims if dim in coords}
        return summarise(xr.DataArray(np.zeros((1, 1, *shape)), own, ("chain", "draw", *dims), name))[LABELS]

    return pd.concat([labels(name) for name in _in_order(values) if values[name].size], ignore_index=True)


def distinct_tests(prior: np.ndarray) -> int:
    """Of `prior[draw, cell]`. Quantities that rise or fall strictly together have the same ranks, and are one test."""
    orders = [stats.rankdata(sign * prior, axis=0).T for sign in (1, -1)]
    return len({min(rising.tobytes(), falling.tobytes()) for rising, falling in zip(*orders, strict=True)})


def _in_order(values: Mapping[str, np.ndarray]) -> list[str]:
    return sorted(values, key=lambda name: (name == LOG_LIKELIHOOD, name.casefold()))


def _days(joint: Joint) -> np.ndarray:
    return np.unique((_DATES * (len(joint.coords["date"]) - 1)).round().astype(int))
