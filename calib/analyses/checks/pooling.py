"""One interval from fits at several fixed values.

The values keep the weights that the study gave them. The likelihood has no say, since counts would bend a generation
time to absorb misfit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

_POINTS_LOG_2 = 14
_EDGE = 1e-12


class Fits(NamedTuple):
    """Of one quantity, at each value of one parameter."""

    draws: Sequence[np.ndarray]
    scores: Sequence[float] | None
    """Where the values lie in a distribution, as standard normal scores. Without them, all count the same."""


def pooled(own: np.ndarray, varied: Sequence[Fits], is_share: bool = False) -> np.ndarray:
    """Draws with the doubt about every parameter in them. `own` has those of the study's own fit.

    A distribution is filled in between its points, since three narrow fits would make three lumps with too short tails.
    Several parameters are taken as independent, and their effects as adding up on the log or log-odds scale.
    """
    everything = np.concatenate([own, *(draws for fits in varied for draws in fits.draws)])
    if is_share and everything.min() >= 0 and everything.max() <= 1:
        there, back = (lambda values: special.logit(np.clip(values, _EDGE, 1 - _EDGE))), special.expit
    elif everything.min() > 0:
        there, back = np.log, np.exp
    else:
        there = back = np.asarray
    points = qmc.Sobol(1 + len(varied), scramble=False).random_base2(_POINTS_LOG_2)
    levels, *choices = points.T + 0.5 / len(points)

    def at_levels(draws: np.ndarray) -> np.ndarray:
        return there(np.sort(draws)[(levels * len(draws)).astype(int)])

    base = at_levels(own)
    total = base.copy()
    for fits, choice in zip(varied, choices, strict=True):
        each = np.array([at_levels(draws) for draws in fits.draws])
        total += (_weights(fits, choice) * each).sum(axis=0) - base
    return back(total)


def _weights(fits: Fits, choice: np.ndarray) -> np.ndarray:
    """[value, point]"""
    count = len(fits.draws)
    if fits.scores is None:
        return np.eye(count)[:, (choice * count).astype(int)]
    wanted = special.ndtri(choice)
    return np.linalg.solve(np.vander(fits.scores, count).T, np.vander(wanted, count).T)
