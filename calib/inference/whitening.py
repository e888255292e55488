"""Linear coordinates in which draws of the posterior look like those of a standard normal."""

from typing import NamedTuple

import numpy as np


class Draws(NamedTuple):
    """[draw, coordinate]"""

    positions: np.ndarray
    gradients: np.ndarray
    """Of the potential."""


def whitening(draws: Draws, earlier: np.ndarray) -> np.ndarray:
    """[coordinate, direction]: a basis in which the draws and their gradients have the same covariance.

    That is the geometric mean of the draws' covariance and the inverse of the gradients', as in nutpie. For a
    normal it is exact with any sample larger than the dimension. Directions that the sample does not span stay as they
    are in the `earlier` basis.
    """

    def covariance(whitened: np.ndarray) -> np.ndarray:
        centred = whitened - whitened.mean(axis=0)
        return centred.T @ centred + 2 * np.eye(len(earlier))

    of_draws = covariance(np.linalg.solve(earlier, draws.positions.T).T)
    values, vectors = np.linalg.eigh(covariance(draws.gradients @ earlier))
    roots = np.sqrt(np.maximum(values, 1e-12))
    values, turn = np.linalg.eigh((vectors * roots).T @ of_draws @ (vectors * roots))
    return earlier @ (vectors / roots) @ (turn * np.maximum(values, 1e-12) ** 0.25)


def misfit(draws: Draws, basis: np.ndarray) -> float:
    """Fisher's divergence from the normal that `basis` whitens, whose gradient is the departure from its mean."""
    return float((np.linalg.solve(basis, draws.positions.T).T - draws.gradients @ basis).var(axis=0).sum())


def stretched(draws: Draws, basis: np.ndarray) -> np.ndarray:
    """Where a ridge is still curved the gradients make the posterior look shorter than it is, and NUTS crawls along it.

    So directions in which the draws spread more than sampling noise explains are lengthened to fit them.
    """
    if len(np.unique(draws.positions, axis=0)) < 2 * len(basis):  # too few to tell what a usual spread is
        return basis
    whitened = np.linalg.solve(basis, draws.positions.T)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(whitened)))
    usual = max(float(np.median(variances)), 1e-12) * (1 + np.sqrt(len(basis) / whitened.shape[1])) ** 2
    return basis @ (directions * np.sqrt(np.maximum(variances / usual, 1)))
