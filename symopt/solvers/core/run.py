"""What every method shares: the oracle it asks, the run it reports to, and the loop around it.

A method is one Routine. Its first call finds `run.fresh` set: it resets all its own state,
evaluates at `run.x` and may finish at once, but takes no step. Each later call makes one
iteration and counts it in `run.nit`. After every call `x`, `f` and `optimality` describe one point.
"""

import zlib

import numpy as np

from symopt.linalg.dense import Haltable
from symopt.linalg.elementwise import clipped, indices
from symopt.linalg.vectors import copy, fill, norm_inf
from symopt.runtime import Kernel, Matrix, Routine, State, Vector, call, evaluate, jitable

RUNNING, CONVERGED, SADDLE, UNBOUNDED, STALLED, MAX_ITER, MAX_EVALS = range(7)
MAX_TIME, INTERRUPTED, UNDEFINED, INFEASIBLE = range(7, 11)
STATUS_NAMES = (
    *("running", "converged", "saddle", "unbounded", "stalled", "max_iter", "max_evals"),
    *("max_time", "interrupted", "undefined", "infeasible"),
)

UNKNOWN, STATIONARY_POINT, LOCAL_MINIMUM, GLOBAL_MINIMUM, SADDLE_POINT, MAXIMUM = range(6)
VERDICT_NAMES = (
    *("unknown", "stationary point", "local minimum", "global minimum"),
    *("saddle", "maximum"),
)

NO_LIMIT = 2**62

MESSAGES: dict[int, str] = {}


def reason(message: str) -> int:
    """A number by which native code can name one sentence, with {measure} and {limit} in it."""
    code = zlib.crc32(message.encode())
    MESSAGES[code] = message
    return code


ITERATIONS_SPENT = reason(
    "Stopped at the limit of {limit:.0f} iterations with optimality {measure:.2g}; "
    "raise max_iter or try another method."
)
EVALUATIONS_SPENT = reason(
    "Stopped at the limit of {limit:.0f} evaluations with optimality {measure:.2g}; "
    "raise max_evals or try another method."
)
UNDEFINED_START = reason("The formula has no finite value at the start; give another start.")


class Oracle(State):
    """A formula's kernels and bounds. Only the kernels that a method asked for are present."""

    size: int
    lower: Vector
    upper: Vector
    bounded: bool
    nfev: int
    njev: int
    nhev: int
    value_kernel: Kernel
    gradient_kernel: Kernel
    hessian_kernel: Kernel
    hessian_product_kernel: Kernel
    residual_count: int
    residual_kernel: Kernel
    jacobian_kernel: Kernel
    jacobian_product_kernel: Kernel
    unit: Vector
    # For a method that projects: `project` takes `unprojected` to `projected`, in the feasible set.
    projects: bool
    project: Routine
    unprojected: Vector
    projected: Vector


class Run(Haltable):
    oracle: Oracle
    method: Routine
    fresh: bool
    has_no_start: bool  # whether the user left all of the start to symopt

    x: Vector
    f: float
    optimality: float
    violation: float  # of the constraints; 0 where they hold
    step: float
    nit: int
    leg: int  # which of a plan's methods is at work, where one hands over to another

    status: int
    is_settled: bool  # it has STALLED for a cause that no other method could overcome
    verdict: int
    reason: int
    measure: float
    limit: float

    keeps_best: bool  # set for a method under which f may rise
    best_x: Vector
    best_f: float
    best_optimality: float
    best_violation: float

    max_iter: int = NO_LIMIT
    max_evals: int = NO_LIMIT
    calls_per_slice: int = NO_LIMIT


@jitable
def finish(run: Run, status: int, why: int, measure: float, limit: float) -> int:
    run.status = status
    run.reason = why
    run.measure = measure
    run.limit = limit
    return status


@jitable
def must_stop(run: Run) -> bool:
    """For inner loops: on True, return with `run.x` as it was and the status still RUNNING."""
    return run.halt or run.oracle.nfev >= run.max_evals


@jitable
def advance(run: Run) -> int:
    """Call the method until it finishes or the slice is over. Gives the status."""
    for _ in range(run.calls_per_slice):
        if not run.fresh or _begin(run):
            call(run.method)
        run.fresh = False
        if run.keeps_best:
            note_best(run)
        if run.status == RUNNING and run.nit >= run.max_iter:
            finish(run, MAX_ITER, ITERATIONS_SPENT, run.optimality, float(run.max_iter))
        if run.status == RUNNING and run.oracle.nfev >= run.max_evals:
            finish(run, MAX_EVALS, EVALUATIONS_SPENT, run.optimality, float(run.max_evals))
        if run.status != RUNNING or run.halt:
            break
    return run.status


