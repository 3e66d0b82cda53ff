"""Narrowing a sum of independent parts one part at a time, which adds their costs up.

With the other variables pinned at the best point, a search over one block of variables finds
where that block's minimisers can be. A search over all blocks at once would multiply the costs.
"""

import numpy as np

from symopt.intervals.arithmetic import point
from symopt.linalg.vectors import copy
from symopt.runtime import Indices, Routine, State, Vector, call, jitable
from symopt.solvers.branching.bounding import DISCARDED, SHRUNK, Bounding
from symopt.solvers.branching.boxes import RESOLUTION, entry, put, widen
from symopt.solvers.branching.incumbent import closes_gap, cutoff
from symopt.solvers.branching.pool import Pool, drop_above, least_bound, pop, push
from symopt.solvers.branching.splitting import choose_variable, queue, split

# Boxes for one block. Those within the tolerance count for more, as a continuum has no end of them.
_ALLOWANCE, _COST_OF_LEVEL = 100_000, 200


class Slices(State):
    pool: Pool
    bounding: Bounding
    bound_box: Routine
    blocks: Indices  # of each variable, from 0
    count: int  # of blocks, or 0 if there is only one
    current: int
    spent: int  # 0 until the current block is begun
    survivors: Vector  # the hull of its boxes that could not be discarded
    narrowed: Vector  # holds every global minimiser


def narrow(slices: Slices) -> int:
    """Take one step with the current block."""
    pool, bounding = slices.pool, slices.bounding
    if slices.spent == 0:
        _begin_block(slices)
    is_over = pool.count == 0 or least_bound(pool) > cutoff(bounding.incumbent)
    if is_over or slices.spent > _ALLOWANCE or pool.count == len(pool.bounds):
        _end_block(slices)
        return 0
    bounding.bound = pop(pool, bounding.box)
    slices.spent += 1
    outcome = call(slices.bound_box)
    if outcome == SHRUNK:
        queue(pool, bounding)
    elif outcome != DISCARDED:
        variable = choose_variable(bounding, RESOLUTION)
        slices.spent += _COST_OF_LEVEL * closes_gap(bounding.incumbent, bounding.bound)
        if variable >= 0:
            split(pool, bounding, variable)
        else:
            widen(slices.survivors, bounding.box)
            slices.spent += _ALLOWANCE * (bounding.bound == -np.inf)
    return 0


@jitable
def _begin_block(slices: Slices) -> None:
    incumbent = slices.bounding.incumbent
    for i, x in enumerate(incumbent.run.x):
        put(slices.survivors, i, point(x))
        is_free = slices.blocks[i] == slices.current
        put(incumbent.faces, i, entry(incumbent.region, i) if is_free else point(x))
    slices.spent = 1
    slices.bounding.newton_reach = 1.0
    push(slices.pool, incumbent.faces, -np.inf, 0.0)


@jitable
def _end_block(slices: Slices) -> None:
    pool, incumbent = slices.pool, slices.bounding.incumbent
    drop_above(pool, cutoff(incumbent))
    for place in range(pool.count):
        widen(slices.survivors, pool.boxes[pool.rows[place]])
    for i, block in enumerate(slices.blocks):
        if block == slices.current:
            put(slices.narrowed, i, entry(slices.survivors, i))
    copy(incumbent.region, incumbent.faces)
    pool.count = slices.spent = 0
    slices.current += 1
