"""Cases whose total infectiousness varies by an amount that is fitted.

It is a gamma of mean 1, taken at a few of its quantiles. How much it varies decides whether a household's later cases
were more likely infected by the first or by each other, and so the serial interval.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special, stats

from calib.household_theory.layers import Edge, LayeredGraph
from calib.household_theory.one_infector import Step

_MOST_VARIATION = 2.5
"""The end of its range in models/observation.toml."""
_SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(6)
CHANCES = _MASSES / _MASSES.sum()
_DEGREE = 10


@cache
def _polynomials() -> np.ndarray:
    """[power, quantile]: for their logarithms, in the variation as a share of its most."""
    shares = (1 - np.cos(np.pi * (np.arange(40) + 0.5) / 40)) / 2
    shapes = (_MOST_VARIATION * shares[:, None]) ** -2
    return np.polynomial.polynomial.polyfit(
        shares, np.log(stats.gamma.ppf(special.ndtr(_SCORES), shapes) / shapes), _DEGREE
    )


def levels_of(variation: Array) -> Array:
    """One for each of `CHANCES`, at this coefficient of variation."""
    levels = jnp.exp((variation / _MOST_VARIATION + 1e-9) ** np.arange(_DEGREE + 1.0) @ _polynomials())
    return levels / (CHANCES @ levels)


def matching_factor(hazard: Any, shape: float, variation: Any, xp: Any) -> Any:
    """On a pair's hazard, so that their chance of escape is the same as with an infectious period of this shape."""
    cumulative, variance = hazard if np.isinf(shape) else shape * xp.log1p(hazard / shape), variation**2 + 1e-9
    return xp.expm1(xp.minimum(variance * cumulative, 30)) / variance / hazard


class StepsAtLevels:
    """Each step is a product over types, and steps that begin alike share that part of it."""

    def __init__(self, steps: Sequence[Step]) -> None:
        width = len(steps[0].infected)
        layers: list[dict[tuple[int, int], int]] = []
        factors: dict[tuple[int, bool], int] = {}
        ends = []
        for infector, infected, spared in steps:
            layer = node = 0
            for kind in reversed(range(width)):
                for is_spared in (True,) * spared[kind] + (False,) * infected[kind]:
                    layers += [{}] * (layer == len(layers))
                    factor = factors.setdefault((infector * width + kind, is_spared), len(factors))
                    layer, node = layer + 1, layers[layer].setdefault((node, factor), len(layers[layer]))
            ends.append((layer, node))
        cells, are_spared = np.array(list(factors) or [(0, False)], int).T
        self._cells, place = np.unique(cells, return_inverse=True)
        rows = (place + len(self._cells) * are_spared).tolist()
        edges: list[list[Edge]] = [
            [(node, at, rows[factor], 1) for (node, factor), at in each.items()] for each in layers
        ]
        self._graph = LayeredGraph(edges, [1, *map(len, layers)])
        self._ends = np.array([self._graph.place(*end) for end in ends])

    def __call__(self, hazards: Array, levels: Array) -> Array:
        """[step, symptom level] from `hazards[infector, symptom level, type of housemate]`."""
        by_cell = jnp.moveaxis(hazards, 1, 2).reshape(-1, hazards.shape[1])[self._cells]
        escape = jnp.exp(-by_cell[..., None] * levels[None, None]).reshape(len(by_cell), -1)
        mass = self._graph.propagate(jnp.ones((1, escape.shape[1])), jnp.concatenate([1 - escape, escape]))
        return (mass.reshape(-1, hazards.shape[1], len(CHANCES)) @ CHANCES)[self._ends]
