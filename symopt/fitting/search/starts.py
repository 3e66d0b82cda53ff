"""The search: draw many points, refine the promising ones, then redraw one term at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from symopt.fitting.losses import robust_scale
from symopt.fitting.observations import Observations
from symopt.fitting.search.projection import Population, Projection, joined
from symopt.fitting.search.proposals import Proposal
from symopt.fitting.search.sample import Sample
from symopt.fitting.search.separation import MOST_PARAMETERS, row_formula, separate
from symopt.fitting.search.symmetry import EXACT_SCORE, is_level, plainest
from symopt.model.binding import Array

_DRAWS_PER_PARAMETER = 160
_REFINED_PER_PARAMETER = 8
_MOST_REFINED = 48
_MOST_ROUNDS = 10
_MOST_STARTS = 3
# On part of the rows or under another loss, a point this much worse may yet turn out best.
_CLOSE_SECOND = 1.5


@contextmanager
def searching(
    data: Observations, given: Array | None = None, by_distance: bool = False
) -> Iterator[Projection | None]:
    """A projection that holds the numbers in `given`, or None if the model allows no search.

    `by_distance` fits the rows' distances from an implicit curve to 0.
    """
    lower, upper = data.layout.lower, data.layout.upper
    if given is not None:
        held = np.clip(given, lower, upper)
        lower, upper = (np.where(np.isnan(given), side, held) for side in (lower, upper))
    open_ = tuple(np.flatnonzero(lower < upper).tolist())
    observed, weights, formula = data.observed, data.weights, None
    if by_distance:
        observed, weights = np.zeros(data.rows), np.ones(data.rows)
        formula = data.regression.distance
    elif data.regression.loss == "poisson":
        weights = 1 / np.sqrt(observed + min(observed.mean(), 1.0) + 1e-300)
    with data.curve(formula) as curve, np.errstate(all="ignore"):
        root = row_formula(curve.binding) if open_ and len(lower) <= MOST_PARAMETERS else None
        if root is None:
            yield None
        else:
            sample = Sample(curve.binding, observed, weights)
            yield Projection(separate(root, open_), sample, lower, upper)


def searched_starts(
    data: Observations, given: Array | None = None, by_distance: bool = False
) -> list[Array]:
    with searching(data, given, by_distance) as projection:
        return find_starts(projection, data.regression.loss) if projection else []


def find_starts(projection: Projection, loss: str) -> list[Array]:
    """A few starts, best first. The same input always gives the same ones."""
    is_exact = projection.sample.is_complete and loss == "squares"
    starts = _finalists(projection, _search(projection), is_exact)
    if loss in ("absolute", "huber") and projection.parts.nonlinear:
        return _despite_outliers(projection, starts[:1])
    if loss == "poisson":
        return [_with_positive_mean(projection, start) for start in starts]
    return starts


def _search(projection: Projection) -> Population:
    parts, sample, lower = projection.parts, projection.sample, projection.lower
    count = len(parts.nonlinear)
    held = {k: lower[k] for k in np.flatnonzero(lower == projection.upper).tolist()}
    if not count:
        return projection.score(np.where(lower == projection.upper, lower, 0.0)[None]).ranked()
    random = np.random.default_rng(0)

    def promising(known: dict[int, Array], misfit: Array, share: float) -> Population:
        open_count = count - len(known)
        draws = int(share * _DRAWS_PER_PARAMETER * open_count * (3 if parts.phases else 1))
        kept = max(int(share * min(_REFINED_PER_PARAMETER * open_count, _MOST_REFINED)), 4)
        points = Proposal(projection, held | known, draws, misfit, random).points()
        ranked = projection.score(points).ranked()
        # The very best often share one basin, so the ranks that are taken thin out.
        places = np.geomspace(1, max(draws / 4, kept), kept) - 1 + np.arange(kept) / 2
        places = np.unique(places.astype(int))
        return ranked.take(places[places < len(ranked.scores)])

    misfit = (sample.observed - np.median(sample.observed)) * sample.weights
    best = _successive_halving(projection, promising({}, misfit, 1.0))
    fruitless = 0
    for _ in range(_MOST_ROUNDS):
        if len(best.scores) and (best.scores[0] < EXACT_SCORE or fruitless >= min(count - 1, 2)):
            break
        entrants = [promising({}, misfit, 0.5)]
        if len(best.scores):
            leader = best.points[min(fruitless, len(best.scores) - 1)]
            left = projection.project(leader[None].copy())[0][0]
            blocks = parts.blocks if len(parts.blocks) > 1 else [[k] for k in parts.nonlinear]
            for block in blocks:
                known = {k: leader[k] for k in parts.nonlinear if k not in block}
                entrants.append(promising(known, left, 0.7))
        before = best.scores[0] if len(best.scores) else np.inf
        best = _distinct(joined(best, _successive_halving(projection, joined(*entrants))).ranked())
        gained = len(best.scores) and best.scores[0] < 0.999 * before
        fruitless = 0 if gained else fruitless + 1
    return best


def _successive_halving(projection: Projection, entrants: Population) -> Population:
    """Refine all a little, and ever fewer of them further."""
    for iterations, share in ((7, 3), (15, 3), (60, 1)):
        if not len(entrants.scores):
            break
        entrants = _distinct(projection.refine(entrants, iterations))
        entrants = entrants.take(slice(max(len(entrants.scores) // share, 4)))
    return entrants


def _distinct(ranked: Population) -> Population:
    """Without the points that have come to the same place as the one before."""
    new = np.ones(len(ranked.scores), bool)
    new[1:] = (np.abs(np.diff(ranked.points, axis=0)) > 1e-3 * np.abs(ranked.points[1:])).any(1)
    return ranked.take(new)


def _finalists(projection: Projection, found: Population, is_exact: bool) -> list[Array]:
    starts: list[Array] = []
    limit = found.scores[0] * _CLOSE_SECOND if len(found.scores) else 0.0
    while len(found.scores) and found.scores[0] <= limit and len(starts) < _MOST_STARTS:
        starts.append(plainest(projection, found).points[0])
        if is_exact:
            break
        found = found.take(~is_level(found.scores, 1.001 * found.scores[0]))
    return starts


def _despite_outliers(projection: Projection, plain: list[Array]) -> list[Array]:
    """A start that suspect rows have not swayed, and the plain one if it fits most rows better."""
    sample, weights = projection.sample, projection.sample.weights

    def loss(start: Array) -> float:
        fitted = projection.sample.values(start[None])[projection.parts.root]
        return float(np.sum(np.abs(sample.observed - fitted) * weights))

    sample.weights = weights * _trust(sample.observed)
    wary = _finalists(projection, _search(projection), True)
    return wary + [start for start in plain if not wary or loss(start) < loss(wary[0])]


def _trust(observed: Array) -> Array:
    """Weights that are small for the rows which stand out from their neighbours."""
    padded = np.pad(observed, 2, mode="reflect")
    jumps = observed - np.median(sliding_window_view(padded, 5), axis=1)
    scale = max(robust_scale(np.diff(observed)) if len(observed) > 1 else 0.0, 1e-300)
    return 1 / (1 + (jumps / (3 * scale)) ** 2) + 1e-6


def _with_positive_mean(projection: Projection, start: Array) -> Array:
    """Least squares may dip below 0 where counts are few. Lift it by a linear parameter."""
    parts, values = projection.parts, projection.sample.values(start[None])
    shortfall = 0.1 * projection.sample.observed.mean() - values[parts.root]
    if np.min(values[parts.root]) > 0:
        return start
    for k, function in zip(parts.linear, parts.basis, strict=True):
        if np.min(values[function]) > 1e-3 * np.max(values[function]) > 0:
            start[k] += np.max(shortfall / values[function])
            break
    return start
