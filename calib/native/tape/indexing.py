"""JAX's operations that move numbers about."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from calib.native.tape import loops
from calib.native.tape.recorder import Made, Recorder
from calib.native.tape.views import Shape, View


def joined(tape: Recorder, parts: Sequence[View], axis: int, shape: Shape) -> View:
    def make() -> Made:
        result, instructions, first = View.new(shape), [], 0
        for part in parts:
            instructions += tape.placing(result.sliced(axis, first, part.shape[axis]), part)
            first += part.shape[axis]
        return result, instructions

    return parts[0] if len(parts) == 1 else tape.once(("joined", axis), parts, make)


def padded(tape: Recorder, inner: View, filler: View, padding: Sequence[tuple[int, int, int]], shape: Shape) -> View:
    def make() -> Made:
        result = place = View.new(shape)
        kept = inner
        for axis, (before, _, between) in enumerate(padding):
            places = before + (between + 1) * np.arange(inner.shape[axis])
            within = np.flatnonzero((places >= 0) & (places < shape[axis])).tolist()
            kept = kept.sliced(axis, within[0] if within else 0, len(within))
            place = place.sliced(axis, int(places[within[0]]) if within else 0, len(within), between + 1)
        return result, tape.placing(result, filler) + tape.placing(place, kept)

    return tape.once(("padded", *map(tuple, padding)), [inner, filler], make) if any(map(any, padding)) else inner


def taken(tape: Recorder, window: View, shift: View, scale: int = 1) -> View:
    """`window`, each of its numbers read `shift` × `scale` words further on."""
    if window.buffer.size == 1 or not window.size:
        return window
    shift = shift.broadcast(window.shape)
    if (known := shift.known) is not None:
        first = int(known.flat[0])
        steps = [int(np.moveaxis(known, at, -1).flat[1]) - first if n > 1 else 0 for at, n in enumerate(known.shape)]
        if (known == first + np.tensordot(steps, np.indices(known.shape), 1)).all():
            strides = tuple(own + scale * step for own, step in zip(window.strides, steps, strict=True))
            return window._replace(strides=strides, offset=window.offset + scale * first)

    def make() -> Made:
        return (result := View.new(window.shape)), loops.indexed("take", result, window, shift, scale)

    return tape.once(("taken", scale), [window, shift], make)


def _shift(tape: Recorder, whole: View, starts: dict[int, View], sizes: Sequence[int]) -> tuple[View, View]:
    """In words, for windows of these sizes that are moved to lie within; and whether each already did."""
    shift, is_within = tape.constant(0), tape.constant(1)
    for axis, start in starts.items():
        clamped = tape.each("imin", tape.each("imax", start, 0), whole.shape[axis] - sizes[axis])
        shift = tape.each("iadd", shift, tape.each("imul", clamped, whole.strides[axis]))
        is_within = tape.each("imul", is_within, tape.each("ieq", clamped, start))
    return shift, is_within


def _windows(tape: Recorder, whole: View, indices: View, numbers: Any, shape: Shape) -> tuple[View, View, View]:
    """Of a gather or a scatter, whose dimension numbers are alike: the window at index 0, and as for `_shift`."""
    window_axes, collapsed, indexed, batch_axes, index_batch_axes = numbers
    own = [axis for axis in range(len(whole.shape)) if axis not in (*collapsed, *batch_axes)]
    others = [axis for axis in range(len(shape)) if axis not in window_axes]
    strides, sizes = [0] * len(shape), [1] * len(whole.shape)
    for axis, source in zip(window_axes, own, strict=True):
        strides[axis], sizes[source] = whole.strides[source] * (shape[axis] > 1), shape[axis]
    for source, at in zip(batch_axes, index_batch_axes, strict=True):
        strides[others[at]] = whole.strides[source]
    starts = {axis: indices.at(len(others), at).broadcast(shape, others) for at, axis in enumerate(indexed)}
    return View(whole.buffer, shape, tuple(strides), whole.offset), *_shift(tape, whole, starts, sizes)


def gathered(tape: Recorder, whole: View, indices: View, shape: Shape, filler: Any, **given: Any) -> View:
    window, shift, is_within = _windows(tape, whole, indices, given["dimension_numbers"], shape)
    found = taken(tape, window, shift)
    return tape.each("select", is_within, filler, found) if given["mode"] == GatherScatterMode.FILL_OR_DROP else found


def scattered(tape: Recorder, routine: str, whole: View, indices: View, updates: View, **given: Any) -> View:
    result = View.new(whole.shape)
    window, shift, is_within = _windows(tape, result, indices, given["dimension_numbers"], updates.shape)
    if given["mode"] != GatherScatterMode.CLIP and not is_within.is_all(1):  # those outside land in spare room
        shift = tape.each("select", is_within, result.size, shift)
        result.buffer.size *= 2
    return _updated(tape, routine, result, whole, window, updates, shift)


def sliced_at(tape: Recorder, whole: View, starts: Sequence[View], shape: Shape) -> View:
    return taken(tape, whole._replace(shape=shape), _shift(tape, whole, dict(enumerate(starts)), shape)[0])


def updated_at(tape: Recorder, whole: View, update: View, starts: Sequence[View]) -> View:
    result = View.new(whole.shape)
    shift, _ = _shift(tape, result, dict(enumerate(starts)), update.shape)
    return _updated(tape, "put", result, whole, result._replace(shape=update.shape), update, shift)


def _updated(tape: Recorder, routine: str, result: View, whole: View, window: View, updates: View, shift: View) -> View:
    return tape.once(
        (routine, window.strides),
        [whole, updates, shift],
        lambda: (result, tape.placing(result, whole) + loops.indexed(routine, window, updates, shift)),
    )
