"""Records operations on arrays, each once, and each outside all the loops in which it does not change."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from calib.native.tape import loops
from calib.native.tape.machine import MARK, Instruction, Machine, finished
from calib.native.tape.routines import JUMP_UNLESS, LANES
from calib.native.tape.views import Buffer, Shape, View, as_words, runs_of

Made = tuple[View, list[Instruction]]
_ONE = int(as_words(1.0))
_NEUTRAL = {"fadd": 0, "iadd": 0, "ior": 0, "fmul": _ONE, "imul": 1}
_NEUTRAL_SECOND = _NEUTRAL | {"fsub": 0, "isub": 0, "fdiv": _ONE}


class Recorder:
    def __init__(self) -> None:
        self._scopes: list[list[Instruction]] = [[], []]
        self._found: list[dict[Hashable, Any]] = [{}, {}]
        """By depth, as are the scopes."""
        self._least_depth = 1
        self._factors: dict[Buffer, tuple[View, View, View]] = {}
        self.parts: dict[View, Sequence[View]] = {}
        """Of each array that an unrolled loop stacked."""
        self.copies = 1
        """How many times the unrolled loops round this point repeat it."""

    @property
    def instructions(self) -> list[Instruction]:
        """Of the innermost scope."""
        return self._scopes[-1]

    def constant(self, array: Any) -> View:
        words = as_words(array)
        flat = words.ravel()
        is_uniform = len(flat) > 0 and bool((flat == flat[0]).all())
        flat = flat[:1] if is_uniform else flat
        buffer = self._found[0].setdefault(flat.tobytes(), Buffer(len(flat), 0, flat))
        return View.new(words.shape, () if is_uniform else None)._replace(buffer=buffer)

    def variable(self, shape: Shape) -> View:
        """One that the innermost scope sets."""
        view = View.new(shape)
        view.buffer.depth = len(self._scopes) - 1
        return view

    def once(self, key: Hashable, reads: Sequence[View], make: Callable[[], Made]) -> View:
        """What follows from constants alone is worked out now."""
        depth = self._depth_for(reads)
        if (found := self._found[depth].get((key, *reads))) is None:
            found, instructions = make()
            found.buffer.depth = depth
            if depth:
                self._scopes[depth] += instructions
            elif found.size:
                whole = View(found.buffer, (found.buffer.size,), (1,))
                (words,) = Machine(finished(instructions, [], [whole]))()
                folded = self.constant(words)
                found = (
                    found._replace(buffer=folded.buffer)
                    if any(folded.strides)
                    else folded.at(0, 0).broadcast(found.shape)
                )
            else:
                found = self.constant(np.zeros(found.shape))
            self._found[depth][key, *reads] = found
        return found

    def several(
        self, key: Hashable, reads: Sequence[View], results: list[View], instruction: Instruction
    ) -> list[View]:
        depth = max(self._depth_for(reads), self._least_depth)
        if (key, *reads) not in self._found[depth]:
            self._found[depth][key, *reads] = results
            self._scopes[depth].append(instruction)
            for each in results:
                each.buffer.depth = depth
        return self._found[depth][key, *reads]

    def _depth_for(self, reads: Sequence[View]) -> int:
        depth = max(each.buffer.depth for each in reads)
        return depth and max(depth, self._least_depth)

    def each(self, name: str, *operands: View | float) -> View:
        """An elementwise operation, on arrays that broadcast together."""
        views = [each if isinstance(each, View) else self.constant(each) for each in operands]
        shape = views[0].shape
        if any(each.shape != shape for each in views):
            shape = np.broadcast_shapes(*(each.shape for each in views))
            views = [each.broadcast(shape) for each in views]
        if name in _NEUTRAL_SECOND and views[1].is_all(_NEUTRAL_SECOND[name]):
            return views[0]
        if name in _NEUTRAL and views[0].is_all(_NEUTRAL[name]):
            return views[1]
        if name == "select" and (views[0].is_all(0) or views[0].is_all(1)):
            return views[1 + views[0].is_all(1)]
        result = self.once(name, views, lambda: loops.elementwise(name, views))
        if name == "fmul" and result.buffer.words is None:
            self._factors[result.buffer] = result, *views  # type: ignore[assignment]
        return result

    def total(self, terms: View, axes: Sequence[int]) -> View:
        """Of doubles. The axes stay, with a length of 1."""
        product, *factors = self._factors.get(terms.buffer, (None,))
        one, other = factors if product == terms else (terms, self.constant(1.0).broadcast(terms.shape))
        return self.total_of_products(one, other, axes)

    def total_of_products(self, one: View, other: View, axes: Sequence[int]) -> View:
        if not one.size:
            return self.constant(np.zeros([1 if axis in axes else length for axis, length in enumerate(one.shape)]))
        if not (runs := runs_of([one, other], axes)):
            return self.each("fmul", one, other)
        terms = max(runs, key=lambda run: run.length)
        found = self.once(terms, [one, other], lambda: loops.summed_products(one, other, terms))
        return self.total(found, axes) if len(runs) > 1 else found

    def placing(self, place: View, value: View) -> list[Instruction]:
        """A copy into part of an array."""
        value = value.broadcast(place.shape)
        has_rows = any(
            run.length >= LANES and run.strides[0] == 1 for run in runs_of([place, value], range(len(place.shape)))
        )
        return loops.indexed("put", place, value, self.constant(0)) if has_rows else loops.in_turn("copy", place, value)

    def row_major(self, view: View) -> View:
        if view.is_row_major:
            return view
        if (known := view.known) is not None:
            return View.new(view.shape)._replace(buffer=Buffer(view.size, 0, known.flatten()))
        return self.once("row major", [view], lambda: (copy := View.new(view.shape), self.placing(copy, view)))

    @contextmanager
    def scope(self, is_branch: bool = False) -> Iterator[None]:
        """Work is not moved out of a branch, which may never be taken."""
        self._scopes.append([])
        self._found.append({})
        before, self._least_depth = self._least_depth, len(self._scopes) - 1 if is_branch else self._least_depth
        yield
        self._least_depth, inner = before, self._scopes.pop()
        self._found.pop()
        self.instructions.extend(inner)

    def jump(self, mark: Instruction, unless: View | None = None) -> None:
        condition = unless or self.constant(0)
        operands = [(None, 0, 0, 0), (condition.buffer, condition.offset, 0, 0)]
        self.instructions.append(Instruction(JUMP_UNLESS, (0, 0, 0), operands, mark))


def mark(keeping: View | None = None) -> Instruction:
    return Instruction(MARK, (0, 0, 0), [(keeping.buffer, 0, 0, 0)] if keeping else [])
