"""Where each of some named arrays lies in one flat row of values."""

from collections.abc import Iterable, Mapping
from math import prod

import numpy as np
from numpy.typing import NDArray

from symopt.model.binding import Array, Shape


class Packing:
    def __init__(self, shapes: Mapping[str, Shape]) -> None:
        self.shapes = dict(shapes)
        self.slices: dict[str, slice] = {}
        self.width = 0
        for name, shape in shapes.items():
            self.slices[name] = slice(self.width, self.width + prod(shape))
            self.width += prod(shape)

    def pack(self, arrays: Mapping[str, Array], count: int) -> Array:
        values = np.empty((count, self.width))
        for name, part in self.slices.items():
            values[:, part] = arrays[name].reshape(count, part.stop - part.start)
        return values

    def split(self, values: Array) -> dict[str, Array]:
        """Views, by name, of one row or of many."""
        return {
            name: values[..., part].reshape(values.shape[:-1] + self.shapes[name])
            for name, part in self.slices.items()
        }

    def columns(self, names: Iterable[str]) -> NDArray[np.intp]:
        """The positions of those of the names that are packed."""
        chosen = np.zeros(self.width, bool)
        for name in self.slices.keys() & names:
            chosen[self.slices[name]] = True
        return np.flatnonzero(chosen)
