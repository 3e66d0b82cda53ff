"""The search: examine the box with the least lower bound, and split what is left of it.

No box is discarded for being within the tolerance, so the boxes that remain hold every global
minimiser. Once the gap is closed the search goes on, within an allowance, to tell them apart.
"""

import numpy as np

from symopt.linalg.vectors import copy
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.branching.bounding import DISCARDED, SHARP, SHRUNK, Bounding
from symopt.solvers.branching.boxes import RESOLUTION, all_narrow, extent, holds, middle, plainest
from symopt.solvers.branching.descents import (
    ANCHOR,
    IDLE,
    IMPROVE,
    POLISH,
    SAMPLE,
    Descents,
    begin_descent,
)
from symopt.solvers.branching.incumbent import (
    Incumbent,
    adopt,
    closes_gap,
    cutoff,
    enclose,
    tolerance,
    try_point,
)
from symopt.solvers.branching.pool import Pool, drop_above, least_bound, make_room, pop, push
from symopt.solvers.branching.sites import Sites, add_site, drop_sites_above, is_full
from symopt.solvers.branching.slices import Slices
from symopt.solvers.branching.splitting import (
    choose_variable,
    is_beside_pole,
    queue,
    split,
    try_corners,
)
from symopt.solvers.branching.tangents import Tangents
from symopt.solvers.core.run import (
    CONVERGED,
    GLOBAL_MINIMUM,
    RUNNING,
    STALLED,
    UNBOUNDED,
    UNDEFINED,
    UNDEFINED_START,
    finish,
    reason,
)

NARROWING, BRANCHING, SAMPLING, POLISHING = range(4)

PROVED = reason("Proved: the gap {measure:.2g} to the bound is within the tolerance {limit:.2g}.")
POLE = reason("The objective seems to have a pole, or it leaves the range of floating point.")
NO_ROOM = reason("Ran out of room for boxes with a gap of {measure:.2g} left.")
GAP_STAYS = reason("A gap of {measure:.2g} is left that splitting boxes cannot close.")

SAMPLES = 12
# Boxes that may be examined once the gap is closed, or once it is clear that it cannot be.
_ALLOWANCE = 300_000
# A tiny box that must still be split is a sign of a degenerate minimum, which has no end of them.
_TINY, _COST_OF_TINY = 1e-3, 40
BOTTOMLESS = -1e300  # a value below this is about to overflow


class Progress(State):
    """What every search keeps, with constraints or without."""

    incumbent: Incumbent
    pool: Pool
    lower: float  # proved for the whole region
    stuck: float  # the least bound of the boxes that have left the pool with their gap open
    trouble: Vector  # a point of that box
    examined: int
    next_descent: int
    spent: int  # of the allowance


class Search(Progress):
    sites: Sites
    bounding: Bounding
    bound_box: Routine
    descents: Descents
    descend: Routine
    slices: Slices
    narrow: Routine
    tangents: Tangents
    add_tangent: Routine

    stage: int
    turn: int  # within the stage
    retired: float  # the least bound of the boxes that have left the pool undiscarded
    next_probe: int


def search(state: Search) -> int:
    run = state.incumbent.run
    if run.fresh:
        _begin(state)
    else:
        run.nit += 1
        if state.descents.purpose != IDLE:
            if call(state.descend) == POLISH:
                _take_polished(state)
        elif state.stage == NARROWING:
            _narrow(state)
        elif state.stage == BRANCHING:
            _branch(state)
        elif state.stage == SAMPLING:
            _sample(state)
        else:
            _polish(state)
    if run.status == RUNNING:
        _update_gap(state)
    return run.status


@jitable
def _begin(state: Search) -> None:
    incumbent, descents = state.incumbent, state.descents
    incumbent.upper, incumbent.highest, incumbent.noise = np.inf, -np.inf, 0.0
    state.lower = descents.floor = -np.inf
    state.retired = state.stuck = np.inf
    state.stage = NARROWING
    state.slices.current = state.slices.spent = state.tangents.steps = 0
    copy(incumbent.region, state.slices.narrowed)
    copy(incumbent.region, incumbent.faces)
    state.pool.count = state.pool.used = state.sites.count = 0
    state.turn = state.examined = state.spent = descents.probes = descents.sample_count = 0
    state.next_descent = state.next_probe = 64
    descents.continuum = False
    _raise_floor(state)
    adopt(incumbent, incumbent.run.x)
    if np.isfinite(incumbent.run.f):
        begin_descent(descents, incumbent.run.x, IMPROVE)
    else:
        finish(incumbent.run, UNDEFINED, UNDEFINED_START, incumbent.run.f, 0.0)


