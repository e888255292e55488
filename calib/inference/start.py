"""Starting points: climb from several places, and take the posterior's shape from the curvature at the top."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib.inference.chains import WALL, Point
from calib.inference.funnels import Walk, spreads_among
from calib.inference.modes import RIVAL_MODE, Search
from calib.inference.reparameterisation import Transport
from calib.inference.rivals import rivals_of


class Start(NamedTuple):
    transports: list[Transport]
    """One for each mode."""
    points: list[Point]
    """One for each chain, in the coordinates of each mode in turn."""
    gradients: int


def find_start(
    search: Search,
    prior: np.ndarray,
    chains: int,
    rng: np.random.Generator,
    walks: Sequence[Walk] = (),
    guess: np.ndarray | None = None,
) -> Start | None:
    """None if the model cannot be evaluated anywhere that was tried.

    `guess` has draws that are thought to be near the posterior.
    """
    is_spread = spreads_among(walks, prior.shape[1])
    modes = [] if guess is None else search.near(np.median(guess, axis=0), is_spread)
    if not (modes := modes or search.anywhere(prior, is_spread, np.median(prior, axis=0))):
        return None
    shaped = [_shaped(search, mode, is_spread, walks) for mode in rivals_of(search, modes, prior, walks)[:chains]]
    points = [_scattered(search, *shaped[chain % len(shaped)], rng) for chain in range(chains)]
    return Start([transport for _, transport in shaped], points, search.gradients)


def _shaped(search: Search, mode: Point, is_spread: np.ndarray, walks: Sequence[Walk]) -> tuple[Point, Transport]:
    covariance = search.covariance(mode.position, is_spread)
    transport = Transport.linear(mode.position, np.linalg.cholesky(covariance), walks)
    return mode, transport.along(search.profiles(mode, covariance, is_spread))


def _scattered(search: Search, mode: Point, transport: Transport, rng: np.random.Generator) -> Point:
    """Wider than the posterior, unless that lands somewhere absurd."""
    spreads, size = np.append(1.5 * 0.7 ** np.arange(12), 0)[:, None], len(mode.position)
    moves = spreads * rng.standard_normal((len(spreads), size))
    tried = search.evaluate(transport.standardised(mode.position[None]) + moves, transport)
    absurd = min(mode.potential + RIVAL_MODE + 3 * size + 10, WALL)
    return Point(*(field[np.argmax(tried.potential < absurd)] for field in tried))
