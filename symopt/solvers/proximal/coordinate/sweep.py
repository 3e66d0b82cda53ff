"""Cyclic proximal coordinate steps, for any smooth part. A variable that stays put needs no f.

The cyclic method of Tseng and Yun (2009) with blocks of one variable, whose L is found by
backtracking in place of their line search.
"""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy, fill, norm_inf
from symopt.runtime import Vector, jitable
from symopt.solvers.core.run import must_stop
from symopt.solvers.proximal.gradient import (
    Composite,
    blurred,
    count_idleness,
    curvature,
    forward_backward,
    penalty_at,
    raised,
    smooth_part,
)
from symopt.solvers.proximal.operators.separable import separable_prox


class Sweep(Composite):
    lipschitzes: Vector  # one for each variable


def step(method: Sweep) -> int:
    """One iteration is one pass over all variables."""
    outer = method.outer
    run, x, subgradient = outer.run, method.base, outer.subgradient
    if method.momentum == 1.0:
        method.momentum = 0.0
        fill(method.lipschitzes, method.lipschitz)
    is_still = True
    for i in range(len(x)):
        if not _move_variable(method, i):
            return 0
        is_still &= x[i] == run.x[i]
    copy(x, run.x)
    run.f = method.smooth_f + penalty_at(method, x)
    run.step = method.given_step if method.given_step > 0.0 else 1.0 / norm_inf(method.lipschitzes)
    copy(method.base_gradient, subgradient)
    add_scaled(1.0, method.gradient, subgradient)
    blurred(subgradient, x, run.step)
    count_idleness(method, is_still)
    return 1


@jitable
def _move_variable(method: Sweep, i: int) -> bool:
    """Leaves the penalty's slope in `base_gradient`. False if the run must stop."""
    x, slope, lipschitzes = method.base, method.gradient[i], method.lipschitzes
    before = x[i]
    t = method.given_step if method.given_step > 0.0 else 1.0 / lipschitzes[i]
    while not must_stop(method.outer.run):
        x[i] = _coordinate_prox(method, i, t)
        move = x[i] - before
        method.base_gradient[i] = -slope - move / t
        if move == 0.0:
            return True
        f = smooth_part(method, x, method.trial_gradient)
        turn = (method.trial_gradient[i] - slope) * move
        bend = curvature(f, method.smooth_f, slope * move, turn, move * move)
        if f < np.inf and (method.given_step > 0.0 or bend <= lipschitzes[i] * (1.0 + 1e-9)):
            if method.relaxes:
                lipschitzes[i] = max(0.5 * lipschitzes[i], bend, 1e-280)
            method.smooth_f = f
            copy(method.trial_gradient, method.gradient)
            return True
        x[i] = before
        lipschitzes[i] = raised(method, lipschitzes[i], bend)
        t = 0.5 * t if method.given_step > 0.0 else 1.0 / lipschitzes[i]
        if t < 1e-300:
            method.base_gradient[i] = np.inf
            return True
    return False


@jitable
def _coordinate_prox(method: Sweep, i: int, t: float) -> float:
    penalty, x = method.penalty, method.base
    if not penalty.scalars.gradient_kernel.present:
        return separable_prox(penalty.hinges, i, x[i] - t * method.gradient[i], t, 0.0)
    forward_backward(method, x, method.gradient, t)
    return penalty.result[i]
