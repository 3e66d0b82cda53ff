"""The stopping criterion that a request names, with its tolerances."""

import math

from symopt.errors import unknown
from symopt.solvers import stopping
from symopt.solvers.core.options import Options
from symopt.solvers.stopping import CRITERION_NAMES, Criterion

_TOLERANCE = 1e-6


def make_criterion(options: Options) -> Criterion:
    """With no `stop` the kind is DEFAULT, which is never met: each family has its own test."""
    name = options.stop or "default"
    if name not in CRITERION_NAMES:
        raise unknown("stopping criterion", name, CRITERION_NAMES)
    kind = CRITERION_NAMES.index(name)
    tolerance = _TOLERANCE if options.tol is None else options.tol
    gradient = step = value = tolerance
    if kind == stopping.WOLFE:
        gradient, step, value = (options.number(f"eps{i}", tolerance, above=0) for i in (1, 2, 3))
    elif kind == stopping.GILL_MURRAY:
        gradient, value = math.cbrt(tolerance), tolerance * tolerance
    return Criterion(
        kind=kind,
        relative=kind in (stopping.STEP, stopping.VALUE) and options.flag("relative", False),
        gradient_tolerance=gradient,
        step_tolerance=step,
        value_tolerance=value,
    )