@jitable
def advance_inner(run: Run, inner: Run, its_advance: Routine) -> int:
    """One slice of a run that serves this one, which is charged with its evaluations."""
    own, total = inner.oracle, run.oracle
    nfev, njev, nhev = (0, 0, 0) if inner.fresh else (own.nfev, own.njev, own.nhev)
    status = call(its_advance)
    total.nfev += own.nfev - nfev
    total.njev += own.njev - njev
    total.nhev += own.nhev - nhev
    return status


@jitable
def note_best(run: Run) -> None:
    """The best point is the least violating, and of those the lowest."""
    is_lower = run.violation == run.best_violation and run.f < run.best_f
    is_nearer = run.violation < run.best_violation or run.best_f == np.inf
    if is_lower or (is_nearer and run.f < np.inf):
        copy(run.x, run.best_x)
        run.best_f, run.best_optimality, run.best_violation = run.f, run.optimality, run.violation


@jitable
def has_better_point(run: Run) -> bool:
    """Whether the best point is to be given in place of the last."""
    is_last_best = run.f <= run.best_f and run.violation <= run.best_violation
    is_judged = run.status in (CONVERGED, SADDLE)  # the verdict is of the last point
    return run.keeps_best and not is_judged and run.best_f < np.inf and not is_last_best


@jitable
def _begin(run: Run) -> bool:
    """Reset the run and move its start into the bounds. False if the start is not finite."""
    run.status = RUNNING
    run.is_settled = False
    run.verdict = UNKNOWN
    run.nit = run.leg = 0
    run.oracle.nfev = run.oracle.njev = run.oracle.nhev = 0
    run.f = run.optimality = run.step = np.nan
    run.best_f = np.inf
    run.violation = run.best_violation = 0.0
    if not norm_inf(run.x) < np.inf:
        finish(run, UNDEFINED, UNDEFINED_START, np.nan, np.nan)
        return False
    if run.oracle.bounded:
        for i in indices(len(run.x)):
            run.x[i] = clipped(run.x[i], run.oracle.lower[i], run.oracle.upper[i])
    return True


@jitable
def value(oracle: Oracle, x: Vector) -> float:
    oracle.nfev += 1
    return evaluate(oracle.value_kernel, x, x, x)


@jitable
def value_and_gradient(oracle: Oracle, x: Vector, gradient: Vector) -> float:
    oracle.nfev += 1
    oracle.njev += 1
    return evaluate(oracle.gradient_kernel, x, x, gradient)


@jitable
def hessian_product(oracle: Oracle, x: Vector, v: Vector, product: Vector) -> None:
    oracle.nhev += 1
    evaluate(oracle.hessian_product_kernel, x, v, product)


@jitable
def hessian(run: Run, x: Vector, matrix: Matrix) -> None:
    oracle = run.oracle
    oracle.nhev += 1
    _rows(run, oracle.hessian_kernel, oracle.hessian_product_kernel, x, matrix)


@jitable
def residuals(oracle: Oracle, x: Vector, out: Vector) -> None:
    oracle.nfev += 1
    evaluate(oracle.residual_kernel, x, x, out)


@jitable
def jacobian(run: Run, x: Vector, transposed: Matrix) -> None:
    """Row j of `transposed` becomes the residuals' derivative in variable j."""
    oracle = run.oracle
    oracle.njev += 1
    _rows(run, oracle.jacobian_kernel, oracle.jacobian_product_kernel, x, transposed)


@jitable
def _rows(run: Run, whole: Kernel, product: Kernel, x: Vector, matrix: Matrix) -> None:
    if whole.present:
        evaluate(whole, x, x, matrix)
    else:
        rows_from_products(run, product, x, matrix)


@jitable
def rows_from_products(run: Run, product: Kernel, x: Vector, matrix: Matrix) -> None:
    unit = run.oracle.unit
    fill(unit, 0.0)
    for j in range(len(x)):
        if run.halt:
            # NaN keeps the unfinished matrix from passing any test.
            fill(matrix[j], np.nan)
        else:
            unit[j] = 1.0
            evaluate(product, x, unit, matrix[j])
            unit[j] = 0.0


@jitable
def take_ending(source: Run, target: Run) -> None:
    """The source's point, as far as the target has variables, and all that is said of it."""
    copy(source.x[: len(target.x)], target.x)
    target.f, target.optimality, target.step = source.f, source.optimality, source.step
    target.leg, target.verdict = source.leg, source.verdict
    finish(target, source.status, source.reason, source.measure, source.limit)
