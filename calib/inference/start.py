"""Starting points: climb from several places, and take the posterior's shape from the curvature at the top."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib.inference.chains import WALL, Point
from calib.inference.funnels import Walk, spreads_among
from calib.inference.modes import RIVAL_MODE, Search
from calib.inference.reparameterisation import Transport


class Start(NamedTuple):
    transport: Transport
    points: Point
    """[chain, ...], in the transport's coordinates."""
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
    if not (modes := modes or search.anywhere(prior, is_spread)):
        return None
    top = modes[0].position
    covariance = search.covariance(top, is_spread)
    transport = Transport.linear(top, np.linalg.cholesky(covariance), walks)
    transport = transport.along(search.profiles(modes[0], covariance, is_spread))
    origins = transport.standardised(np.array([mode.position for mode in modes]))
    # Round each mode in turn, and wider than the posterior, unless that lands somewhere absurd.
    spreads = np.append(1.5 * 0.7 ** np.arange(12), 0)[:, None]
    absurd, points = min(modes[0].potential + RIVAL_MODE + 3 * len(top) + 10, WALL), []
    for chain in range(chains):
        scattered = origins[chain % len(origins)] + spreads * rng.standard_normal((len(spreads), len(top)))
        tried = search.evaluate(scattered, transport)
        points.append([field[np.argmax(tried.potential < absurd)] for field in tried])
    return Start(transport, Point(*map(np.array, zip(*points, strict=True))), search.gradients)
