"""Looking at a finished run again: its iterates, and an estimate of where it was heading."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.compiled import Compiled
from symopt.driver.constraints import reports
from symopt.driver.definition import Definition
from symopt.driver.evaluator import Evaluator
from symopt.driver.outcome import AnyOutcome, Outcome
from symopt.driver.request import Request
from symopt.driver.solver import Solver
from symopt.driver.watching import Iterate
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier

Trace = dict[str, Any]
Kept = TypeVar("Kept")

_MOST_VARIABLES_IN_PATH = 2
_MOST_POLISHING_ITERATIONS = 500


class History(NamedTuple):
    """What plots and comparisons need of each iterate. Unlike a trace, it is small at any size."""

    fun: Array
    optimality: Array
    moves: Array  # the length of each step
    path: Array | None  # the iterates, where there are few variables
    violation: Array | None  # where there are constraints


class Optimum(NamedTuple):
    x: Array
    fun: float


def evaluator_for(outcome: Outcome, backend: str | None = None) -> Evaluator:
    """Of the run's objective. Earlier work on the problem has no bearing on its back end."""
    tier = Tier(backend or outcome.compiled.definition.backend)
    return Evaluator(outcome.instance.with_values({}), tier)


def trace_of(outcome: Outcome, most: int | None = None) -> Trace:
    """The run's trace, from a repetition of at most `most` iterations if none was kept."""
    return outcome.trace or _repeat(outcome, most, _solve_traced)


def history_of(outcome: Outcome) -> History:
    if (trace := outcome.trace) is None:
        return _repeat(outcome, None, partial(follow, kind=Outcome))
    x = trace["x"]
    with np.errstate(all="ignore"):
        moves = np.linalg.norm(np.diff(x, axis=0), axis=1)
    path = x if x.shape[1] <= _MOST_VARIABLES_IN_PATH else None
    return History(trace["fun"], trace["optimality"], moves, path, trace.get("violation"))


def follow(
    definition: Definition, x0: Any, request: Request, kind: type[AnyOutcome]
) -> tuple[AnyOutcome, History]:
    """Solve, and keep the run's history. Earlier solves of the problem have no bearing on it."""
    at_once = replace(request, max_iter=0, progress=False)
    start = Solver(Compiled(definition, x0), Outcome).solve(x0, at_once)
    instance, is_constrained = start.instance, bool(start.instance.model.constraints)
    # A method for constraints may move the start before its first iteration.
    path = [start.x if is_constrained else start.x0]
    rows = [(start.fun, start.optimality, 0.0, _violation(instance, start.x))]
    keeps_path = len(start.x) <= _MOST_VARIABLES_IN_PATH

    def note(iterate: Iterate) -> None:
        with np.errstate(all="ignore"):
            move = float(np.linalg.norm(iterate.x - path[-1]))
        rows.append((iterate.fun, iterate.optimality, move, _violation(instance, iterate.x)))
        path[len(path) if keeps_path else 0 :] = [iterate.x]

    outcome = Solver(Compiled(definition, x0), kind).solve(x0, replace(request, callback=note))
    fun, optimality, moves, violation = np.array(rows).T
    kept = np.array(path) if keeps_path else None
    return outcome, History(fun, optimality, moves[1:], kept, violation if is_constrained else None)


def _violation(instance: Instance, x: Array) -> float:
    """As in a trace, it is 0 where the constraints hold to round-off."""
    if not instance.model.constraints:
        return 0.0
    with np.errstate(all="ignore"):
        misses = [np.where(own.active, 0.0, own.violation) for own in reports(instance, x, None)]
    return float(np.max([miss.max(initial=0.0) for miss in misses]))


def is_feasible(instance: Instance, x: Array) -> bool:
    return _violation(instance, x) == 0


def best_of(outcomes: Iterable[Outcome]) -> Outcome:
    """The lowest of the least violating."""
    return min(outcomes, key=lambda run: (_violation(run.instance, run.x), run.minimised))


def why_no_optimum(outcomes: Iterable[Outcome]) -> str:
    """For where `estimate_optimum` gives None."""
    best = best_of(outcomes)
    is_lost = best.status != "unbounded" and not is_feasible(best.instance, best.x)
    return "no feasible point was found" if is_lost else "f is unbounded"


def estimate_optimum(outcome: Outcome) -> Optimum | None:
    """The best point that `auto` finds from the run's own best; None if unbounded or infeasible."""
    if outcome.status == "unbounded":
        return None
    polishing = Request(max_iter=_MOST_POLISHING_ITERATIONS)
    polished = Solver(Compiled(_as_run(outcome)), Outcome).solve(outcome.x, polishing)
    if polished.status == "unbounded":
        return None
    best = best_of([polished, outcome])
    return Optimum(best.x, best.fun) if is_feasible(best.instance, best.x) else None


def _as_run(outcome: Outcome, backend: str | None = None) -> Definition:
    """The definition with the data and shapes of this run."""
    definition, instance = outcome.compiled.definition, outcome.instance
    binding = instance.binding
    lower, upper = map(binding.split, (instance.lower, instance.upper))
    return replace(
        definition,
        data=definition.data | {name: binding.arrays[name] for name in binding.model.data},
        shapes={name: shape for name, shape in binding.shapes.items() if shape},
        # For every variable, since a name such as e may have been one only through its start.
        bounds={name: (lower[name], upper[name]) for name in lower},
        backend=backend or definition.backend,
    )


def _solve_traced(definition: Definition, x0: Array, request: Request) -> tuple[Outcome, Any]:
    outcome = Solver(Compiled(definition), Outcome).solve(x0, replace(request, trace=True))
    return outcome, outcome.trace


def _repeat(
    outcome: Outcome,
    most: int | None,
    solve: Callable[[Definition, Array, Request], tuple[Outcome, Kept]],
) -> Kept:
    """What `solve` keeps of the same run, made again."""
    if outcome.request is None:
        raise SymoptError("This result's iterates were not kept. Solve again with trace=True.")
    request = outcome.request.repeatable()
    if most is not None:
        request = replace(request, max_iter=min(most, outcome.nit))
    elif outcome.status in ("max_time", "interrupted"):
        request = replace(request, max_iter=outcome.nit)
    # The back ends round differently, and auto may have been on numba from the start or not.
    backend = "python" if outcome.backend == "python" else None
    again, kept = solve(_as_run(outcome, backend), outcome.x0, request)
    if most is None and backend is None and not np.array_equal(again.x, outcome.x):
        again, kept = solve(_as_run(outcome, outcome.backend), outcome.x0, request)
    return kept
