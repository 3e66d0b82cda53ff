"""The steps of Barzilai and Borwein (1988) along −∇f: sᵀs/sᵀy, or the shorter sᵀy/yᵀy.

f may rise. Where sᵀy ≤ 0 the step is ‖s‖/‖y‖, and where there is no s or y, Armijo's.
"""

import numpy as np

from symopt.errors import SymoptError
from symopt.linalg.vectors import dot, norm
from symopt.runtime import Routine, State, Vector, call
from symopt.solvers.descent.line import Line, gradient_change
from symopt.solvers.descent.steps.backtracking import USUAL_C1, USUAL_RHO, Backtracking, backtrack
from symopt.solvers.descent.steps.given import step_within_domain
from symopt.solvers.smooth.setup import SmoothSetup


class BarzilaiBorwein(State):
    line: Line
    is_short: bool
    first: float  # 0 to search for it
    search: Routine
    change: Vector


def take_step(rule: BarzilaiBorwein) -> int:
    point, change = rule.line.point, rule.change
    t = rule.first if point.run.nit == 0 else 0.0
    if not point.restart:
        step = point.last_step
        gradient_change(point, change)
        curvature = dot(step, change)
        t = curvature / dot(change, change) if rule.is_short else dot(step, step) / curvature
        if not curvature > 0.0:
            t = norm(step) / norm(change)
    return step_within_domain(rule.line, t) if 0.0 < t < np.inf else call(rule.search)


def make(setup: SmoothSetup, line: Line, method: str) -> Routine:
    if method != "gradient":
        raise SymoptError(
            f"Step barzilai-borwein is a step along the gradient, and not for method {method}. "
            "Use method gradient."
        )
    setup.need("value")
    rule = BarzilaiBorwein(
        line=line,
        is_short=setup.options.choice("variant", ("long", "short")) == 1,
        first=setup.options.number("t0", 0.0, above=0),
        search=Routine(backtrack, Backtracking(line=line, first=1.0, c1=USUAL_C1, rho=USUAL_RHO)),
        change=np.zeros(setup.size),
    )
    return Routine(take_step, rule)
