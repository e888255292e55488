"""An emulator: a twin as a cubic spline over the few parameters that are fitted.

A gradient through a room's chain takes some 20 ms, and a fit needs tens of thousands. A few hundred plain evaluations
give a spline that is as smooth. Each fit measures how well it agrees.
"""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special
from scipy.interpolate import CubicSpline

from calib.models.protocol import Values
from calib.runtime import compiled, float64, in_threads
from calib.study.priors import Prior

_NODES = {0: 0, 1: 41, 2: 23, 3: 13}
"""Along each axis, by the number of axes. With more axes than these, the twin itself is used."""
FEWER_NODES = {0: 0, 1: 25, 2: 15, 3: 9}
"""For results that are long, and so dear to interpolate."""
_TAIL = 1e-5
"""The share of each prior that is beyond each end. There the spline is flat."""
_FLOOR = 1e-30


class _Axis(NamedTuple):
    is_share: bool
    centre: float
    scale: float
    nodes: np.ndarray

    @classmethod
    def of(cls, prior: Prior, count: int) -> "_Axis":
        axis = cls(prior.quantile(1) <= 1, 0.0, 1.0, np.zeros(0))
        first, lower, centre, upper, last = (
            axis.stretched(prior.quantile(at), np) for at in (_TAIL, 0.1, 0.5, 0.9, 1 - _TAIL)
        )
        # Closest together where the prior has its mass.
        scale = (upper - lower) / 2
        spaced = np.linspace(np.arcsinh((first - centre) / scale), np.arcsinh((last - centre) / scale), count)
        return axis._replace(centre=centre, scale=scale, nodes=centre + scale * np.sinh(spaced))

    def stretched(self, value: Any, xp: Any) -> Any:
        """On a log scale, or log odds for a share. Every parameter here is at least 0."""
        return xp.log(value) - (xp.log1p(-value) if self.is_share else 0)

    @property
    def values(self) -> np.ndarray:
        return 1 / (np.exp(-self.nodes) + self.is_share)

    def basis(self, value: Array) -> Array:
        """[node]"""
        position = jnp.clip(self.stretched(value, jnp), self.nodes[0], self.nodes[-1])
        piece = (position > self.nodes[1:-1]).sum()
        cubic = jnp.asarray(CubicSpline(self.nodes, np.eye(len(self.nodes))).c)[:, piece]
        offset = position - jnp.asarray(self.nodes)[piece]
        return ((cubic[0] * offset + cubic[1]) * offset + cubic[2]) * offset + cubic[3]


class Emulator:
    def __init__(
        self, function: Callable[[Values], Any], priors: Mapping[str, Prior], nodes: Mapping[int, int] | None = None
    ) -> None:
        """`function` takes the values of `priors`, and gives arrays that are not negative. Build it outside a trace."""
        self._function, self._tables, nodes = function, None, nodes or _NODES
        self._centre = {name: np.array(prior.quantile(0.5)) for name, prior in priors.items()}
        with float64():
            self._compiled = compiled(function, self._centre)
            self.priors = {name: prior for name, prior in priors.items() if self._depends_on(name, prior)}
            """Those on which it depends."""
            self._axes = {name: _Axis.of(prior, nodes.get(len(self.priors), 0)) for name, prior in self.priors.items()}
            if len(self.priors) in nodes:
                self._tabulate(lambda _, values: self._compiled(values))

    def then(self, adjust: Callable[[Values, Any], Any]) -> "Emulator":
        """Of `adjust(values, result)`, on the same nodes, and so at no further cost to a gradient."""
        other = copy(self)
        with float64():
            step = compiled(adjust, self._centre, self.exact({}))
            other._function = lambda values: adjust(values, self._function(values))
            other._compiled = lambda values: step(values, self._compiled(values))
            if (tables := self._tables) is not None:
                other._tabulate(lambda node, values: step(values, jax.tree.map(lambda it: np.exp(it[node]), tables)))
        return other

    def part(self, select: Callable[[Any], Any]) -> Callable[[Values], Any]:
        """Of some of the results, which is quicker. `select` must allow for leading axes."""
        other = copy(self)
        other._function = lambda values: select(self._function(values))
        other._tables = None if self._tables is None else select(self._tables)
        return other.__call__

    def position(self, values: Values) -> Array:
        """[prior]: about a standard normal under each."""
        offsets = [(axis.stretched(values[name], jnp) - axis.centre) / axis.scale for name, axis in self._axes.items()]
        return jnp.array(offsets) * special.ndtri(0.9)

    def _tabulate(self, at_node: Callable[[tuple[int, ...], Values], Any]) -> None:
        shape, grid = [len(axis.nodes) for axis in self._axes.values()], [axis.values for axis in self._axes.values()]

        def solved(node: tuple[int, ...]) -> Any:
            values = {name: each[at] for name, each, at in zip(self._axes, grid, node, strict=True)}
            with float64():
                return jax.device_get(at_node(node, self._whole(values)))

        points = in_threads(solved, np.ndindex(*shape))
        self._tables = jax.tree.map(
            lambda *each: np.log(np.maximum(each, _FLOOR)).reshape((*shape, *each[0].shape)), *points
        )

    def __call__(self, values: Values) -> Any:
        if (result := self._tables) is None:
            return self._function({name: values[name] for name in self._centre})
        for name, axis in self._axes.items():
            result = jax.tree.map(partial(jnp.tensordot, axis.basis(values[name]), axes=1), result)
        return jax.tree.map(jnp.exp, result)

    def error(self, values: Values) -> float:
        """Relative to the function itself: the largest over its results. Call it in float64."""
        if self._tables is None:
            return 0.0
        pairs = zip(*map(jax.tree.leaves, (jax.device_get(self(values)), self.exact(values))), strict=True)
        return max(float(np.abs(ours - exact).sum() / (np.abs(exact).sum() + 1e-6)) for ours, exact in pairs)

    def exact(self, values: Mapping[str, Any]) -> Any:
        """The function itself. Call it in float64."""
        return jax.device_get(self._compiled(self._whole(values)))

    def _whole(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: np.array(values.get(name, it)) for name, it in self._centre.items()}

    def _depends_on(self, name: str, prior: Prior) -> bool:
        low, high = (jax.tree.leaves(self.exact({name: prior.quantile(share)})) for share in (0.1, 0.9))
        return not all(map(np.array_equal, low, high))
