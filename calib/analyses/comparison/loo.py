"""How well a fit predicts each observation that it has not seen: leave-one-out by Pareto-smoothed importance sampling.

The method is that of Vehtari, Gelman and Gabry (2017). A household is left out whole, since its members' results
depend on each other.
"""

from dataclasses import dataclass, field

import numpy as np
from arviz_stats.base import array_stats

from calib.observations.stream import Stream
from calib.results.result import Result

LEAST_DRAWS = 100
"""With fewer, the tail of the weights is too short to judge."""
_MOST_PARETO_K = 0.7


@dataclass(frozen=True, eq=False)
class StreamLoo:
    """The arrays are in the order of the result's `log_likelihood`, and empty if it is `unavailable`."""

    name: str
    unit: str
    """What is left out, in the singular."""
    pointwise: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The log predictive density of each observation, when the fit is to all the others."""
    pareto_k: np.ndarray = field(default_factory=lambda: np.empty(0))
    effective_parameters: float = 0.0
    most_pareto_k: float = _MOST_PARETO_K
    """Above this, an observation sways the fit so much that its value cannot be trusted with these draws."""
    unavailable: str | None = None
    """Why there are no values, as a clause."""

    @property
    def elpd(self) -> float:
        return float(self.pointwise.sum())

    @property
    def standard_error(self) -> float | None:
        return standard_error(self.pointwise)

    @property
    def unreliable(self) -> int:
        return int((self.pareto_k > self.most_pareto_k).sum())

    @property
    def reliable(self) -> bool:
        return self.unavailable is None and not self.unreliable


def leave_one_out(result: Result) -> dict[str, StreamLoo]:
    """By the key of each set of data."""
    return {dataset.key: _of_dataset(result, dataset) for dataset in result._inputs.datasets}


def standard_error(pointwise: np.ndarray) -> float | None:
    """Of their sum. One value has none."""
    return float(np.sqrt(len(pointwise) * pointwise.var(ddof=1))) if len(pointwise) > 1 else None


def _of_dataset(result: Result, dataset: Stream) -> StreamLoo:
    name, unit = dataset.name, dataset.unit
    stored = result.inference_data["log_likelihood"].data_vars
    if dataset.key not in stored:
        households = int(result.inference_data["observed_data"][dataset.key].sum())
        cause = f"its {households:,} households are too many for a result to keep the log-likelihood of each"
        return StreamLoo(name, unit, unavailable=cause)
    return from_terms(name, unit, stored[dataset.key].to_numpy())


def from_terms(name: str, unit: str, terms: np.ndarray) -> StreamLoo:
    """`terms[chain, draw, observation]` is the log-likelihood."""
    draws = terms.shape[0] * terms.shape[1]
    if draws < LEAST_DRAWS:
        return StreamLoo(name, unit, unavailable=f"it needs {LEAST_DRAWS} draws, and the fit has {draws}")
    if not np.isfinite(terms).all():
        return StreamLoo(name, unit, unavailable="the log-likelihood is not finite at every draw")
    # Households with one record stand together, and need working out only once.
    is_new = np.concatenate([[True], (terms[..., 1:] != terms[..., :-1]).any(axis=(0, 1))])
    distinct = np.array([_one_left_out(terms[..., at].astype(float)) for at in np.flatnonzero(is_new)])
    pointwise, pareto_k, parameters = distinct[np.cumsum(is_new) - 1].T
    most = min(1 - 1 / np.log10(draws), _MOST_PARETO_K)
    return StreamLoo(name, unit, pointwise, pareto_k, float(parameters.sum()), float(most))


def _one_left_out(term: np.ndarray) -> tuple[float, float, float]:
    """Its log predictive density, Pareto k and share of the effective parameters."""
    if np.ptp(term) < 1e-9:  # no parameter bears on it, as with an index case who lives alone
        return float(term.mean()), 0.0, 0.0
    efficiency = float(array_stats.ess(np.exp(term - term.max()), method="mean", relative=True))
    try:
        with np.errstate(all="ignore"):
            elpd, pareto_k, parameters = array_stats.loo(term, r_eff=efficiency if efficiency > 0 else 1.0)
    except ValueError:  # the largest weights are all the same, so there is no tail to smooth, or to judge by
        elpd = term.min() - np.log(np.exp(term.min() - term).mean())
        return float(elpd), np.inf, float(term.max() + np.log(np.exp(term - term.max()).mean()) - elpd)
    return float(elpd), float(np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf)), float(parameters)
