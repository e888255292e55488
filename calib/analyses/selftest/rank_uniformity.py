"""Are ranks uniform? The simultaneous bands of Säilynoja, Bürkner and Vehtari (2022), worked out exactly.

A band holds, at each rank, the counts whose binomial tail probability is above one threshold. ArviZ finds that
by simulation, which cannot reach the small chances that testing many quantities calls for.
"""

from functools import lru_cache

import numpy as np
from scipy import stats

DRAWS = 99
"""So there are 100 ranks, and an interval between two draws has a whole percentage of them."""
SHARES = np.arange(1, DRAWS + 1) / (DRAWS + 1)
"""Of uniform ranks, those at or under 0, 1, ..."""
_HALVINGS = 40


def rank_among(draws: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[quantity]: how many of `draws[draw, quantity]` are under the truth. Ties are broken at random."""
    return (draws < truth[None]).sum(axis=0) + rng.integers((draws == truth[None]).sum(axis=0) + 1)


def is_covered(ranks: np.ndarray, percent: int) -> np.ndarray:
    """By the equal-tailed interval."""
    return np.abs(ranks - DRAWS / 2) < percent / 2


def cumulative(ranks: np.ndarray) -> np.ndarray:
    """[share of `SHARES`]: counts."""
    return np.bincount(ranks, minlength=DRAWS + 1).cumsum()[:-1]


def uniformity(ranks: np.ndarray) -> float:
    """The chance that uniform ranks stray at least this far, anywhere."""
    tails = _tails(len(ranks))
    return _chance_of_leaving(tails > tails[np.arange(DRAWS), cumulative(ranks)].min())


def band(count: int, chance: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and most of `cumulative`: the narrowest band that uniform ranks leave with at most `chance`."""
    tails, low, high = _tails(count), chance / DRAWS / 2, 1.0
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if _chance_of_leaving(tails > middle) <= chance else (low, middle)
    inside = tails > low
    return inside.argmax(axis=1), count - inside[:, ::-1].argmax(axis=1)


@lru_cache(maxsize=1)
def _tails(count: int) -> np.ndarray:
    """[share, count so far]: the smaller tail's probability."""
    below = stats.binom.cdf(np.arange(count + 1)[None], count, SHARES[:, None])
    return np.minimum(below, below[::-1, ::-1])


def _chance_of_leaving(inside: np.ndarray) -> float:
    """Counts of each rank are independent Poisson variables, given their total."""
    count = inside.shape[1] - 1
    step = np.trim_zeros(stats.poisson.pmf(np.arange(count + 1), count / (DRAWS + 1)), "b")
    staying = np.ones(1)
    for allowed in inside:
        staying = np.convolve(staying, step, "full")[: count + 1]
        staying *= allowed[: len(staying)]
    return float(np.clip(1 - np.convolve(staying, step)[count] / stats.poisson.pmf(count, count), 0, 1))
