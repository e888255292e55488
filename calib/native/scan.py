"""`jax.lax.scan` for a step of plain arithmetic on short vectors, as one native loop with its adjoint.

The step is run once on symbols. Its graph is compiled, and so is that graph's derivative in reverse mode, so no adjoint
is written by hand. XLA's own loops over such small arrays are many times slower.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values

from calib.native.graph import Graph, Node, derivatives, needed_by
from calib.native.kernel import GeneratedKernel, kernels_can_run

Step = Callable[[Any, Any, Any], tuple[dict[str, Any], dict[str, Any]]]
"""From the state, values and matrices to the next state and the outputs, all by name.

It may use + - * /, `vector @ matrix` and `share_lost`, and must be hashable.
"""

_WIDEST = 32
"""Past this a vector no longer fits the processor's registers."""
_STATE, _FIXED, _NUMBERS, _VECTORS, _MATRICES = "state", "fixed", "numbers", "vectors", "matrices"


def share_lost(hazard: Any) -> Any:
    """1 − exp(−hazard)"""
    if isinstance(hazard, float):
        return -math.expm1(-hazard)
    return hazard.graph.node("share_lost", hazard) if isinstance(hazard, Node) else -jnp.expm1(-hazard)


class _Layout(NamedTuple):
    """The names of the rows of each array that the kernels take."""

    width: int
    state: tuple[str, ...]
    fixed: tuple[str | tuple[str, int], ...]
    numbers: tuple[str, ...]
    vectors: tuple[str, ...]
    """These two have a value for each step."""
    matrices: tuple[str, ...]


def scan(
    step: Step,
    state: Mapping[str, Array],
    fixed: Mapping[str, Any],
    by_step: Mapping[str, Array],
    matrices: Mapping[str, Array],
) -> dict[str, Array]:
    """The outputs, each [step, width].

    A `fixed` value is a number, a vector or rows of them, and one `by_step` is [step] or [step, width].
    """
    width, steps = len(next(iter(state.values()))), len(next(iter(by_step.values())))
    if width > _WIDEST or not kernels_can_run():
        return _in_jax(step, state, fixed, by_step, matrices)
    rows = [
        each
        for name, v in fixed.items()
        for each in ([name] if jnp.ndim(v) < 2 else [(name, n) for n in range(len(v))])
    ]
    numbers, vectors = (tuple(name for name in by_step if jnp.ndim(by_step[name]) == rank) for rank in (1, 2))
    loop = _loop_of(step, _Layout(width, tuple(state), tuple(rows), numbers, vectors, tuple(matrices)))
    if not loop.forward.usable():
        return _in_jax(step, state, fixed, by_step, matrices)

    def side_by_side(names: tuple[str, ...], *shape: int) -> Array:
        return jnp.stack([by_step[name] for name in names], 1, dtype=float) if names else jnp.zeros((steps, 0, *shape))

    widened = (jnp.broadcast_to(each, (len(jnp.atleast_2d(each)), width)) for each in fixed.values())
    outputs = _natively(
        loop,
        side_by_side(numbers),
        side_by_side(vectors, width),
        jnp.stack(list(state.values()), dtype=float),
        jnp.concatenate([jnp.zeros((0, width)), *widened], dtype=float),
        jnp.stack(list(matrices.values()), dtype=float),
    )
    return {name: outputs[:, row] for row, name in enumerate(loop.outputs)}


def _in_jax(step: Step, state: Any, fixed: Any, by_step: Any, matrices: Any) -> dict[str, Array]:
    def body(state: Any, now: Any) -> Any:
        return step(state, {**fixed, **now}, matrices)

    # Recomputing a step for the gradient is faster than storing it.
    return jax.lax.scan(jax.checkpoint(body, prevent_cse=False), dict(state), dict(by_step))[1]


