"""Whether one set of data pulls an estimate harder against the rest than chance would.

A stream's pull is how far an estimate would move, in posterior standard deviations, for a unit change in the stream's
weight. The pulls of all streams and the prior cancel. If the model is right, a pull has mean 0 and a variance of
h(1 − h), where h is the stream's share of the information. In a normal model the test is exactly that of fitting the
stream and the rest apart and comparing them, but it needs no refit and no importance weights.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from calib.analyses.checks.prior_sensitivity import prior_weights

FALSE_ALARMS = 0.01
"""For a whole study, however many streams and quantities it has."""
DRAWS_A_COORDINATE = 5
"""The fewest that the regression can do with."""
_LEAST_SPREAD = 0.1
"""Of a pull. Below it, the noise in the draws would decide."""


class Pulls(NamedTuple):
    """Each is [part, quantity]."""

    size: np.ndarray
    spread: np.ndarray
    """The standard deviation that chance alone would give it."""

    @property
    def p(self) -> np.ndarray:
        return 2 * special.ndtr(-np.abs(self.size / self.spread))


def pulls(quantities: np.ndarray, coordinates: np.ndarray, gradients: np.ndarray) -> Pulls:
    """`gradients[draw, part, coordinate]`, of parts that add up to the log posterior, may be at only some draws."""
    centred = (quantities - quantities.mean(axis=0)) / quantities.std(axis=0)
    directions = (coordinates - coordinates.mean(axis=0)).T @ centred / len(centred)
    along = gradients @ directions
    whole = gradients.sum(axis=1)
    # The whole gradient has mean 0, so regressing on it takes nearly all of the Monte Carlo error out of a part's mean.
    design = np.column_stack([np.ones(len(whole)), whole / whole.std(axis=0)])
    coefficients = np.linalg.lstsq(design, along.reshape(len(along), -1), rcond=None)[0]
    fitted = (design @ coefficients).reshape(along.shape)
    noise = (along - fitted).var(axis=0) / (len(design) - design.shape[1])
    fitted -= fitted.mean(axis=0)
    # The covariance of a part's gradient with that of the rest is h(1 − h).
    variance = (fitted * (fitted.sum(axis=1, keepdims=True) - fitted)).mean(axis=0)
    return Pulls(coefficients[0].reshape(along.shape[1:]), np.sqrt(np.maximum(variance, _LEAST_SPREAD**2) + noise))


def pull_of_priors(quantities: np.ndarray, scores: np.ndarray) -> Pulls:
    """[quantity]: how far out the posterior is in `scores[draw, score]`, which are standard normals under the priors.

    In a normal model its size is that of the priors' row of `pulls`. Where a walk's steps shrink with their spread,
    `pulls` takes the funnel for strain. This does not, since its spread is the most that chance could give.
    """
    centred = (quantities - quantities.mean(axis=0)) / quantities.std(axis=0)
    size = -scores.mean(axis=0) @ (scores.T @ centred) / len(centred)
    return Pulls(size, np.sqrt(np.maximum(prior_weights(quantities, scores).sum(axis=1), _LEAST_SPREAD**2)))
