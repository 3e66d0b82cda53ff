"""The stationary points of a problem, for `Problem.stationary_points`."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any

import numpy as np

from symopt.analysis.formulas import as_written
from symopt.analysis.inertia import kind_of_point, neighbourhood
from symopt.codegen.instance import Instance
from symopt.driver.compiled import Compiled
from symopt.driver.points import by_name
from symopt.driver.request import Request
from symopt.intervals.arithmetic import holds_zero, negative
from symopt.model.binding import Array
from symopt.model.matrices import refuse_matrix_functions
from symopt.runtime.tiers import Tier
from symopt.solvers.branching.boxes import plainest
from symopt.solvers.core.options import as_count
from symopt.solvers.stationary.leftovers import as_box, clusters, is_exact_zero, likely_zeros
from symopt.solvers.stationary.search import Search, overlap
from symopt.solvers.stationary.system import System

# The default limit on boxes allows about this many operations: some seconds, natively.
_OPERATIONS, _MOST_BOXES, _SLOWER_INTERPRETED = 2e8, 300_000, 30
# An open side is searched as far as the first, and then the second if that is as easily settled.
_REACHES, _WIDER_BOXES, _WIDER_POINTS = (10.0, 1e4), 1000, 100
# Where f has less weight than this, the constraints' gradients may just be dependent.
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class StationaryPoint:
    x: Array
    values: dict[str, Any]
    fun: float
    kind: str
    proved: bool  # if not, the gradient is only known to be 0 to within round-off
    multipliers: Array  # one for each row of the constraints

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


class StationaryRecord:
    """`points` are sorted by `fun`. Any other in `box` lies in one of the boxes `undecided`."""

    @np.errstate(all="ignore")
    def __init__(self, compiled: Compiled, max_boxes: Any = None, max_time: Any = None) -> None:
        self.instance = instance = compiled.instance()
        refuse_matrix_functions(instance.model.roots, "The search", "Solve from several starts.")
        backend = compiled.definition.backend
        seconds = Request(max_time=max_time).seconds()
        system = System(instance, Tier(backend))
        most = _usual_limit(system) if max_boxes is None else as_count("max_boxes", max_boxes, 1)
        search = _widest_search(instance, system, most, perf_counter() + seconds)
        self.box = search.region.reshape(-1, 2)
        self.boxes_examined, self.was_cut_short = search.examined, search.was_cut_short
        self.covers_bounds = _is_finite(instance) or _has_none_outside(instance, system, search)
        self.points = []
        for zero in search.zeros:
            z = np.zeros(system.size)
            plainest(zero.box, z)
            self.points.append(self._point(system, z, zero.box, True))
        left = [boxes[:, : 2 * instance.size] for boxes in search.left.values()]
        self.undecided = [hull.reshape(-1, 2) for hull, _ in clusters(np.vstack(left))]
        self._add_likely_points(system, search)
        # Rounded, so that round-off does not decide the order.
        self.points.sort(
            key=lambda point: np.append(round(point.fun, 12), point.x).astype(np.float32).tolist()
        )

    @property
    def complete(self) -> bool:
        """Whether it is proved that there is no other within the bounds."""
        return self.covers_bounds and not self.undecided

    def _point(self, system: System, z: Array, box: Array, proved: bool) -> StationaryPoint:
        instance, hessian = self.instance, system.hessian(box)
        x, weights = np.clip(z[: instance.size], instance.lower, instance.upper), z[instance.size :]
        if hessian is not None:
            hessian = hessian[np.ix_(system.equations, system.equations)]
            hessian = negative(hessian) if (weights[:1] < 0).any() else hessian
        return StationaryPoint(
            x + 0.0,
            by_name(instance.binding, x + 0.0),
            float(instance.binding.evaluation(x)(as_written(instance))) + 0.0,
            kind_of_point(hessian, system.constraints),
            proved,
            weights[1:] / weights[:1] + 0.0,
        )

    def _add_likely_points(self, system: System, search: Search) -> None:
        """At most one for each undecided place, which several charts may share."""
        count, isolated = self.instance.size, len(self.points)
        for chart, boxes in search.left.items():
            for hull, box in clusters(boxes):
                place = hull[: 2 * count]
                if any(overlap(place, as_box(p.x, p.x)) for p in self.points[isolated:]):
                    continue
                for z in likely_zeros(system, chart, hull, box):
                    spot = as_box(z[:count], z[:count])
                    is_known = any(overlap(o.outer[: 2 * count], spot) for o in search.zeros)
                    if not is_known and (np.abs(z[count : count + 1]) > _LEAST_WEIGHT).all():
                        is_exact = is_exact_zero(system, z)
                        around = neighbourhood(z) if is_exact else hull
                        self.points.append(self._point(system, z, around, is_exact))
                        break

    def __iter__(self) -> Iterator[StationaryPoint]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, position: int) -> StationaryPoint:
        return self.points[position]

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("complete", "box", "undecided")}
        return {"points": [asdict(point) for point in self.points], **fields}


def _usual_limit(system: System) -> int:
    size = system.size
    most = min(int(_OPERATIONS / (size * (system.instance.cost + size**2))), _MOST_BOXES)
    return max(most // (_SLOWER_INTERPRETED if system.tier.backend == "python" else 1), 100)


def _is_finite(instance: Instance) -> bool:
    return bool(np.isfinite([instance.lower, instance.upper]).all())


def _widest_search(instance: Instance, system: System, most: int, deadline: float) -> Search:
    near = Search(system, _closed_box(instance, _REACHES[0]), most, deadline)
    if _is_finite(instance) or near.was_cut_short or _has_none_outside(instance, system, near):
        return near
    allowed = min(most - near.examined, 4 * near.examined + _WIDER_BOXES)
    far = Search(system, _closed_box(instance, _REACHES[1]), allowed, deadline)
    places = [len([*clusters(np.vstack([*each.left.values()]))]) for each in (near, far)]
    is_settled = not far.was_cut_short and places[1] <= places[0]
    return far if is_settled and len(far.zeros) <= _WIDER_POINTS else near


def _closed_box(instance: Instance, reach: float) -> Array:
    sides = np.array([instance.lower, instance.upper])
    is_given = np.isfinite(sides)
    far = reach * np.abs(sides).max(axis=0, initial=1.0, where=is_given)
    return as_box(*np.where(is_given, sides, [-far, far]))


def _has_none_outside(instance: Instance, system: System, search: Search) -> bool:
    """Whether some slope keeps one sign on each slab beyond the box that was searched."""
    bounds = as_box(instance.lower, instance.upper)
    for end in np.flatnonzero(bounds != search.region):
        slab = np.append(bounds, np.tile([-1.0, 1.0], len(system.weights)))
        slab[end ^ 1] = search.region[end]
        slopes = system.slopes(slab)
        if slopes is None or (holds_zero(slopes) | np.isnan(slopes)).all():
            return False
    return True
