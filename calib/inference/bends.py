"""Straightening the posterior's ridges, one direction at a time, as its draws and their gradients show them.

Data pin down a few combinations of the parameters far better than any one, so the posterior is thin and curved. At a
draw the gradient points across the ridge, and so gives the ridge's slope along every other coordinate. A bend is fitted
to those slopes by least squares, which makes the gradients as near as it can to those of a normal.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.inference.whitening import Draws, misfit, whitening

_MOST_BENDERS, _MOST_UNITS = 10, 80
_MOST_LOG_WIDTH = 2.0
_LEAST_STIFFNESS = 1.6
"""Of a direction worth bending: the posterior's extent along the coordinates, over its thickness that way."""
_LEAST_NOISE = 0.3


class Bend(NamedTuple):
    """It moves a point along `direction`: by the ridge's height there, and by what widens the ridge as it should be.

    Neither depends on where along `direction` the point is, so the inverse and the Jacobian have closed forms.
    """

    centre: np.ndarray
    direction: np.ndarray
    readers: np.ndarray
    """[coordinate, 2 + bender]: from a position to its distance from the straight ridge, log width, and benders."""
    weights: np.ndarray
    """[bender, unit]"""
    biases: np.ndarray
    heights: np.ndarray
    """[unit]. Each is a hyperbola in the benders, so that far from the draws the ridge runs on straight."""

    @classmethod
    def blank(cls, size: int) -> "Bend":
        benders = min(size - 1, _MOST_BENDERS)
        units, nowhere = min(8 * benders, _MOST_UNITS), np.zeros(size)
        return cls(nowhere, nowhere, np.zeros((size, 2 + benders)), np.zeros((benders, units)), *np.zeros((2, units)))

    def _at(self, position: Any) -> tuple[Any, Any, Any, Any]:
        """The distance from the straight ridge, the height, the log width, and the input of each unit."""
        read = (position - self.centre) @ self.readers
        inputs = read[..., 2:] @ self.weights + self.biases
        log_width = _MOST_LOG_WIDTH * read.__array_namespace__().tanh(read[..., 1] / _MOST_LOG_WIDTH)
        return read[..., 0], read.__array_namespace__().sqrt(1 + inputs**2) @ self.heights, log_width, inputs

    def bent(self, straight: Any) -> tuple[Any, Any]:
        """With the log of the Jacobian. It can be traced."""
        distance, height, log_width, _ = self._at(straight)
        move = height + (distance.__array_namespace__().exp(log_width) - 1) * distance
        return straight + move[..., None] * self.direction, log_width

    def straightened(self, draws: Draws) -> Draws:
        distance, height, log_width, inputs = self._at(draws.positions)
        width, across = np.exp(log_width), draws.gradients @ self.direction
        straight = (distance - height) / width
        slopes = (inputs / np.sqrt(1 + inputs**2) * self.heights) @ self.weights.T
        widening = (across * width * straight - 1) * (1 - (log_width / _MOST_LOG_WIDTH) ** 2)
        by_reader = np.column_stack([across * (width - 1), widening, across[:, None] * slopes])
        positions = draws.positions + np.outer(straight - distance, self.direction)
        return Draws(positions, draws.gradients + by_reader @ self.readers.T)


