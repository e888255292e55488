"""Arrays in a tape's memory. Slicing, transposing and broadcasting only change the view, and cost nothing to run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

Shape = tuple[int, ...]


@dataclass(eq=False, slots=True)
class Buffer:
    size: int
    depth: int = 0
    """Of the innermost loop in which it changes: 1 outside all loops, and 0 for a constant."""
    words: np.ndarray | None = None
    """A constant's."""


class View(NamedTuple):
    buffer: Buffer
    shape: Shape
    strides: Shape
    offset: int = 0

    @classmethod
    def new(cls, shape: Shape, order: Sequence[int] | None = None) -> "View":
        """`order` has the axes from outermost to innermost. Those left out are broadcast."""
        strides, size = [0] * len(shape), 1
        for axis in reversed(range(len(shape)) if order is None else order):
            strides[axis], size = size * (shape[axis] > 1), size * shape[axis]
        return cls(Buffer(size), shape, tuple(strides))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_row_major(self) -> bool:
        return all(
            a == b for a, b, n in zip(self.strides, View.new(self.shape).strides, self.shape, strict=True) if n > 1
        )

    @property
    def known(self) -> np.ndarray | None:
        """Its words, if it is a constant."""
        if (words := self.buffer.words) is None:
            return None
        return as_strided(words[self.offset :], self.shape, [8 * each for each in self.strides], writeable=False)

    def is_all(self, word: int) -> bool:
        words = self.buffer.words
        return words is not None and len(words) == 1 and words[0] == word

    def broadcast(self, shape: Shape, axes: Sequence[int] | None = None) -> "View":
        """`axes` says where its own go. By default they are the last."""
        if axes is None and shape == self.shape:
            return self
        strides = [0] * len(shape)
        for own, axis in enumerate(range(len(shape) - len(self.shape), len(shape)) if axes is None else axes):
            strides[axis] = self.strides[own] * (self.shape[own] > 1)
        return View(self.buffer, shape, tuple(strides), self.offset)

    def keeping(self, axes: Sequence[int]) -> "View":
        """In that order, at the first place along the others."""
        return View(
            self.buffer, tuple(self.shape[at] for at in axes), tuple(self.strides[at] for at in axes), self.offset
        )

    def sliced(self, axis: int, first: int, count: int, step: int = 1) -> "View":
        shape, strides = list(self.shape), list(self.strides)
        shape[axis], strides[axis] = count, step * strides[axis] * (count > 1)
        return View(self.buffer, tuple(shape), tuple(strides), self.offset + first * self.strides[axis] * (count > 0))

    def at(self, axis: int, place: int) -> "View":
        return self.sliced(axis, place, 1).keeping([each for each in range(len(self.shape)) if each != axis])

    def reversed(self, axis: int) -> "View":
        return self.sliced(axis, self.shape[axis] - 1, self.shape[axis], -1)

    def reshaped(self, shape: Shape) -> "View | None":
        """None if that needs a copy."""
        stand_in: Any = as_strided(np.empty(1, np.int8), self.shape, self.strides)
        try:
            strides = stand_in.reshape(shape, copy=False).strides
        except ValueError:
            return None
        return View(self.buffer, shape, tuple(s * (n > 1) for s, n in zip(strides, shape, strict=True)), self.offset)


class Run(NamedTuple):
    """Axes that one loop can step through."""

    axes: tuple[int, ...]
    length: int
    strides: Shape
    """Of each view."""


def runs_of(views: Sequence[View], axes: Sequence[int]) -> list[Run]:
    """From outermost to innermost in the memory of the view that has most numbers."""
    shape = views[0].shape
    axes = [axis for axis in axes if shape[axis] > 1]
    if len(axes) > 1:
        leader = max(views, key=lambda view: math.prod(shape[axis] for axis in axes if view.strides[axis]))
        axes.sort(key=lambda axis: -abs(leader.strides[axis]) or -math.inf)
    runs: list[Run] = []
    for axis in axes:
        run = Run((axis,), shape[axis], tuple(view.strides[axis] for view in views))
        if runs and runs[-1].strides == tuple(run.length * stride for stride in run.strides):
            outer = runs.pop()
            run = Run((*outer.axes, axis), outer.length * run.length, run.strides)
        runs.append(run)
    return runs


def as_words(array: Any) -> np.ndarray:
    array = np.asarray(array)
    return array.astype(np.float64).view(np.int64) if array.dtype.kind == "f" else array.astype(np.int64)