@jitable
def _raise_floor(state: Search) -> None:
    box, slopes = state.slices.narrowed, state.bounding.slopes
    enclose(state.incumbent, box, slopes)
    if slopes[len(box)] > state.descents.floor:
        state.descents.floor = slopes[len(box)]


@jitable
def _narrow(state: Search) -> None:
    slices = state.slices
    if slices.current < slices.count and state.incumbent.upper < np.inf:
        call(state.narrow)
        if slices.spent == 0:
            _raise_floor(state)
        return
    state.stage, state.pool.count = BRANCHING, 0
    state.bounding.newton_reach = 1.0
    push(state.pool, slices.narrowed, state.descents.floor, 0.0)


@jitable
def _update_gap(state: Search) -> None:
    incumbent = state.incumbent
    of_boxes = -np.inf if state.stage == NARROWING else min(least_bound(state.pool), state.retired)
    state.lower = min(max(of_boxes, state.descents.floor), incumbent.upper)
    incumbent.run.optimality = incumbent.upper - state.lower


@jitable
def _end(state: Search, status: int, why: int) -> None:
    _update_gap(state)
    run = state.incumbent.run
    finish(run, status, why, run.optimality, tolerance(state.incumbent))


@jitable
def _branch(state: Search) -> None:
    incumbent, pool, descents = state.incumbent, state.pool, state.descents
    closed = closes_gap(incumbent, state.lower)
    if least_bound(pool) > cutoff(incumbent) or pool.count == 0:
        pool.count = 0
        _leave_branching(state)
    elif closed and descents.convex:
        # The minimisers are one point or a continuum, and the probes tell which.
        if descents.probes < 2 and state.turn < 2 and not descents.continuum:
            state.turn += 1
            begin_descent(descents, incumbent.run.x, ANCHOR)
        else:
            _leave_branching(state)
    elif state.tangents.steps < state.tangents.most_steps:
        call(state.add_tangent)
        if state.tangents.bound > descents.floor:
            descents.floor = state.tangents.bound
    elif state.spent > _ALLOWANCE or (closed and descents.continuum):
        _leave_branching(state)
    elif make_room(state.pool, cutoff(incumbent)):
        state.spent += closed or state.stuck < incumbent.upper - tolerance(incumbent)
        _take_box(state, closed)
        if incumbent.run.status == RUNNING:
            _consider_descent(state, closed)
    elif closed:
        _leave_branching(state)
    else:
        _end(state, STALLED, NO_ROOM)


@jitable
def _take_box(state: Search, closed: bool) -> None:
    incumbent, bounding = state.incumbent, state.bounding
    bounding.bound = pop(state.pool, bounding.box)
    state.examined += 1
    outcome = call(state.bound_box)
    if outcome == SHRUNK:
        queue(state.pool, bounding)
    elif outcome != DISCARDED:
        variable = _variable_to_split(state)
        if variable < 0:
            _retire(state)
        else:
            state.spent += _COST_OF_TINY * (
                closed and all_narrow(bounding.box, incumbent.region, _TINY)
            )
            split(state.pool, bounding, variable)
    if incumbent.upper < BOTTOMLESS and min(least_bound(state.pool), state.retired) == -np.inf:
        copy(incumbent.run.x, state.trouble)
        _end(state, UNBOUNDED, POLE)


@jitable
def _variable_to_split(state: Search) -> int:
    incumbent, bounding = state.incumbent, state.bounding
    if closes_gap(incumbent, bounding.bound):
        attained = bounding.value <= incumbent.upper + tolerance(incumbent)
        return choose_variable(bounding, RESOLUTION if attained else 0.0)
    if bounding.least - bounding.bound <= bounding.value - bounding.least < np.inf:
        return -1  # the bound is already as good as round-off allows at a single point
    if state.stuck == bounding.bound == -np.inf and extent(bounding.box, incumbent.region) < _TINY:
        return -1  # the gap is known to stay infinite, so only the best point is still sought
    return choose_variable(bounding, 0.0)


