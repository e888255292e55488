"""How much an estimate owes to the priors."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats

MOST_SENSITIVITY = 0.05
"""The threshold of Kallioinen et al. (2023)."""
LEAST_WIDTH_KEPT, MOST_MOVE = 0.8, 0.5
"""A parameter is uninformed if it keeps this much of its prior's width, and moves less than this many of its sd."""
_POWERS = (0.99, 1.01)


def standardised(draws: np.ndarray) -> np.ndarray:
    """[draw, quantity], as normal scores of their ranks, so that neither the scale nor a long tail matters."""
    return special.ndtri((stats.rankdata(draws, axis=0) - 0.5) / len(draws))


def power_scaling(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """[quantity]: how fast each of `draws[draw, quantity]` changes as a part of the posterior is raised to a power."""
    if np.ptp(log_density) < 1e-9:
        return np.zeros(draws.shape[1])
    # These weights vary by a few percent, so they need no smoothing.
    lower, upper = (special.softmax((power - 1) * log_density)[None] for power in _POWERS)
    return np.array([array_stats.power_scale_sense(each[None], lower, upper, *_POWERS) for each in draws.T], float)


def diagnosis(prior: float, likelihood: float) -> str:
    if prior < MOST_SENSITIVITY:
        return ""
    return "prior and data both pull" if likelihood >= MOST_SENSITIVITY else "strong prior or weak data"


def prior_weights(quantities: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """[quantity, score]: the share of each quantity's variance that each prior accounts for.

    Moving a prior by one of its standard deviations moves a quantity's mean by their covariance. In a normal model the
    squares add up to the prior's part of the squared error. Each half of the draws gives one factor of the square, or
    the noise of hundreds of them would add up too.
    """
    first, second = (
        (one - one.mean(axis=0)).T @ (other - other.mean(axis=0)) / len(one)
        for one, other in zip(np.array_split(quantities, 2), np.array_split(scores, 2), strict=True)
    )
    return first * second / quantities.var(axis=0)[:, None]


def is_uninformed(scores: np.ndarray) -> np.ndarray:
    """[score]"""
    return (scores.std(axis=0) >= LEAST_WIDTH_KEPT) & (np.abs(scores.mean(axis=0)) < MOST_MOVE)
