"""The stopping criteria that a user can name. Any family of methods can test them.

`gill-murray` follows Gill, Murray and Wright (1981), section 8.2.3, in ∞-norms.
"""

import math

from symopt.errors import unknown
from symopt.runtime import State, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.run import reason

DEFAULT, GRADIENT, STEP, VALUE, WOLFE, GILL_MURRAY = range(6)
CRITERION_NAMES = ("default", "gradient", "step", "value", "wolfe", "gill-murray")

_TOLERANCE = 1e-6  # the customary one, where a criterion is named with no tol
# Short steps and small changes also occur far from any stationary point, so they count only where
# some measure of optimality has fallen to this share. A crawling method gains less.
NEARLY_STATIONARY = 1e-3

GRADIENT_MET = reason("The gradient's size {measure:.2g} is within the tolerance {limit:.2g}.")
STEP_MET = reason("The last step's size {measure:.2g} is within the tolerance {limit:.2g}.")
VALUE_MET = reason("The last change of f, {measure:.2g}, is within the tolerance {limit:.2g}.")
ALL_MET = reason(
    "The gradient's size {measure:.2g} is within {limit:.2g}, "
    "and the last changes of x and f are within their tolerances."
)
HAS_LOWER_POINT = reason(
    "This point is stationary (optimality {measure:.2g}) but there are better ones beside it; "
    "leave the option escape on, or start elsewhere."
)
MET_TOO_EARLY = reason(
    "The stopping criterion was met where the optimality is still {measure:.2g}, so this is no "
    "stationary point; try a smaller tol, another step rule or the default criterion."
)


class Criterion(State):
    kind: int
    relative: bool
    gradient_tolerance: float
    step_tolerance: float
    value_tolerance: float
    # Set by `is_met`, as the arguments of `finish`.
    reason: int
    measure: float
    limit: float


def make_criterion(options: Options) -> Criterion:
    """With no `stop` the kind is DEFAULT, which is never met: each family has its own test."""
    name = options.stop or "default"
    if name not in CRITERION_NAMES:
        raise unknown("stopping criterion", name, CRITERION_NAMES)
    kind = CRITERION_NAMES.index(name)
    tolerance = _TOLERANCE if options.tol is None else options.tol
    gradient = step = value = tolerance
    if kind == WOLFE:
        gradient, step, value = (options.number(f"eps{i}", tolerance, above=0) for i in (1, 2, 3))
    elif kind == GILL_MURRAY:
        gradient, value = math.cbrt(tolerance), tolerance * tolerance
    return Criterion(
        kind=kind,
        relative=kind in (STEP, VALUE) and options.flag("relative", False),
        gradient_tolerance=gradient,
        step_tolerance=step,
        value_tolerance=value,
    )


@jitable
def is_met(
    criterion: Criterion, gradient: float, step: float, change: float, x: float, f: float
) -> bool:
    """Test the ∞-norms of the gradient, Δx and x, with Δf and f. Give inf for Δ at the start."""
    kind = criterion.kind
    x_unit = f_unit = gradient_unit = 1.0
    if kind == GILL_MURRAY:
        x_unit = 1.0 + x
        f_unit = gradient_unit = 1.0 + abs(f)
    elif kind == WOLFE or criterion.relative:
        x_unit, f_unit = x, abs(f)
    step_limit = criterion.step_tolerance * x_unit
    value_limit = criterion.value_tolerance * f_unit
    gradient_limit = criterion.gradient_tolerance * gradient_unit
    if kind == STEP:
        return _within(criterion, STEP_MET, step, step_limit)
    if kind == VALUE:
        return _within(criterion, VALUE_MET, abs(change), value_limit)
    if kind == GRADIENT:
        return _within(criterion, GRADIENT_MET, gradient, gradient_limit)
    flat = _within(criterion, ALL_MET, gradient, gradient_limit)
    return kind != DEFAULT and flat and step <= step_limit and abs(change) <= value_limit


@jitable
def _within(criterion: Criterion, why: int, measure: float, limit: float) -> bool:
    criterion.reason = why
    criterion.measure = measure
    criterion.limit = limit
    return measure <= limit
