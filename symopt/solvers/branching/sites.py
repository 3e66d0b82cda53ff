"""Where the minimisers are: boxes that need no more splitting, joined where they touch."""

from symopt.linalg.vectors import copy
from symopt.runtime import Matrix, State, Vector, jitable
from symopt.solvers.branching.boxes import RESOLUTION, unit, widen


class Sites(State):
    """One row a site. The last row is kept for the site that is being added."""

    hulls: Matrix
    points: Matrix  # the best point of each
    values: Vector  # f there is at most this
    bounds: Vector  # f in the hull is at least this
    count: int


@jitable
def is_full(sites: Sites) -> bool:
    return sites.count >= len(sites.bounds) - 1


@jitable
def add_site(
    sites: Sites, region: Vector, box: Vector, x: Vector, value: float, bound: float
) -> None:
    """There must be room for it."""
    new = len(sites.bounds) - 1
    copy(box, sites.hulls[new])
    copy(x, sites.points[new])
    sites.values[new], sites.bounds[new] = value, bound
    for row in range(sites.count - 1, -1, -1):
        if _touch(sites.hulls[row], sites.hulls[new], region):
            _absorb(sites, row, new)
            _remove(sites, row)
    _move(sites, new, sites.count)
    sites.count += 1


@jitable
def drop_sites_above(sites: Sites, cutoff: float) -> None:
    for row in range(sites.count - 1, -1, -1):
        if sites.bounds[row] > cutoff:
            _remove(sites, row)


@jitable
def _touch(a: Vector, b: Vector, region: Vector) -> bool:
    for i in range(len(a) // 2):
        apart = max(a[2 * i] - b[2 * i + 1], b[2 * i] - a[2 * i + 1])
        if apart > RESOLUTION * unit(region, i, a[2 * i]):
            return False
    return True


@jitable
def _absorb(sites: Sites, row: int, into: int) -> None:
    widen(sites.hulls[into], sites.hulls[row])
    sites.bounds[into] = min(sites.bounds[into], sites.bounds[row])
    if sites.values[row] <= sites.values[into]:
        sites.values[into] = sites.values[row]
        copy(sites.points[row], sites.points[into])


@jitable
def _remove(sites: Sites, row: int) -> None:
    sites.count -= 1
    _move(sites, sites.count, row)


@jitable
def _move(sites: Sites, source: int, target: int) -> None:
    copy(sites.hulls[source], sites.hulls[target])
    copy(sites.points[source], sites.points[target])
    sites.values[target], sites.bounds[target] = sites.values[source], sites.bounds[source]
