"""For which other rows a plan, or a proof, that was made for one row also holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.batch.evaluation import values_by_row
from symopt.batch.layout import Layout
from symopt.model.binding import Array, Binding
from symopt.model.graph import Node, walk

Mask = NDArray[np.bool_]


class Premises:
    """What has been read so far of a binding's varied data, whose values are `row`."""

    def __init__(self, binding: Binding, layout: Layout, row: Array) -> None:
        self.binding = binding
        self.layout = layout
        self.columns = layout.columns(binding.read | binding.model.structural)
        self.values = row[self.columns]
        self.signs = {
            node: signs
            for node, signs in binding.signs.items()
            if any(part.op == "data" and part.payload in layout.shapes for part in walk([node]))
        }

    def hold_for(self, rows: Array) -> Mask:
        holds: Mask = (rows[:, self.columns] == self.values).all(axis=1)
        for node, signs in self.signs.items():
            if holds.any():
                holds[holds] = (self._sign_ranges(node, rows[holds]) == signs).all(axis=1)
        return holds

    def _sign_ranges(self, node: Node, rows: Array) -> NDArray[Any]:
        """`Binding.sign_range` for each row."""
        if any(index.args[0].free for index in node.free):
            bindings = (self.binding.with_values(self.layout.split(row)) for row in rows)
            return np.array([binding.sign_range(node) for binding in bindings])
        signs = np.sign(values_by_row(node, self.binding, self.layout, rows))
        known = np.isfinite(signs).all(axis=1, keepdims=True) & (signs.size > 0)
        ranges = np.column_stack([signs.min(axis=1, initial=1), signs.max(axis=1, initial=-1)])
        return np.where(known, ranges, (-1, 1))
