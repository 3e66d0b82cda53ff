"""Starts for parameters by label, from searches on the model with one label."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from symopt.driver.packing import Packing
from symopt.errors import SymoptError
from symopt.fitting.observations import Observations
from symopt.model.binding import Array

# With more labels than this, only the pooled rows are searched.
_MOST_SEARCHES = 200

Mask = NDArray[np.bool_]
# From the data, and what is given of the start.
Search = Callable[[Observations, Array], list[Array]]


def starts_by_label(data: Observations, given: Array, search: Search) -> Iterator[Array]:
    """One from all rows as if they had one label, and one from the rows of each label alone."""
    layout, columns = data.layout, data.columns
    shapes = {
        name: tuple(1 if (name, axis) in layout.axes else n for axis, n in enumerate(shape))
        for name, shape in layout.shapes.items()
    }
    # For each parameter, its place in the model with one label, and its own label's.
    small, places, owners = Packing(shapes), [], []
    for name, shape in layout.shapes.items():
        within = small.columns([name]).reshape(shapes[name])
        places.append(np.broadcast_to(within, shape).ravel())
        axis = next((k for k in range(len(shape)) if (name, k) in layout.axes), None)
        owners.append(np.full(prod(shape), -1) if axis is None else np.indices(shape)[axis].ravel())
    place, owner = np.concatenate(places), np.concatenate(owners)
    rows = len(columns[next(iter(layout.labels))])

    def found(kept: Mask, chosen: Mask, is_pooled: bool = False) -> Array | None:
        """On the rows `kept`, with the bounds and starts of the parameters `chosen`."""
        lower, upper, start = (np.full(small.width, v) for v in (np.inf, -np.inf, np.nan))
        np.minimum.at(lower, place[chosen], layout.lower[chosen])
        np.maximum.at(upper, place[chosen], layout.upper[chosen])
        chosen = chosen & (owner < 0) if is_pooled else chosen
        start[place[chosen]] = given[chosen]
        part = {n: c[kept] if c.shape[:1] == (rows,) else c for n, c in columns.items()}
        part |= {name: np.zeros(np.count_nonzero(kept)) for name in layout.labels}
        one_label = replace(layout, shapes=shapes, lower=lower, upper=upper)
        try:
            starts = search(Observations(one_label, part), start)
        except SymoptError:  # The model names one label's parameter, as V[1] does.
            return None
        return starts[0][place] if starts else None

    pooled = found(np.ones(rows, bool), np.ones(len(place), bool), True)
    if pooled is None:
        return
    yield np.where(np.isnan(given), pooled, given)
    (column, labels), *others = layout.labels.items()
    if others or not 1 < len(labels) <= _MOST_SEARCHES:
        return
    start, shared = pooled.copy(), []
    for k in range(len(labels)):
        own = found(columns[column] == k, (owner == k) | (owner < 0))
        if own is not None:
            start[owner == k] = own[owner == k]
            shared.append(own[owner < 0])
    start[owner < 0] = np.median(shared or [pooled[owner < 0]], axis=0)
    yield start
