"""Machine code, from the cache or the compiler, loaded into this process.

Object code is loaded by llvmlite alone, so a warm start never pays for importing numba. Each
object has an engine of its own, so two formulas can never run each other's code.
"""

import os
import threading
from collections.abc import Callable
from functools import cache

from symopt.runtime import cache as disk
from symopt.runtime.announcing import announcer
from symopt.runtime.derived import digest, source_digest, version_of

# The one function that an object offers.
ENTRY = "entry"

# Solver code stays loaded for the life of the process, since states hold bare addresses of it.
_resident: list["MachineCode"] = []
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock, or LLVM's state, from the middle of a compile.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class MachineCode:
    """One loaded function. Its address is good for as long as this object lives."""

    def __init__(self, content: bytes) -> None:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(content))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(ENTRY)


def machine_code(kind: str, identity: str, build: Callable[[], bytes]) -> MachineCode:
    """Load the "solver" or "kernel" that `identity` determines, building it if need be."""

    def announced_build() -> bytes:
        with announcer.get()(kind):
            return build()

    with _lock:
        key = f"{kind}-{digest(_toolchain(), identity)}"
        code = MachineCode(disk.fetch(key, announced_build))
    if kind == "solver":
        _resident.append(code)
    return code


@cache
def _toolchain() -> str:
    """All that shapes machine code besides its source: versions, flags, CPU and the compiler."""
    import llvmlite
    import llvmlite.binding as llvm

    return digest(
        source_digest("runtime"),
        version_of("numba", "_version.py"),
        llvmlite.__version__,
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_")),
    )
