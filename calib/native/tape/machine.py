"""A finished tape, with a place in memory for every array, and the means to run it."""

import ctypes
import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calib.native.kernel import Kernel
from calib.native.machine_code import native_function
from calib.native.tape import arithmetic, routines
from calib.native.tape.routines import CALL, FIELDS, JUMP_UNLESS, LANES, NUMBERS, STOP
from calib.native.tape.views import Buffer, Shape, View

MARK = ("mark",)
"""It does nothing. A jump lands on one, and a buffer that one names has its place from there on."""
MOST_WORDS = 2**27


class UnsupportedError(Exception):
    """The function is one for XLA."""


class Instruction(NamedTuple):
    routine: tuple[Any, ...]
    counts: tuple[int, int, int]
    operands: list[tuple[Buffer | None, int, int, int]]
    """The result first: each one's buffer, offset and two strides."""
    detail: Any = None
    """The mark that a jump goes to, or a kernel with its arguments and results."""

    @property
    def buffers(self) -> tuple[list[Buffer], list[Buffer]]:
        """Those written, and those read."""
        if self.routine == CALL:
            return [each.buffer for each in self.detail[2]], [each.buffer for each in self.detail[1]]
        result, *others = [each[0] for each in self.operands] or [None]
        return [result] if result else [], [each for each in others if each]


class Slot(NamedTuple):
    offset: int
    shape: Shape
    dtype: np.dtype = np.dtype(float)

    def within(self, memory: np.ndarray) -> np.ndarray:
        words = memory[self.offset : self.offset + int(np.prod(self.shape))].reshape(self.shape)
        return words.view(float) if self.dtype.kind == "f" else words


class Tape(NamedTuple):
    instructions: np.ndarray
    constants: np.ndarray
    """Memory begins with these."""
    words: int
    arguments: list[Slot]
    results: list[Slot]
    calls: list[tuple[Kernel, list[Slot], list[Slot]]]


def finished(instructions: list[Instruction], arguments: Sequence[View], results: Sequence[View]) -> Tape:
    """The views must be in row-major order."""
    instructions = _needed(instructions, {each.buffer for each in results})
    places, constants, words = _placed(instructions, [each.buffer for each in arguments], [e.buffer for e in results])

    def slots(views: Iterable[View]) -> list[Slot]:
        return [Slot(places[each.buffer] + each.offset, each.shape) for each in views]

    marks, count = {}, 0
    for each in instructions:
        marks[id(each)], count = count, count + (each.routine != MARK)
    rows, calls = [], list[tuple[Kernel, list[Slot], list[Slot]]]()
    for routine, counts, operands, detail in (each for each in instructions if each.routine != MARK):
        row = [NUMBERS[routine], *counts]
        for buffer, offset, *strides in operands:
            row += [offset + (places[buffer] if buffer else 0), *strides]
        if routine == CALL:
            row[1] = len(calls)
            calls.append((detail[0], slots(detail[1]), slots(detail[2])))
        elif routine == JUMP_UNLESS:
            row[1] = marks[id(detail)]
        rows.append(row + [0] * (FIELDS - len(row)))
    rows.append([NUMBERS[STOP]] * FIELDS)
    return Tape(np.array(rows, np.int32), constants, words, slots(arguments), slots(results), calls)


def _needed(instructions: list[Instruction], wanted: set[Buffer]) -> list[Instruction]:
    sources, touched = defaultdict[Buffer, list[Buffer]](list), [each.buffers for each in instructions]
    for each, (written, read) in zip(instructions, touched, strict=True):
        wanted.update(read if each.routine == JUMP_UNLESS else ())
        for buffer in written:
            sources[buffer] += read
    waiting = list(wanted)
    while waiting:
        waiting += (found := set(sources[waiting.pop()]) - wanted)
        wanted |= found
    return [
        each
        for each, (written, _) in zip(instructions, touched, strict=True)
        if not written or not wanted.isdisjoint(written)
    ]


