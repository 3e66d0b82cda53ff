"""Starts for a likelihood: each argument is fitted to rough values, and many points are drawn."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from symopt.fitting.likelihood import OUTCOME
from symopt.fitting.observations import Observations
from symopt.fitting.search.projection import Projection
from symopt.fitting.search.sample import Sample
from symopt.fitting.search.separation import row_formula, separate
from symopt.fitting.search.starts import find_starts
from symopt.language.syntax import Formula
from symopt.model.binding import Array
from symopt.model.distributions import POSITIVE
from symopt.model.graph import walk

_DRAWS, _MOST_DRAWN_STARTS = 2000, 6
# An inverse link takes shares from this range, since those of single rows are often 0 or 1.
_SHARES = 0.1, 0.9
# The normal distribution's function is close to the logistic one of this multiple.
_PROBIT_TO_LOGIT = 1.7


def guessed_start(data: Observations, given: Array) -> Array:
    """`given`, with its NaNs fitted to each argument's rough values, or else put in bounds."""
    layout, likelihood, observed = data.layout, data.regression.likelihood, data.observed
    assert likelihood is not None
    distribution, start, before = likelihood.distribution, given.copy(), list[Any]()
    with np.errstate(all="ignore"):
        for place in distribution.guessing_order or range(len(distribution.arguments)):
            argument = distribution.arguments[place]
            formula = likelihood.arguments[argument.name]
            if distribution.is_own:
                formula = layout.regression.model
            guess = _histogram if distribution.is_own else argument.guess
            target = None if guess is None else guess(observed, *before) + np.zeros(len(observed))
            if target is not None and np.isfinite(target).all():
                is_positive = argument.domain == POSITIVE
                loss = "huber" if distribution.name == "StudentT" else "squares"
                loss = "poisson" if is_positive else loss
                _fit_to(data, formula, target, start, loss)
            values = data.values(start, formula)
            is_usable = np.isfinite(values).all() or target is None
            before.append(values if is_usable else target)
    inside = np.where(layout.upper <= 1, 0.5, 1.0) * (layout.lower == 0)
    return np.where(np.isnan(start), inside, start)


def _histogram(observed: Array) -> Array:
    """The density at each row, from the distance between its neighbours."""
    ordered, count = np.sort(observed), len(observed)
    places, reach = np.searchsorted(ordered, observed), max(int(count**0.6 / 2), 1)
    first, last = np.maximum(places - reach, 0), np.minimum(places + reach, count - 1)
    density: Array = (last - first) / count / (ordered[last] - ordered[first])
    return density


def _fit_to(data: Observations, formula: Formula, target: Array, start: Array, loss: str) -> None:
    """Fill in those NaNs of `start` on which the formula depends."""
    layout = data.layout
    with data.curve(formula) as curve:
        root = row_formula(curve.binding)
        if root is None:
            return
        # Within a link the formula is mostly linear, and then needs no search.
        if root.op == "exp" and target.max() > 0:
            floor = target[target > 0].min() / 2
            root, target, loss = root.args[0], np.log(np.maximum(target, floor)), "squares"
        elif root.op in ("sigmoid", "normal_cdf"):
            share = target.clip(*_SHARES)
            target = np.log(share / (1 - share)) / (1 if root.op == "sigmoid" else _PROBIT_TO_LOGIT)
            root, loss = root.args[0], "squares"
        used = {node.payload for node in walk([root]) if node.op == "variable"}
        unknown = np.isnan(start) & (layout.lower < layout.upper)
        open_ = [k for k in sorted(used) if unknown[k]]
        if not open_:
            return
        lower = np.nan_to_num(start).clip(layout.lower, layout.upper)
        upper = lower.copy()
        lower[open_], upper[open_] = layout.lower[open_], layout.upper[open_]
        weights = 1 / np.sqrt(target + target.mean() + 1e-300) if loss == "poisson" else None
        sample = Sample(curve.binding, target, np.ones(len(target)) if weights is None else weights)
        projection = Projection(separate(root, tuple(open_)), sample, lower, upper)
        for found in find_starts(projection, loss)[:1]:
            start[open_] = found[open_]


def drawn_starts(data: Observations, given: Array, guessed: Array) -> Iterator[Array]:
    """The likeliest of many points on the data's scales, no two of them alike."""
    layout, likelihood, observed = data.layout, data.regression.likelihood, data.observed
    assert likelihood is not None
    points = np.where(np.isnan(given), _draws(observed, guessed), given)
    random = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        within = layout.lower + random.random(points.shape) * (layout.upper - layout.lower)
        outside = (points < layout.lower) | (points > layout.upper)
        points = np.where(outside, np.where(np.isfinite(within), within, -points), points)
        points = points.clip(layout.lower, layout.upper)
        outcomes = Observations(layout, data.columns | {OUTCOME: observed})
        with outcomes.curve(likelihood.log_density_of_outcome) as curve:
            root = row_formula(curve.binding)
            if root is None:
                return
            sample = Sample(curve.binding, observed, np.ones(len(observed)))
            batches = map(sample.values, np.array_split(points, _DRAWS // 100))
            scores = [np.sum(values[root] * sample.shares, axis=-1) for values in batches]
    score = np.concatenate(scores)
    ranked = np.argsort(-np.where(np.isfinite(score), score, -np.inf))[: np.isfinite(score).sum()]
    # The very best often share one basin, so the ranks that are taken thin out.
    places = 2 ** np.arange(_MOST_DRAWN_STARTS) - 1
    yield from points[ranked[places[places < len(ranked)]]]


def _draws(observed: Array, guessed: Array) -> Array:
    """Each parameter may be a place in the data, a width, a rate, a share, or near its guess."""
    random, shape = np.random.default_rng(0), (_DRAWS, len(guessed))
    spread = (observed.std() or 1.0) * 10 ** random.normal(-0.2, 0.4, shape)
    any_size = random.choice([1, 1, -1], shape) * 10 ** random.normal(0, 1, shape)
    near = guessed * 10 ** random.normal(0, 0.1, shape)
    kinds = [random.choice(observed, shape), spread, 1 / spread, random.random(shape), any_size]
    kinds += [np.zeros(shape), near, near, near]
    draws: Array = np.choose(random.integers(len(kinds), size=shape), kinds)
    return draws