class _Loop:
    """Each step leaves a record for the adjoint: the state before it, and what is dear to work out again."""

    def __init__(self, step: Step, layout: _Layout) -> None:
        self.step, self.layout, self._graph = step, layout, (graph := Graph())
        self._inputs = {
            kind: [graph.input(kind, name, kind not in (_FIXED, _MATRICES)) for name in getattr(layout, kind)]
            for kind in (_STATE, _FIXED, _NUMBERS, _VECTORS, _MATRICES)
        }
        named = {kind: {node.detail[1]: node for node in nodes} for kind, nodes in self._inputs.items()}
        several = {name[0]: graph.input(_FIXED, name[0], False) for name in layout.fixed if isinstance(name, tuple)}
        following, outputs = step(
            named[_STATE], named[_FIXED] | several | named[_NUMBERS] | named[_VECTORS], named[_MATRICES]
        )
        self.outputs = tuple(outputs)
        self._following = [graph.lifted(following[name]) for name in layout.state]
        self._outputs = [graph.lifted(each) for each in outputs.values()]
        nodes = needed_by([*self._following, *self._outputs])
        dear = [node for node in nodes if node.varies and node.operation in ("product", "share_lost")]
        self.recorded = [*self._inputs[_STATE], *dear]
        self._steady = [node for node in nodes if not node.varies and node.operation != "number"]
        self.forward = GeneratedKernel(self._forward_code())

    @cached_property
    def backward(self) -> GeneratedKernel:
        return GeneratedKernel(self._backward_code())

    def _assembly(self, arguments: list[str], results: list[str]) -> Any:
        """With all that no step changes worked out."""
        from calib.native.assembly import Assembly

        width = self.layout.width
        code = Assembly(width, [_NUMBERS, _VECTORS, _FIXED, _MATRICES, *arguments], results)
        for at, name in enumerate(self.layout.matrices):
            for buffer in (each for each in (_MATRICES, "transposed") if each in code.buffers):
                code.matrices[name, buffer != _MATRICES] = code.advanced(code.buffers[buffer], at * width**2)
        _find(code, self._inputs[_FIXED], code.buffers[_FIXED])
        for node in self._steady:
            code.value(node)
        return code

    def _rows_at(self, code: Any, step: Any, buffer: str, nodes: list[Node]) -> Any:
        return code.advanced(code.buffers[buffer], len(nodes) * self.layout.width, step)

    def _find_values(self, code: Any, step: Any) -> None:
        numbers = code.advanced(code.buffers[_NUMBERS], len(self.layout.numbers), step)
        code.sources |= {node: partial(code.load_number, numbers, at) for at, node in enumerate(self._inputs[_NUMBERS])}
        _find(code, self._inputs[_VECTORS], self._rows_at(code, step, _VECTORS, self._inputs[_VECTORS]))

    def _forward_code(self) -> str:
        code, state = self._assembly([_STATE], ["outputs", "record"]), self._inputs[_STATE]
        for row in range(len(state)):
            code.store(code.buffers["record"], row, code.load(code.buffers[_STATE], row))
        with code.each_step() as step:
            record = self._rows_at(code, step, "record", self.recorded)
            self._find_values(code, step)
            _find(code, state, record)
            # The next step's state begins its record.
            for row, node in enumerate([*self.recorded[len(state) :], *self._following], len(state)):
                code.store(record, row, code.value(node))
            for row, node in enumerate(self._outputs):
                code.store(self._rows_at(code, step, "outputs", self._outputs), row, code.value(node))
        return code.finished()

    def _backward_code(self) -> str:
        graph, inputs, zero = self._graph, self._inputs, self._graph.lifted(0)
        results = [f"d_{kind}" for kind in (_NUMBERS, _VECTORS, _STATE, _FIXED)]
        code = self._assembly(["transposed", "record", "d_outputs"], results)
        ends = [*self._following, *self._outputs]
        given = [graph.input("d_end", at, True) for at in range(len(ends))]
        found = derivatives(zip(ends, given, strict=True), lambda node: node.varies)
        sums = {node: graph.input("sum", at, True) for at, node in enumerate(self._steady) if node in found}
        d_state, of_sums, states = code.buffers["d_state"], code.rows(len(sums)), len(self._following)
        for rows, count in ((d_state, states), (of_sums, len(sums))):
            for row in range(count):
                code.store(rows, row, code.value(zero))
        _find(code, list(sums.values()), of_sums)
        with code.each_step(backwards=True) as step:
            self._find_values(code, step)
            _find(code, self.recorded, self._rows_at(code, step, "record", self.recorded))
            _find(code, given[:states], d_state)
            _find(code, given[states:], self._rows_at(code, step, "d_outputs", self._outputs))
            for node in given[:states]:  # before they are overwritten
                code.value(node)
            numbers = code.advanced(code.buffers["d_numbers"], len(inputs[_NUMBERS]), step)
            vectors = self._rows_at(code, step, "d_vectors", inputs[_VECTORS])
            stores: list[tuple[Any, ...]] = [
                (code.store, of_sums, row, node, sums[node]) for row, node in enumerate(sums)
            ]
            for store, rows, kind in (
                (code.store, d_state, _STATE),
                (code.store, vectors, _VECTORS),
                (code.store_total, numbers, _NUMBERS),
            ):
                stores += [(store, rows, row, node, 0) for row, node in enumerate(inputs[kind])]
            for store, rows, row, node, earlier in sorted(stores, key=lambda each: found.get(each[3], zero).order):
                store(rows, row, code.value(found.get(node, zero) + earlier))
        found = derivatives(sums.items(), lambda node: True)
        for row, node in enumerate(inputs[_FIXED]):
            code.store(code.buffers["d_fixed"], row, code.value(found.get(node, zero)))
        return code.finished()