@jitable
def _retire(state: Search) -> None:
    incumbent, bounding, sites = state.incumbent, state.bounding, state.sites
    state.retired = min(state.retired, bounding.bound)
    if not (
        closes_gap(incumbent, bounding.bound)
        and bounding.value <= incumbent.upper + tolerance(incumbent)
    ):
        try_corners(bounding)
    if (
        bounding.bound == -np.inf
        and choose_variable(bounding, 0.0) < 0
        and is_beside_pole(bounding)
    ):
        copy(bounding.x, state.trouble)
        _end(state, UNBOUNDED, POLE)
    elif closes_gap(incumbent, bounding.bound):
        add_site(sites, incumbent.region, bounding.box, bounding.x, bounding.value, bounding.bound)
        if is_full(sites):
            drop_sites_above(sites, cutoff(incumbent))
        if is_full(sites):
            sites.count -= 1
            queue(state.pool, bounding)
            state.spent += _ALLOWANCE
    elif bounding.bound < state.stuck:
        state.stuck = bounding.bound
        plainest(bounding.box, state.trouble)


@jitable
def _consider_descent(state: Search, closed: bool) -> None:
    incumbent, descents, x = state.incumbent, state.descents, state.bounding.other
    if closed and state.spent >= state.next_probe and state.pool.count >= 24:
        state.next_probe = 2 * state.spent
        middle(state.pool.boxes[state.pool.rows[0]], x)
        begin_descent(descents, x, ANCHOR)
    elif incumbent.gained:
        begin_descent(descents, incumbent.run.x, IMPROVE)
    elif state.examined >= state.next_descent:
        state.next_descent = state.examined + state.examined // 2
        middle(state.bounding.box, x)
        begin_descent(descents, x, IMPROVE)


@jitable
def _leave_branching(state: Search) -> None:
    incumbent = state.incumbent
    if not closes_gap(incumbent, state.lower):
        _end(state, STALLED, GAP_STAYS)
        return
    drop_above(state.pool, cutoff(incumbent))
    drop_sites_above(state.sites, cutoff(incumbent))
    wants_samples = state.pool.count > 0 and not state.descents.convex
    state.stage, state.turn = SAMPLING if wants_samples else POLISHING, 0


@jitable
def _sample(state: Search) -> None:
    """Descend from boxes spread over the pool, which the search has left unresolved."""
    pool, x = state.pool, state.bounding.other
    middle(pool.boxes[pool.rows[state.turn * pool.count // SAMPLES]], x)
    begin_descent(state.descents, x, SAMPLE)
    state.turn += 1
    if state.turn == SAMPLES:
        state.stage, state.turn = POLISHING, 0


@jitable
def _polish(state: Search) -> None:
    sites, incumbent = state.sites, state.incumbent
    if state.turn == sites.count:
        _conclude(state)
    elif all_narrow(sites.hulls[state.turn], incumbent.region, 1e3 * SHARP):
        _finish_site(state)
    else:
        begin_descent(state.descents, sites.points[state.turn], POLISH)


@jitable
def _take_polished(state: Search) -> None:
    sites, descents, row = state.sites, state.descents, state.turn
    stayed = holds(sites.hulls[row], descents.end)
    margin = 0.0 if stayed else state.incumbent.noise + descents.value - descents.least
    if descents.value + margin < sites.values[row]:
        copy(descents.end, sites.points[row])
        sites.values[row] = descents.value
    _finish_site(state)


@jitable
def _finish_site(state: Search) -> None:
    """Prefer 3 to 2.9999999 where the site holds both and f cannot tell them apart."""
    sites, row, x = state.sites, state.turn, state.bounding.other
    plainest(sites.hulls[row], x)
    value = try_point(state.incumbent, x)
    if value.real <= sites.values[row] and value.imag <= state.lower + tolerance(state.incumbent):
        copy(x, sites.points[row])
        sites.values[row] = value.imag
    state.turn += 1


@jitable
def _conclude(state: Search) -> None:
    incumbent, sites = state.incumbent, state.sites
    drop_sites_above(sites, cutoff(incumbent))
    least = min(cutoff(incumbent), state.lower + tolerance(incumbent))
    for row in range(sites.count):
        if sites.values[row] <= least:
            least = sites.values[row]
            adopt(incumbent, sites.points[row])
    incumbent.run.verdict = GLOBAL_MINIMUM
    _end(state, CONVERGED, PROVED)
