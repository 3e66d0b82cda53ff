"""Looking at a finished run again: its iterates, and an estimate of where it was heading."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from symopt.api.problem import Problem
from symopt.api.result import Result
from symopt.api.watching import Iterate
from symopt.errors import SymoptError
from symopt.model.binding import Array

Trace = dict[str, Any]

_MOST_VARIABLES_IN_PATH = 2
_MOST_POLISHING_ITERATIONS = 500


class Course(NamedTuple):
    """What plots and comparisons need of each iterate. Unlike a trace, it is small at any size."""

    fun: Array
    optimality: Array
    moves: Array  # the length of each step
    path: Array | None  # the iterates, where there are few variables


class Optimum(NamedTuple):
    x: Array
    fun: float


def twin(result: Result, backend: str | None = None) -> Problem:
    """A new problem with the data and shapes of the result's run, and none of its past work."""
    definition, binding = result.problem._definition, result._instance.binding
    return Problem(
        replace(
            definition,
            data=definition.data | {name: binding.arrays[name] for name in binding.model.data},
            shapes={name: shape for name, shape in binding.shapes.items() if shape},
            bounds=_bounds(result),
            backend=backend or definition.backend,
        )
    )


def _bounds(result: Result) -> dict[str, tuple[Array, Array]]:
    """For every variable, since a name such as e may have been one only through its start."""
    instance = result._instance
    lower, upper = map(instance.binding.split, (instance.lower, instance.upper))
    return {name: (lower[name], upper[name]) for name in lower}


def trace_of(result: Result, most: int | None = None) -> Trace:
    """The run's trace, from a repetition of at most `most` iterations if none was kept."""
    if result.trace is not None:
        return result.trace
    trace: Trace = _repeat(result, most, _solve_traced)[1]
    return trace


def _solve_traced(problem: Problem, **settings: Any) -> tuple[Result, Any]:
    result = problem.solve(trace=True, **settings)
    return result, result.trace


def course_of(result: Result) -> Course:
    if result.trace is None:
        course: Course = _repeat(result, None, follow)[1]
        return course
    x = result.trace["x"]
    with np.errstate(all="ignore"):
        moves = np.linalg.norm(np.diff(x, axis=0), axis=1)
    path = x if x.shape[1] <= _MOST_VARIABLES_IN_PATH else None
    return Course(result.trace["fun"], result.trace["optimality"], moves, path)


def follow(problem: Problem, x0: Any, **settings: Any) -> tuple[Result, Course]:
    """Solve, and keep the run's course. Earlier solves of the problem have no bearing on it."""
    at_once: dict[str, Any] = {"max_iter": 0, "progress": False}
    start = Problem(problem._definition, x0).solve(x0, **settings | at_once)
    rows, path = [(start.fun, start.optimality, 0.0)], [start.x0]
    keeps_path = len(start.x) <= _MOST_VARIABLES_IN_PATH

    def note(iterate: Iterate) -> None:
        with np.errstate(all="ignore"):
            move = float(np.linalg.norm(iterate.x - path[-1]))
        rows.append((iterate.fun, iterate.optimality, move))
        path[len(path) if keeps_path else 0 :] = [iterate.x]

    result = Problem(problem._definition, x0).solve(x0, callback=note, **settings)
    fun, optimality, moves = np.array(rows).T
    return result, Course(fun, optimality, moves[1:], np.array(path) if keeps_path else None)


def _repeat(
    result: Result, most: int | None, solve: Callable[..., tuple[Result, Any]]
) -> tuple[Result, Any]:
    if result._asked is None:
        raise SymoptError("This result's iterates were not kept. Solve again with trace=True.")
    how, (max_iter, max_evals) = result._asked
    settings = dict(zip(("method", "step", "stop", "tol", "options"), how, strict=True))
    if result.status in ("max_time", "interrupted"):
        max_iter = result.nit
    if most is not None:
        max_iter = min(most, result.nit)
    settings |= {"x0": result.x0, "max_iter": max_iter, "max_evals": max_evals}
    # The back ends round differently, and auto may have been on numba from the start or not.
    again = solve(twin(result, "python" if result.backend == "python" else None), **settings)
    if most is None and again[0].backend != result.backend:
        again = solve(twin(result, result.backend), **settings)
    return again


def estimate_optimum(result: Result) -> Optimum | None:
    """The best point that `auto` finds from the run's own best; None if f is unbounded."""
    if result.status == "unbounded":
        return None
    polished = twin(result).solve(result.x, max_iter=_MOST_POLISHING_ITERATIONS)
    if polished.status == "unbounded":
        return None
    best = min(polished, result, key=lambda run: result.problem._signed(run.fun))
    return Optimum(best.x, best.fun)
