"""Profile intervals: how far one parameter can go, with the others refitted, before the loss has
risen by what the level allows.

The profile t function of Bates and Watts (1988, section 6.1). They interpolate it between fixed
steps; here each end is a root, found by the Illinois method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite, sqrt
from typing import NamedTuple

import numpy as np

from symopt.fitting.objective import Objective, objective_of
from symopt.fitting.statistics import Statistics
from symopt.model.binding import Array
from symopt.solvers.core import run as runs

# An end is found to this share of its distance, unless round-off in the loss hides that.
_TOLERANCE = 1e-8
# A side is open if the loss is still low this many first steps away.
_FARTHEST = 1e7
_OPEN_WALK = 4  # first steps, which show how an open side levels off
_MOST_POINTS, _MOST_ITERATIONS = 90, 300
# In standard errors: a point below the fit by more than this is no round-off.
_CLEARLY_LOWER = 0.01
# The linear interval misleads if an end is off by this share of its distance.
_CLEARLY_DIFFERENT = 0.25

FOUND, BOUND, OPEN, EDGE, UNSURE, UNKNOWN = "found", "bound", "open", "edge", "unsure", "unknown"
_SIDES = ("below", "above")
_REMARKS = {
    BOUND: "The profile interval of {name} stops at its bound, {value:g}.",
    OPEN: "The profile interval of {name} is open {side}: the data sets no limit on that side.",
    EDGE: "The profile interval of {name} stops at {value:g}, where the loss jumps or ends.",
    UNSURE: "The refits of {name} at {value:g} did not converge, so its interval may be wider.",
}


class Slice(NamedTuple):
    """The best point with one parameter held at `value`."""

    value: float
    loss: float  # inf where there is none
    point: Array
    is_converged: bool = True


@dataclass(frozen=True)
class Profile:
    """One parameter's interval, and the points that were visited on the way to its ends."""

    name: str
    ends: tuple[float, float]
    kinds: tuple[str, str]  # of the ends
    values: Array
    heights: Array  # the root of the loss's rise, in standard errors; negative below the fit
    limit: float  # the height of the ends
    estimate: float
    stderr: float

    def warnings(self) -> Iterator[str]:
        name, value, (low, high) = self.name, self.estimate, self.ends
        reach, reaches = self.limit * self.stderr, []
        for side, end, kind in zip(_SIDES, self.ends, self.kinds, strict=True):
            if kind == FOUND:
                reaches.append(abs(end - value))
            elif kind in _REMARKS and end != value:
                yield _REMARKS[kind].format(name=name, value=end, side=side)
        if reach > 0 and any(abs(own - reach) > _CLEARLY_DIFFERENT * reach for own in reaches):
            yield (
                f"The profile interval of {name}, {low:.4g} to {high:.4g}, differs much from the "
                f"linear one, {value - reach:.4g} to {value + reach:.4g}. Quote the profile's."
            )
        if self.heights.min() < -_CLEARLY_LOWER:
            better = self.values[self.heights.argmin()]
            yield f"The profile found a better fit, with {name} = {better:.6g}. Start from there."


