"""Where a fit's columns and parameters lie in its flat arrays."""

from dataclasses import dataclass
from typing import Any

from symopt.driver.packing import Packing
from symopt.fitting.regression import Regression
from symopt.model.binding import Array, Shape


@dataclass(frozen=True, eq=False)
class Layout:
    """Shared by all the fits of one model, size and bounds."""

    regression: Regression
    packing: Packing  # of the columns
    shapes: dict[str, Shape]  # of the parameters
    lower: Array
    upper: Array

    def by_name(self, flat: Array) -> dict[str, Any]:
        """A float for each scalar parameter, and an array for each other."""
        parts = Packing(self.shapes).split(flat).items()
        return {name: part.copy() if part.ndim else float(part) for name, part in parts}
