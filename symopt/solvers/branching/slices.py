"""Narrowing a sum of independent parts one part at a time, which adds their costs up.

With the other variables pinned at the best point, a search over one block of variables finds
where that block's minimisers can be. A search over all blocks at once would multiply the costs.
"""

import numpy as np

from symopt.intervals.arithmetic import point
from symopt.linalg.vectors import copy
from symopt.runtime import Indices, Routine, State, Vector, call, jitable
from symopt.solvers.branching.boxes import RESOLUTION, entry, put, widen
from symopt.solvers.branching.examination import DISCARDED, SHRUNK, Examination
from symopt.solvers.branching.pool import Pool, drop_above, least_bound, pop, push
from symopt.solvers.branching.record import closes_gap, cutoff
from symopt.solvers.branching.splitting import choose_variable, queue, split

# Boxes for one block. Those within the tolerance count for more, as a continuum has no end of them.
_ALLOWANCE, _COST_OF_LEVEL = 100_000, 200


class Slices(State):
    pool: Pool
    examination: Examination
    examine: Routine
    blocks: Indices  # of each variable, from 0
    count: int  # of blocks, or 0 if there is only one
    current: int
    spent: int  # 0 until the current block is begun
    survivors: Vector  # the hull of its boxes that could not be discarded
    narrowed: Vector  # holds every global minimiser


def narrow(slices: Slices) -> int:
    """Take one step with the current block."""
    pool, seen = slices.pool, slices.examination
    if slices.spent == 0:
        _begin_block(slices)
    is_over = pool.count == 0 or least_bound(pool) > cutoff(seen.record)
    if is_over or slices.spent > _ALLOWANCE or pool.count == len(pool.bounds):
        _end_block(slices)
        return 0
    seen.bound = pop(pool, seen.box)
    slices.spent += 1
    outcome = call(slices.examine)
    if outcome == SHRUNK:
        queue(pool, seen)
    elif outcome != DISCARDED:
        variable = choose_variable(seen, RESOLUTION)
        slices.spent += _COST_OF_LEVEL * closes_gap(seen.record, seen.bound)
        if variable >= 0:
            split(pool, seen, variable)
        else:
            widen(slices.survivors, seen.box)
            slices.spent += _ALLOWANCE * (seen.bound == -np.inf)
    return 0


@jitable
def _begin_block(slices: Slices) -> None:
    record = slices.examination.record
    for i, x in enumerate(record.run.x):
        put(slices.survivors, i, point(x))
        is_free = slices.blocks[i] == slices.current
        put(record.faces, i, entry(record.region, i) if is_free else point(x))
    slices.spent = 1
    slices.examination.newton_reach = 1.0
    push(slices.pool, record.faces, -np.inf, 0.0)


@jitable
def _end_block(slices: Slices) -> None:
    pool, record = slices.pool, slices.examination.record
    drop_above(pool, cutoff(record))
    for place in range(pool.count):
        widen(slices.survivors, pool.boxes[pool.rows[place]])
    for i, block in enumerate(slices.blocks):
        if block == slices.current:
            put(slices.narrowed, i, entry(slices.survivors, i))
    copy(record.region, record.faces)
    pool.count = slices.spent = 0
    slices.current += 1
