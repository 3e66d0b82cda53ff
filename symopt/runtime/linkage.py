"""Calls by address, so that each solver part and each formula is compiled on its own, once.

Native code calls native code only. A part that it reaches for the first time is compiled there and
then, through a call back into Python, so a part that is never reached is never compiled.
"""

import ctypes
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, Protocol

from symopt.runtime.jit import UNWOUND, fingerprint, jitable
from symopt.runtime.state import Indices, State, Vector, address_of

KernelFunction = Callable[[Any, Any, Any], float]

_ROUTINE_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
_KERNEL_TYPE = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 4)


class AbortedError(Exception):
    """An evaluation was cut short, and the iteration around it was left half done."""


class _Failure(threading.local):
    error: BaseException | None = None


_failure = _Failure()


@ctypes.CFUNCTYPE(None, ctypes.py_object)
def _link_for_native_code(part: "Part") -> None:
    try:
        part.link()
    except BaseException as error:
        _failure.error = error


_LINKER = ctypes.cast(_link_for_native_code, ctypes.c_void_p).value


class Part(State):
    """A routine or a kernel. Its address is 0 until it is linked."""

    address: int
    linker: int
    handle: int

    def __init__(self, **fields: Any) -> None:
        super().__init__(linker=_LINKER, handle=id(self), **fields)
        # Decides when Python's calls go to native code. Without one they never do.
        self.account: Any = None
        self.while_linking: Callable[[], AbstractContextManager[Any]] = nullcontext

    def link(self) -> None:
        """Compile it, or load it from the cache."""
        if not self.address:
            with self.while_linking():
                self.address = self.load()
            if self.account is not None:
                self.account.is_native = True

    def load(self) -> int:
        raise NotImplementedError


class Routine(Part):
    """A function from one state to an int, with that state. Solvers run it through `call`."""

    argument: int

    def __init__(self, function: Callable[[Any], int] | None = None, state: Any = None) -> None:
        super().__init__(argument=0 if state is None else state.pointer)
        self.function: Any = function and jitable(function)
        self.state = state

    def load(self) -> int:
        return _routine_address(self.function, self.state.__class__) if self.function else 0

    def native(self) -> Callable[[], int]:
        """The compiled routine, for Python to call. It runs without the interpreter lock."""
        link(self)
        entry, argument = _ROUTINE_TYPE(self.address), ctypes.c_void_p(self.argument)

        def run() -> int:
            result: int = entry(argument)
            if result == UNWOUND:
                error, _failure.error = _failure.error, None
                raise error or AbortedError
            return result

        return run


class KernelSource(Protocol):
    """The two forms of a kernel, each made only when asked for."""

    def interpreted(self) -> KernelFunction: ...

    def native(self, abort: int) -> tuple[int, Indices]:
        """The machine code's address and the table of sizes and arrays that it reads."""


class Kernel(Part):
    """A generated function (x, v, out) -> float. Solvers run it through `evaluate`."""

    present: bool
    frame: int
    aborted: bool  # set from another thread, to end a long evaluation

    def __init__(self, source: KernelSource | None = None) -> None:
        super().__init__(present=source is not None)
        self.source: Any = source
        self._function: KernelFunction | None = None

    def load(self) -> int:
        if not self.present:
            return 0
        address, self._frame = self.source.native(self.pointer + 8 * self.layout["aborted"].word)
        self.frame = address_of(self._frame)
        return int(address)

    def native(self) -> Callable[[int, int, int], float]:
        """The compiled kernel, for Python to call with the addresses of x, v and out."""
        from functools import partial

        self.link()
        return partial(_KERNEL_TYPE(self.address), self.frame)


def call(routine: Routine) -> int:
    return routine.function(routine.state)


def evaluate(kernel: Kernel, x: Vector, v: Any, out: Any) -> float:
    """Run a kernel. Pass x for an array that it does not use; `out` may be a Matrix."""
    if kernel._function is None:
        kernel._function = kernel.source.interpreted()
    return kernel._function(x, v, out)


def link(root: State) -> None:
    """Compile, or load from the cache, every routine and kernel that `root` can reach."""
    for state in root.reachable():
        if isinstance(state, Part):
            state.link()


@cache
def _routine_address(function: Callable[[Any], int], state_class: type[State]) -> int:
    from symopt.runtime.loader import machine_code

    def build() -> bytes:
        from symopt.runtime.compiler.backend import compile_routine

        return compile_routine(function, state_class)

    return machine_code("solver", fingerprint(function, state_class), build).address
