"""What a global search has found, in the user's terms: the bound, the minimisers, the caveats."""

from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.errors import listing
from symopt.model.naming import element_names
from symopt.runtime import Matrix, Vector, evaluate
from symopt.solvers.branching.boxes import RESOLUTION, as_box, unit
from symopt.solvers.branching.incumbent import Incumbent, closes_gap, cutoff, tolerance
from symopt.solvers.branching.search import NO_ROOM, Progress, Search
from symopt.solvers.core import run as runs
from symopt.wording import interval

_MOST_NAMED = 6
# Points within this share of a unit are one minimiser, unless a ridge parts them.
_NEAR = 1e-2
_TIE = 1e-4  # of the tolerance: so near a neighbour must be as low, and not merely within the gap
_JUMP = 1e-2  # no continuous f changes by this share within the resolution

_LIMITS = {
    runs.MAX_ITER: ("Stopped at the limit of {:,.0f} iterations", "raise max_iter"),
    runs.MAX_EVALS: ("Stopped at the limit of {:,.0f} evaluations", "raise max_evals"),
    runs.MAX_TIME: ("Stopped at the limit of {:g} s", "raise max_time"),
    runs.INTERRUPTED: ("Interrupted", "let it run longer"),
}


def findings(search: Search, instance: Instance, is_derived: bool) -> dict[str, Any]:
    incumbent, run = search.incumbent, search.incumbent.run
    maximize = instance.model.maximize
    # Evaluated in floating point, f may fall a little short of its true value.
    lower = float(np.fmin(search.lower, run.f))
    notes = []
    if is_derived:
        notes.append(
            f"Searched {_ranges(instance, incumbent.region)}: "
            "no point outside is as good as the start."
        )
    with np.errstate(all="ignore"):
        if run.status == runs.CONVERGED:
            points = _minimisers(search)
            notes += _caveats(search, instance, points)
            message = _proof(search, len(points), maximize)
        else:
            points, message = run.x[None].copy(), failure(search, instance)
    return {
        "upper_bound" if maximize else "lower_bound": (-lower if maximize else lower) + 0.0,
        "minimizers": points,
        "message": message,
        "notes": tuple(notes),
    }


def _proof(search: Search, count: int, maximize: bool) -> str:
    means = "convexity" if search.descents.convex else "interval arithmetic"
    means = "concavity" if search.descents.convex and maximize else means
    where = f", at {count:,} points" if count > 1 and not _is_continuum(search) else ""
    return proof(search.incumbent.run, maximize, means + where)


def proof(run: runs.Run, maximize: bool, means: str) -> str:
    return (
        f"Proved the global {'maximum' if maximize else 'minimum'} by {means}: "
        f"the gap {run.measure:.2g} to the bound is within the tolerance {run.limit:.2g}."
    )


def failure(search: Progress, instance: Instance) -> str:
    incumbent, run = search.incumbent, search.incumbent.run
    trouble = _point(instance, search.trouble)
    if run.status == runs.UNBOUNDED:
        return (
            f"The objective seems unbounded {'above' if instance.model.maximize else 'below'} near "
            f"{trouble}, at a pole or beyond floating point; give bounds that leave that out."
        )
    gap = f"a gap of {incumbent.upper - search.lower:.3g}"
    if run.status in _LIMITS:
        event, mend = _LIMITS[run.status]
        event = event.format(run.limit)
    elif run.reason == NO_ROOM:
        event, mend = f"Ran out of room at {len(search.pool.bounds):,} boxes", "raise max_boxes"
    elif search.lower == -np.inf:
        return (
            f"No bound could be proved near {trouble}, where the formula is singular (as 0/0 is), "
            "so the gap is infinite; give bounds that leave that out, or rewrite the formula."
        )
    else:
        return (
            f"Near {trouble}, round-off or a jump leaves {gap} that splitting cannot close, so "
            "this point is not proved the best; raise tol, or rewrite the formula."
        )
    if closes_gap(incumbent, search.lower):
        return f"{event} with {gap} left, before all the best points were located; {mend}."
    return (
        f"{event} with {gap} left, so this point is not proved the best; "
        f"{mend}, narrow the bounds or raise tol."
    )


