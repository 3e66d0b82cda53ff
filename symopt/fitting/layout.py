"""Where a fit's columns and parameters lie in its flat arrays."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from symopt.data.arrays import position
from symopt.fitting.columns import Columns
from symopt.fitting.regression import Regression
from symopt.model.binding import Array, Shape


@dataclass(frozen=True, eq=False)
class Layout:
    """Shared by all the fits of one model, size and bounds."""

    regression: Regression
    places: dict[str, tuple[slice, Shape]]
    shapes: dict[str, Shape]  # of the parameters
    lower: Array
    upper: Array

    def columns(self, block: Array) -> Columns:
        return {name: block[at].reshape(shape) for name, (at, shape) in self.places.items()}

    def by_name(self, flat: Array) -> dict[str, Any]:
        """A float for each scalar parameter, and an array for each other."""
        named, end = {}, 0
        for name, shape in self.shapes.items():
            part = flat[end : (end := end + prod(shape))]
            named[name] = np.array(part).reshape(shape) if shape else float(part[0])
        return named

    @cached_property
    def labels(self) -> list[str]:
        """A name for each element of x, such as a or w[2]."""
        shapes = self.shapes.items()
        return [position(name, shape, k) for name, shape in shapes for k in range(prod(shape))]
