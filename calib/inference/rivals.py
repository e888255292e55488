"""Different explanations of the data, each of which has a share of the posterior.

Counts that rise and fall may be a small epidemic that was stopped, or a large one, hardly seen, that ran its course.
With a walk's spread at its prior's median the first can look hopeless, though it is as probable. Chains that all began
in the second would agree, and be wrong.
"""

from collections.abc import Sequence

import numpy as np

from calib.inference.chains import Point
from calib.inference.funnels import Walk, spreads_among
from calib.inference.modes import Search

_WIDE = 0.9
"""As a quantile of a spread's prior."""
_APART = 2.0
"""In the two modes' standard deviations together, along some coordinate. Two points on one curved ridge are nearer."""
_LEAST_SHARE = 0.001
_TAIL = 0.005
"""The share of a prior, at each end, that counts as its tail."""
_MOST_TAILS, _PULLS = 2, 3
"""How many parameters are pulled out of their tails, and in how many stages. Each stage costs a climb."""


def rivals_of(search: Search, modes: list[Point], prior: np.ndarray, walks: Sequence[Walk]) -> list[Point]:
    """One mode for each explanation that matters, weightiest first. `modes` have the spreads at the prior's centre."""
    is_held = spreads_among(walks, prior.shape[1])
    is_spread, levels = np.isin(np.arange(len(is_held)), [walk.spread for walk in walks]), [np.median(prior, axis=0)]

    def climbed(mode: Point, spreads: np.ndarray, held: np.ndarray) -> Point:
        return (search.near(np.where(is_spread, spreads, mode.position), held) or [mode])[0]

    def weighed(mode: Point) -> tuple[float, Point]:
        """By Laplace's method."""
        covariance = search.covariance(mode.position, is_spread)[~is_spread][:, ~is_spread]
        return float(np.linalg.slogdet(covariance)[1] / 2 - mode.potential), mode

    candidates = modes
    if walks:
        levels.append(wide := np.where(is_spread, np.quantile(prior, _WIDE, axis=0), levels[0]))
        candidates = [climbed(mode, wide, is_held) for mode in _apart(search, modes, is_held)]
        candidates += search.anywhere(prior, is_held, wide)
    candidates = candidates + _out_of_tails(search, candidates[0], prior, is_held)
    if len(candidates := _apart(search, candidates, is_held)) == 1:
        return modes[:1]
    found = [max((weighed(climbed(mode, at, is_spread)) for at in levels), key=_first) for mode in candidates]
    found.sort(key=_first, reverse=True)
    return _apart(search, [mode for mass, mode in found if mass >= found[0][0] + np.log(_LEAST_SHARE)], is_held)


def _out_of_tails(search: Search, mode: Point, prior: np.ndarray, is_held: np.ndarray) -> list[Point]:
    """A mode far out in a prior has paid dearly for its fit, so a rival may lie where that prior expected.

    Climbs from anywhere can all miss it. So the parameter is pulled to its prior's median by stages, and then let go.
    """
    low, centre, high = np.quantile(prior, [_TAIL, 0.5, 1 - _TAIL], axis=0)
    gap, found = mode.position - centre, []
    reach = np.where(is_held, 0, gap / (np.where(gap > 0, high, low) - centre))
    for place in (each for each in np.argsort(-reach)[:_MOST_TAILS] if reach[each] > 1):
        at, is_pulled = mode.position, np.arange(len(gap)) == place
        for value in np.linspace(at[place], centre[place], _PULLS + 1)[1:]:
            pulled = np.where(is_pulled, value, at)
            at = search.climb([pulled], np.eye(len(gap))[:, ~(is_held | is_pulled)])[0].position
        found += search.near(at, is_held)
    return found


def _apart(search: Search, modes: list[Point], is_held: np.ndarray) -> list[Point]:
    def deviations(mode: Point) -> np.ndarray:
        return np.sqrt(np.diag(search.covariance(mode.position, is_held)))

    def is_apart(mode: Point, own: np.ndarray | float) -> bool:
        return all((abs(mode.position - other.position) > _APART * (own + its))[~is_held].any() for other, its in kept)

    kept = list[tuple[Point, np.ndarray]]()
    for mode in modes:
        if is_apart(mode, 0) and is_apart(mode, own := deviations(mode)):  # the first spares most Hessians
            kept.append((mode, own))
    return [mode for mode, _ in kept]


def _first(pair: tuple[float, Point]) -> float:
    return pair[0]
