"""Sums over the paths of a layered graph whose edge weights change with the parameters."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from calib.native.kernel import Kernel, NumbaKernel

Edge = tuple[int, int, int, float]
"""A node of one layer, a node of the next, which factor the edge carries, and a constant to multiply it by."""

_CHUNKS, _MOST_UNROLLED = 24, 16


class LayeredGraph:
    """Edges are cut into chunks of one size, none spanning two layers, so that one compiled step serves them all."""

    def __init__(self, layers: Sequence[Sequence[Edge] | np.ndarray], widths: Sequence[int]) -> None:
        """`layers[i]` leads from the `widths[i]` nodes of layer i to those of the next."""
        self._offsets = np.cumsum([0, *widths])
        size = max(-(-sum(map(len, layers)) // _CHUNKS), 8)
        chunks = [np.zeros((0, size, 4))]
        for layer, edges in enumerate(layers):
            padded = np.zeros((-(-len(edges) // size) * size, 4))
            padded[: len(edges)] = np.reshape(edges, (-1, 4)) + np.array([*self._offsets[layer : layer + 2], 0, 0])
            chunks.append(padded.reshape(-1, size, 4))
        table = np.concatenate(chunks)
        self._edges = table[table[..., 3] != 0]
        *places, self._constant = np.moveaxis(table, -1, 0)
        self._source, self._target, self._factor = (each.astype(np.int32) for each in places)

    def place(self, layer: int, node: int) -> int:
        """Where `propagate` gives this node."""
        return int(self._offsets[layer]) + node

    def propagate(self, first: Array, factors: Array) -> Array:
        """[place, ...]: the mass that reaches each node, from `first` in layer 0."""
        mass = jnp.concatenate([first, jnp.zeros((self._offsets[-1] - len(first), *first.shape[1:]))])
        if len(self._edges) and _kernel("forward", mass).usable():
            return _walk(mass, factors, self._edges[:, :3].astype(np.int32), self._edges[:, 3])

        def step(mass: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
            source, target, weight = chunk
            flow = mass.at[source].get(mode="promise_in_bounds") * weight
            return mass.at[target].add(flow, mode="promise_in_bounds"), None

        constant = self._constant.reshape(self._constant.shape + (1,) * (first.ndim - 1))
        return jax.lax.scan(step, mass, (self._source, self._target, factors[self._factor] * constant))[0]


def _kernel(direction: str, mass: Array) -> Kernel:
    columns = math.prod(mass.shape[1:])
    return NumbaKernel("calib.household_theory.kernels", direction, (columns * (columns <= _MOST_UNROLLED),))


def _in_columns(direction: str, edges: Any, constants: Any, *arrays: Array) -> list[Array]:
    """Calls the kernel. Under `vmap` a batch becomes more columns, which costs far less than more calls."""

    @custom_vmap
    def call(edges: Any, constants: Any, mass: Array, factors: Array, *d_after: Array) -> list[Array]:
        given, flat = (mass, factors)[: 1 + len(d_after)], [each.reshape(len(each), -1) for each in (mass, factors)]
        results = _kernel(direction, mass)([each.shape for each in given], *flat, edges, constants, *d_after)
        return list(results)

    @call.def_vmap
    def _(size: int, is_batched: Sequence[bool], edges: Any, constants: Any, *arrays: Array) -> tuple[Any, Any]:
        assert not any(is_batched[:2])
        whole = (
            each if has else jnp.broadcast_to(each, (size, *each.shape))
            for each, has in zip(arrays, is_batched[2:], strict=True)
        )
        results = call(edges, constants, *(jnp.moveaxis(each, 0, -1) for each in whole))
        return [jnp.moveaxis(each, -1, 0) for each in results], [True] * len(results)

    return call(edges, constants, *arrays)


@jax.custom_vjp
def _walk(mass: Array, factors: Array, edges: Any, constants: Any) -> Array:
    assert mass.shape[1:] == factors.shape[1:] and mass.dtype == factors.dtype == float
    return _in_columns("forward", edges, constants, mass, factors)[0]


def _forward(mass: Array, *rest: Any) -> tuple[Array, tuple[Array, ...]]:
    after = _walk(mass, *rest)
    return after, (after, *rest)


def _backward(saved: tuple[Array, ...], d_after: Array) -> tuple[Array | None, ...]:
    after, factors, edges, constants = saved
    return *_in_columns("backward", edges, constants, after, factors, d_after), None, None


_walk.defvjp(_forward, _backward)
