"""Where a fit's columns and parameters lie in its flat arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from symopt.driver.definition import Definition
from symopt.driver.packing import Packing
from symopt.errors import SymoptError, listing, suggestion
from symopt.fitting.labels import Axes, Labels, labelled_axes
from symopt.fitting.regression import Regression, offset_of
from symopt.model.binding import Array, Shape
from symopt.model.naming import element_names


@dataclass(frozen=True, eq=False)
class Layout:
    """Shared by all the fits of one model, size and bounds."""

    regression: Regression
    packing: Packing  # of the columns
    shapes: dict[str, Shape]  # of the parameters
    lower: Array
    upper: Array
    labels: Labels = field(default_factory=dict)

    @cached_property
    def axes(self) -> Axes:
        return labelled_axes(self.regression.whole, self.labels)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """One for each element of the parameters."""
        return tuple(element_names(self.shapes, self.axes))

    @cached_property
    def pinned(self) -> Any:
        return self.lower == self.upper

    @cached_property
    def offset_shapes(self) -> dict[str, Shape]:
        return {offset_of(name): self.packing.shapes[name] for name in self.regression.sigma_x}

    @cached_property
    def _parameters(self) -> Packing:
        return Packing(self.shapes)

    def place(self, name: str) -> int:
        if name not in self.names:
            raise SymoptError(
                f"{name!r} is no parameter.{suggestion(name, self.names)} "
                f"The parameters are: {listing(self.names)}."
            )
        return self.names.index(name)

    def by_name(self, flat: Array) -> dict[str, Any]:
        """A float for each scalar parameter, and an array for each other."""
        if not any(self.shapes.values()):
            return dict(zip(self.shapes, flat.tolist(), strict=True))
        parts = self._parameters.split(flat).items()
        return {name: part.copy() if part.ndim else float(part) for name, part in parts}

    def definition(self, columns: dict[str, Array], with_offsets: bool = False) -> Definition:
        """The loss on this data, as a function of the parameters.

        `with_offsets` gives what is minimised: those are variables too, and no constant is added.
        """
        regression, lower, upper = self.regression, *map(self.by_name, (self.lower, self.upper))
        bounds = {name: (np.array(lower[name]), np.array(upper[name])) for name in self.shapes}
        formula = regression.full_objective if with_offsets else regression.whole_loss
        shapes = self.shapes | self.offset_shapes if with_offsets else self.shapes
        return Definition(formula, columns, shapes, bounds, False, regression.statement.backend)
