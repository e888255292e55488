"""The instructions for one operation on arrays: which axes go innermost, and whether vectors pay."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

from calib.native.tape.arithmetic import OPERATIONS
from calib.native.tape.machine import Instruction
from calib.native.tape.routines import ANY_STRIDE, LANES, NUMBERS
from calib.native.tape.views import Run, View, runs_of

_ROW, _SCATTERED, _FOLDING = 3, 8, 6
"""Costs, beside 1 for loading a number or a vector: a new row, a vector from here and there, and summing one."""


def elementwise(name: str, operands: Sequence[View]) -> tuple[View, list[Instruction]]:
    """Into a new array, which is broadcast wherever all the operands are."""
    shape = operands[0].shape
    runs = runs_of(operands, [axis for axis in range(len(shape)) if any(each.strides[axis] for each in operands)])
    if not runs:
        result = View.new(shape, ())
        return result, _nested((name, "once"), [result, *operands], [])
    options = [((_ROW + run.length * len(operands)) / run.length, False, at) for at, run in enumerate(runs)]
    if OPERATIONS[name].takes_vectors:
        options += [(_vector_cost(run) / run.length, True, at) for at, run in enumerate(runs)]
    _, in_vectors, innermost = min(options)
    result, runs = _laid_out(shape, _with_innermost(runs, innermost))
    routine = _for_strides(name, runs[-1].strides[1:]) if in_vectors else (name, "in turn")
    return result, _nested(routine, [result, *operands], runs)


def in_turn(name: str, result: View, *operands: View) -> list[Instruction]:
    """Along each axis from first to last, so that a result may feed the next."""
    runs = sorted(runs_of([result, *operands], range(len(result.shape))), key=lambda run: run.length)
    return _nested((name, "in turn" if runs else "once"), [result, *operands], runs)


def indexed(name: str, result: View, source: View, index: View, scale: int = 1) -> list[Instruction]:
    """ "take" reads, and "put" writes, `index` × `scale` words further on."""
    views = [result, source, index.broadcast(result.shape)]
    runs = sorted(runs_of(views, range(len(result.shape))), key=lambda run: run.length)
    for at, run in enumerate(runs):
        if (name, "rows") in NUMBERS and run.length >= LANES and run.strides[::2] == (1, 0):
            return _nested((name, "rows"), views, _with_innermost(runs, at), scale)
    return _nested((name, "in turn"), views, runs, scale)


def summed_products(one: View, other: View, terms: Run) -> tuple[View, list[Instruction]]:
    """The result has a length of 1 along the axes of `terms`."""
    shape = tuple(1 if axis in terms.axes else length for axis, length in enumerate(one.shape))
    runs = runs_of([one, other], [axis for axis in range(len(shape)) if axis not in terms.axes])
    along = [((_ROW + terms.length * _vector_cost(run, 0)) / run.length, at) for at, run in enumerate(runs)]
    if along and min(along)[0] < _FOLDING + _vector_cost(terms):
        result, runs = _laid_out(shape, _with_innermost(runs, min(along)[1]))
        routine = _for_strides("along", runs[-1].strides[1:])
    else:
        result, runs = _laid_out(shape, sorted(runs, key=lambda run: run.length) if len(runs) > 2 else runs)
        routine = _for_strides("across", terms.strides)
    instructions = _nested(routine, [result, one, other], runs, terms.length)
    by_term = None, 0, terms.strides[0], terms.strides[1]
    return result, [each._replace(operands=[*each.operands, by_term]) for each in instructions]


def _vector_cost(run: Run, overhead: int = _ROW) -> int:
    return overhead + math.ceil(run.length / LANES) * sum(1 if each in (0, 1) else _SCATTERED for each in run.strides)


def _for_strides(name: str, strides: tuple[int, ...]) -> tuple[Any, ...]:
    return (name, strides) if (name, strides) in NUMBERS else (name, (ANY_STRIDE,) * len(strides))


def _with_innermost(runs: list[Run], place: int) -> list[Run]:
    """An instruction has two loops, so the shortest others go outside."""
    return [*sorted(runs[:place] + runs[place + 1 :], key=lambda run: run.length), runs[place]]


def _laid_out(shape: tuple[int, ...], runs: list[Run]) -> tuple[View, list[Run]]:
    """A new array that these loops fill in order, and the loops with its strides first."""
    result = View.new(shape, [axis for run in runs for axis in run.axes])
    return result, [run._replace(strides=(result.strides[run.axes[-1]], *run.strides)) for run in runs]


def _nested(routine: tuple[Any, ...], views: Sequence[View], runs: list[Run], third: int = 0) -> list[Instruction]:
    if 0 in views[0].shape:
        return []
    *outer, rows, columns = [Run((), 1, (0,) * len(views))] * (2 - len(runs)) + runs
    return [
        Instruction(
            routine,
            (rows.length, columns.length, third),
            [
                (
                    view.buffer,
                    view.offset + sum(place * run.strides[at] for place, run in zip(places, outer, strict=True)),
                    rows.strides[at],
                    columns.strides[at],
                )
                for at, view in enumerate(views)
            ],
        )
        for places in product(*(range(run.length) for run in outer))
    ]
