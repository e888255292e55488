"""JAX's primitives, other than its loops and branches, as operations on a tape."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import jax
import numpy as np

from calib.native.kernel import registered
from calib.native.tape import indexing, loops
from calib.native.tape.arithmetic import OPERATIONS
from calib.native.tape.machine import Instruction, UnsupportedError
from calib.native.tape.recorder import Made, Recorder
from calib.native.tape.routines import CALL
from calib.native.tape.views import Buffer, View

_ALIASES = {"add_any": "add"}
_SWAPPED = {"gt": "lt", "ge": "le"}
_UNCHANGED = ("copy", "stop_gradient", "optimization_barrier")
_CAN_OVERFLOW = (
    "add",
    "add_any",
    "sub",
    "mul",
    "neg",
    "not",
    "shift_left",
    "shift_right_logical",
    "reduce_sum",
    "cumsum",
)
_OF_BITS = ("shift_right_logical", "population_count")
_FOR_64_BITS = (*_OF_BITS, "or", "and", "xor", "shift_left", "bitcast_convert_type", "broadcast_in_dim", "reshape")
_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}


def kind_of(dtype: Any) -> str:
    """A random key is one word."""
    if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        if str(dtype) == "key<fry>":
            return "i"
    elif dtype == np.float64 or np.dtype(dtype).kind in "biu":
        return "f" if dtype == np.float64 else "i"
    raise UnsupportedError(f"it has numbers of type {dtype}")


class Primitive:
    """One use of one. Methods have JAX's names for the primitives, and take their operands and parameters."""

    def __init__(self, tape: Recorder, equation: Any) -> None:
        self._tape, self._each, self._name = tape, tape.each, equation.primitive.name
        self._avals = [each.aval for each in equation.outvars]
        self._dtypes = [each.aval.dtype for each in equation.invars]
        self._shape, self._dtype = self._avals[0].shape, self._avals[0].dtype
        self._kind = kind_of(self._dtypes[0] if self._dtypes else self._dtype)
        kind_of(self._dtype)

    def results(self, operands: list[View], parameters: dict[str, Any]) -> list[View]:
        found: View | list[View]
        name = self._name
        if name not in (*_FOR_64_BITS, "jit") and any(each == np.uint64 for each in self._dtypes):
            raise UnsupportedError(f"it has {name} of unsigned 64-bit integers")
        if name in _UNCHANGED:
            return operands
        if name in _SWAPPED:
            name, operands = _SWAPPED[name], operands[::-1]
        if name in _OF_BITS:
            operands[0] = self._narrowed(operands[0], np.dtype(f"u{self._dtypes[0].itemsize}"))
        method: Callable[..., Any] | None = getattr(self, name.replace("-", "_") + "_" * (name == "not"), None)
        if name.removeprefix("reduce_") in _FOLDS and name.startswith("reduce_"):
            found = self._folded(_FOLDS[name.removeprefix("reduce_")], operands[0], parameters["axes"])
        elif name.startswith("cum") and name[3:] in _FOLDS:
            found = self._running(_FOLDS[name[3:]], operands[0], parameters["axis"], parameters["reverse"])
        elif method and name != "results":
            found = method(*operands, **parameters)
        else:
            found = self._elementwise(_ALIASES.get(name, name), *operands)
        if isinstance(found, list):
            return found
        return [(self._narrowed(found, self._dtype) if name in _CAN_OVERFLOW else found).broadcast(self._shape)]

    def _elementwise(self, name: str, *operands: View | float) -> View:
        if self._kind + name not in OPERATIONS or len({kind_of(each) for each in self._dtypes}) > 1:
            raise UnsupportedError(f"it has {self._name} of {', '.join(map(str, self._dtypes))}")
        return self._each(self._kind + name, *operands)

    def _narrowed(self, words: View, dtype: Any) -> View:
        """Every integer has 64 bits here, so a shorter one's overflow is made to happen."""
        spare = 64 - (1 if dtype.kind == "b" else 8 * dtype.itemsize)
        if not spare:
            return words
        if dtype.kind in "bu":
            return self._each("iand", words, (1 << 64 - spare) - 1)
        return self._each("ishift_right_arithmetic", self._each("ishift_left", words, spare), spare)

    def _number(self, number: int) -> float:
        return float(number) if self._kind == "f" else number

    def neg(self, value: View) -> View:
        return self._each("fneg", value) if self._kind == "f" else self._each("isub", 0, value)

    def abs(self, value: View) -> View:
        return self._each("fabs", value) if self._kind == "f" else self._each("imax", value, self.neg(value))

    def not_(self, value: View) -> View:
        return self._each("ixor", value, -1)

    def sign(self, value: View) -> View:
        below, above = (self._elementwise("lt", *pair) for pair in ((value, self._number(0)), (self._number(0), value)))
        return self._each("select", below, self._each("select", above, value, self._number(1)), self._number(-1))

    def rem(self, a: View, b: View) -> View:
        if self._kind == "f":
            return self._each("frem", a, b)
        return self._each("isub", a, self._each("imul", self._each("idiv", a, b), b))

    def pow(self, base: View, exponent: View) -> View:
        is_whole = kind_of(self._dtypes[1]) == "i"
        return self._each("fpow", base, self._each("to double", exponent) if is_whole else exponent)

    def integer_pow(self, value: View, y: int) -> View:
        if y < 0:
            return self._elementwise("div", self._number(1), self.integer_pow(value, -y))
        if y < 2:
            return value if y else self._tape.constant(self._number(1))
        squared = self.square(self.integer_pow(value, y // 2))
        return self._narrowed(self._elementwise("mul", squared, value), self._dtype) if y % 2 else squared

    def square(self, value: View) -> View:
        return self._narrowed(self._elementwise("mul", value, value), self._dtype)

    def rsqrt(self, value: View, **_: Any) -> View:
        return self._each("fdiv", 1.0, self._each("fsqrt", value))

    def logistic(self, value: View, **_: Any) -> View:
        return self._each("fdiv", 1.0, self._each("fadd", 1.0, self._each("fexp", self._each("fneg", value))))

    def is_finite(self, value: View) -> View:
        return self._each("flt", self._each("fabs", value), np.inf)

    def clamp(self, low: View, value: View, high: View) -> View:
        return self._elementwise("min", self._elementwise("max", value, low), high)

    def select_n(self, which: View, *cases: View) -> View:
        found = cases[0]
        for number, case in enumerate(cases[1:]):
            found = self._each("select", self._each("ilt", number, which) if cases[2:] else which, found, case)
        return found

    def convert_element_type(self, value: View, **_: Any) -> View:
        if self._dtype.kind == "b":
            return self._elementwise("ne", value, self._number(0))
        if self._dtype.kind == "f":
            return value if self._kind == "f" else self._each("to double", value)
        if self._kind == "f":
            limits = np.iinfo(self._dtype)
            whole = self._each("imax", self._each("to integer", value), limits.min)
            return self._each("imin", whole, min(limits.max, 2**63 - 1))
        return value if np.can_cast(self._dtypes[0], self._dtype) else self._narrowed(value, self._dtype)

    def bitcast_convert_type(self, value: View, **_: Any) -> View:
        if self._dtype.itemsize != self._dtypes[0].itemsize:
            raise UnsupportedError("it splits or joins the bits of numbers")
        return self._narrowed(value, self._dtype)

    def _folded(self, name: str, value: View, axes: Sequence[int]) -> View:
        kept = [axis for axis in range(len(value.shape)) if axis not in axes]
        if self._kind + name == "fadd":
            return self._tape.total(value, axes).keeping(kept)
        if not value.size:
            raise UnsupportedError(f"it takes the {name} of nothing")
        for axis in axes:
            if name in ("add", "mul"):
                value = self._running(name, value, axis, reverse=True).sliced(axis, 0, 1)
            while (length := value.shape[axis]) > 1:  # the halves may overlap, which changes none of these
                halves = (value.sliced(axis, first, length - length // 2) for first in (0, length // 2))
                value = self._elementwise(name, *halves)
        return value.keeping(kept)

    def _running(self, name: str, value: View, axis: int, reverse: bool) -> View:
        def make() -> Made:
            result, count = View.new(value.shape), value.shape[axis] - 1
            made, source = (each.reversed(axis) if reverse else each for each in (result, value))
            parts = made.sliced(axis, 1, count), made.sliced(axis, 0, count), source.sliced(axis, 1, count)
            start = self._tape.placing(made.at(axis, 0), source.at(axis, 0))
            return result, start + loops.in_turn(self._kind + name, *parts)

        return self._tape.once((self._kind + name, axis, reverse), [value], make) if value.size else value

    def dot_general(self, one: View, other: View, dimension_numbers: Any, **_: Any) -> View:
        (summed, batch), views = dimension_numbers, []
        free = [
            [at for at in range(len(v.shape)) if at not in (*s, *b)]
            for v, s, b in zip((one, other), summed, batch, strict=True)
        ]
        shape, rank = (*self._shape, *(one.shape[at] for at in summed[0])), len(self._shape)
        for side, view in enumerate((one, other)):
            first = len(batch[0]) + side * len(free[0])
            axes = [*range(len(batch[0])), *range(first, first + len(free[side])), *range(rank, len(shape))]
            view = view if kind_of(self._dtypes[side]) == "f" else self._each("to double", view)
            views.append(view.keeping([*batch[side], *free[side], *summed[side]]).broadcast(shape, axes))
        if self._dtype.kind != "f":
            raise UnsupportedError("it multiplies matrices of integers")
        return self._tape.total_of_products(views[0], views[1], range(rank, len(shape))).keeping(range(rank))

    def empty2(self, **_: Any) -> View:
        return self._tape.constant(np.zeros((), self._dtype))

    def iota(self, dimension: int, **_: Any) -> View:
        return self._tape.constant(np.arange(self._shape[dimension], dtype=self._dtype)).broadcast(
            self._shape, [dimension]
        )

    def broadcast_in_dim(self, value: View, broadcast_dimensions: Sequence[int], **_: Any) -> View:
        return value.broadcast(self._shape, broadcast_dimensions)

    def reshape(self, value: View, dimensions: Sequence[int] | None = None, **_: Any) -> View:
        value = value if dimensions is None else value.keeping(dimensions)
        found = value.reshaped(self._shape) or self._tape.row_major(value).reshaped(self._shape)
        assert found
        return found

    def squeeze(self, value: View, dimensions: Sequence[int]) -> View:
        return value.keeping([axis for axis in range(len(value.shape)) if axis not in dimensions])

    def transpose(self, value: View, permutation: Sequence[int]) -> View:
        return value.keeping(permutation)

    def rev(self, value: View, dimensions: Sequence[int]) -> View:
        return reduce(View.reversed, dimensions, value)

    def slice(self, value: View, start_indices: Sequence[int], strides: Sequence[int] | None, **_: Any) -> View:
        for axis, first in enumerate(start_indices):
            value = value.sliced(axis, first, self._shape[axis], strides[axis] if strides else 1)
        return value

    def split(self, value: View, sizes: Sequence[int], axis: int) -> list[View]:
        return [
            value.sliced(axis, int(end - size), int(size)) for size, end in zip(sizes, accumulate(sizes), strict=True)
        ]

    def unstack(self, value: View, axis: int) -> list[View]:
        return [value.at(axis, place) for place in range(value.shape[axis])]

    def concatenate(self, *parts: View, dimension: int) -> View:
        return indexing.joined(self._tape, parts, dimension, self._shape)

    def stack(self, *parts: View, axis: int) -> View:
        shape = (*self._shape[:axis], 1, *self._shape[axis + 1 :])
        others = [each for each in range(len(shape)) if each != axis]
        return self.concatenate(*(part.broadcast(shape, others) for part in parts), dimension=axis)

    def pad(self, value: View, filler: View, padding_config: Any) -> View:
        return indexing.padded(self._tape, value, filler, padding_config, self._shape)

    def dynamic_slice(self, whole: View, *starts: View, **_: Any) -> View:
        return indexing.sliced_at(self._tape, whole, starts, self._shape)

    def dynamic_update_slice(self, whole: View, update: View, *starts: View) -> View:
        return indexing.updated_at(self._tape, whole, update, starts)

    def gather(self, whole: View, indices: View, fill_value: Any, **given: Any) -> View:
        filler = 0 if fill_value is None else np.asarray(fill_value, self._dtype)
        return indexing.gathered(self._tape, whole, indices, self._shape, filler, **given)

    def scatter(self, *operands: View, **given: Any) -> View:
        if given["update_jaxpr"] is not None and given["update_jaxpr"].eqns:
            raise UnsupportedError("it applies a function at some places")
        return indexing.scattered(self._tape, "put", *operands, **given)

    def scatter_add(self, *operands: View, **given: Any) -> View:
        return self._narrowed(indexing.scattered(self._tape, f"put {self._kind}add", *operands, **given), self._dtype)

    def scatter_mul(self, *operands: View, **given: Any) -> View:
        if self._kind != "f":
            raise UnsupportedError("it multiplies integers at some places")
        return indexing.scattered(self._tape, "put fmul", *operands, **given)

    def random_wrap(self, halves: View, **_: Any) -> View:
        high, low = (halves.at(len(self._shape), at) for at in range(2))
        return self._each("ior", self._each("ishift_left", high, 32), low)

    def random_split(self, keys: View, shape: tuple[int, ...]) -> View:
        counters = self._tape.constant(np.arange(np.prod(shape, dtype=int)).reshape(shape))
        return self._each("threefry", keys.broadcast(self._shape, range(len(keys.shape))), counters)

    def random_bits(self, keys: View, bit_width: int, shape: tuple[int, ...]) -> View:
        if bit_width != 64:
            raise UnsupportedError("it draws short random numbers")
        return self.random_split(keys, shape)

    def ffi_call(self, *operands: View, target_name: str, **_: Any) -> list[View]:
        if (kernel := next((each for each in registered() if each.target == target_name), None)) is None:
            raise UnsupportedError(f"it calls {target_name}")
        arguments = [self._for_kernel(*each) for each in zip(operands, self._dtypes, strict=True)]
        results = [View.new(each.shape) for each in self._avals]
        call = Instruction(CALL, (0, 0, 0), [], (kernel, arguments, results))
        return self._tape.several((kernel, *(each.shape for each in results)), operands, results, call)

    def _for_kernel(self, view: View, dtype: Any) -> View:
        if dtype.itemsize == 8:
            return self._tape.row_major(view)
        if (known := view.known) is None:
            raise UnsupportedError("it works out a kernel's indices")
        packed = np.resize(known.astype(dtype), 8 * -(-view.size // 8)).view(np.int64)
        return View.new(view.shape)._replace(buffer=Buffer(len(packed), 0, packed))
