"""Compiling every solver ahead of its first use, as for a container's image."""

import pkgutil
from collections.abc import Callable, Iterator
from importlib import import_module
from types import FunctionType

from symopt import linalg, solvers
from symopt.driver import rows
from symopt.runtime import blas, threads
from symopt.runtime.linkage import routine_address, state_class_of


def routines() -> Iterator[Callable[..., int]]:
    """Every public function from a state to an int. A few are only ever called directly."""
    modules = [rows]
    for package in (linalg, solvers):
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [import_module(module.name) for module in found]
    for module in modules:
        for name, function in vars(module).items():
            is_own = isinstance(function, FunctionType) and function.__module__ == module.__name__
            if is_own and not name.startswith("_") and state_class_of(function):
                yield function


def warm(show: Callable[[int, float], None]) -> int:
    """Gives the number of parts. `show` is told how many are done, and their share of all."""
    functions = list(routines())
    for done, function in enumerate(functions, 1):
        routine_address(function, state_class_of(function))
        show(done, done / len(functions))
    of_blas = blas.product_code(), blas.product_kernel_code(), blas.inverse_code()
    return len([*functions, *of_blas, *threads.team_code()])
