"""The r-algorithm, which polishes a point whose certificate leaves doubt.

Shor (1985), chapter 3: steepest descent in a space that is dilated along the change of the
subgradient. So it learns the scale of every direction, and since it keeps a factor of its metric,
it follows a kink that is 1e15 times steeper across than along. Nothing is evaluated outside the
bounds: there f is taken at the nearest point inside, plus an exact penalty.
"""

import numpy as np

from symopt.linalg.dense import add_outer, combine, times
from symopt.linalg.elementwise import choose, clipped, indices
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    divide,
    dot,
    dot_magnitudes,
    fill,
    multiply,
    norm,
    norm_inf,
    raise_to_magnitude,
    subtract,
)
from symopt.runtime import Matrix, Routine, State, Vector, call, jitable
from symopt.solvers.core.plan import make_run, vectors
from symopt.solvers.core.point import cap_infinite_slopes, evaluate_trial
from symopt.solvers.core.run import Oracle, must_stop
from symopt.solvers.nonsmooth.cuts import Cuts, clear, make_cuts, put
from symopt.solvers.termination.certificate import CertificateTest, acceptable_error, sure_change
from symopt.solvers.termination.noise import CANCELLATION
from symopt.solvers.termination.runaway import trial_is_far
from symopt.solvers.termination.scales import measure_sizes

_CONTRACTION = 0.5  # of a dilation by 2, the most cautious of those that are customary
_FIRST_STEP = 1e-2  # of the variables' sizes
# The step shrinks if one is enough on a line. After a few it grows, as is customary, and after many
# it grows fast, to cross any difference in scale.
_SHRINKING, _FEW_STEPS, _GROWTH, _MANY_STEPS, _FAST_GROWTH = 0.9, 3, 1.1, 10, 2.0
_LEAST_STEP = 0.5  # of the first: while steep directions are being learnt, gentle ones keep theirs
# Iterations for each variable and a few more: it gains a digit in about two, and needs sixteen and
# those by which the scales differ. It ends once round-off has hidden the last few.
_MOST_ROUNDS, _BLURRED_ROUNDS, _SPARE_VARIABLES = 200, 3, 4
# One inflation in some thousands misses an edge that the next finds, and a third gain is rare.
_MOST_INFLATIONS, _FRUITLESS_INFLATIONS = 5, 2
_WORTH_MOVING = 0.1  # of a change that matters: for less, the method's own point stands


class Dilation(State):
    test: CertificateTest
    axes: Matrix  # row j is the step in x that the dilated space's variable j stands for
    x: Vector  # may lie beyond the bounds
    gradient: Vector
    last_gradient: Vector
    steepest: Vector  # each variable's slope so far: twice that makes a penalty exact
    blur: float  # the round-off of f at x
    pull: Vector  # a unit vector in the dilated space
    direction: Vector
    work: Vector
    best: Vector
    best_f: float
    best_blur: float
    has_settled: bool  # and not merely run out of iterations, as on a curved kink

    # The latest evaluations, in a ring. They surround the minimum, and so give a certificate.
    points: Matrix
    values: Vector
    gradients: Matrix
    count: int
    cuts: Cuts  # in units of the sizes, about the origin, with the bounds that x is on
    certify: Routine


def make_dilation(test: CertificateTest) -> Routine:
    size = len(test.subgradient)
    kept = 4 * (size + _SPARE_VARIABLES)
    cone = make_run(
        Oracle(size=size, bounded=test.run.oracle.bounded, **vectors(size, "lower", "upper"))
    )
    state = Dilation(
        test=test,
        axes=np.zeros((size, size)),
        points=np.zeros((kept, size)),
        values=np.zeros(kept),
        gradients=np.zeros((kept, size)),
        cuts=make_cuts(cone, np.zeros(size), kept),
        **vectors(size, "x", "gradient", "last_gradient", "steepest"),
        **vectors(size, "pull", "direction", "work", "best"),
    )
    state.certify = Routine(certify, state)
    return Routine(polish, state)


def polish(state: Dilation) -> int:
    test, point, run = state.test, state.test.point, state.test.run
    measure_sizes(point, 1.0, state.work)
    for j in range(len(run.x)):
        fill(state.axes[j], 0.0)
        state.axes[j, j] = _FIRST_STEP * state.work[j] * point.free[j]
    copy(run.best_x if run.keeps_best and run.best_f < run.f else run.x, state.x)
    fill(state.steepest, 0.0)
    state.count, state.best_f, state.best_blur = 0, np.inf, 0.0
    state.has_settled = _evaluate(state) and _descend(state)
    # At a vertex all axes may shrink before the gentle edge out of it shows.
    fruitless = 0
    for _ in range(_MOST_INFLATIONS):
        reference = state.best_f
        if state.has_settled and _inflate(state):
            state.has_settled = _descend(state)
        fruitless += not state.best_f < reference - state.best_blur
        if fruitless == _FRUITLESS_INFLATIONS:
            break
    if must_stop(run) or not state.best_f < run.f - max(
        _WORTH_MOVING * sure_change(test), state.best_blur
    ):
        return 0
    subtract(state.best, run.x, point.last_step)
    copy(state.best, run.x)
    raise_to_magnitude(point.reach, run.x)
    run.f, point.x_size, point.escaped = state.best_f, norm_inf(run.x), True
    return 1


