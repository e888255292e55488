"""Coordinates in which a random walk's steps depend neither on its spread nor on the noise in the data.

Steps that the data hardly see shrink with the spread, which makes a funnel. Scaling all steps by the spread would make
another, of those that the data pin down. So each direction is moved and scaled as it would be if the posterior, given
the spread and the noise, were normal.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from calib.inference.whitening import Draws

_MOST_SHARE = 0.999
_LEAST_REST = 0.1
"""Added to the share of the precision that is not the prior's, since a smaller one is lost in the errors."""
_STEEPEST = 1.5


class Walk(NamedTuple):
    """Where a walk lies among the coordinates."""

    spread: int
    steps: np.ndarray
    low: float
    high: float
    """The limits of the spread's prior."""
    noise: np.ndarray
    """The coordinates that say how closely the data pin the walk down."""
    is_bounded: np.ndarray
    """[noise]: whether its prior has an upper limit."""
    unsheared: Callable[[np.ndarray], np.ndarray] | None = None
    """From positions to those whose coordinates are the steps themselves, if they are not."""


def spreads_among(walks: Sequence[Walk], size: int) -> np.ndarray:
    """[coordinate]: those that set how far the others can stray, which are the walks' spreads and the noise."""
    return np.isin(np.arange(size), [place for walk in walks for place in (walk.spread, *walk.noise)])


class Funnel(NamedTuple):
    """Of one walk. Its axes are those along which the steps' prior and the posterior both factorise."""

    centre: np.ndarray
    """The mode, at a usual spread and noise."""
    places: np.ndarray
    """The coordinates of the spread and of the noise, which no axis moves."""
    limits: np.ndarray
    """The spread, over its usual value, is a + b / (c + exp(-coordinate))."""
    is_bounded: np.ndarray
    readers: np.ndarray
    """[coordinate, axis]"""
    axes: np.ndarray
    """[axis, coordinate]"""
    shares: np.ndarray
    """[axis]: the prior's share of the precision, at the centre."""
    steps: np.ndarray
    """[axis]: the steps at the centre, in spreads."""
    slopes: np.ndarray
    """[noise, axis]: of the log of the rest of the precision, against the noise's `_level`."""

    @classmethod
    def blank(cls, walk: Walk, size: int) -> "Funnel":
        places, count = np.array([walk.spread, *walk.noise]), len(walk.steps)
        axes, slopes = np.zeros((count, size)), np.zeros((len(walk.noise), count))
        return cls(
            np.zeros(size),
            places,
            np.array([1.0, 0, 1]),
            1.0 * walk.is_bounded,
            axes.T,
            axes,
            np.zeros(count),
            np.zeros(count),
            slopes,
        )

    @classmethod
    def fitted(cls, walk: Walk, draws: Draws, basis: np.ndarray, is_held: np.ndarray, steps: np.ndarray) -> "Funnel":
        """`draws` have every spread at its usual value, `basis` whitens them, and `steps` are theirs."""
        blank, mean = cls.blank(walk, len(basis)), draws.positions.mean(axis=0)
        basis = basis @ np.linalg.qr(basis[is_held].T, mode="complete")[0]
        free, inverse = slice(is_held.sum(), None), np.linalg.inv(basis)
        basis[is_held, free] = 0
        whitened, gradients = (draws.positions - mean) @ inverse.T, draws.gradients @ basis[:, free]
        to_mode = -gradients.mean(axis=0)
        # Bends and tracking move the steps too, so how they change is partly read off the draws.
        own = steps - steps.mean(axis=0) - whitened @ basis[walk.steps].T
        moves = (basis[walk.steps] + np.linalg.solve(whitened.T @ whitened + np.eye(len(basis)), whitened.T @ own).T)[
            :, free
        ]

        low, width, bounded = (walk.low, walk.high - walk.low, 1) if np.isfinite(walk.high) else (walk.low, 1, 0)
        spread = low + width / (bounded + np.exp(-mean[walk.spread]))
        turn, roots, axes = np.linalg.svd(moves / spread, full_matrices=False)
        shares, along = np.minimum(roots**2, _MOST_SHARE), (whitened[:, free] - to_mode) @ axes.T
        levels = _level(draws.positions[:, walk.noise], blank.is_bounded) - _level(mean[walk.noise], blank.is_bounded)
        return blank._replace(
            centre=mean + basis[:, free] @ to_mode,
            limits=np.array([low / spread, width / spread, bounded]),
            readers=inverse[free].T @ axes.T,
            axes=axes @ basis[:, free].T,
            shares=shares,
            steps=(steps.mean(axis=0) + moves @ to_mode) @ turn / spread,
            slopes=_slopes(along, gradients @ axes.T, levels) / (1 - shares + _LEAST_REST),
        )

    def narrowed(self, opened: Any) -> tuple[Any, Any]:
        """With the log of the Jacobian. It can be traced."""
        mean, deviation = self._given(opened)
        move = mean + (deviation - 1) * ((opened - self.centre) @ self.readers)
        return opened + move @ self.axes, opened.__array_namespace__().log(deviation).sum(axis=-1)

    def opened(self, narrowed: np.ndarray) -> np.ndarray:
        (mean, deviation), along = self._given(narrowed), (narrowed - self.centre) @ self.readers
        return narrowed + ((along - mean) / deviation - along) @ self.axes

    def _given(self, position: Any) -> tuple[Any, Any]:
        """[..., axis]: the mean and the standard deviation, at that spread and noise."""
        exp, own, (low, width, bounded) = position.__array_namespace__().exp, position[..., self.places], self.limits
        of_prior = 1 / (low + width / (bounded + exp(-own[..., :1]))) ** 2
        level, usual = (_level(each[..., 1:], self.is_bounded) for each in (own, self.centre[self.places]))
        of_rest = exp(_STEEPEST * position.__array_namespace__().tanh((level - usual) @ self.slopes / _STEEPEST))
        precision = self.shares * of_prior + (1 - self.shares) * of_rest
        mean = (of_rest - of_prior) * self.shares**0.5 * self.steps / precision
        return mean, 1 / position.__array_namespace__().sqrt(precision)


def _level(coordinates: Any, is_bounded: Any) -> Any:
    """One that is bounded has less and less effect as it nears a limit."""
    return coordinates + is_bounded * (coordinates.__array_namespace__().tanh(coordinates / 2) - coordinates)


def _slopes(along: np.ndarray, gradients: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[noise, axis]: of the curvature along each axis."""
    found = []
    for position, gradient in zip(along.T, gradients.T, strict=True):
        terms = np.column_stack([levels * position[:, None], levels, position, np.ones(len(position))])
        found.append(np.linalg.solve(terms.T @ terms + 3 * np.eye(terms.shape[1]), terms.T @ (gradient - position)))
    return np.array(found).T[: levels.shape[1]]
