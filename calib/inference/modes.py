"""The posterior's modes, and its curvature there."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy import optimize

from calib.execution import Executor, Job
from calib.inference.chains import WALL, Mover, Point, points_at
from calib.inference.reparameterisation import Shear, softest_first

RIVAL_MODE = 10.0
"""A mode within this much log density of the best also gets chains, so that R-hat can see it."""
SAME_MODE = 4.0
"""In standard deviations."""
_CANDIDATES = 48
_CLIMBS = 4
_TRIES = 5
"""A failed line search ends a climb early, and a fresh one often gets past it."""
_POINTS_IN_A_TASK = 100
_MOST_ROUNDS, _NUDGES, _NUDGE, _SETTLED = 8, 50, 0.1, 0.08


class Search:
    """Gradients and climbs on the workers, and their count."""

    def __init__(self, executor: Executor, job: Job) -> None:
        self._executor, self._job, self.gradients = executor, job, 0

    def evaluate(self, positions: np.ndarray, shear: Shear | None = None) -> Point:
        self.gradients += len(positions)
        parts = np.array_split(positions, -(-len(positions) // _POINTS_IN_A_TASK))
        found = self._executor.map(self._job, (partial(points_at, part, shear) for part in parts))
        return Point(*map(np.concatenate, zip(*found, strict=True)))

    def climb(self, positions: Iterable[np.ndarray], basis: np.ndarray, tries: int) -> list[Point]:
        """Along the columns of `basis`. The best mode comes first, and then its rivals."""
        climbs = list(self._executor.map(self._job, (partial(_climb, each, basis, tries) for each in positions)))
        self.gradients += sum(calls for _, calls in climbs)
        modes = sorted((mode for mode, _ in climbs), key=lambda mode: float(mode.potential))
        return [mode for mode in modes if mode.potential <= modes[0].potential + RIVAL_MODE]

    def anywhere(self, prior: np.ndarray, is_spread: np.ndarray, rng: np.random.Generator) -> list[Point]:
        centre = np.median(prior, axis=0)
        tried = self.evaluate(np.vstack([centre, centre + 0.7 * (prior[:_CANDIDATES] - centre) * ~is_spread[None]]))
        best = [at for at in np.argsort(tried.potential, kind="stable")[:_CLIMBS] if tried.potential[at] < WALL]
        if not best:
            return []
        modes = self.climb(tried.position[best], np.eye(len(centre))[:, ~is_spread], 1 if is_spread.any() else _TRIES)
        return self.settle(modes, is_spread, rng) if is_spread.any() else modes

    def near(self, centre: np.ndarray) -> list[Point]:
        """One climb from `centre`."""
        if self.evaluate(centre[None]).potential[0] >= WALL:
            return []
        return self.climb([centre], softest_first(self.covariance(centre, np.zeros(len(centre), bool))), _TRIES)

    def covariance(self, position: np.ndarray, is_spread: np.ndarray) -> np.ndarray:
        """From the Hessian. A spread is not at its joint mode, so its mixed derivatives would mislead."""
        steps = 1e-4 * np.eye(len(position))
        hessian = np.subtract(*np.split(self.evaluate(position + np.vstack([steps, -steps])).gradient, 2)) / 2e-4
        is_mixed = (is_spread[:, None] | is_spread[None]) & (steps == 0)
        hessian[is_mixed] = 0
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        covariance = directions / np.clip(np.abs(curvatures), 0.1, 1e12) @ directions.T
        return np.where(is_mixed, 0, covariance)

    def settle(self, modes: list[Point], is_spread: np.ndarray, rng: np.random.Generator) -> list[Point]:
        """Move the spreads to their marginal mode, by Newton's steps on Laplace's approximation, and climb again."""
        for _ in range(_MOST_ROUNDS):
            top = modes[0]
            covariance = self.covariance(top.position, is_spread)
            basis = _whitening(covariance, is_spread)
            # The slope in a spread is about quadratic in the rest, so small departures give its posterior mean.
            departures = _NUDGE * rng.standard_normal((_NUDGES, basis.shape[1])) @ basis.T
            slopes = self.evaluate(top.position + np.vstack([departures, -departures])).gradient
            slope = top.gradient + (slopes.mean(axis=0) - top.gradient) / _NUDGE**2
            move = np.clip(-slope * np.diag(covariance), -0.7, 0.7) * is_spread
            modes = self.climb(_distinct(modes, covariance) + move, basis, _TRIES)
            if np.abs(move).max() < _SETTLED:
                break
        return modes


def _whitening(covariance: np.ndarray, is_spread: np.ndarray) -> np.ndarray:
    """[coordinate, direction], for directions that leave the spreads alone."""
    basis = np.zeros((len(is_spread), (~is_spread).sum()))
    basis[~is_spread] = softest_first(covariance[np.ix_(~is_spread, ~is_spread)])
    return basis


def _distinct(modes: list[Point], covariance: np.ndarray) -> np.ndarray:
    """[mode, coordinate], without those that are the first over again."""
    positions = np.array([mode.position for mode in modes])
    gaps = positions - positions[0]
    squared = (gaps * np.linalg.solve(covariance, gaps.T).T).sum(axis=1)
    return positions[(squared > SAME_MODE**2) | (np.arange(len(gaps)) == 0)]


def _climb(position: np.ndarray, basis: np.ndarray, tries: int, mover: Mover) -> tuple[Point, int]:
    """The mode, and the gradients that it took."""

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        point = mover.point_at(position + basis @ step)
        return float(point.potential), point.gradient @ basis

    best, calls = optimize.OptimizeResult(x=np.zeros(basis.shape[1]), fun=np.inf), 1
    options = {"maxcor": 40, "maxfun": 1500, "ftol": 1e-9}
    for _ in range(tries):
        before, best = best, optimize.minimize(objective, best.x, jac=True, method="L-BFGS-B", options=options)
        calls += best.nfev
        if before.fun - best.fun < 0.1:
            break
    return mover.point_at(position + basis @ best.x), calls