def bends_for(
    draws: Draws, basis: np.ndarray, is_held: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[list[Bend], Draws, np.ndarray]:
    """Up to `count`, stiffest first, and then the straightened draws and their whitening.

    `basis` whitens the draws roughly. Coordinates that are `is_held` are never moved.
    """
    bends, basis = list[Bend](), whitening(draws, basis)
    if len(basis) == 1:
        return bends, draws, basis
    extent = np.maximum(draws.positions.std(axis=0), np.linalg.norm(basis, axis=1)) * ~is_held
    stiffness, directions = np.linalg.eigh(np.atleast_2d(np.cov((draws.gradients * extent).T)))
    unexplained = (draws.gradients - draws.gradients.mean(axis=0)) * extent
    for normal in directions.T[stiffness > _LEAST_STIFFNESS**2][::-1][:count]:
        # A ridge that curves far folds back over its mean normal, but one parameter may still follow from the rest.
        steepest = np.eye(len(basis))[np.argmax(np.median(np.abs(unexplained), axis=0))]
        least, best = misfit(draws, basis), None
        for direction in (normal, steepest):
            straightened = (bend := _fitted(draws, basis, direction * extent, rng)).straightened(draws)
            if (left := misfit(straightened, better := whitening(straightened, basis))) < least:
                least, best = left, ([*bends, bend], straightened, better)
        bends, draws, basis = best or (bends, draws, basis)
        unexplained = unexplained - np.outer(unexplained @ normal, normal)
    return bends, draws, basis


def _fitted(draws: Draws, basis: np.ndarray, direction: np.ndarray, rng: np.random.Generator) -> Bend:
    centre, blank = draws.positions.mean(axis=0), Bend.blank(len(direction))
    basis = _with_first(direction, basis, draws.positions - centre)
    readers = np.linalg.inv(basis).T
    whitened, gradients = (draws.positions - centre) @ readers, draws.gradients @ basis
    (distance, others), (across, along) = ((each[:, 0], each[:, 1:]) for each in (whitened, gradients))
    # What a normal would not explain. On a ridge of height m it is −across × ∇m.
    excess = along - others * (along * others).sum(axis=0) / ((others**2).sum(axis=0) + 1)
    excess -= excess.mean(axis=0)
    benders, curvatures, precision = _benders(others, across, excess, len(blank.weights))
    weights, biases, sizes = _units(curvatures, len(blank.biases), rng)
    inputs, by_unit = others @ benders @ weights + biases, benders @ weights * sizes
    values, slopes = np.sqrt(1 + inputs**2) * sizes, inputs / np.sqrt(1 + inputs**2)

    widening, widths = np.zeros(len(across)), np.zeros(len(precision))
    for _ in range(2):
        left = -(excess + np.outer(widening, widths))
        tilt = across @ left / (across @ across)
        usual = across**2 @ slopes / (across @ across)
        heights = _shrunk_fit(across[:, None] * (slopes - usual), by_unit, left - np.outer(across, tilt), precision)
        tilt -= by_unit @ (usual * heights)
        gap = distance - values @ heights - others @ tilt
        level = gap.mean() - across.mean() * gap.std() / across.std()
        widening = across * (gap - level)
        widening -= widening.mean()
        left = excess + across[:, None] * (tilt + (slopes * heights) @ by_unit.T)
        widths = -(widening @ left) / (widening @ widening)
        doubt = (widening**2 @ (left + np.outer(widening, widths)) ** 2) / (widening @ widening) ** 2
        widths *= np.maximum(1 - 3 * doubt / (widths**2 + 1e-300), 0)
    read = np.column_stack([readers[:, 0] - readers[:, 1:] @ tilt, readers[:, 1:] @ np.column_stack([widths, benders])])
    # The mean height goes into the centre, through a last unit that is constant.
    heights = heights * sizes
    heights[-1] = -(values @ (heights / np.maximum(sizes, 1e-300))).mean()
    return Bend(centre + basis[:, 0] * (level - heights[-1]), basis[:, 0], read, weights, biases, heights)


def _with_first(direction: np.ndarray, basis: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """A basis that begins with `direction`, and along whose others the draws are uncorrelated and spread at most 1."""
    turned = basis @ np.linalg.qr(np.linalg.solve(basis, direction)[:, None], mode="complete")[0]
    others = np.linalg.solve(turned, centred.T)[1:]
    variances, axes = np.linalg.eigh(others @ others.T / len(centred))
    return np.column_stack([turned[:, 0], turned[:, 1:] @ axes * np.sqrt(np.maximum(variances, 1))])


def _benders(others: np.ndarray, across: np.ndarray, excess: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """The directions in which a quadratic ridge curves most, its curvatures, and each coordinate's precision."""
    terms = across[:, None] * np.column_stack([np.ones(len(across)), others])
    penalty = across @ across / len(across) * np.eye(terms.shape[1]) * 0.25 * terms.shape[1]
    found = -np.linalg.solve(terms.T @ terms + penalty, terms.T @ excess)
    precision = 1 / ((excess + terms @ found).var(axis=0) + _LEAST_NOISE)
    weighted = found[1:] * precision
    curvatures, directions = np.linalg.eigh((weighted + weighted.T) / np.add.outer(precision, precision))
    largest = np.argsort(-np.abs(curvatures))[:count]
    return directions[:, largest], np.abs(curvatures[largest]) + 1e-9, precision


def _units(curvatures: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, biases and likely heights: a broad one along each bender, then others at random, mostly the first."""
    benders = len(curvatures)
    weights = rng.standard_normal((benders, count)) * (curvatures[:, None] / curvatures[0]) ** 0.75
    weights[:, :benders], biases = np.eye(benders), rng.normal(0, 0.7, count) * (np.arange(count) >= benders)
    weights /= np.linalg.norm(weights, axis=0)
    sharpness = np.where(np.arange(count) < benders, 0.15, rng.uniform(0.2, 0.7, count))
    sizes = curvatures @ weights**2 / sharpness**2 * np.where(np.arange(count) < benders, 1, 0.15)
    weights[:, -1], biases[-1], sizes[-1] = 0, 0, 0
    return weights * sharpness, biases, sizes


def _shrunk_fit(
    by_draw: np.ndarray, by_coordinate: np.ndarray, target: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """[unit]: target[draw, coordinate] ≈ Σ height × by_draw × by_coordinate, with the penalty of most evidence."""
    weighted = by_coordinate * precision[:, None]
    values, vectors = np.linalg.eigh((by_draw.T @ by_draw) * (by_coordinate.T @ weighted))
    values, scores = np.maximum(values, 0), (by_draw * (target @ weighted)).sum(axis=0) @ vectors
    variances = np.geomspace(1e-3, 1e2, 16)[:, None]
    evidence = (scores**2 * variances / (1 + variances * values) - np.log1p(variances * values)).sum(axis=1)
    variance = variances[np.argmax(evidence)]
    return vectors @ (scores * variance / (1 + variance * values))
