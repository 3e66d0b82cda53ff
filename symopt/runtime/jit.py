"""What solver code imports to be compiled. The compiler itself is loaded only when it is needed."""

import hashlib
import linecache
from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from types import CodeType, FunctionType, ModuleType
from typing import Any, NoReturn, TypeVar

import numpy as np

from symopt.runtime.state import State
from symopt.runtime.work import METER, NUMPY_CALL, NUMPY_ELEMENT, counted_range

Function = TypeVar("Function", bound=Callable[..., Any])

# The function that Python calls -> the function that is compiled in its place.
NATIVE_FORMS: dict[Any, Any] = {}
# What a routine gives when it was left by `unwind`.
UNWOUND = -(2**63)
# The compiler knows these modules' functions itself, and the cache's key covers its source.
_RUNTIME = ("symopt.runtime.linkage", "symopt.runtime.work")


def jitable(function: Function) -> Function:
    """Let native code call `function`, which must keep to the solver language."""
    NATIVE_FORMS.setdefault(function, function)
    # Its module's loops count their turns, so that a slow one is noticed and compiled.
    function.__globals__.setdefault("range", counted_range)
    return function


def with_numpy_form(numpy_form: Callable[..., Any]) -> Callable[[Function], Any]:
    """As `jitable`, for a function in whose place the interpreter calls numpy."""

    def mark(native_form: Function) -> Any:
        is_loop = "range" in native_form.__code__.co_names
        form = wraps(native_form)(_counted(numpy_form) if is_loop else numpy_form)
        NATIVE_FORMS[form] = native_form
        return form

    return mark


def _counted(numpy_form: Callable[..., Any]) -> Callable[..., Any]:
    def counted(*arguments: Any) -> Any:
        work = NUMPY_CALL
        for argument in arguments:
            if type(argument) is np.ndarray:
                work += NUMPY_ELEMENT * argument.size
        METER.work += work
        return numpy_form(*arguments)

    return counted


def from_source(name: str, text: str, scope: dict[str, Any]) -> Callable[..., Any]:
    """The function `name` that symopt's own `text` defines, made so that it can be compiled."""
    file = f"<{name} {hashlib.sha256(text.encode()).hexdigest()[:16]}>"
    linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
    own = dict(scope)
    exec(compile(text, file, "exec", dont_inherit=True), own)
    function: Callable[..., Any] = jitable(own[name])
    return function


def unwind() -> NoReturn:
    """Native code's `raise`: return from every function, up to Python."""
    raise NotImplementedError("unwind exists only in native code")


def accumulate(total: Any, term: Any) -> Any:
    """total + term, in a sum that native code may reorder so as to vectorise its loop."""
    return total + term


def running_max(top: float, term: float) -> float:
    """max(top, term), for a `top` that is never NaN. Unlike `max`, it lets its loop vectorise."""
    return max(top, term)


def fingerprint(*parts: Any) -> str:
    """A hash of functions and State classes, and of all that their native code depends on."""
    digest = hashlib.sha256()
    for part in _dependencies(parts):
        if isinstance(part, (int, float, complex, str, bytes)) or part is None:
            digest.update(repr(part).encode())
    return digest.hexdigest()[:32]


def code_length(function: Callable[..., Any]) -> int:
    """How many lines a compile of the function takes in."""
    codes = (part for part in _dependencies([function]) if isinstance(part, CodeType))
    return sum(len({line for _, _, line in code.co_lines()}) for code in codes)


def _dependencies(parts: Iterable[Any]) -> Iterator[Any]:
    seen: set[int] = set()
    pending = list(parts)
    while pending:
        part = pending.pop()
        if isinstance(part, tuple):
            pending += [*part, len(part)]
        elif isinstance(part, (int, float, complex, str, bytes)) or part is None:
            yield part
        elif id(part) not in seen:
            seen.add(id(part))
            yield part
            pending += _ingredients(part)


def _ingredients(part: Any) -> Iterator[Any]:
    if isinstance(part, FunctionType) and part.__module__ not in _RUNTIME:
        function = NATIVE_FORMS.get(part, part)
        names = function.__code__.co_names
        yield from (function.__qualname__, function.__code__, function.__defaults__)
        yield from (cell.cell_contents for cell in function.__closure__ or ())
        for used in (function.__globals__.get(name) for name in names):
            yield used
            if isinstance(used, ModuleType) and used.__name__.startswith("symopt"):
                yield from (vars(used).get(name) for name in names)
    elif isinstance(part, CodeType):
        yield from (part.co_code, part.co_consts, part.co_names)
    elif isinstance(part, type) and issubclass(part, State):
        yield tuple(part.layout.items())
    elif hasattr(part, "tobytes") and not isinstance(part, type):
        yield part.tobytes()
    else:
        yield getattr(part, "__name__", "")