_loop_of = cache(_Loop)


def _find(code: Any, nodes: list[Node], rows: Any) -> None:
    code.sources |= {node: partial(code.load, rows, row) for row, node in enumerate(nodes)}


def _run(loop: _Loop, numbers: Array, vectors: Array, state: Array, fixed: Array, matrices: Array) -> Any:
    steps, width = len(numbers), loop.layout.width
    shapes = (steps, len(loop.outputs), width), (steps + 1, len(loop.recorded), width)
    return loop.forward(shapes, numbers, vectors, fixed, matrices, state)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _natively(loop: _Loop, *arrays: Array) -> Array:
    return _run(loop, *arrays)[0]


def _forward(loop: _Loop, *primals: Any) -> tuple[Array, Any]:
    arrays = numbers, vectors, _, fixed, matrices = custom_vjp_primal_tree_values(primals)
    if primals[-1].perturbed:  # matrices are nearly always data, so the kernel spares their derivative
        outputs, back = jax.vjp(partial(_stacked_in_jax, loop), *arrays)
        return outputs, (back,)
    outputs, record = _run(loop, *arrays)
    return outputs, (numbers, vectors, fixed, matrices, record)


def _backward(loop: _Loop, saved: Any, d_outputs: Any) -> tuple[Any, ...]:
    if isinstance(d_outputs, SymbolicZero):
        return (None,) * 5
    if len(saved) == 1:
        return saved[0](d_outputs)
    numbers, vectors, fixed, matrices, record = saved
    shapes = numbers.shape, vectors.shape, (len(loop.layout.state), loop.layout.width), fixed.shape
    return *loop.backward(shapes, numbers, vectors, fixed, matrices, matrices.mT, record, d_outputs), None


_natively.defvjp(_forward, _backward, symbolic_zeros=True)


def _stacked_in_jax(loop: _Loop, numbers: Array, vectors: Array, state: Array, fixed: Array, matrices: Array) -> Array:
    layout, values = loop.layout, dict[str, Any]()
    for name, row in zip(layout.fixed, fixed, strict=True):
        values |= {name: row} if isinstance(name, str) else {name[0]: [*values.get(name[0], ()), row]}
    by_step = dict(zip([*layout.numbers, *layout.vectors], [*numbers.T, *vectors.swapaxes(0, 1)], strict=True))
    state_by_name, by_setting = (
        dict(zip(layout.state, state, strict=True)),
        dict(zip(layout.matrices, matrices, strict=True)),
    )
    found = _in_jax(loop.step, state_by_name, values, by_step, by_setting)
    return jnp.stack([found[name] for name in loop.outputs], axis=1)
