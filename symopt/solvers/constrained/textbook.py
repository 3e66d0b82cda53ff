"""The penalty, barrier and augmented Lagrangian methods: a sequence of problems with no constraint.

As in Nocedal and Wright (2006), chapter 17 and section 19.6. But one iteration minimises one of
them within the bounds and to working precision, not to a falling tolerance, and then updates the
multipliers and the weight. Once the point is within `tol`, a last iteration makes it exact.
"""

import numpy as np

from symopt.calculus.program import FIRST
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.linalg.elementwise import choose, clipped, highest, indices, summed
from symopt.linalg.vectors import copy, fill
from symopt.model import build
from symopt.model.graph import Node
from symopt.model.model import Rows
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.auto import choice
from symopt.solvers.constrained.ending import ESCAPED, FAILED, Ending
from symopt.solvers.constrained.merit import excesses, over_rows, squared_violation
from symopt.solvers.constrained.nlp import (
    FEASIBLE,
    Nlp,
    accept_trial,
    clip_slacks,
    evaluate_trial,
    move_to_trial,
    publish,
    publish_multipliers,
    violation,
)
from symopt.solvers.constrained.parts import Parts
from symopt.solvers.constrained.presolve import Presolve
from symopt.solvers.constrained.restoration import RESTORED, Restoration
from symopt.solvers.constrained.runaway import FALLS_FOR_EVER, stall
from symopt.solvers.core.auxiliary import auxiliary_instance, entry
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import (
    RUNNING,
    UNBOUNDED,
    Run,
    advance,
    advance_inner,
    finish,
    must_stop,
)

_WEIGHT, _MULTIPLIERS = "`weight", "`multipliers"
_TOLERANCE = 1e-6  # near enough to tell which limits hold, at a weight that is still harmless
# The augmented Lagrangian keeps its weight while each iteration cuts the error to this share.
_ENOUGH_PROGRESS = 0.25
# Beyond this factor over its first value, the weight drowns the objective in round-off.
_MOST_GROWTH = 1e18


class Textbook(State):
    nlp: Nlp
    presolve: Presolve
    ending: Ending
    restoration: Restoration
    inner: Run
    minimise: Routine
    is_barrier: bool
    is_augmented: bool
    first_weight: float  # of the penalty; the barrier's is its inverse
    growth: float
    tolerance: float

    # What the inner problem reads.
    weight: Vector
    multipliers: Vector
    used_weight: float
    error: float
    is_close: bool


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    name = options.method
    parts = Parts(options, instance, lifts_norms=False)
    if parts.instance is not instance:
        raise SymoptError(f"Method {name} needs smooth formulas. Use method interior or sqp.")
    # Every constraint is to meet the method, also those that are bounds in all but name.
    parts.nlp.lone_entries = np.zeros(0, np.int64)
    is_barrier = name == "barrier"
    if is_barrier:
        _require_strict_start(instance, start)
    state = Textbook(
        nlp=parts.nlp,
        presolve=parts.presolve,
        ending=parts.ending,
        restoration=parts.restoration,
        is_barrier=is_barrier,
        is_augmented=name == "augmented-lagrangian",
        first_weight=options.number("weight", 1.0, above=0.0) ** (-1 if is_barrier else 1),
        growth=options.number("factor", 10.0, above=1.0),
        tolerance=options.default_tolerance(_TOLERANCE),
        weight=np.ones(1),
        multipliers=np.zeros(max(parts.layout.room, 1)),
    )
    term = _barrier if is_barrier else _augmented if state.is_augmented else _penalty
    root = build.add(instance.model.root, over_rows(instance.model, term))
    tables = {_WEIGHT: state.weight, _MULTIPLIERS: state.multipliers}
    inner = choice.plan(Options(), auxiliary_instance(instance, root, tables), start)
    inner.run.max_iter, inner.run.calls_per_slice = inner.max_iter, 1
    state.inner, state.minimise = inner.run, Routine(advance, inner.run)
    whole = parts.plan(Routine(iterate, state), name, depends_on_start=True)
    whole.traced["weight"] = lambda: state.used_weight ** (-1 if is_barrier else 1)
    # The inner plan may rest on the data's values, and the barrier rests on the start.
    instance.binding.read |= instance.model.data.keys()
    return whole


def _weighted(squares: Node) -> Node:
    return build.mul(build.mul(build.const(0.5), entry(_WEIGHT, FIRST)), squares)


def _penalty(rows: Rows, place: Node) -> Node:
    return _weighted(squared_violation(rows))


def _augmented(rows: Rows, place: Node) -> Node:
    shift = build.div(entry(_MULTIPLIERS, place), entry(_WEIGHT, FIRST))
    return _penalty(rows._replace(body=build.add(rows.body, shift)), place)


def _barrier(rows: Rows, place: Node) -> Node:
    """An equality has no inside, so it gets the penalty, as in Fiacco and McCormick's method."""
    if rows.lower is rows.upper:
        return _penalty(rows, place)
    logarithms = build.add(*(build.apply("log", build.neg(u)) for u in excesses(rows)))
    return build.neg(build.div(logarithms, entry(_WEIGHT, FIRST)))


def _require_strict_start(instance: Instance, start: Vector) -> None:
    values = instance.binding.evaluation(start)
    for own in instance.model.constraints:
        is_kept = values.spread(own.keep, own.space) != 0
        for u in (u for rows in own.rows if rows.lower is not rows.upper for u in excesses(rows)):
            if (values.spread(u, own.space)[is_kept] >= 0).any():
                raise SymoptError(
                    "Method barrier needs a start strictly inside every inequality, and this one "
                    f"is not inside {own.text}. Give another x0, or use method interior."
                )


