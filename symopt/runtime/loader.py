"""Machine code, from the cache or the compiler, loaded into this process.

Object code is loaded by llvmlite alone, so a warm start never pays for importing numba. Each
object has an engine of its own, so two formulas can never run each other's code.
"""

import ctypes
import hashlib
import json
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import NamedTuple

from symopt.runtime import cache as disk
from symopt.runtime.announcing import announcer

# Solver code stays loaded for the life of the process, since states hold bare addresses of it.
_resident: list["MachineCode"] = []
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock, or LLVM's state, from the middle of a compile.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class ObjectCode(NamedTuple):
    entry: str
    imports: list[str]
    content: bytes

    def to_bytes(self) -> bytes:
        return json.dumps([self.entry, self.imports]).encode() + b"\n" + self.content

    @classmethod
    def from_bytes(cls, stored: bytes) -> "ObjectCode":
        head, _, content = stored.partition(b"\n")
        entry, imports = json.loads(head)
        return cls(entry, imports, content)


class MachineCode:
    """One loaded function. Its address is good for as long as this object lives."""

    def __init__(self, code: ObjectCode) -> None:
        import llvmlite.binding as llvm

        if not all(map(_resolve, code.imports)):
            from symopt.runtime.compiler import load_numba_helpers

            load_numba_helpers()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.content))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(code.entry)


def machine_code(kind: str, identity: str, build: Callable[[], ObjectCode]) -> MachineCode:
    """Load the "solver" or "kernel" that `identity` determines, building it if need be."""

    def announced_build() -> bytes:
        with announcer.get()(kind):
            return build().to_bytes()

    with _lock:
        digest = hashlib.sha256((_toolchain() + identity).encode()).hexdigest()[:32]
        code = MachineCode(ObjectCode.from_bytes(disk.fetch(f"{kind}-{digest}", announced_build)))
    if kind == "solver":
        _resident.append(code)
    return code


def source_of(*modules: str) -> str:
    """The text of modules of this folder, for an identity that follows their edits."""
    return "".join(Path(__file__).with_name(f"{name}.py").read_text("utf-8") for name in modules)


@cache
def _resolve(symbol: str) -> bool:
    """Whether LLVM can find `symbol`, with the address of a numba helper supplied if need be."""
    import llvmlite.binding as llvm

    if symbol.startswith("numba_"):
        address = _numba_helpers().get(symbol.removeprefix("numba_"))
        if address is not None:
            llvm.add_symbol(symbol, address)
        return address is not None
    return os.name == "posix" and hasattr(ctypes.CDLL(None), symbol)


@cache
def _numba_helpers() -> dict[str, int]:
    """The table of numba's C helpers, read from its extension module without importing numba."""
    numba = find_spec("numba")
    spec = numba and PathFinder.find_spec("numba._helperlib", numba.submodule_search_locations)
    return getattr(module_from_spec(spec), "c_helpers", {}) if spec else {}


@cache
def _toolchain() -> str:
    """All that shapes machine code besides its source: versions, flags, CPU and this package."""
    import llvmlite
    import llvmlite.binding as llvm

    numba = find_spec("numba")
    version = Path(numba.origin).with_name("_version.py") if numba and numba.origin else None
    facts = [
        source_of("compiler", "intrinsics", "linkage", "lowering", "state"),
        version.read_bytes() if version and version.exists() else None,
        sys.version,
        llvmlite.__version__,
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_")),
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()
