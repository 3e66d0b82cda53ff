"""The rules that only ever shorten the step: armijo, decrease and adaptive.

`armijo` is Nocedal and Wright (2006), Algorithm 3.1. `adaptive` raises an estimate of L until the
descent lemma holds, as Beck and Teboulle (2009) do.
"""

from symopt.runtime import Routine, State, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.point import MOVED, STUCK, Point
from symopt.solvers.core.run import must_stop
from symopt.solvers.descent.line import Line, complete_trial, falls_enough, shortened, try_step

USUAL_C1, USUAL_RHO = 1e-4, 0.5


class Backtracking(State):
    line: Line
    first: float
    c1: float  # 0 asks only that f fall
    rho: float


def backtrack(rule: Backtracking) -> int:
    line = rule.line
    point = line.point
    t = rule.first
    while not must_stop(point.run) and try_step(line, t, False):
        accepted = falls_enough(line, rule.c1) if rule.c1 > 0.0 else line.change < 0.0
        if accepted and complete_trial(line):
            return MOVED
        t = shortened(line, rule.rho * t, 0.0, t)
    return STUCK


class Adaptive(State):
    line: Line
    first_lipschitz: float  # 0 to take it from the first gradient
    growth: float
    lipschitz: float


def adapt(rule: Adaptive) -> int:
    line = rule.line
    point = line.point
    if point.restart:
        rule.lipschitz = first_lipschitz(point, rule.first_lipschitz)
    while not must_stop(point.run) and try_step(line, 1.0 / rule.lipschitz, False):
        if falls_enough(line, 0.5) and complete_trial(line):
            return MOVED
        rule.lipschitz *= rule.growth
    return STUCK


@jitable
def first_lipschitz(point: Point, given: float) -> float:
    """Unless it is given, one so small that the first trial step is a thousand times x."""
    guess = 1e-3 * min(1.0, point.run.optimality / max(1.0, point.x_size))
    return max(given if given > 0.0 else guess, 1e-300)


def make(options: Options, line: Line, step: str) -> Routine:
    if step == "adaptive":
        first, growth = options.number("L0", 0.0, above=0), options.number("growth", 2.0, above=1)
        return Routine(adapt, Adaptive(line=line, first_lipschitz=first, growth=growth))
    c1 = options.number("c1", USUAL_C1, above=0, below=1) if step == "armijo" else 0.0
    rho = options.number("rho", USUAL_RHO, above=0, below=1)
    first = options.number("t0", 1.0, above=0)
    return Routine(backtrack, Backtracking(line=line, c1=c1, rho=rho, first=first))
