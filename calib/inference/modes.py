"""The posterior's modes, and its curvature there."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy import optimize

from calib.execution import Executor, Job
from calib.inference.chains import WALL, Mover, Point, points_at
from calib.inference.profiles import LEAST_EXCESS, PROBE, PROFILES, Profile, followed, step_along
from calib.inference.reparameterisation import Transport

RIVAL_MODE = 10.0
"""A mode within this much log density of the best may have a share of the posterior."""
_CANDIDATES = 48
_CLIMBS = 4
_TRIES = 5
"""A failed line search ends a climb early, and a fresh one often gets past it."""
_POINTS_IN_A_TASK = 100


class Search:
    """Gradients and climbs on the workers, and their count."""

    def __init__(self, executor: Executor, job: Job) -> None:
        self._executor, self._job, self.gradients = executor, job, 0

    def evaluate(self, positions: np.ndarray, transport: Transport | None = None) -> Point:
        self.gradients += len(positions)
        parts = np.array_split(positions, -(-len(positions) // _POINTS_IN_A_TASK))
        found = self._executor.map(self._job, (partial(points_at, part, transport) for part in parts))
        return Point(*map(np.concatenate, zip(*found, strict=True)))

    def climb(self, positions: Iterable[np.ndarray], basis: np.ndarray) -> list[Point]:
        """Along the columns of `basis`. The best mode comes first, and then its rivals."""
        climbs = list(self._executor.map(self._job, (partial(_climb, each, basis) for each in positions)))
        self.gradients += sum(calls for _, calls in climbs)
        modes = sorted((mode for mode, _ in climbs), key=lambda mode: float(mode.potential))
        return [mode for mode in modes if mode.potential <= modes[0].potential + RIVAL_MODE]

    def anywhere(self, prior: np.ndarray, is_spread: np.ndarray, centre: np.ndarray) -> list[Point]:
        """Spreads stay as in `centre`. Their joint mode is in the neck of a funnel, far from their mass."""
        tried = self.evaluate(np.vstack([centre, centre + 0.7 * (prior[:_CANDIDATES] - centre) * ~is_spread[None]]))
        best = [at for at in np.argsort(tried.potential, kind="stable")[:_CLIMBS] if tried.potential[at] < WALL]
        return self.climb(tried.position[best], np.eye(len(centre))[:, ~is_spread]) if best else []

    def near(self, centre: np.ndarray, is_spread: np.ndarray) -> list[Point]:
        """One climb from `centre`."""
        if self.evaluate(centre[None]).potential[0] >= WALL:
            return []
        return self.climb([centre], np.linalg.cholesky(self.covariance(centre, is_spread))[:, ~is_spread])

    def slopes(self, positions: np.ndarray, transport: Transport | None) -> np.ndarray:
        """NaN where the model fails."""
        found = self.evaluate(positions, transport)
        return np.where(found.potential[:, None] < WALL, found.gradient, np.nan)

    def covariance(self, position: np.ndarray, is_spread: np.ndarray) -> np.ndarray:
        """From the Hessian. A spread is not at its joint mode, so its mixed derivatives would mislead."""
        steps = 1e-4 * np.eye(len(position))
        hessian = np.subtract(*np.split(self.evaluate(position + np.vstack([steps, -steps])).gradient, 2)) / 2e-4
        is_mixed = (is_spread[:, None] | is_spread[None]) & (steps == 0)
        hessian[is_mixed] = 0
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        covariance = directions / np.clip(np.abs(curvatures), 0.1, 1e12) @ directions.T
        return np.where(is_mixed, 0, covariance)

    def profiles(self, top: Point, covariance: np.ndarray, is_spread: np.ndarray) -> list[Profile]:
        """Along the most curved parameter, then along the next with that one held, and so on."""
        found, steps, is_free = list[Profile](), {}, ~is_spread
        covariance = covariance * np.outer(is_free, is_free)
        while len(found) < PROFILES and is_free.sum() > 1:
            probes = PROBE * covariance[is_free] / np.sqrt(np.diag(covariance)[is_free, None])
            drops = self.evaluate(top.position + np.vstack([probes, -probes])).potential - top.potential
            excess = drops.reshape(2, -1).mean(axis=0) - PROBE**2 / 2
            if excess.max() < LEAST_EXCESS:
                break
            place = int(np.flatnonzero(is_free)[np.argmax(excess)])
            steps[place] = step = step_along(covariance, place)
            is_free[place] = False
            covariance = covariance - np.outer(covariance[place], covariance[place]) / covariance[place, place]
            basis = np.eye(len(step))[:, is_free] @ np.linalg.cholesky(covariance[is_free][:, is_free])
            tasks = [partial(_follow, top.position, way * step, basis) for way in (-1, 1)]
            (below, calls), (above, more) = self._executor.map(self._job, tasks)
            self.gradients += calls + more
            found.append(Profile.through(steps, top.position, np.array([*below, top.position, *above])))
        return found


def _follow(top: np.ndarray, step: np.ndarray, basis: np.ndarray, mover: Mover) -> tuple[list[np.ndarray], int]:
    point_at, points = mover.evaluation(), []

    def potential(position: np.ndarray) -> tuple[float, np.ndarray]:
        points.append(point := point_at(position))
        return float(point.potential), point.gradient

    return followed(potential, top, step, basis), len(points)


def _climb(position: np.ndarray, basis: np.ndarray, mover: Mover) -> tuple[Point, int]:
    """The mode, and the gradients that it took."""
    point_at = mover.evaluation()

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        point = point_at(position + basis @ step)
        return float(point.potential), point.gradient @ basis

    best, calls = optimize.OptimizeResult(x=np.zeros(basis.shape[1]), fun=np.inf), 1
    options = {"maxcor": 40, "maxfun": 1500, "ftol": 1e-7}
    for _ in range(_TRIES):
        before, best = best, optimize.minimize(objective, best.x, jac=True, method="L-BFGS-B", options=options)
        calls += best.nfev
        if before.fun - best.fun < 0.1:
            break
    return point_at(position + basis @ best.x), calls
