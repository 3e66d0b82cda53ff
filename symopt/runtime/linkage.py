"""Calls by address, so that each solver part and each formula is compiled on its own, once."""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Protocol

from symopt.runtime.jit import fingerprint
from symopt.runtime.state import Indices, State, Vector

KernelFunction = Callable[[Any, Any, Any], float]

_ROUTINE_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
_KERNEL_TYPE = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 4)


class Routine(State):
    """A function from one state to an int, with that state. Solvers run it through `call`."""

    address: int
    argument: int

    def __init__(self, function: Callable[[Any], int] | None = None, state: Any = None) -> None:
        super().__init__(argument=0 if state is None else state.pointer)
        self.function: Any = function
        self.state = state

    def link(self) -> None:
        if self.function is not None:
            self.address = _routine_address(self.function, self.state.__class__)

    def native(self) -> Callable[[], int]:
        """The compiled routine, for Python to call. It runs without the interpreter lock."""
        link(self)
        return partial(_ROUTINE_TYPE(self.address), ctypes.c_void_p(self.argument))


class KernelSource(Protocol):
    """The two forms of a kernel, each made only when asked for."""

    def interpreted(self) -> KernelFunction: ...

    def native(self) -> tuple[int, Indices]:
        """The machine code's address and the table of sizes and arrays that it reads."""


class Kernel(State):
    """A generated function (x, v, out) -> float. Solvers run it through `evaluate`."""

    present: bool
    address: int
    frame: Indices

    def __init__(self, source: KernelSource | None = None) -> None:
        super().__init__(present=source is not None)
        self._source: Any = source
        self._function: KernelFunction | None = None

    def link(self) -> None:
        if self.present and not self.address:
            address, self.frame = self._source.native()
            self.address = address

    def native(self) -> Callable[[int, int, int], float]:
        """The compiled kernel, for Python to call with the addresses of x, v and out."""
        self.link()
        return partial(_KERNEL_TYPE(self.address), self.frame.ctypes.data)


def call(routine: Routine) -> int:
    return routine.function(routine.state)


def evaluate(kernel: Kernel, x: Vector, v: Any, out: Any) -> float:
    """Run a kernel. Pass x for an array that it does not use; `out` may be a Matrix."""
    if kernel._function is None:
        kernel._function = kernel._source.interpreted()
    return kernel._function(x, v, out)


def link(root: State) -> None:
    """Compile, or load from the cache, every routine and kernel that `root` can reach."""
    for state in root.reachable():
        if isinstance(state, (Routine, Kernel)):
            state.link()


@cache
def _routine_address(function: Callable[[Any], int], state_class: type[State]) -> int:
    from symopt.runtime.loader import machine_code

    def build() -> Any:
        from symopt.runtime.compiler import compile_routine

        return compile_routine(function, state_class)

    return machine_code("solver", fingerprint(function, state_class), build).address
