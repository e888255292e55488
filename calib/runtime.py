"""How calib runs JAX while changing as little of the user's own set-up as it can."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import jax
import loky

Outcome = TypeVar("Outcome")

FUSION_FLAG = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"

# These models are many operations on small arrays. The older code generator compiles them a third faster,
# and a library call or a thread for each costs more than it saves.
_SMALL_ARRAY_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}

_MOST_CACHED_BYTES = 2**30
_MOST_THREADS = 4

TRACING = threading.Lock()
"""NumPyro keeps one stack of handlers for all threads, so only one may run a model's Python at a time."""


def float64() -> Any:
    """A context in which JAX uses doubles, for the current thread only. All of calib's JAX work is done in one."""
    fuse_small_loops()
    return jax.enable_x64(True)


@cache
def fuse_small_loops() -> bool:
    """Have XLA compile each loop of small operations as one native function, which makes fits several times faster.

    XLA reads its flags once, when JAX first computes, so this returns False if that has already happened. The
    option is internal. XLA ignores it where it is unknown, and a user's own backend options are left alone.
    """
    flags = os.environ.get("XLA_FLAGS")
    if flags and "xla_backend_extra_options" in flags:
        return True
    bridge = sys.modules.get("jax._src.xla_bridge")
    if getattr(bridge, "backends_are_initialized", bool)():
        return False
    os.environ["XLA_FLAGS"] = f"{flags or ''} {FUSION_FLAG}".strip()
    try:
        jax.jit(lambda: 0).lower().compile()
    finally:  # so that the user's child processes inherit nothing of ours
        if flags is None:
            del os.environ["XLA_FLAGS"]
        else:
            os.environ["XLA_FLAGS"] = flags
    return True


def compiled(function: Callable[..., Outcome], *example: Any) -> Callable[..., Outcome]:
    """`function` compiled now, for arguments shaped like `example`."""
    with TRACING:
        lowered = jax.jit(function).lower(*example)
    return lowered.compile(_compiler_options())


@cache
def _compiler_options() -> dict[str, Any]:
    """Those of `_SMALL_ARRAY_OPTIONS` that this XLA knows and the user has not set."""
    known = {}
    for name, value in _SMALL_ARRAY_OPTIONS.items():
        if name not in os.environ.get("XLA_FLAGS", ""):
            with suppress(jax.errors.JaxRuntimeError):
                jax.jit(lambda: 0).lower().compile({name: value})
                known[name] = value
    return known


def in_threads(function: Callable[[Any], Outcome], items: Iterable[Any]) -> list[Outcome]:
    """For a few seconds of work in building a model, where there is no executor. It must release the GIL."""
    with ThreadPoolExecutor(min(loky.cpu_count(), _MOST_THREADS)) as pool:
        return list(pool.map(function, items))


def cache_folder(name: str) -> Path | None:
    """None if it cannot be written to."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "calib" / name
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def use_compilation_cache() -> None:
    """Keep compiled code between runs. This is global, so only the command line and workers call it."""
    if jax.config.values["jax_compilation_cache_dir"] is None and (folder := cache_folder("programs")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # With a limit JAX also locks the cache, so that one process never reads what another is writing.
        jax.config.update("jax_compilation_cache_max_size", _MOST_CACHED_BYTES)
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