def _minimisers(search: Search) -> Matrix:
    """The best point and the others that are distinct from it, sorted."""
    incumbent, sites, descents = search.incumbent, search.sites, search.descents
    highest = incumbent.upper + tolerance(incumbent)
    order = np.argsort(sites.values[: sites.count], kind="stable")
    candidates = [sites.points[row] for row in order if sites.values[row] <= highest]
    if search.pool.count and (descents.continuum or not descents.convex):
        samples = descents.samples[: descents.sample_count]
        candidates += [x for x in samples if _enclose(incumbent, x, x)[1] <= highest]
    points = np.array([incumbent.run.x, *candidates])
    count = 1
    for x in candidates:
        distances = _distances(incumbent, points[:count], x)
        nearest = distances.argmin()
        if distances[nearest] > _NEAR or (
            distances[nearest] > RESOLUTION and _is_rival(incumbent, points[nearest], x)
        ):
            points[count] = x
            count += 1
    # Rounded, so that round-off in one variable does not decide the order.
    keys = np.round(points[:count] / np.fmax(_units(incumbent, incumbent.run.x), 1e-300), 5)
    return points[np.lexsort(keys.T[::-1])] + 0.0


def _units(incumbent: Incumbent, x: Vector) -> Vector:
    return np.array([unit(incumbent.region, i, coordinate) for i, coordinate in enumerate(x)])


def _distances(incumbent: Incumbent, points: Matrix, x: Vector) -> Vector:
    return np.abs((points - x) / np.fmax(_units(incumbent, x), 1e-300)).max(axis=1)


def _enclose(incumbent: Incumbent, a: Vector, b: Vector) -> tuple[float, float, bool]:
    """The range of f on the box with corners a and b, and whether f is continuous there."""
    box = as_box(np.minimum(a, b), np.maximum(a, b))
    out = np.zeros(len(box) + 2)
    regular = evaluate(incumbent.enclosure, box, box, out) == 1.0
    return out[-2], out[-1], regular


def _is_rival(incumbent: Incumbent, a: Vector, b: Vector) -> bool:
    """Whether b is as low as the best point, and parted from its neighbour a by a ridge."""
    least, most, _ = _enclose(incumbent, b, b)
    # Not the middle, where evenly spaced minimisers would have another.
    between = a + 0.382 * (b - a)
    ends = max(_enclose(incumbent, a, a)[1], most)
    rise = _enclose(incumbent, between, between)[0] - ends
    ties = least <= cutoff(incumbent) + _TIE * tolerance(incumbent)
    return bool(ties and rise > 0.0 and _enclose(incumbent, a, b)[2])


def _is_continuum(search: Search) -> bool:
    """Whether a probe found one, or a site is far wider than a minimiser could make it."""
    incumbent, sites = search.incumbent, search.sites
    return search.descents.continuum or any(
        _distances(incumbent, hull[None, 1::2], hull[::2])[0] > _NEAR
        for hull in sites.hulls[: sites.count]
    )


def _caveats(search: Search, instance: Instance, points: Matrix) -> list[str]:
    incumbent, pool, sites = search.incumbent, search.pool, search.sites
    boxes = np.concatenate([pool.boxes[pool.rows[: pool.count]], sites.hulls[: sites.count]])
    notes = []
    if _is_continuum(search):
        hull = as_box(boxes[:, ::2].min(axis=0), boxes[:, 1::2].max(axis=0))
        notes.append(
            "The best points seem to form a continuum (f is level to round-off), of which those "
            f"listed are a sample. All of them lie within {_ranges(instance, hull)}."
        )
    elif pool.count and not search.descents.convex:
        notes.append(
            "The search could not tell all the best points apart, so the list may be incomplete"
            f"{_reach(boxes, points)}."
        )
    beside = RESOLUTION * _units(incumbent, incumbent.run.x)
    low = np.maximum(incumbent.run.x - beside, incumbent.region[::2])
    high = np.minimum(incumbent.run.x + beside, incumbent.region[1::2])
    least, most, regular = _enclose(incumbent, low, high)
    if not regular and most - least > _JUMP * (1.0 + abs(incumbent.upper)):
        notes.append(
            "The objective seems to jump beside this point, so the best value may be a limit "
            "that no point attains."
        )
    return notes


def _reach(boxes: Matrix, points: Matrix) -> str:
    if len(boxes) * points.size > 1e7:
        return ""
    distances = np.full(len(boxes), np.inf)
    for x in points:
        distances = np.minimum(distances, np.abs(boxes - np.repeat(x, 2)).max(axis=1))
    # A tenth more, so that rounding to two digits keeps the claim true.
    return f"; any other is within {1.1 * distances.max():.2g} of a listed one"


def _point(instance: Instance, x: Vector) -> str:
    pairs = zip(element_names(instance.binding.shapes), x, strict=True)
    return listing((f"{name} = {round(value, 20) + 0.0:.8g}" for name, value in pairs), _MOST_NAMED)


def _ranges(instance: Instance, box: Vector) -> str:
    rows = zip(element_names(instance.binding.shapes), box[::2], box[1::2], strict=True)
    return listing((f"{name} in {interval(low, high)}" for name, low, high in rows), _MOST_NAMED)
