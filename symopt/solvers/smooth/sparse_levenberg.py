"""Levenberg-Marquardt for many parameters and a sparse Jacobian, on the normal equations.

Where the residuals r have the values c, the Hessian of sum((r - c)**2) is 2 JᵀJ. So that matrix is
read and factorised as any sparse Hessian is. The damping is updated as by Nielsen (1999).
"""

import numpy as np

from symopt.linalg.vectors import copy, dot, fill, norm, raise_to_magnitude, subtract
from symopt.model import build
from symopt.model.structure import summed_over
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.core.auxiliary import addresses, auxiliary_instance, entry
from symopt.solvers.core.plan import make_oracle, make_run, vectors
from symopt.solvers.core.point import MOVED, STUCK, Point, evaluate_trial, hold_outward, place
from symopt.solvers.core.run import must_stop
from symopt.solvers.curvature.hessian import bend, newton_step, refresh
from symopt.solvers.curvature.stored import StoredHessian, factorise
from symopt.solvers.curvature.structure import Elimination
from symopt.solvers.smooth.setup import SmoothSetup
from symopt.solvers.termination.noise import trial_change

_CENTRES = "residuals at x"  # no formula can use this name
_LEAST_RATIO = 1e-4  # of the predicted fall, as in the dense form
# As shares of the diagonal: less than the least is lost in the factorisation.
_FIRST_DAMPING, _LEAST_DAMPING, _GREATEST_DAMPING = 1e-4, 1e-15, 1e100
_FASTEST_RELEASE = 0.1  # Nielsen's 1/3 takes twice as many steps to undamp an ill-conditioned J


class SparseLevenberg(State):
    point: Point
    residual_kernel: Kernel
    residuals: Vector
    normal: StoredHessian  # 2 JᵀJ
    longest: Vector  # the greatest that each entry of its diagonal has been
    damping: float
    step: Vector


def make_sparse_levenberg(setup: SmoothSetup, elimination: Elimination) -> Routine:
    instance, families = setup.instance, setup.instance.residuals()
    places = addresses(family.space for family in families)
    squares = (
        summed_over(space, build.powi(build.sub(residual, entry(_CENTRES, address)), 2))
        for (space, residual), address in zip(families, places, strict=True)
    )
    residuals = np.zeros(instance.residual_count())
    centred = auxiliary_instance(instance, build.add(*squares), {_CENTRES: residuals})
    inner = make_run(make_oracle(centred, "hessian_product"))
    inner.x = setup.run.x
    method = SparseLevenberg(
        point=setup.point,
        residual_kernel=instance.vector_kernel("residual", families),
        residuals=residuals,
        normal=elimination.hessian(setup.point, inner),
        **vectors(setup.size, "longest", "step"),
    )
    return setup.method(Routine(move, method), setup.stored_hessian)


def move(method: SparseLevenberg) -> int:
    point, normal, step = method.point, method.normal, method.step
    run = point.run
    if point.restart:
        method.damping = _FIRST_DAMPING
        fill(method.longest, 0.0)
    run.oracle.njev += 1
    evaluate(method.residual_kernel, run.x, run.x, method.residuals)
    refresh(normal)
    growth = 2.0
    while not must_stop(run) and method.damping < _GREATEST_DAMPING:
        raise_to_magnitude(method.longest, normal.weight)
        copy(method.longest, normal.weight)
        ratio = -1.0
        if factorise(normal, method.damping):
            newton_step(normal, point.projected, step)
            if run.oracle.bounded and hold_outward(point, step, normal.free):
                call(normal.refresh)
                continue
            if not place(point, step, 1.0):
                break
            ratio = _gain_ratio(method)
        if ratio > _LEAST_RATIO:
            release = max(_FASTEST_RELEASE, 1.0 - (2.0 * min(ratio, 1.0) - 1.0) ** 3)
            method.damping = max(release * method.damping, _LEAST_DAMPING)
            run.step = norm(step)
            return MOVED
        method.damping *= growth
        growth *= 2.0
    return STUCK


@jitable
def _gain_ratio(method: SparseLevenberg) -> float:
    """The true change at the trial point over the predicted one."""
    point, step = method.point, method.step
    subtract(point.trial_x, point.run.x, step)
    linear = dot(point.projected, step)
    predicted = linear + 0.5 * bend(method.normal, step)
    if not (predicted < 0.0 and evaluate_trial(point)):
        return -1.0
    return trial_change(point, linear) / predicted
