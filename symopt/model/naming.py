"""The names of an array's elements."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any


def element_names(
    shapes: Mapping[str, tuple[int, ...]],
    labels: Mapping[tuple[str, int], Sequence[Any]] | None = None,
    comma: str = ", ",
) -> Iterator[str]:
    """In flat order: y, U[1, 2], or V[wild type] where `labels` has some for that name and axis."""
    for name, shape in shapes.items():
        along = (
            own if labels and len(own := labels.get((name, axis), ())) == length else range(length)
            for axis, length in enumerate(shape)
        )
        for index in product(*along):
            yield f"{name}[{comma.join(map(str, index))}]" if index else name
