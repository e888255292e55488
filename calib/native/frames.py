"""What XLA hands a kernel: the address of an `XLA_FFI_CallFrame`, as laid out in jaxlib's xla/ffi/api/c_api.h.

That is a stable binary interface. A kernel states the version that it was written for, and an XLA that no longer
supports it refuses the kernel. Places below are counted in 64-bit words.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic, register_jitable

inline = register_jitable(error_model="numpy", _nrt=False, forceinline=True)
"""For a function that only kernels call."""

_MAJOR_VERSION, _MINOR_VERSION = 0, 3
_EXTENSION, ARGUMENTS, RESULTS = 1, 9, 14
_METADATA_EXTENSION = 1
DATA, DIMENSIONS = 3, 5


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(called.return_type))

        return types.CPointer(kind)(types.int64), generate

    return pointer


doubles_at, words_at, integers_at = map(_pointer_to, (types.float64, types.int64, types.int32))


@inline
def answered_query(frame: int) -> bool:
    """XLA first calls a kernel with no buffers, to ask for its version."""
    extension = words_at(frame)[_EXTENSION]
    if extension == 0 or integers_at(extension)[2] != _METADATA_EXTENSION:
        return False
    metadata = words_at(extension)[3]
    words_at(metadata)[1], words_at(metadata)[2] = 24, 0  # the version's own size, and no extension to it
    fields = integers_at(metadata)
    fields[6], fields[7], fields[8] = _MAJOR_VERSION, _MINOR_VERSION, 0
    return True


@inline
def argument(frame: int, number: int) -> int:
    """The address of its data."""
    return words_at(words_at(words_at(frame)[ARGUMENTS])[number])[DATA]


@inline
def result(frame: int, number: int) -> int:
    return words_at(words_at(words_at(frame)[RESULTS])[number])[DATA]


@inline
def length(frame: int, number: int, axis: int) -> int:
    """Of an argument."""
    return words_at(words_at(words_at(words_at(frame)[ARGUMENTS])[number])[DIMENSIONS])[axis]


def unpack(frame: int, into: int, arguments: int, results: int) -> int:
    """For generated code: lists the addresses of the buffers, and gives the first one's length, or -1 to a query."""
    if answered_query(frame):
        return -1
    for number in range(arguments):
        words_at(into)[number] = argument(frame, number)
    for number in range(results):
        words_at(into)[arguments + number] = result(frame, number)
    return length(frame, 0, 0)
