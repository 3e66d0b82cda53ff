"""What all the rows of a batch share."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from uuid import uuid4

import numpy as np

from symopt.batch.guards import Mask
from symopt.codegen.instance import Instance
from symopt.driver.compiled import Compiled
from symopt.driver.packing import Packing
from symopt.driver.points import Point, flatten
from symopt.driver.request import Request
from symopt.errors import SymoptError, listing
from symopt.model.binding import Array

_MOST_ROWS_PER_BLOCK = 2048
_OPERATIONS_PER_BLOCK = 2_000_000


@dataclass(eq=False)
class Job:
    """`point` and `data` are those of one good row, and tell the shapes of all."""

    compiled: Compiled
    point: Point
    data: dict[str, Array]
    packing: Packing
    request: Request  # only what decides the iterates
    follows_path: bool = True  # where its rows make one
    token: str = field(default_factory=lambda: uuid4().hex)

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def base(self) -> Instance:
        return self.compiled.instance(self.point, self.data)

    @property
    def varies_in_structure(self) -> bool:
        return not self.base.model.structural.isdisjoint(self.packing.shapes)

    @cached_property
    def missing(self) -> Mask:
        """The variables whose starts symopt chooses."""
        if not isinstance(self.point, dict):
            return np.zeros(self.base.size, bool)
        given = {name: np.zeros(()) for name in self.point}
        return np.isnan(flatten(given, self.base.binding, "x0"))

    @cached_property
    def rows_per_block(self) -> int:
        """How many rows are handled together: few enough to keep tables over them small."""
        size = self.base.cost + self.base.size + self.packing.width
        return min(1 + _OPERATIONS_PER_BLOCK // size, _MOST_ROWS_PER_BLOCK)

    def own_row(self) -> list[tuple[Array, Array]]:
        """A start and the values that the problem was compiled with, if they would make a row."""
        own, base = self.compiled.definition.data, self.base
        if any(own[name].shape != shape for name, shape in self.packing.shapes.items()):
            return []
        start = np.where(self.missing, np.nan, np.clip(1.0, base.lower, base.upper))
        return [(start, self.packing.pack(own, 1)[0])]

    def instance(self, row: Array) -> Instance:
        """A new instance, whose varied data are views of `row`."""
        data = self.packing.split(row)
        if self.base.binding.accepts(data):
            return self.base.with_values(data)
        instance = self.compiled.instance(self.point, self.data | data)
        if instance.binding.shapes != self.base.binding.shapes:
            shapes = listing(f"{n} {shape}" for n, shape in instance.binding.shapes.items())
            raise SymoptError(
                f"This row gives the variables other shapes than the rest have: {shapes}. "
                "Solve the rows of each size in a batch of their own."
            )
        return instance
