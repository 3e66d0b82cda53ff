"""Which searches a model gets."""

from collections.abc import Iterator

from symopt.fitting.observations import Observations
from symopt.fitting.search.starts import searched_starts
from symopt.model.binding import Array

# Up to this many parameters, a model with labels is also searched as a whole.
_MOST_AT_ONCE = 12


def starts_for(data: Observations, given: Array) -> Iterator[Array]:
    """Starts that hold the numbers in `given`. Each is sought only when it is asked for."""
    if not data.layout.labels or len(given) <= _MOST_AT_ONCE:
        yield from (first := _search(data, given))
    if data.layout.labels:
        from symopt.fitting.search.shared import starts_by_label

        yield from starts_by_label(data, given, _search)
    elif data.regression.likelihood:
        from symopt.fitting.search.likelihoods import drawn_starts

        yield from drawn_starts(data, given, first[0])


def _search(data: Observations, given: Array) -> list[Array]:
    if data.regression.likelihood:
        from symopt.fitting.search.likelihoods import guessed_start

        return [guessed_start(data, given)]
    nearest = searched_starts(data, given, by_distance=True) if data.regression.distance else []
    return nearest + searched_starts(data, given)
