"""Calls by address, so that each solver part and each formula is compiled on its own, once.

Native code calls native code only. A part that it reaches for the first time is compiled there and
then, through a call back into Python, so a part that is never reached is never compiled.
"""

import ctypes
import threading
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np

from symopt.runtime.jit import NATIVE_FORMS, UNWOUND, fingerprint, jitable
from symopt.runtime.state import Indices, State, Vector, address_of
from symopt.runtime.tiers import Account, Tier
from symopt.runtime.work import METER

Compiling = Callable[[], AbstractContextManager[Any]]
KernelFunction = Callable[[Any, Any, Any], float]

# A kernel that is called at all is likely to be called this often.
_CALLS_FORESEEN = 20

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
        self.account: Account | None = None
        self._tier: Tier | None = None
        self._compiling: Compiling = nullcontext

    def link(self) -> None:
        """Compile it, or load it from the cache."""
        if not self.address:
            with self._compiling():
                self.address = self._load()
            if self.account is not None:
                self.account.note_native()

    def join(self, tier: Tier, compiling: Compiling) -> None:
        """Have the tier decide when it goes native. It derives and compiles within `compiling`."""
        self.account, self._tier, self._compiling = self._account_in(tier), tier, compiling

    def _account_in(self, tier: Tier) -> Account | None:
        raise NotImplementedError

    def _load(self) -> int:
        raise NotImplementedError


class Routine(Part):
    """A function from one state to an int, with that state. Solvers run it through `call`."""

    argument: int

    def __init__(self, function: Callable[[Any], int] | None = None, state: Any = None) -> None:
        super().__init__(argument=0 if state is None else state.pointer)
        self.function: Any = function and jitable(function)
        self.state = state
        # Set it for a heavy loop that gives the same bits natively, and so may on any back end.
        self.is_always_native = False

    def _account_in(self, tier: Tier) -> Account | None:
        return tier.account(self.function, self.function) if self.function else None

    def _load(self) -> int:
        if self.function is None:
            return 0
        # One compile then serves all subclasses, and can be made with no state at hand.
        declared = state_class_of(self.function) or self.state.__class__
        if not isinstance(self.state, declared):
            raise TypeError(f"{self.function.__name__} takes a {declared.__name__}")
        return routine_address(self.function, declared)

    @cached_property
    def native(self) -> Callable[[], int]:
        """The compiled routine, for Python to call. It runs without the interpreter lock."""
        self.link()
        entry, argument = _ROUTINE_TYPE(self.address), ctypes.c_void_p(self.argument)

        def run() -> int:
            result: int = entry(argument)
            if result == UNWOUND:
                error, _failure.error = _failure.error, None
                raise error or AbortedError
            return result

        return run


class DeferredRoutine(Routine):
    """One whose state is costly to set up and seldom needed. The first call makes it."""

    def __init__(self, make: Callable[[], Routine]) -> None:
        super().__init__()
        self._make = make

    def resolve(self) -> None:
        with self._compiling():
            made = self._make()
            self.function, self.state, self.argument = made.function, made.state, made.argument
            if self._tier is not None:
                for part in parts_of(self):
                    part.join(self._tier, self._compiling)

    def _load(self) -> int:
        if self.function is None:
            self.resolve()
        return super()._load()


class KernelSource(Protocol):
    """The two forms of a kernel, each made only when asked for."""

    @property
    def identity(self) -> Hashable: ...

    @property
    def work(self) -> float:
        """What one interpreted evaluation counts as."""

    @property
    def is_long(self) -> bool:
        """Whether one evaluation may outlast a user's patience."""

    def interpreted(self) -> KernelFunction: ...

    def native(self, aborted: int) -> tuple[int, Indices]:
        """The machine code's address and the table of sizes and arrays that it reads.

        A long kernel gives up once the word at `aborted` is set.
        """


class Kernel(Part):
    """A generated function (x, v, out) -> float. Solvers run it through `evaluate`."""

    present: bool
    frame: int
    aborted: bool

    def __init__(self, source: KernelSource | None = None) -> None:
        super().__init__(present=source is not None)
        self.source: Any = source

    def _account_in(self, tier: Tier) -> Account | None:
        return tier.account(self.source.identity, None) if self.present else None

    def abort(self, is_wanted: bool) -> None:
        """For another thread to call. A long evaluation then ends in an `AbortedError`."""
        self.aborted = is_wanted and bool(self.address) and self.source.is_long

    def _load(self) -> int:
        if not self.present:
            return 0
        address, self._frame = self.source.native(self.pointer + 8 * self.layout["aborted"].word)
        self.frame = address_of(self._frame)
        return int(address)

    @cached_property
    def native(self) -> KernelFunction:
        self.link()
        entry, frame = _KERNEL_TYPE(self.address), self.frame
        is_aborted = self.reader("aborted")

        def run(x: Any, v: Any, out: Any) -> float:
            f = entry(frame, x.ctypes.data, v.ctypes.data, out.ctypes.data)
            if is_aborted()[0]:
                raise AbortedError
            # As the interpreted form's, which gives inf and NaN where a Python float would raise.
            return np.float64(f)

        return run

    @cached_property
    def work(self) -> float:
        with self._compiling():
            return float(self.source.work)

    @cached_property
    def interpreted(self) -> KernelFunction:
        with self._compiling():
            function, work = self.source.interpreted(), self.work

        def run(x: Any, v: Any, out: Any) -> float:
            METER.work += work
            f: float = function(x, v, out)
            return f

        return run


def call(routine: Routine) -> int:
    if routine.function is None and isinstance(routine, DeferredRoutine):
        routine.resolve()
    account = routine.account
    if routine.is_always_native or (account is not None and account.is_due()):
        return routine.native()
    if account is None:
        return routine.function(routine.state)
    return account.interpret(routine.function, routine.state)


def evaluate(kernel: Kernel, x: Vector, v: Any, out: Any) -> float:
    """Run a kernel. Pass x for an array that it does not use; `out` may be a Matrix."""
    account = kernel.account
    if account is None:
        return kernel.interpreted(x, v, out)
    if kernel.address or account.is_due(_CALLS_FORESEEN * kernel.work):
        return kernel.native(x, v, out)
    return account.interpret(kernel.interpreted, x, v, out)


def parts_of(root: State) -> list[Part]:
    """Every routine and kernel that `root` can reach."""
    return [state for state in root.reachable() if isinstance(state, Part)]


def state_class_of(function: Callable[..., Any]) -> Any:
    """That of a function whose annotations say that it goes from one state to an int."""
    match list(function.__annotations__.values()):
        case [type() as taken, given] if given is int and issubclass(taken, State):
            return taken
    return None


@cache
def routine_address(function: Callable[[Any], int], state_class: type[State]) -> int:
    from symopt.runtime.loader import machine_code

    def build() -> bytes:
        from symopt.runtime import native_calls
        from symopt.runtime.compiler.backend import compile_routine

        NATIVE_FORMS.update({call: native_calls.call, evaluate: native_calls.evaluate})
        return compile_routine(function, state_class)

    return machine_code("solver", fingerprint(function, state_class), build).address
