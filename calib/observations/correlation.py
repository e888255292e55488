"""Noise in counts that is correlated in time, and perhaps shared within a date.

Each count is negative binomial given the earlier ones of its region and age. Its mean is the expected count times
1 + x, where x is the level of recent misfit. A count y moves x towards y / expected − 1, by the share
correlation × expected / (expected + k), and x fades with a time constant of `memory` days.

That is the steady Kalman filter for an autoregression seen through Poisson noise, and `correlation` is the share of the
variance beyond Poisson that lasts. The likelihood is exact with no latent variables, and a count keeps its mean.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from calib.models.protocol import Values
from calib.observations import shared_noise
from calib.observations.outliers import believed
from calib.observations.shared_noise import EARLIER, SHARING, SharedDates
from calib.observations.stream import Draws

CORRELATION, MEMORY = "noise_correlation", "noise_memory_days"


class Correlation:
    def __init__(
        self,
        labels: pd.DataFrame,
        day: np.ndarray,
        is_exact: np.ndarray,
        shock: np.ndarray | None = None,
        has_outliers: bool = False,
    ) -> None:
        """A count that is not `is_exact` tells nothing of the others. `shock` is from `shared_noise.dates_shared`."""
        stratum = labels.groupby(["region", "age"], sort=False).ngroup().to_numpy()
        self._order = np.lexsort((day, stratum))
        self._has_next = np.append(np.diff(stratum[self._order]) == 0, False)
        self._days_to_next = np.append(np.diff(day[self._order]), 0) * self._has_next
        self._is_exact = is_exact[self._order]
        self._shared, self._exact_rows = None if shock is None else SharedDates(shock, self._order), is_exact
        self._has_outliers = has_outliers

    def believed(self, counts: Any, expected: Any, own: Any) -> Any:
        """What the later counts are given, so that an outlier does not drag their means after it."""
        return believed(counts, expected, own["dispersion"]) if self._has_outliers else counts

    def conditional(self, counts: Array | np.ndarray, expected: Array, own: Values) -> tuple[Array, Array]:
        """[row]: the mean and the k of each count, given those before it."""
        counts = self.believed(counts, expected, own)
        means = self.means(counts, expected, own)
        if not (self._shared and SHARING in own):
            return means, own["dispersion"]
        seen, due = (self._shared.before(each * self._exact_rows) for each in shared_noise.evidence(counts, means, own))
        if EARLIER in own:
            seen, due = seen + own[EARLIER][0], due + own[EARLIER][1]
        return shared_noise.given(means, seen, due, own)

    def means(self, counts: Array | np.ndarray, expected: Array, own: Values) -> Array:
        """[row]: the mean of each count, given the `believed` counts of earlier dates in its own region and age."""
        kept = self._has_next * jnp.exp(-self._days_to_next / own[MEMORY])
        ordered = _permuted(expected, self._order)
        gain = kept * self._is_exact * own[CORRELATION] / (ordered + own["dispersion"])
        steps = kept - gain * ordered, gain * (_permuted(counts, self._order) - ordered)
        _, level = jax.lax.scan(lambda level, step: (step[0] * level + step[1], level), jnp.zeros(()), steps)
        return expected * (1 + _permuted(level, np.argsort(self._order)))

    def in_turn(self, expected: np.ndarray, own: Draws, count: Callable[[int, np.ndarray, Any], Any]) -> np.ndarray:
        """[draw, row]: counts that `count(row, mean[draw], k[draw])` gives one after another."""
        counts, level = np.zeros(expected.shape[::-1], np.int64), np.zeros(len(expected))
        by_row, shared = np.maximum(np.nan_to_num(expected.T), 0), self._shared if SHARING in own else None
        so_far = np.zeros((shared.count if shared else 0, 2, len(expected)))
        for row, has_next, days, is_exact in zip(
            self._order, self._has_next, self._days_to_next, self._is_exact, strict=True
        ):
            mean = by_row[row] * (1 + level)
            if shared:
                seen, due = so_far[shared.shock[row]] + (own[EARLIER][:, :, row].T if EARLIER in own else 0)
                counts[row] = count(row, *shared_noise.given(mean, seen, due, own))
            else:
                counts[row] = count(row, mean, own["dispersion"])
            taken = self.believed(counts[row], by_row[row], own)
            if shared:
                so_far[shared.shock[row]] += is_exact * np.array(shared_noise.evidence(taken, mean, own))
            level += is_exact * own[CORRELATION] * (taken - mean) / (by_row[row] + own["dispersion"])
            level *= has_next * np.exp(-days / own[MEMORY])
        return counts.T

    def sampled(self, expected: Array, own: Values, key: Array, count: Callable[[Array, Array, Array], Array]) -> Array:
        """[row]: `in_turn` in JAX, for one draw, with counts from `count(key, mean, k)`."""
        shock = self._shared.shock if self._shared else np.zeros(len(expected), int)
        own = {SHARING: jnp.zeros(()), EARLIER: jnp.zeros((2, len(expected)))} | own

        def step(carry: tuple[Array, Array], row: tuple[Any, ...]) -> tuple[tuple[Array, Array], Array]:
            (level, so_far), (key, expected, kept, is_exact, at, earlier) = carry, row
            mean = expected * (1 + level)
            drawn = count(key, *shared_noise.given(mean, so_far[at, 0] + earlier[0], so_far[at, 1] + earlier[1], own))
            taken = self.believed(drawn, expected, own)
            level += is_exact * own[CORRELATION] * (taken - mean) / (expected + own["dispersion"])
            return (
                kept * level,
                so_far.at[at].add(is_exact * jnp.stack(shared_noise.evidence(taken, mean, own))),
            ), drawn

        kept = self._has_next * jnp.exp(-self._days_to_next / own[MEMORY])
        in_order = expected[self._order], kept, self._is_exact, shock[self._order], own[EARLIER].T[self._order]
        rows = jax.random.split(key, len(expected)), *in_order
        return jax.lax.scan(step, (jnp.zeros(()), jnp.zeros((shock.max() + 1, 2))), rows)[1][np.argsort(self._order)]


def _permuted(values: Any, order: np.ndarray) -> Any:
    if isinstance(values, np.ndarray):
        return values[order]
    return values if (np.diff(order) == 1).all() else values.at[order].get(unique_indices=True)
