"""Native code as an operation of XLA."""

import ctypes
import hashlib
import os
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from calib.native.machine_code import native_function
from calib.runtime import fuse_small_loops

_REGISTERING = threading.Lock()
_REGISTERED: dict["Kernel", Any] = {}
"""Each one's compiled code, which XLA does not keep alive, or None if XLA refused it."""


def kernels_can_run() -> bool:
    """Every kernel has an equal in pure JAX, for when they cannot."""
    fuse_small_loops()  # asking for the backend starts it, after which that would be too late
    suited = jax.default_backend() == "cpu" and jnp.result_type(float) == jnp.float64 and sys.maxsize > 2**32
    return bool(suited) and not os.environ.get("CALIB_PURE_JAX")


class Kernel(ABC):
    """It holds no compiled code, so that a compiler is imported only if it is used, and a worker can be sent it."""

    @property
    @abstractmethod
    def target(self) -> str: ...

    @abstractmethod
    def _compile(self) -> tuple[Any, Any]:
        """Its address for ctypes, and whatever owns the code."""

    @property
    def address(self) -> int:
        self.register()
        return ctypes.cast(_REGISTERED[self][0], ctypes.c_void_p).value or 0

    def usable(self) -> bool:
        return kernels_can_run() and self.register()

    def register(self) -> bool:
        with _REGISTERING:
            if self not in _REGISTERED:
                _REGISTERED[self] = native = self._compile()
                try:
                    jax.ffi.register_ffi_target(self.target, jax.ffi.pycapsule(native[0]), platform="cpu")
                except jax.errors.JaxRuntimeError:
                    _REGISTERED[self] = None
            return _REGISTERED[self] is not None

    def __call__(self, shapes: Sequence[tuple[int, ...]], *arguments: Any) -> Sequence[Array]:
        """Arrays of doubles with these shapes. The kernel checks nothing, so the caller answers for every size."""
        self.register()
        results = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
        return jax.ffi.ffi_call(self.target, results, vmap_method="sequential")(*arguments)


@dataclass(frozen=True)
class NumbaKernel(Kernel):
    module: str
    maker: str
    """A function there, from `constants` to a function of a call frame."""
    constants: tuple[int, ...] = ()

    @property
    def target(self) -> str:
        return ".".join([self.module, self.maker, *map(str, self.constants)])

    def _compile(self) -> tuple[Any, Any]:
        import numba

        function: Callable[[int], int] = getattr(import_module(self.module), self.maker)(*self.constants)
        native = numba.cfunc("int64(int64)", cache=True, error_model="numpy")(function)
        return native.ctypes, native


@dataclass(frozen=True)
class GeneratedKernel(Kernel):
    code: str = field(repr=False)
    """From `Assembly`. It names no processor, and each worker compiles it for its own."""

    @property
    def target(self) -> str:
        return f"calib.generated.{hashlib.sha256(self.code.encode()).hexdigest()[:24]}"

    def _compile(self) -> tuple[Any, Any]:
        import numba

        from calib.native.assembly import UNPACK
        from calib.native.frames import unpack

        unpacking = numba.cfunc("int64(int64, int64, int64, int64)", cache=True, error_model="numpy")(unpack)
        address, owner = native_function(self.code, lambda: self.code, {UNPACK: unpacking.address})
        return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address), (owner, unpacking)


def registered() -> list[Kernel]:
    with _REGISTERING:
        return [kernel for kernel, native in _REGISTERED.items() if native is not None]
