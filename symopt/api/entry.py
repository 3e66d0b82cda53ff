"""`symopt.compile` and `symopt.solve`."""

import inspect
from typing import Any

from symopt.api.problem import Problem
from symopt.api.result import Result
from symopt.driver.compiled import Compiled
from symopt.driver.definition import define
from symopt.errors import unknown


def compile(
    objective: Any,
    data: Any = None,
    shapes: Any = None,
    bounds: Any = None,
    maximize: bool = False,
    backend: str = "auto",
    constraints: Any = None,
) -> Problem:
    """Read a formula, a string or a sympy expression, into a problem.

    data      numbers and arrays by name: a dict, a DataFrame or a file's path
    shapes    of array variables, as {"x": 50}, where their use does not tell
    bounds    as {"x": (0, None)}, with numbers or arrays; None is infinite
    backend   "python" (lambdify), "numba", or "auto" to move up when the work is worth it
    constraints   as "x + y <= 1": one string, a list of them, or a dict of them by name
    """
    definition = define(objective, data, shapes, bounds, maximize, backend, constraints)
    return Problem(Compiled(definition))


def solve(
    objective: Any,
    x0: Any = None,
    *,
    data: Any = None,
    shapes: Any = None,
    bounds: Any = None,
    maximize: bool = False,
    backend: str = "auto",
    constraints: Any = None,
    **settings: Any,
) -> Result:
    """Compile and solve. Takes the arguments of `compile` and of `Problem.solve`."""
    known = [*inspect.signature(Problem.solve).parameters][1:]
    for name in settings:
        if name not in known:
            raise unknown("argument", name, [*known, *[*inspect.signature(compile).parameters][2:]])
    definition = define(objective, data, shapes, bounds, maximize, backend, constraints)
    point = x0.values if isinstance(x0, Result) else x0
    return Problem(Compiled(definition, point)).solve(x0, **settings)
