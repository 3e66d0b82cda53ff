"""The boxes that wait to be examined: a binary heap, least lower bound first."""

import numpy as np

from symopt.linalg.vectors import copy
from symopt.memory import require_memory
from symopt.runtime import Indices, Matrix, State, Vector, jitable

_FULL = 0.9  # a pool that stays fuller when it is cleared out would be cleared at every step


class Pool(State):
    boxes: Matrix
    # By place in the heap. Beyond `count`, `rows` lists the rows that are free again.
    rows: Indices
    bounds: Vector
    ranks: Vector  # decide between equal bounds, least first
    count: int
    used: int  # rows beyond these were never written, so they take up no memory


def box_bytes(size: int) -> int:
    return 8 * (2 * size + 3)


def make_pool(size: int, room: int) -> Pool:
    require_memory(room * box_bytes(size), f"{room:,} boxes", "Lower option max_boxes.")
    return Pool(
        boxes=np.empty((room, 2 * size)),
        rows=np.empty(room, np.int64),
        bounds=np.empty(room),
        ranks=np.empty(room),
    )


@jitable
def least_bound(pool: Pool) -> float:
    return pool.bounds[0] if pool.count > 0 else np.inf


@jitable
def push(pool: Pool, box: Vector, bound: float, rank: float) -> None:
    place = pool.count
    if place == pool.used:
        pool.rows[place] = place
        pool.used += 1
    copy(box, pool.boxes[pool.rows[place]])
    pool.bounds[place] = bound
    pool.ranks[place] = rank
    pool.count += 1
    while place > 0 and _precedes(pool, place, (place - 1) // 2):
        _swap(pool, place, (place - 1) // 2)
        place = (place - 1) // 2


@jitable
def pop(pool: Pool, box: Vector) -> float:
    """Move the first box into `box`, and give its bound."""
    bound = pool.bounds[0]
    copy(pool.boxes[pool.rows[0]], box)
    pool.count -= 1
    _swap(pool, 0, pool.count)
    _sink(pool, 0)
    return bound


@jitable
def drop_above(pool: Pool, cutoff: float) -> None:
    kept = 0
    for place in range(pool.count):
        if pool.bounds[place] <= cutoff:
            _swap(pool, kept, place)
            kept += 1
    pool.count = kept
    for place in range(kept // 2 - 1, -1, -1):
        _sink(pool, place)


@jitable
def make_room(pool: Pool, cutoff: float) -> bool:
    """Whether one more box fits, if need be once those above the cutoff have gone."""
    room = len(pool.bounds)
    if pool.count < room:
        return True
    drop_above(pool, cutoff)
    return pool.count < _FULL * room


@jitable
def _precedes(pool: Pool, a: int, b: int) -> bool:
    bounds = pool.bounds
    return bounds[a] < bounds[b] or (bounds[a] == bounds[b] and pool.ranks[a] < pool.ranks[b])


@jitable
def _swap(pool: Pool, a: int, b: int) -> None:
    rows, bounds, ranks = pool.rows, pool.bounds, pool.ranks
    rows[a], rows[b] = rows[b], rows[a]
    bounds[a], bounds[b] = bounds[b], bounds[a]
    ranks[a], ranks[b] = ranks[b], ranks[a]


@jitable
def _sink(pool: Pool, place: int) -> None:
    count = pool.count
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and _precedes(pool, child + 1, child):
            child += 1
        if not _precedes(pool, child, place):
            return
        _swap(pool, place, child)
        place = child
