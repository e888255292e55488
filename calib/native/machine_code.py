"""From LLVM's language to a function for this processor. The machine code is kept between runs."""

import hashlib
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from calib.runtime import cache_folder

ENTRY = "run"
_CHECK_BYTES = 32


def native_function(identity: str, source: Callable[[], str], symbols: Mapping[str, int]) -> tuple[int, Any]:
    """The address of `ENTRY`, and what owns its code. `identity` must change whenever `source` would."""
    from llvmlite import binding
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:  # LLVM is not safe for threads
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        for name, address in symbols.items():
            binding.add_symbol(name, address)
        processor = {"cpu": binding.get_host_cpu_name(), "features": binding.get_host_cpu_features().flatten()}
        machine = binding.Target.from_default_triple().create_target_machine(**processor, jit=True)
        key = repr((identity, processor, machine.triple, binding.llvm_version_info))
        code = _kept(key, lambda: machine.emit_object(binding.parse_assembly(source())))
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine.get_function_address(ENTRY), engine


def _kept(key: str, make: Callable[[], bytes]) -> bytes:
    """A file begins with its checksum, since damaged machine code would crash."""
    if (folder := cache_folder("kernels")) is None:
        return make()
    file = folder / hashlib.sha256(key.encode()).hexdigest()[:32]
    with suppress(OSError):
        stored = file.read_bytes()
        if hashlib.sha256(stored[_CHECK_BYTES:]).digest() == stored[:_CHECK_BYTES]:
            return stored[_CHECK_BYTES:]
    code = make()
    with suppress(OSError):
        (partial := folder / f".{uuid.uuid4().hex}").write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(file)
    return code
