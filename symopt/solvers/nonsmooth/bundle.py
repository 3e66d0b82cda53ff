"""The proximal bundle method.

With the control of the step of Kiwiel (1990), and for nonconvex f the locality measures of Kiwiel
(1985). Their weight is learnt from cuts that lie above f, and a full bundle merges its two lightest
cuts instead of aggregating all.
"""

import numpy as np

from symopt.codegen.instance import Instance
from symopt.linalg.dense import times
from symopt.linalg.elementwise import choose, highest, indices, larger
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    dot,
    norm,
    norm_inf,
    position_of_largest,
    subtract,
)
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, vectors
from symopt.solvers.core.point import cap_infinite_slopes, move_within
from symopt.solvers.core.run import value_and_gradient
from symopt.solvers.nonsmooth.cuts import Cuts, clear, make_cuts, put
from symopt.solvers.nonsmooth.iteration import NonsmoothIteration, NonsmoothSetup, as_method
from symopt.solvers.termination.certificate import (
    SLOWING,
    STUCK,
    acceptable_error,
    is_certified,
    target_error,
)
from symopt.solvers.termination.noise import noise

# Beyond these the subproblem, or the memory traffic, costs more than further cuts save.
_MOST_CUTS, _MOST_STORED_NUMBERS = 150, 10_000_000
_MOST_PATIENCE = 200  # idle steps before it is SLOWING: enough to renew the largest usual bundle
_PATIENCES_WHEN_STUCK = 8  # null steps may go on improving the certificate long after f has settled
_VISIBLE = 0.1  # of the acceptable error: a smaller fall is no progress


class Bundle(State):
    outer: NonsmoothIteration
    cuts: Cuts
    descent_share: float  # of the predicted fall, which makes a step serious
    patience: int

    # For each cut: how far it lies below f at x, a bound on its distance, when it last had weight.
    gaps: Vector
    distances: Vector
    last_used: Vector
    concavity: float  # the largest by which a cut was seen to lie above f, per squared distance
    is_close: bool  # so near the end that distant cuts must not make a certificate

    trial: Vector
    gradient: Vector
    streak: int  # serious steps since t last changed, or minus the null steps
    was_serious: bool
    last_fall: float
    idle: int
    reference_f: float


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    options.refuse_step()
    setup = NonsmoothSetup(options, instance)
    setup.run.method = make_bundle(setup)
    return Plan(setup.run, ("bundle",), max_iter=50_000)