def _placed(
    instructions: list[Instruction], arguments: list[Buffer], results: list[Buffer]
) -> tuple[dict[Buffer, int], np.ndarray, int]:
    """A place is used again as soon as it is free, which keeps the work in the processor's cache."""
    first, last, seen = dict.fromkeys(arguments, -1), dict[Buffer, int](), {}
    for now, each in enumerate(instructions):
        seen[id(each)] = now
        for buffer in chain(*each.buffers):
            first.setdefault(buffer, now)
            last[buffer] = now
        if each.routine == JUMP_UNLESS and (began := seen.get(id(each.detail))) is not None:
            last |= {buffer: now for buffer, at in last.items() if first[buffer] < began <= at}  # for the next round
    last |= dict.fromkeys([*arguments, *results], len(instructions))
    places, constants, words = {}, [np.zeros(0, np.int64)], 0
    for buffer in sorted((each for each in last if each.words is not None), key=lambda each: each.size < LANES):
        assert buffer.words is not None
        constants.append(np.append(buffer.words, np.zeros(-buffer.size % LANES * (buffer.size >= LANES), np.int64)))
        places[buffer], words = words, words + len(constants[-1])
    words += -words % LANES
    events = [(first.get(each, -1), False, at, each) for at, each in enumerate(last) if each.words is None]
    free = defaultdict[int, list[int]](list)
    for _, ends, _, buffer in sorted(events + [(last[each], True, at, each) for _, _, at, each in events]):
        room = _room_for(buffer.size)
        if ends:
            free[room].append(places[buffer])
        elif free[room]:
            places[buffer] = free[room].pop()
        else:
            places[buffer], words = words, words + room
    if words > MOST_WORDS:
        raise UnsupportedError("its arrays are too large")
    return places, np.concatenate(constants), words + LANES


def _room_for(size: int) -> int:
    """With what a vector may write past its end, in one of a few sizes."""
    needed = size + LANES - 1
    return needed + -needed % max(LANES, 1 << max(needed.bit_length() - 2, 0))


class Machine:
    """A tape with memory of its own, for one thread."""

    def __init__(self, tape: Tape) -> None:
        spare = np.zeros(tape.words + LANES, np.int64)
        self._tape, memory = tape, spare[-spare.ctypes.data // 8 % LANES :]
        memory[: len(tape.constants)] = tape.constants
        self._arguments, self._results = ([each.within(memory) for each in it] for it in (tape.arguments, tape.results))
        self._frames = [_frame(memory, arguments, results) for _, arguments, results in tape.calls]
        calls = [(each[0].address, frame.ctypes.data) for each, frame in zip(tape.calls, self._frames, strict=True)]
        self._owned = memory, tape.instructions, np.array(calls, np.int64)
        self._addresses = [each.ctypes.data for each in self._owned]

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        for place, argument in zip(self._arguments, arguments, strict=True):
            if np.shape(argument) != place.shape:
                raise TypeError(f"an argument has the shape {np.shape(argument)}, and was traced with {place.shape}")
            place[...] = argument
        _interpreter()[0](*self._addresses)
        return [each.astype(slot.dtype) for each, slot in zip(self._results, self._tape.results, strict=True)]


class SharedMachine(threading.local):
    """Each thread that calls it has memory of its own. They run at once, since the interpreter releases the GIL."""

    def __init__(self, tape: Tape) -> None:
        self._machine = Machine(tape)

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        return self._machine(*arguments)


def _frame(memory: np.ndarray, arguments: list[Slot], results: list[Slot]) -> np.ndarray:
    """The parts of XLA's call frame that `calib.native.frames` reads."""
    from calib.native.frames import ARGUMENTS, DATA, DIMENSIONS, RESULTS

    slots, listed = [*arguments, *results], RESULTS + 1
    frame = np.zeros(listed + sum(2 + DIMENSIONS + len(each.shape) for each in slots), np.int64)
    start, place = frame.ctypes.data, listed + len(slots)
    frame[[ARGUMENTS, RESULTS]] = start + 8 * listed, start + 8 * (listed + len(arguments))
    for number, (offset, shape, _) in enumerate(slots):
        lengths = place + DIMENSIONS + 1
        frame[listed + number], frame[place + DIMENSIONS] = start + 8 * place, start + 8 * lengths
        frame[place + DATA], frame[lengths : lengths + len(shape)] = memory.ctypes.data + 8 * offset, shape
        place = lengths + len(shape)
    return frame


@cache
def _interpreter() -> tuple[Any, Any]:
    from scipy.special import cython_special

    symbols = {f"calib_{ours}": _of_doubles(cython_special, name) for ours, name in arithmetic.FROM_SCIPY.items()}
    identity = b"".join(Path(str(each.__file__)).read_bytes() for each in (arithmetic, routines)).decode()
    address, owner = native_function(identity, routines.source, symbols)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(address), owner


def _of_doubles(module: Any, function: str) -> int:
    """Cython exports one for each type of argument, under a numbered name."""
    from numba.extending import get_cython_function_address

    for name, capsule in module.__pyx_capi__.items():
        if name.removeprefix("__pyx_fuse_").lstrip("0123456789") == function and '"double (double, int' in repr(
            capsule
        ):
            return int(get_cython_function_address(module.__name__, name))
    raise UnsupportedError(f"this SciPy exports no {function}")
