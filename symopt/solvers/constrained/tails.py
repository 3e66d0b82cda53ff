"""Tails, along which the objective nears a limit that no point attains.

Far out on one, every error is too small to see. But on the way there, Newton's step stays as long
while the change that it promises fades. Towards a minimum, even one of high order, both shrink.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import anywhere, choose, clipped, indices, larger, summed
from symopt.linalg.vectors import copy, copy_scaled, subtract
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.constrained.barrier import length
from symopt.solvers.constrained.nlp import BEYOND_NOISE, NEGLIGIBLE, Nlp, evaluate_trial
from symopt.solvers.constrained.quadratic import Quadratic
from symopt.solvers.core.run import STALLED, finish, reason

LEVELS_OFF = reason(
    "The objective levels off as the variables move away, so its best value may never be "
    "attained; add bounds, or try another start."
)

_STEADY = 0.98  # of the step before; towards a minimum of order p the share is 1 - 1/p
# Of the promise before: an exponential keeps 1/e, and a power of 1/x more.
_LEAST_KEPT, _MOST_KEPT = 0.2, 0.9
_SHORTEST = 1e-4  # in units: an exponential has underflowed before its steps are so short
_TELLING = 2  # steady steps in a row
_SLIGHT = 1e-8  # of the variation: while steps promise more, a kink may still end the descent
_VANISHING = 1e-150  # a change of f whose square will soon underflow
_PINNED = 1e-6  # in units: so short a step, with no shift, shows that the descent had an end
_PATIENCE = 20  # iterations in which to reach such an end
_STILL = 1e-10  # of the step's length: a move that may be round-off
_LOOKS = (1.0, 1e1, 1e2, 1e3)  # in units


class Tail(State):
    nlp: Nlp
    quadratic: Quadratic
    note_step: Routine
    stays_level: Routine
    promise: float  # in: the change of the Lagrangian by the quadratic programme's step
    last_promise: float
    moves: Vector  # of w, by that step
    last_moves: Vector
    steady_steps: int
    # If nlp.has_met_tail: the last step on it, with length 1, its promise, and its iteration.
    direction: Vector
    height: float
    met_at: int


def note_step(state: Tail) -> int:
    """Gives 1 if the run is on a tail, and has nothing left to gain there."""
    nlp, promise = state.nlp, state.promise
    copy(state.moves, state.last_moves)
    subtract(state.quadratic.positions, nlp.w, state.moves)
    reach = length(nlp, state.moves)
    state.steady_steps = state.steady_steps + 1 if reach > _SHORTEST and _is_steady(state) else 0
    state.last_promise = promise
    if reach < _PINNED and nlp.shift == 0.0:
        nlp.has_met_tail = False
    is_vanishing = promise < min(_VANISHING * nlp.weight, _SLIGHT)
    if state.steady_steps < _TELLING or not (is_vanishing or promise < _SLIGHT * nlp.variation):
        return 0
    nlp.has_met_tail = not _nears_limit(state, reach)
    copy_scaled(1.0 / reach, state.moves, state.direction)
    state.height, state.met_at = promise, nlp.run.nit
    if nlp.has_met_tail and is_vanishing:
        return 1
    is_spent = nlp.has_met_tail and promise < NEGLIGIBLE * nlp.variation
    return call(state.stays_level) if is_spent else 0


@jitable
def ends_wandering(state: Tail) -> bool:
    """End a run whose steps, since it met a tail, have been lost in round-off."""
    nlp, run = state.nlp, state.nlp.run
    is_due = nlp.has_met_tail and run.nit - state.met_at >= _PATIENCE and run.violation == 0.0
    if not is_due:
        return False
    state.met_at = run.nit
    if not call(state.stays_level):
        return False
    finish(run, STALLED, LEVELS_OFF, np.nan, np.nan)
    return True


@jitable
def _is_steady(state: Tail) -> bool:
    nlp, along, square = state.nlp, 0.0, 0.0
    for j in indices(nlp.first_stage):
        last = state.last_moves[j] / nlp.units[j]
        along += summed(last * state.moves[j] / nlp.units[j])
        square += summed(last**2)
    fades = _LEAST_KEPT * state.last_promise < state.promise < _MOST_KEPT * state.last_promise
    return fades and along > _STEADY * square


@jitable
def _nears_limit(state: Tail, reach: float) -> bool:
    """Whether anything keeps its pace towards a limit, however far, where the descent will end."""
    nlp, nears = state.nlp, False
    for j in indices(len(nlp.w)):
        move, last = state.moves[j], state.last_moves[j]
        is_limited = abs(choose(move > 0.0, nlp.upper[j], nlp.lower[j])) < np.inf
        keeps_pace = move * last > _MOST_KEPT * last**2
        counts = abs(move) > _STILL * reach * larger(nlp.units[j], nlp.sizes[j])
        nears |= anywhere(is_limited & keeps_pace & counts & (state.quadratic.sides[j] == 0.0))
    return nears


def stays_level(state: Tail) -> int:
    """Gives 1 if the Lagrangian rises nowhere along the direction, as it would past a minimum."""
    nlp, row_sizes = state.nlp, state.nlp.sizes[state.nlp.size :]
    for t in _LOOKS:
        copy(nlp.w, nlp.trial)
        for j in indices(nlp.first_stage):
            nlp.trial[j] = clipped(nlp.w[j] + t * state.direction[j], nlp.lower[j], nlp.upper[j])
        if not evaluate_trial(nlp):
            return 0
        rise, noise = nlp.weight * (nlp.trial_f - nlp.f), nlp.weight * nlp.noise
        for i in indices(len(nlp.c)):
            rise += summed(nlp.y[i] * (nlp.trial_c[i] - nlp.c[i]))
            noise += summed(t * EPSILON * abs(nlp.y[i]) * row_sizes[i])
        if rise > state.height + BEYOND_NOISE * noise:
            return 0
    return 1
