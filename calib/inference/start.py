"""Starting points: climb from several places, and take the posterior's shape from the derivatives at the top."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from calib.execution import Executor, Job
from calib.inference.chains import WALL, Point
from calib.inference.funnels import Walk, spreads_among
from calib.inference.modes import RIVAL_MODE, SAME_MODE, Search
from calib.inference.reparameterisation import MOST_SOFT_DIRECTIONS, Shear, softest_first
from calib.inference.reshaping import shear_around

_REACH = 0.5
"""Of the differences that give third derivatives, in standard deviations."""
_TRIALS, _LEAST_GAIN = 100, 0.25
_REFINEMENTS, _SHARP_BEND, _WIDER = 2, 0.2, 1.2


class Start(NamedTuple):
    shear: Shear
    points: Point
    """[chain, ...], in the shear's coordinates."""
    gradients: int


def find_start(
    executor: Executor,
    job: Job,
    prior: np.ndarray,
    chains: int,
    rng: np.random.Generator,
    walks: Sequence[Walk] = (),
    guess: np.ndarray | None = None,
) -> Start | None:
    """None if the model cannot be evaluated anywhere that was tried.

    `guess` has draws that are thought to be near the posterior.
    """
    search, size = Search(executor, job), prior.shape[1]
    is_spread = spreads_among(walks, size)
    modes: list[Point] = []
    if guess is not None:
        middle = np.median(guess, axis=0)
        if not walks:
            modes = search.near(middle)
        elif shear := shear_around(middle, walks, search, rng):  # which is far better there than at any mode
            return _scattered(shear, np.zeros((1, size)), chains, search, rng)
    if not (modes := modes or search.anywhere(prior, is_spread, rng)):
        return None
    top = modes[0].position
    shear = Shear.linear(top, softest_first(search.covariance(top, is_spread)))
    origins = np.linalg.solve(shear.basis, np.array([mode.position - top for mode in modes]).T).T
    if size > 1 and np.linalg.norm(origins, axis=1).max() < SAME_MODE:  # one mode's bends say nothing of another
        bent = shear_around(top, walks, search, rng) if walks else _straightened(shear, search.evaluate, rng)
        if bent and (walks or bent.coefficients.any()):
            shear, origins = bent, 0 * origins
    return _scattered(shear, origins, chains, search, rng)


def _scattered(shear: Shear, origins: np.ndarray, chains: int, search: Search, rng: np.random.Generator) -> Start:
    """Round each origin in turn, and wider than the posterior, unless that lands somewhere absurd."""
    size, spreads = len(shear.centre), np.append(1.5 * 0.7 ** np.arange(12), 0)[:, None]
    absurd = search.evaluate(origins[:1], shear).potential[0] + RIVAL_MODE + 3 * size + 10
    points = []
    for chain in range(chains):
        origin = origins[chain % len(origins)]
        tried = search.evaluate(origin + spreads * rng.standard_normal((len(spreads), size)), shear)
        points.append([field[np.argmax(tried.potential < absurd)] for field in tried])
    return Start(shear, Point(*map(np.array, zip(*points, strict=True))), search.gradients)


def _straightened(linear: Shear, evaluate: Callable[[np.ndarray, Shear], Point], rng: np.random.Generator) -> Shear:
    """With bends, if they bring a standard normal closer to the posterior."""
    size = len(linear.centre)
    soft = min(size - 1, MOST_SOFT_DIRECTIONS)
    axes = np.vstack([_REACH * np.eye(size)[:soft], np.zeros(size)])
    one, other = np.array(list(combinations_with_replacement(range(soft + 1), 2))).T
    steps = axes[one] + axes[other] * (one != other)[:, None]
    # Adding opposite steps leaves the even part of the gradient, which is quadratic in the step.
    even = np.zeros((size, soft + 1, soft + 1))
    even[:, one, other] = even[:, other, one] = np.add(
        *np.split(evaluate(np.vstack([steps, -steps]), linear).gradient, 2)
    ).T
    single = even[:, :-1, -1] - even[:, -1:, -1]
    third = (even[:, :-1, :-1] - even[:, -1:, -1:] - single[:, :, None] - single[:, None]) / (2 * _REACH**2)
    third[:, range(soft), range(soft)] = single / _REACH**2
    bent, trials = linear.bent(third), rng.standard_normal((_TRIALS, size))
    shears = [linear, bent]
    for _ in range(_REFINEMENTS if np.abs(bent.coefficients).max() > _SHARP_BEND else 0):
        points = np.zeros((3 * bent.cubic.shape[1], size))
        points[:, bent.benders] = _WIDER * rng.standard_normal((len(points), len(bent.benders)))
        found = evaluate(points, shears[-1])
        shears.append(shears[-1].refined(points[found.potential < WALL], found.gradient[found.potential < WALL]))
    potentials = np.array([evaluate(trials, shear).potential for shear in shears])
    losses = np.minimum(potentials - potentials.min(axis=0), 50).mean(axis=1)
    gains = losses[0] - losses
    return shears[np.argmax(gains)] if gains.max() > _LEAST_GAIN else linear
