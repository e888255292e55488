"""A traced JAX function that can be sent to a worker, which then needs neither the model's Python nor its data."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import export

from calib.errors import WorkStoppedError
from calib.native.kernel import Kernel, kernels_can_run, registered
from calib.native.tape.machine import SharedMachine, Tape, UnsupportedError
from calib.native.tape.recording import recorded
from calib.runtime import TRACING, compiled, float64

Outcome = TypeVar("Outcome")


class Program(NamedTuple):
    """From arrays to a list of arrays."""

    code: Tape | bytes | tuple[Callable[..., Any], tuple[np.ndarray, ...]]
    """A tape, or else a program for XLA. Where JAX cannot serialise that, each worker traces the function."""
    kernels: list[Kernel]
    jax_version: str

    @property
    def is_tape(self) -> bool:
        """Threads can then share the work, with no process to start."""
        return isinstance(self.code, Tape)

    def load(self) -> Callable[..., list[np.ndarray]]:
        if jax.__version__ != self.jax_version:
            cause = f"a worker has JAX {jax.__version__}, and the model was traced with {self.jax_version}"
            raise WorkStoppedError(f"{cause}. Install the same on both.")
        with float64():
            if not all(kernel.usable() for kernel in self.kernels):
                raise WorkStoppedError(
                    "a worker cannot run calib's kernels. Set CALIB_PURE_JAX=1 where calib is started."
                )
            if isinstance(self.code, Tape):
                return SharedMachine(self.code)
            if isinstance(self.code, bytes):
                exported = export.deserialize(bytearray(self.code))
                native = compiled(exported.call, *(np.zeros(each.shape, each.dtype) for each in exported.in_avals))
            else:
                native = compiled(self.code[0], *self.code[1])

        def call(*arguments: Any) -> list[np.ndarray]:
            with float64():
                return list(map(np.asarray, native(*arguments)))

        return call


def trace(function: Callable[..., Any], *example: np.ndarray) -> tuple[Program, Any]:
    """The program, and the tree structure that its list of results came from."""
    structures = []

    def flat(*arguments: Any) -> list[Any]:
        leaves, structure = jax.tree.flatten(function(*arguments))
        structures.append(structure)
        return leaves

    with float64(), TRACING:
        traced = jax.jit(flat)
        if tape := _tape_of(traced.trace(*example).jaxpr):  # tracing registers the kernels
            return Program(tape, list({each[0]: None for each in tape.calls}), jax.__version__), structures[0]
        allowed = [export.DisabledSafetyCheck.custom_call(kernel.target) for kernel in registered()]
        try:
            exported = export.export(traced, disabled_checks=allowed)(*example)
        except NotImplementedError:  # a user's function calls back to Python, as diffrax and jax.debug.print do
            return Program((flat, example), [], jax.__version__), structures[0]
    used = [kernel for kernel in registered() if kernel.target.encode() in exported.mlir_module_serialized]
    return Program(bytes(exported.serialize()), used, jax.__version__), structures[0]


def runnable(function: Callable[..., Outcome], *example: Any) -> Callable[..., Outcome]:
    """`function` for this process, and arguments shaped like `example`. XLA compiles it only if no tape can run it."""
    with TRACING:
        traced = jax.jit(function).trace(*example)
    if (tape := _tape_of(traced.jaxpr)) is None:
        return compiled(function, *example)
    machine, structure = SharedMachine(tape), jax.tree.structure(traced.out_info)
    return lambda *arguments: jax.tree.unflatten(structure, machine(*jax.tree.leaves(arguments)))


def _tape_of(traced: Any) -> Tape | None:
    try:
        return recorded(traced) if kernels_can_run() else None
    except UnsupportedError:
        return None