def make_bundle(setup: NonsmoothSetup) -> Routine:
    options, size = setup.options, setup.size
    usual = min(2 * size + 10, _MOST_CUTS, max(_MOST_STORED_NUMBERS // size, 5))
    capacity = options.count("memory", usual, least=2)
    outer = setup.iteration(aggregates=True, is_patient=True)
    bundle = Bundle(
        outer=outer,
        cuts=make_cuts(setup.run, outer.subgradient, capacity),
        descent_share=options.number("m", 0.1, above=0, below=0.5),
        patience=min(2 * size + 10, _MOST_PATIENCE),
        **vectors(capacity, "gaps", "distances", "last_used"),
        **vectors(size, "trial", "gradient"),
    )
    return as_method(bundle, begin, step)


def begin(bundle: Bundle) -> int:
    outer, cuts = bundle.outer, bundle.cuts
    run = outer.run
    run.f = bundle.reference_f = value_and_gradient(run.oracle, run.x, bundle.gradient)
    bundle.streak = bundle.idle = 0
    bundle.concavity = bundle.last_fall = 0.0
    bundle.is_close = bundle.was_serious = False
    clear(cuts)
    cap_infinite_slopes(run.oracle, run.x, bundle.gradient, 0.0)
    copy(bundle.gradient, outer.subgradient)
    if not norm_inf(bundle.gradient) < np.inf:
        outer.progress = STUCK
        return 0
    _add_cut(bundle, 0.0, 0.0)
    cuts.t = 0.1 * max(norm(run.x), 1.0) / (cuts.lengths[0] if cuts.lengths[0] > 0.0 else 1.0)
    _solve_model(bundle)
    return 0


def step(bundle: Bundle) -> int:
    outer, cuts = bundle.outer, bundle.cuts
    run, move = outer.run, cuts.direction
    move_within(run.oracle, run.x, 1.0, move, bundle.trial)
    subtract(bundle.trial, run.x, move)
    f = value_and_gradient(run.oracle, bundle.trial, bundle.gradient)
    cap_infinite_slopes(
        run.oracle, bundle.trial, bundle.gradient, norm_inf(cuts.lengths[: cuts.count])
    )
    share = (run.f - f) / cuts.fall
    run.step = 0.0
    if f == -np.inf:
        copy(bundle.trial, run.x)
        run.f = f
        return 1
    if not (f < np.inf and norm_inf(bundle.gradient) < 1e150):
        cuts.t *= 0.1
    elif share >= bundle.descent_share:
        _take_serious_step(bundle, f, share)
    else:
        _take_null_step(bundle, f, share)
    _count_idleness(bundle)
    _solve_model(bundle)
    return 1


@jitable
def _take_serious_step(bundle: Bundle, f: float, share: float) -> None:
    cuts, run = bundle.cuts, bundle.outer.run
    gaps, distances, rises = bundle.gaps, bundle.distances, cuts.margins
    length = norm(cuts.direction)
    blur = noise(bundle.outer.point) + 1e-9 * (run.f - f)
    times(cuts.slopes, cuts.direction, rises[: cuts.count])
    # What was seen far away says little of the curvature here.
    concavity = 0.8 * bundle.concavity
    for j in indices(cuts.count):
        gaps[j] += f - run.f - rises[j]
        distances[j] += length
        concavity = highest(concavity, -4.0 * (gaps[j] + blur) / distances[j] ** 2)
    bundle.concavity = concavity
    bundle.is_close &= run.f - f <= 1e3 * acceptable_error(bundle.outer)
    copy(bundle.trial, run.x)
    run.f, run.step = f, cuts.t
    _add_cut(bundle, 0.0, 0.0)
    # Where the cuts limit the step, a larger t would only spoil the model's conditioning.
    factor, is_limited = 1.0, cuts.error > 0.9 * cuts.fall
    if not is_limited and share >= 0.5 and bundle.was_serious:
        factor = 0.5 / max(1.0 - share, 0.05)
    elif not is_limited and bundle.streak > 3:
        factor = 2.0
    cuts.t *= factor
    bundle.streak = max(bundle.streak + 1, 1) if factor == 1.0 else 1
    bundle.was_serious = True


@jitable
def _take_null_step(bundle: Bundle, f: float, share: float) -> None:
    cuts, run = bundle.cuts, bundle.outer.run
    rise, length = dot(bundle.gradient, cuts.direction), norm(cuts.direction)
    gap = run.f - f + rise
    blur = noise(bundle.outer.point) + 1e-9 * abs(rise)
    if gap < -blur:
        bundle.concavity = max(bundle.concavity, -(gap + blur) / (length * length))
    error = max(abs(gap), _locality(bundle) * length * length)
    _add_cut(bundle, gap, length)
    factor = 1.0
    if rise - error < -0.5 * cuts.fall or abs(cuts.fall - bundle.last_fall) <= 1e-6 * cuts.fall:
        # The cut is too far from convex to change the model, or is lost in round-off.
        factor = 0.25
    elif error > 1e4 * cuts.fall or (error > 10.0 * cuts.fall and bundle.streak < -3):
        factor = max(0.5 / (1.0 - share), 0.1)
    cuts.t *= factor
    bundle.streak = min(bundle.streak - 1, -1) if factor == 1.0 else -1
    bundle.was_serious, bundle.last_fall = False, cuts.fall


@jitable
def _locality(bundle: Bundle) -> float:
    """The error that a cut is charged per squared distance."""
    scales = bundle.outer.scales
    least = 1e-3 * scales.variation / dot(scales.sizes, scales.sizes) if bundle.is_close else 0.0
    return max(bundle.concavity, least)


@jitable
def _add_cut(bundle: Bundle, gap: float, distance: float) -> None:
    cuts = bundle.cuts
    slot = cuts.count if cuts.count < len(cuts.weights) else _make_room(bundle)
    put(cuts, slot, bundle.gradient)
    bundle.gaps[slot], bundle.distances[slot] = gap, distance
    bundle.last_used[slot] = bundle.outer.run.nit


@jitable
def _make_room(bundle: Bundle) -> int:
    """Free the cut that has been unused longest or, if all have weight, merge the lightest two."""
    cuts = bundle.cuts
    weights, spare = cuts.weights, cuts.change
    for j in indices(cuts.count):
        spare[j] = choose(weights[j] > 0.0, -weights[j], 1.0 / (1.0 + bundle.last_used[j]))
    slot = position_of_largest(spare)
    if weights[slot] > 0.0:
        spare[slot] = -np.inf
        kept = position_of_largest(spare)
        weights[kept] += weights[slot]
        share, weights[slot] = weights[slot] / weights[kept], 0.0
        bundle.gaps[kept] = (1.0 - share) * abs(bundle.gaps[kept]) + share * abs(bundle.gaps[slot])
        bundle.distances[kept] += share * (bundle.distances[slot] - bundle.distances[kept])
        copy_scaled(1.0 - share, cuts.slopes[kept], cuts.aggregate)
        add_scaled(share, cuts.slopes[slot], cuts.aggregate)
        put(cuts, kept, cuts.aggregate)
    return slot


@jitable
def _count_idleness(bundle: Bundle) -> None:
    outer = bundle.outer
    bundle.idle += 1
    if outer.run.f < bundle.reference_f - _VISIBLE * acceptable_error(outer):
        bundle.idle, bundle.reference_f = 0, outer.run.f
    if bundle.idle > bundle.patience:
        is_stuck = bundle.idle > _PATIENCES_WHEN_STUCK * bundle.patience
        outer.progress = STUCK if is_stuck else SLOWING


@jitable
def _solve_model(bundle: Bundle) -> None:
    """A predicted fall that f could not show means that t is too short to test the slope."""
    outer, cuts = bundle.outer, bundle.cuts
    visible = (
        _VISIBLE * acceptable_error(outer) if outer.progress >= SLOWING else target_error(outer)
    )
    for attempt in range(8):
        _solve_once(bundle)
        if not bundle.is_close and (
            cuts.fall <= 10.0 * acceptable_error(outer) or is_certified(outer, True)
        ):
            bundle.is_close = True
            _solve_once(bundle)
        if cuts.fall > visible or is_certified(outer, outer.progress >= SLOWING) or attempt == 7:
            break
        cuts.t *= 4.0
    for j in indices(cuts.count):
        bundle.last_used[j] = choose(cuts.weights[j] > 0.0, outer.run.nit, bundle.last_used[j])


@jitable
def _solve_once(bundle: Bundle) -> None:
    cuts, locality = bundle.cuts, _locality(bundle)
    for j in indices(cuts.count):
        cuts.errors[j] = larger(abs(bundle.gaps[j]), locality * bundle.distances[j] ** 2)
    call(cuts.solve)
    bundle.outer.error = cuts.error
