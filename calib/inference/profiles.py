"""Following the posterior's ridge along its loosest parameters, out into tails that a warm-up seldom visits.

With one series, a parameter such as β^H roams its prior, and the others must make up for it along a curve. The curve is
their mode given its value, and is found by climbing at each step along a grid.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from calib.inference.whitening import Draws

PROFILES = 3
_STEPS, _SPACING = 7, 0.7
"""Each way from the mode, and their length in standard deviations."""
_MOST_DROP = 12.0
"""In log density. The curve runs on straight from there."""
_KNOTS, _ROUNDING = np.arange(1.0 - _STEPS, _STEPS), 0.7
PROBE, LEAST_EXCESS = 2.5, 3.0
"""A ridge is curved if, this many deviations along its tangent, the density is that far below a normal's."""


class Profile(NamedTuple):
    """It moves the other coordinates by a function of a few, so its Jacobian is 1."""

    reader: np.ndarray
    """[coordinate]: from a position to steps along the grid, with `origin`."""
    origin: np.ndarray
    moves: np.ndarray
    """[2 + knot, coordinate]: a constant, a slope, and a hyperbola at each knot."""

    @classmethod
    def blank(cls, size: int) -> "Profile":
        return cls(np.zeros(size), np.zeros(()), np.zeros((2 + len(_KNOTS), size)))

    @classmethod
    def through(cls, steps: dict[int, np.ndarray], top: np.ndarray, modes: np.ndarray) -> "Profile":
        """`steps` are along tangents at `top`, by the coordinate that each moves, and that later ones hold.

        `modes[point, coordinate]` lie whole numbers of the last from `top`.
        """
        blank, held, step = cls.blank(len(top)), list(steps), list(steps.values())[-1]
        blank.reader[held] = np.linalg.inv(np.array(list(steps.values()))[:, held])[:, -1]
        along = np.round((modes - top) @ blank.reader)
        is_used = np.append([True, True], (along.min() < _KNOTS) & (along.max() > _KNOTS))
        terms = np.column_stack([np.ones(len(along)), along, _hyperbolas(along)])[:, is_used]
        blank.moves[is_used] = np.linalg.lstsq(terms, modes - top - np.outer(along, step), rcond=None)[0]
        blank.moves[:, held] = 0
        return blank._replace(origin=np.array(top @ blank.reader))

    def bent(self, straight: Any) -> Any:
        """It can be traced."""
        along = straight @ self.reader - self.origin
        return straight + self.moves[0] + along[..., None] * self.moves[1] + _hyperbolas(along) @ self.moves[2:]

    def straightened(self, draws: Draws) -> Draws:
        along = draws.positions @ self.reader - self.origin
        tangents = self.moves[1] + (along[:, None] - _KNOTS) / _hyperbolas(along) @ self.moves[2:]
        gradients = draws.gradients + np.outer((draws.gradients * tangents).sum(axis=1), self.reader)
        return Draws(2 * draws.positions - self.bent(draws.positions), gradients)


def _hyperbolas(along: Any) -> Any:
    return along.__array_namespace__().sqrt(_ROUNDING**2 + (along[..., None] - _KNOTS) ** 2)


def step_along(covariance: np.ndarray, place: int) -> np.ndarray:
    return _SPACING * covariance[place] / np.sqrt(covariance[place, place])


def followed(
    potential: Callable[[np.ndarray], tuple[float, np.ndarray]], top: np.ndarray, step: np.ndarray, basis: np.ndarray
) -> list[np.ndarray]:
    """The modes at each `step` from `top`, where only moves along the columns of `basis` are free."""
    # Once the ridge has turned, `basis` fits it badly, and a small gradient is no sign of being near its top.
    modes, height, options = [top - step, top], potential(top)[0], {"maxcor": 30, "maxfun": 80, "gtol": 0.001}

    def objective(move: np.ndarray, guess: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = potential(guess + basis @ move)
        return value, gradient @ basis

    for _ in range(_STEPS):
        guess = 2 * modes[-1] - modes[-2]
        best = optimize.minimize(objective, np.zeros(basis.shape[1]), (guess,), "L-BFGS-B", True, options=options)
        if best.fun > height + 3 * _MOST_DROP:
            break
        modes.append(guess + basis @ best.x)
        if best.fun > height + _MOST_DROP:
            break
    return modes[2:]
