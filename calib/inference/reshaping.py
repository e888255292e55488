"""The shear of a model with random walks, which is made again during warm-up, at the middle of the draws.

At the mode a walk follows the noise, so the noise seems smaller than it is, and the ridge has another shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib.inference.chains import WALL, Point
from calib.inference.funnels import Funnels, Walk, spreads_among
from calib.inference.modes import Search
from calib.inference.reparameterisation import Shear

_STIFF_SHARE = 1 / 3
"""Of all directions, those that may be bent. The others bend them and are never bent, which keeps the tails tame."""
_MOST_BENT, _PROBES, _REACH = 16, 100, 0.5
_TRIALS = 50
"""Of each chain's draws, those on which a new shear is judged."""


class Reshaped(NamedTuple):
    shear: Shear
    scale: np.ndarray
    points: Point
    """[chain, ...]: where each chain is, in the new coordinates."""
    misfit: float


def misfit(straightened: np.ndarray, gradients: np.ndarray, scale: np.ndarray) -> float:
    """Fisher's divergence from the normal that `scale` whitens, whose gradient is the departure from its mean."""
    gaps = straightened @ np.linalg.inv(scale).T - gradients @ scale
    return float(gaps.reshape(-1, len(scale)).var(axis=0).sum())


def reshaped(positions: np.ndarray, walks: Sequence[Walk], search: Search, rng: np.random.Generator) -> Reshaped | None:
    """For `positions[chain, draw, coordinate]`. None if they cannot all be evaluated in the new shear."""
    if (shear := shear_around(positions.mean(axis=(0, 1)), walks, search, rng)) is None:
        return None
    spaced = positions[:, :: -max(positions.shape[1] // _TRIALS, 1)]
    tried = search.evaluate(shear.straightened(np.vstack(list(spaced))), shear)
    if (tried.potential >= WALL).any():
        return None
    scale = np.diag(((tried.position.var(axis=0) + 0.01) / (tried.gradient.var(axis=0) + 0.01)) ** 0.25)
    points = Point(*(field[:: spaced.shape[1]] for field in tried))
    return Reshaped(shear, scale, points, misfit(tried.position, tried.gradient, scale))


def shear_around(centre: np.ndarray, walks: Sequence[Walk], search: Search, rng: np.random.Generator) -> Shear | None:
    """None if the model cannot be evaluated at `centre`."""
    if search.evaluate(centre[None]).potential[0] >= WALL:
        return None
    size, is_spread = len(centre), spreads_among(walks, len(centre))
    stiff = slice(size - max(int(_STIFF_SHARE * (~is_spread).sum()), 1), size)
    soft = slice(int(is_spread.sum()), stiff.start)
    # The mean of a curved ridge lies beside it.
    centre = search.climb([centre], _axes(search.covariance(centre, is_spread), is_spread)[:, stiff], 1)[0].position
    basis = _axes(search.covariance(centre, is_spread), is_spread)

    def gradients(steps: np.ndarray) -> np.ndarray:
        return search.evaluate(steps, Shear.linear(centre, basis)).gradient

    probes = np.zeros((_PROBES, size))
    probes[1:, soft] = _REACH * rng.standard_normal(probes[1:, soft].shape)
    even = gradients(probes) + gradients(-probes)
    basis[:, stiff] = basis[:, stiff] @ _principal(even[1:, stiff] - even[0, stiff])

    bent, steps, here = np.arange(size)[stiff][:_MOST_BENT], _REACH * np.eye(size), np.zeros(size)
    moved = np.array([gradients(step + np.vstack([here, steps[soft]]))[:, soft] for step in [here, *steps[bent]]])
    curves = (moved[1:, 1:] - moved[1:, :1] - moved[0, 1:] + moved[0, :1]) / _REACH**2
    curves = (curves + curves.mT) / 2
    turn = _principal(np.vstack(list(curves)))  # so that a few terms hold most of the bends
    basis[:, soft] = basis[:, soft] @ turn
    third = np.zeros((size, soft.stop, soft.stop))
    third[bent, soft, soft] = turn.T @ curves @ turn
    shear = Shear.linear(centre, basis).bent(third)
    return shear._replace(funnels=Funnels.at(centre, basis, walks, lambda at: search.evaluate(at, shear).gradient))


def _axes(covariance: np.ndarray, is_spread: np.ndarray) -> np.ndarray:
    """[coordinate, direction], each one standard deviation long: the spreads, and then from softest to stiffest."""
    variances, directions = np.linalg.eigh(covariance[np.ix_(~is_spread, ~is_spread)])
    rest = np.eye(len(covariance))[:, ~is_spread] @ (directions * np.sqrt(np.maximum(variances, 1e-12)))[:, ::-1]
    return np.hstack([np.diag(np.sqrt(np.diag(covariance)))[:, is_spread], rest])


def _principal(rows: np.ndarray) -> np.ndarray:
    """A rotation whose first column is the direction in which `rows` are largest."""
    return np.linalg.eigh(rows.T @ rows)[1][:, ::-1]
