"""Which searches a model gets."""

from collections.abc import Iterator

import numpy as np

from symopt.fitting.columns import Columns, row_weights
from symopt.fitting.curve import response_values
from symopt.fitting.layout import Layout
from symopt.fitting.search.starts import find_starts, searching
from symopt.model.binding import Array

# Up to this many parameters, a model with labels is also searched as a whole.
_MOST_AT_ONCE = 12


def starts_for(layout: Layout, columns: Columns, given: Array) -> Iterator[Array]:
    """Starts that hold the numbers in `given`. Each is sought only when it is asked for."""
    if not layout.labels or len(given) <= _MOST_AT_ONCE:
        yield from (first := _search(layout, columns, given))
    if layout.labels:
        from symopt.fitting.search.shared import starts_by_label

        yield from starts_by_label(layout, columns, given, _search)
    elif layout.regression.likelihood:
        from symopt.fitting.search.likelihoods import drawn_starts

        observed = response_values(layout.regression, columns)
        yield from drawn_starts(layout, columns, observed, given, first[0])


def _search(layout: Layout, columns: Columns, given: Array) -> list[Array]:
    regression = layout.regression
    observed = response_values(regression, columns)
    if regression.likelihood:
        from symopt.fitting.search.likelihoods import guessed_start

        start = guessed_start(layout, columns, observed, given)
        inside = np.where(layout.upper <= 1, 0.5, 1.0) * (layout.lower == 0)
        return [np.where(np.isnan(start), inside, start)]
    weights = row_weights(regression, columns, len(observed))
    with searching(layout, columns, observed, weights, given) as projection:
        starts = find_starts(projection, regression.loss) if projection else []
    if regression.distance is None:
        return starts
    zeros = np.zeros(len(observed))
    with searching(layout, columns, zeros, zeros + 1, given, regression.distance) as projection:
        return (find_starts(projection, regression.loss) if projection else []) + starts
