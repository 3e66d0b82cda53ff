"""From a formula to its minimum: exact derivatives, native kernels and textbook methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symopt.errors import SymoptError
from symopt.version import VERSION

if TYPE_CHECKING:
    from symopt.api.batch import Batch
    from symopt.api.entry import compile, solve
    from symopt.api.fit import fit
    from symopt.api.fit_result import Fit
    from symopt.api.load import load
    from symopt.api.problem import Problem
    from symopt.api.result import Result

__version__ = VERSION
__all__ = ["Batch", "Fit", "Problem", "Result", "SymoptError", "compile", "fit", "load", "solve"]

# Imported on first use, so that `symopt --help` loads no numerical package.
_HOMES = {
    "compile": "api.entry",
    "solve": "api.entry",
    "Problem": "api.problem",
    "Result": "api.result",
    "Batch": "api.batch",
    "fit": "api.fit",
    "load": "api.load",
    "Fit": "api.fit_result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symopt' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"symopt.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