class Tracer:
    """Follows the best fit as one parameter moves."""

    def __init__(self, objective: Objective, k: int, best: Slice, max_iter: int) -> None:
        self._max_iter = max_iter
        self.objective, self.place, self.best = objective, objective.places[k], best
        self.visited = [best]

    def at(self, value: float, near: Slice, before: Slice | None = None) -> Slice:
        """From the line through two earlier points or, if that start is poor, from the nearer."""
        instance, starts = self.objective.instance, [near.point.copy()]
        if before is not None and before.value != near.value:
            share = (value - near.value) / (near.value - before.value)
            starts.append(near.point + share * (near.point - before.point))
        for start in starts:
            start[self.place] = value
            np.clip(start, instance.lower, instance.upper, out=start)
        if len(starts) > 1:
            starts.sort(key=lambda x: np.nan_to_num(self.objective.evaluator.value(x), nan=inf))
        runner = self.objective.holding(self.place, starts[0], self._max_iter)
        status = runner.solve()
        if status == runs.INTERRUPTED:
            raise KeyboardInterrupt
        if status in (runs.UNDEFINED, runs.INFEASIBLE) or not isfinite(runner.run.f):
            return Slice(value, inf, near.point)
        found = Slice(value, runner.run.f, runner.x.copy(), status != runs.MAX_ITER)
        self.visited.append(found)
        return found

    def walk(self, end: float, steps: int) -> None:
        """Visit evenly spaced values up to `end`."""
        near = before = self.best
        for value in np.linspace(self.best.value, end, steps + 1)[1:].tolist():
            before, near = near, self.at(value, near, before)

    def end(self, step: float, bound: float, rise: float) -> tuple[float, str]:
        """Where the loss has risen by `rise`, on the side of `step`, and what kind of end it is."""
        best = inner = self.best
        before: Slice | None = None
        outer: Slice | None = None

        def miss(own: Slice) -> float:
            return sqrt(max(own.loss - best.loss, 0.0) / rise) - 1

        # Illinois' method halves the weight of an end of the bracket that stays put.
        weights, last_side, value = [1.0, 1.0], -1, best.value + step
        for _ in range(_MOST_POINTS):
            if inner.value == bound:
                return bound, BOUND
            found = self.at(min(value, bound) if step > 0 else max(value, bound), inner, before)
            if abs(miss(found)) <= _TOLERANCE:
                return found.value, FOUND if found.is_converged else UNSURE
            side = int(miss(found) > 0)
            weights[side], weights[1 - side] = 1.0, weights[1 - side] / (1 + (side == last_side))
            last_side = side
            if side:
                outer = found
            else:
                before, inner = inner, found
            distance = inner.value - best.value
            if outer and abs(outer.value - inner.value) <= _TOLERANCE * abs(distance or step):
                # A refit from afar may have missed the valley, or the model's domain.
                outer = self.at(outer.value, inner)
                if miss(outer) > 0:
                    if outer.loss == inf and abs(bound - inner.value) <= _TOLERANCE * abs(step):
                        return bound, BOUND
                    return inner.value, FOUND if miss(outer) < _CLEARLY_LOWER else EDGE
                inner, outer = outer, None
            if outer is None:
                if abs(distance) > _FARTHEST * abs(step) and not isfinite(bound):
                    return bound, OPEN
                # A little past where a parabola would end, and ever faster where none fits.
                most = 3.0 + abs(distance / step) ** 0.5
                value = best.value + distance * min(1.02 / max(miss(inner) + 1, 1e-9), most)
                if abs(distance) > 3 * abs(step):
                    value = best.value + distance * most
            else:
                low, high = -miss(inner) * weights[0], miss(outer) * weights[1]
                share = low / (low + high) if isfinite(high) else 0.5
                value = inner.value + (outer.value - inner.value) * share
        return (outer or inner).value, UNSURE


def profiles(fit: Statistics, level: float, steps: int) -> list[Profile]:
    """One for each parameter, with `steps` more points a side."""
    layout, x, limit, unit = fit.layout, fit.x, fit.quantile(level), fit.unit_rise
    found = []
    with objective_of(layout, fit.block) as objective:
        start = objective.point(x, fit.offsets)
        loss = objective.evaluator.value(start)
        for k, name in enumerate(layout.names):
            objective.count_as_a_solve()
            tracer = Tracer(objective, k, Slice(x[k], loss, start), _MOST_ITERATIONS)
            error = fit.stderr[k]
            ends = [(x[k], FOUND) if error == 0 else (np.nan, UNKNOWN)] * 2
            if error != 0 and limit * unit > 0:
                step = limit * error if 0 < error < inf else abs(x[k]) / 2 or 1e-3
                sides = (-step, layout.lower[k]), (step, layout.upper[k])
                ends = [tracer.end(*side, limit**2 * unit) for side in sides]
                for (end, _), (first_step, _) in zip(ends, sides, strict=True):
                    tracer.walk(end if isfinite(end) else x[k] + _OPEN_WALK * first_step, steps)
            visited = sorted(tracer.visited, key=lambda own: own.value)
            values, rises = np.array([(own.value, own.loss - loss) for own in visited]).T
            heights = np.sign(rises) * np.sqrt(np.abs(rises) / (unit or 1.0))
            (low, first), (high, second) = ends
            ends_at, kinds = (float(low), float(high)), (first, second)
            found.append(Profile(name, ends_at, kinds, values, heights, limit, x[k], error))
    return found
