"""Noticing that a formula with kinks has no minimum."""

import numpy as np

from symopt.linalg.vectors import copy, norm_inf, subtract
from symopt.runtime import State, Vector, jitable
from symopt.solvers.core.run import RUNNING, STALLED, UNBOUNDED, finish, reason
from symopt.solvers.nonsmooth.gauge import Gauge, look
from symopt.solvers.smooth.divergence import LEVELS_OFF

ENDLESS = reason(
    "The objective improves without limit, past {measure:.2g} in size; check the formula's signs, "
    "or add bounds."
)
BOTTOMLESS = reason(
    "The objective improves without limit towards this point; add bounds that keep the variables "
    "away from it."
)
_DIVERGES = reason("The iterates diverge, and x has size {limit:.2g}; take shorter steps.")

_FIRST_RAY = 16
_FAR = 1e20


class Runaway(State):
    gauge: Gauge
    start_f: float
    start_size: float
    f_when_near: float
    anchor: Vector  # the point at the last look along a ray
    anchor_f: float
    anchor_size: float
    next_ray: int


@jitable
def begin_watch(runaway: Runaway) -> None:
    run = runaway.gauge.run
    runaway.start_f = runaway.f_when_near = run.f
    runaway.start_size = max(norm_inf(run.x), 1.0)
    _drop_anchor(runaway)


@jitable
def _drop_anchor(runaway: Runaway) -> None:
    run = runaway.gauge.run
    copy(run.x, runaway.anchor)
    runaway.anchor_f = run.f
    runaway.anchor_size = max(norm_inf(run.x), 1.0)
    runaway.next_ray = max(2 * run.nit, _FIRST_RAY)


@jitable
def watch_runaway(runaway: Runaway) -> int:
    """Called after each step. Gives the run's status."""
    gauge = runaway.gauge
    run = gauge.run
    size = norm_inf(run.x)
    if run.f == -np.inf:
        return finish(run, UNBOUNDED, BOTTOMLESS, 0.0, 0.0)
    if size <= 1e5 * runaway.start_size:
        runaway.f_when_near = run.f
    if run.nit >= runaway.next_ray or size > 1e2 * runaway.anchor_size:
        if _ray_is_endless(runaway):
            if gauge.probe_f > -np.inf:
                copy(gauge.probe, run.x)
                run.f = gauge.probe_f
            return finish(run, UNBOUNDED, ENDLESS, abs(run.f), 0.0)
        _drop_anchor(runaway)
    if size <= _FAR * runaway.start_size:
        return RUNNING
    if run.f > runaway.start_f:
        return finish(run, STALLED, _DIVERGES, run.optimality, size)
    # Even a logarithm makes most of its fall far away.
    if run.f < 0.0 and runaway.f_when_near - run.f > 0.4 * (runaway.start_f - run.f):
        return finish(run, UNBOUNDED, ENDLESS, abs(run.f), 0.0)
    if run.f >= runaway.f_when_near - 0.4 * (runaway.start_f - run.f):
        return finish(run, STALLED, LEVELS_OFF, run.optimality, size)
    return RUNNING


@jitable
def _ray_is_endless(runaway: Runaway) -> bool:
    """Whether f keeps a good part of its pace for ever along the line of the latest steps."""
    gauge = runaway.gauge
    run = gauge.run
    subtract(run.x, runaway.anchor, gauge.direction)
    fall, length, t = runaway.anchor_f - run.f, norm_inf(gauge.direction), 1.0
    while fall > 0.0 and length > 0.0:
        look(gauge, t, gauge.gradient)
        if not run.f - gauge.probe_f >= 0.1 * t * fall:
            break
        if gauge.probe_f < -1e280 or t * length > _FAR**3 * runaway.start_size:
            return True
        t *= 16.0
    return False
