"""The derivatives at one point, and the kind of point that they show."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from symopt.analysis.formulas import as_written
from symopt.analysis.inertia import enclose_hessian, kind_of_point, neighbourhood
from symopt.codegen.instance import Instance
from symopt.codegen.intervals import interval_kernel
from symopt.driver.evaluator import Evaluator
from symopt.driver.lagrangian import TYPED
from symopt.floats import EPSILON
from symopt.intervals.arithmetic import holds_zero
from symopt.model.binding import Array
from symopt.runtime import evaluate
from symopt.runtime.tiers import Tier

NOT_STATIONARY, NOT_SMOOTH, STATIONARY = "not stationary", "not smooth", "stationary"

_MOST_FOR_HESSIAN = 200
# At a multiple zero of the gradient, the stationary point lies several of Newton's steps on.
_STEPS_AHEAD = 8


class AtPoint(NamedTuple):
    """Of the formula as it was written. What does not exist there, or is too large, is None."""

    fun: float
    gradient: Array | None
    hessian: Array | None
    eigenvalues: Array | None
    kind: str


def derivatives_at(instance: Instance, x: Array, backend: str) -> AtPoint:
    tier, sign = Tier(backend), instance.model.sign
    evaluator = Evaluator(instance, tier)
    fun, gradient = evaluator.value_and_gradient(x)
    fun, gradient = sign * fun + 0.0, sign * gradient + 0.0
    kernels = [
        interval_kernel(instance, k, as_written(instance)) for k in ("gradient", "hessian_product")
    ]
    for kernel in kernels:
        kernel.join(tier, nullcontext)
    spot, out = np.repeat(x, 2), np.zeros(2 * len(x) + 2)
    is_smooth = evaluate(kernels[1], neighbourhood(x), np.zeros_like(spot), out) == 1.0
    evaluate(kernels[0], spot, spot, out)
    slopes = out.view(complex)[:-1]
    if not is_smooth or not np.isfinite(gradient).all():
        return AtPoint(fun, None, None, None, NOT_SMOOTH)
    is_flat = holds_zero(slopes).all()
    hessian = sign * evaluator.hessian(x) + 0.0 if len(x) <= _MOST_FOR_HESSIAN else None
    if hessian is None or not np.isfinite(hessian).all():
        return AtPoint(fun, gradient, None, None, STATIONARY if is_flat else NOT_STATIONARY)
    values, vectors = np.linalg.eigh(hessian)
    step = np.abs(vectors @ (gradient @ vectors / values)) if not is_flat else np.zeros(len(x))
    kind = NOT_STATIONARY
    if (step <= TYPED * np.abs(x) + EPSILON * np.abs(x).max()).all():
        blur = _STEPS_AHEAD * (step + EPSILON * np.abs(x)) * slopes.any()
        box = np.column_stack([x - blur, x + blur]).ravel()
        kind = kind_of_point(enclose_hessian(kernels[1], box))
    return AtPoint(fun, gradient, hessian, values + 0.0, kind)