@jitable
def _inflate(state: Dilation) -> bool:
    """Stretch the longest axis to its first length, keeping the shape that has been learnt."""
    longest = 0.0
    measure_sizes(state.test.point, 1.0, state.direction)
    for j in range(len(state.x)):
        divide(state.axes[j], state.direction, state.work)
        longest = max(longest, norm_inf(state.work))
    for j in range(len(state.x) if longest > 1e-300 else 0):
        copy_scaled(_FIRST_STEP / longest, state.axes[j], state.axes[j])
    return longest > 1e-300


@jitable
def _descend(state: Dilation) -> bool:
    """Gives whether it has settled."""
    point, pull, direction = state.test.point, state.pull, state.direction
    round_length = len(pull) + _SPARE_VARIABLES
    t, blurred = 1.0, 0
    for _ in range(_MOST_ROUNDS * round_length):
        slope = _pull_of(state, state.gradient)
        if slope == 0.0 or blurred > _BLURRED_ROUNDS * round_length:
            return True
        if must_stop(point.run) or trial_is_far(point):
            break
        combine(pull, state.axes, direction)
        copy(state.gradient, state.last_gradient)
        steps, reference = 0, state.best_f
        while steps == 0 or (dot(state.gradient, direction) > 0.0 and not trial_is_far(point)):
            add_scaled(-t, direction, state.x)
            steps += 1
            if not _evaluate(state):
                add_scaled(t, direction, state.x)
                t *= _CONTRACTION
                break
            t *= _FAST_GROWTH if steps >= _MANY_STEPS else _GROWTH if steps >= _FEW_STEPS else 1.0
        t *= _SHRINKING if steps == 1 and t > _LEAST_STEP else 1.0
        blurred = (
            0 if state.best_f < reference - state.blur else blurred + (t * slope <= state.blur)
        )
        subtract(state.gradient, state.last_gradient, state.work)
        _pull_of(state, state.work)
        combine(pull, state.axes, state.work)
        copy_scaled(-_CONTRACTION, state.work, state.work)
        add_outer(pull, state.work, state.axes)
    return False


@jitable
def _pull_of(state: Dilation, gradient: Vector) -> float:
    """Take a gradient to the dilated space, and give its length there."""
    times(state.axes, gradient, state.pull)
    length = norm(state.pull)
    is_usable = 1e-300 < length < np.inf
    copy_scaled(1.0 / length if is_usable else 0.0, state.pull, state.pull)
    return length if is_usable else 0.0


@jitable
def _evaluate(state: Dilation) -> bool:
    """False, with the gradient as it was, if f is undefined at x or the run must stop."""
    point, x, sizes = state.test.point, state.x, state.test.scales.sizes
    trial, gradient, oracle = point.trial_x, point.trial_gradient, point.run.oracle
    for i in indices(len(x)):
        trial[i] = clipped(x[i], oracle.lower[i], oracle.upper[i])
    if must_stop(point.run):
        return False
    evaluate_trial(point)
    cap_infinite_slopes(oracle, trial, gradient, norm_inf(state.steepest))
    if not (abs(point.trial_f) < np.inf and norm_inf(gradient) < np.inf):
        return False
    terms = max(dot_magnitudes(gradient, trial), dot_magnitudes(gradient, sizes))
    state.blur = CANCELLATION * (abs(point.trial_f) + terms)
    _remember(state)
    raise_to_magnitude(state.steepest, gradient)
    for i in indices(len(x)):
        penalty = np.copysign(2.0 * state.steepest[i], x[i] - trial[i])
        state.gradient[i] = choose(x[i] == trial[i], gradient[i], penalty)
    return True


@jitable
def _remember(state: Dilation) -> None:
    point, slot = state.test.point, state.count % len(state.values)
    copy(point.trial_x, state.points[slot])
    copy(point.trial_gradient, state.gradients[slot])
    state.values[slot] = point.trial_f
    state.count += 1
    # Far out in a level valley, round-off alone would yield ever lower values.
    if point.trial_f + state.blur < state.best_f + state.best_blur:
        copy(point.trial_x, state.best)
        state.best_f, state.best_blur = point.trial_f, state.blur


def certify(state: Dilation) -> int:
    """The least combination of the latest subgradients that are nearly active at x."""
    test, cuts, work = state.test, state.cuts, state.work
    run, scales, cone = test.run, test.scales, cuts.run.oracle
    allowed, error = acceptable_error(test), 0.0
    for i in indices(len(work)):
        margin = allowed * scales.sizes[i] / (scales.variation + 1e-300)
        cone.lower[i] = choose(run.x[i] - run.oracle.lower[i] <= margin, 0.0, -np.inf)
        cone.upper[i] = choose(run.oracle.upper[i] - run.x[i] <= margin, 0.0, np.inf)
    clear(cuts)
    for j in range(min(state.count, len(state.values))):
        subtract(run.x, state.points[j], work)
        gap = abs(run.f - state.values[j] - dot(state.gradients[j], work))
        if gap <= allowed:
            error = max(error, gap)
            multiply(state.gradients[j], scales.sizes, work)
            put(cuts, cuts.count, work)
    test.error = np.inf
    if cuts.count > 0 and state.has_settled:
        cuts.t = 1.0
        call(cuts.solve)
        divide(cuts.subgradient, scales.sizes, test.subgradient)
        test.error = error
    return 0
