"""Marks for functions that native code may call. numba is told of them only when it is needed."""

import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

from symopt.runtime.state import State

Function = TypeVar("Function", bound=Callable[..., Any])

# The function that Python calls -> the function that numba compiles in its place.
NATIVE_FORMS: dict[Any, Any] = {}


def jitable(function: Function) -> Function:
    """Let native code call `function`. It must not allocate or raise."""
    NATIVE_FORMS[function] = function
    return function


def with_numpy_form(numpy_form: Callable[..., Any]) -> Callable[[Function], Any]:
    """As `jitable`, for a loop that the interpreter should leave to one call of numpy."""

    def mark(loop: Function) -> Any:
        numpy_form.__name__, numpy_form.__doc__ = loop.__name__, loop.__doc__
        NATIVE_FORMS[numpy_form] = loop
        return numpy_form

    return mark


def accumulate(total: Any, term: Any) -> Any:
    """total + term, in a sum that native code may reorder so as to vectorise its loop."""
    return total + term


def fingerprint(*parts: Any) -> str:
    """A hash of functions and State classes, and of all that their native code depends on.

    numba's own cache misses edits to callees and to constants, so those are followed here.
    """
    digest = hashlib.sha256()
    seen: set[int] = set()
    pending = list(parts)
    while pending:
        part = pending.pop()
        if isinstance(part, (int, float, str, bytes)) or part is None:
            digest.update(repr(part).encode())
        elif isinstance(part, tuple):
            pending += [*part, len(part)]
        elif id(part) not in seen:
            seen.add(id(part))
            pending += _ingredients(part)
    return digest.hexdigest()[:32]


def _ingredients(part: Any) -> Iterator[Any]:
    if isinstance(part, FunctionType):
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
