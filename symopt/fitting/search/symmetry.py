"""Of points that give the same curve, the one that people would write."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from symopt.fitting.search.projection import Population, Projection, joined
from symopt.fitting.search.separation import parameter
from symopt.model.binding import Array

_MOST_CHANGES = 12
# The response is scaled to 1, so a score below this is the round-off of an exact fit.
EXACT_SCORE = 1e-22
# Points with one curve agree to this share, as far as the normal equations can tell.
_SAME_SCORE = 1e-6


def is_level(scores: Any, best: float) -> Any:
    return scores <= best * (1 + _SAME_SCORE) + EXACT_SCORE


def plainest(projection: Projection, population: Population) -> Population:
    """The best point, with low frequencies, positive values, small phases and terms in order."""
    best = population.scores[0]
    level = population.take(is_level(population.scores, best))
    for _ in range(_MOST_CHANGES):
        keys = [_oddness(projection, point) for point in level.points]
        choice = keys.index(min(keys))
        chosen = level.take([choice])
        twins = np.array([chosen.points[0], *_twins(projection, chosen.points[0])])
        inside = ((projection.lower <= twins) & (twins <= projection.upper)).all(axis=1)
        others = projection.score(twins[inside | (np.arange(len(twins)) == 0)])
        level = joined(chosen, others.take(is_level(others.scores, best)))
        if min(_oddness(projection, point) for point in level.points) >= keys[choice]:
            break
    return chosen


def plainer_twin(projection: Projection, point: Array) -> Array | None:
    """A plainer point with the same curve, if there is one."""
    scored, nonlinear = projection.score(point[None]).ranked(), projection.parts.nonlinear
    twin = plainest(projection, scored).points[0] if len(scored.scores) else point
    return None if np.array_equal(twin[nonlinear], point[nonlinear]) else twin


def _oddness(projection: Projection, point: Array) -> tuple[Any, ...]:
    parts, values = projection.parts, projection.sample.values(point[None])
    turns = sum(float(np.ptp(values[phase])) for phase in parts.phases) / (2 * np.pi)
    shifts = _shifts(projection)
    kinds = (set(parts.nonlinear) - shifts, parts.linear)
    negatives = [sum(point[k] < 0 for k in kind) for kind in kinds]
    laps = sum(round(abs(point[k]) / (2 * np.pi)) for k in shifts)
    return round(turns), negatives, laps, [float(f"{point[k]:.3g}") for k in parts.nonlinear]


def _shifts(projection: Projection) -> set[int]:
    """The parameters that are added to a phase or taken from it."""
    parts = projection.parts
    terms = [term for phase in parts.phases if phase.op == "add" for term in phase.args]
    terms = [t.args[1] if t.op == "mul" and t.args[0].payload == -1 else t for t in terms]
    return {k for k in parts.nonlinear if parameter(k) in terms}


def _twins(projection: Projection, point: Array) -> Iterator[Array]:
    """Points that may give the same curve, once their linear parameters are solved for."""
    parts = projection.parts

    def changed(places: list[int], values: Any) -> Array:
        twin = point.copy()
        twin[places] = values
        return twin

    for places in [*([k] for k in parts.nonlinear), *parts.blocks]:
        yield changed(places, -point[places])
    for k in _shifts(projection):
        for turn in (0.0, np.pi):
            yield changed([k], (point[k] + turn + np.pi) % (2 * np.pi) - np.pi)
    for first, second in combinations(parts.blocks, 2):
        own, theirs = [k for k in first if k not in second], [k for k in second if k not in first]
        if len(own) == len(theirs):
            yield changed(own + theirs, point[theirs + own])