def iterate(state: Textbook) -> int:
    nlp, run = state.nlp, state.nlp.run
    if run.fresh:
        state.weight[0], state.used_weight = state.first_weight, np.nan
        state.error, state.is_close = np.inf, False
        state.restoration.is_on, state.restoration.aim = False, np.inf
        fill(state.multipliers, 0.0)
        if call(state.presolve.routine) == RUNNING:
            _report(state)
        return run.status
    run.nit += 1
    if state.is_close and _polish(state):
        return run.status
    if state.weight[0] > _MOST_GROWTH * state.first_weight:
        # The restoration tells whether it is the constraints that are at fault.
        is_feasible = not state.restoration.is_on and violation(nlp, nlp.c) <= FEASIBLE
        if is_feasible or call(state.restoration.routine) == RESTORED:
            _report(state)
            stall(state.restoration.runaway)
    elif _minimise(state):
        before, state.used_weight = state.error, state.weight[0]
        _update_multipliers(state)
        _report(state)
        if not (state.is_augmented and state.error <= _ENOUGH_PROGRESS * before > 0.0):
            state.weight[0] *= state.growth
    elif not must_stop(run):
        state.weight[0] *= state.growth
    return run.status


@jitable
def _minimise(state: Textbook) -> bool:
    """False if the point stays: the run was stopped, or the weight is too small for a minimum."""
    nlp, inner, run = state.nlp, state.inner, state.nlp.run
    copy(run.x, inner.x)
    inner.fresh, status = True, RUNNING
    while status == RUNNING and not must_stop(run):
        status = advance_inner(run, inner, state.minimise)
    copy(inner.x, nlp.trial[: len(run.x)])
    if status != UNBOUNDED:
        return status != RUNNING and move_to_trial(nlp)
    if evaluate_trial(nlp) and violation(nlp, nlp.trial_c) <= FEASIBLE:
        accept_trial(nlp)
        _report(state)
        finish(run, UNBOUNDED, FALLS_FOR_EVER, np.nan, np.nan)
    return False


@jitable
def _update_multipliers(state: Textbook) -> None:
    """Those with which the inner problem's gradient is the Lagrangian's."""
    nlp, weight, kept = state.nlp, state.weight[0], state.nlp.kept_rows
    lower, upper, c = nlp.lower[nlp.size :], nlp.upper[nlp.size :], nlp.c
    gap = state.error = 0.0
    for i in indices(len(kept)):
        shifted = c[i] + state.multipliers[kept[i]] / weight
        y = weight * (shifted - clipped(shifted, lower[i], upper[i]))
        pushed = (1.0 / (upper[i] - c[i]) - 1.0 / (c[i] - lower[i])) / weight
        y = choose(state.is_barrier & (lower[i] < upper[i]), pushed, y)
        distance = abs(c[i] - choose(y > 0.0, upper[i], choose(y < 0.0, lower[i], c[i])))
        gap += summed(abs(y) * distance)
        state.error = highest(state.error, distance)
        state.multipliers[kept[i]] = y * state.is_augmented
        nlp.y[i] = nlp.weight * y
    _pass_back_through_stages(nlp)
    is_tight = nlp.weight * gap <= state.tolerance * max(nlp.variation, state.tolerance)
    state.is_close = is_tight and violation(nlp, c) <= state.tolerance


@jitable
def _pass_back_through_stages(nlp: Nlp) -> None:
    """Give the stages' rows the multipliers that leave no price on the stages."""
    first, stage_y = nlp.first_stage, nlp.y[len(nlp.kept_rows) :]
    copy(nlp.gradient[first:], stage_y)
    # A stage reads only earlier ones, but they may be numbered in any order: so, until it settles.
    for _ in range(len(stage_y) + 1):
        call(nlp.refresh)
        change = 0.0
        for k in indices(len(stage_y)):
            price = nlp.prices[first : nlp.size][k]
            stage_y[k] += price
            change = highest(change, abs(price) - FEASIBLE * nlp.forces[first : nlp.size][k])
        if not change > 0.0:
            break


@jitable
def _report(state: Textbook) -> None:
    nlp, sides, optimality = state.nlp, state.ending.quadratic.sides, 0.0
    n, w, lower, upper = nlp.size, nlp.w, nlp.lower, nlp.upper
    call(nlp.refresh)
    clip_slacks(nlp, nlp.c, w)
    for j in indices(len(w)):
        # A limit is taken to hold if its price is larger than its distance, each in its unit.
        price = nlp.prices[j] * nlp.units[j] ** 2 / nlp.kkt.level
        is_low, is_high = price >= w[j] - lower[j], -price >= upper[j] - w[j]
        sides[j] = choose(is_low | (lower[j] == upper[j]), -1.0, choose(is_high, 1.0, 0.0))
    for j in indices(n):
        optimality = highest(optimality, abs(nlp.prices[j]) * (1.0 - abs(sides[j])))
    publish(nlp, optimality / nlp.weight)
    publish_multipliers(nlp, nlp.prices)


@jitable
def _polish(state: Textbook) -> bool:
    state.is_close = False
    found = call(state.ending.polish)
    if found == ESCAPED:
        accept_trial(state.nlp)
        _report(state)
    return found != FAILED
