"""The direction of least curvature along the constraints, by inverse iteration."""

from symopt.linalg.elementwise import choose, indices, lowest, summed
from symopt.linalg.vectors import add_scaled, copy_scaled, dot, fill, scatter
from symopt.runtime import Routine, State, Vector, call
from symopt.solvers.constrained.barrier import Barrier, length
from symopt.solvers.constrained.nlp import Nlp

_ITERATIONS = 8
# Curvature counts as negative below this share of the shift that was needed, and of the level.
_OF_THE_SHIFT, _OF_THE_LEVEL = 1e-2, 1e-7
# A Newton step shorter than this, in units, may be heading for a saddle.
SHORT_STEP = 1e-2
_LONGEST = 0.1  # in units, of what is added to a step


class Curvature(State):
    nlp: Nlp
    barrier: Barrier
    direction: Vector  # of z, with length 1; then the multipliers that hold it to the rows
    find: Routine
    add_to_step: Routine


def find_direction(state: Curvature) -> int:
    """With the factorisation that is there. Gives 1 if the curvature along it is negative."""
    nlp, direction = state.nlp, state.direction
    kkt, units = nlp.kkt, nlp.units
    scatter(direction, nlp.run.nit)
    for j in indices(nlp.first_stage):
        direction[j] *= units[j]
    shifted = 0.0
    for _ in range(_ITERATIONS):
        fill(kkt.right, 0.0)
        for j in indices(nlp.first_stage):
            kkt.right[j] = direction[j] / units[j] ** 2
        call(kkt.solve)
        along = square = 0.0
        for j in indices(nlp.first_stage):
            along += summed(kkt.solution[j] * direction[j] / units[j] ** 2)
            square += summed((kkt.solution[j] / units[j]) ** 2)
        if not square > 0.0:
            fill(direction, 0.0)
            return 0
        shifted = along / square
        copy_scaled(1.0 / length(nlp, kkt.solution), kkt.solution, direction)
    negative = nlp.shift - shifted
    return int(negative > max(_OF_THE_SHIFT * nlp.shift, _OF_THE_LEVEL * kkt.level))


def add_to_step(state: Curvature) -> int:
    """Add negative curvature to the barrier's step, which symmetry could keep from ever seeing it.

    Gives 1 if there was any.
    """
    nlp, barrier, direction = state.nlp, state.barrier, state.direction
    n, step = nlp.size, barrier.step
    if not call(state.find):
        return 0
    for i in indices(len(nlp.c)):
        direction[n:][i] *= barrier.compliances[i]
    slope = dot(nlp.prices, direction) + dot(barrier.slopes, direction)
    # It may use up only half of the way to a bound, so that it leaves room for the step itself.
    t, w = _LONGEST, nlp.w
    copy_scaled(-1.0 if slope > 0.0 else 1.0, direction, direction)
    for j in indices(len(w)):
        room = choose(direction[j] > 0.0, barrier.high[j] - w[j], w[j] - barrier.low[j])
        t = lowest(t, 0.5 * room / abs(direction[j]))
    add_scaled(t, direction, step)
    return 1
