"""Evaluating a node for many rows of data at once."""

from typing import Any

import numpy as np

from symopt.batch.layout import Layout
from symopt.model.binding import Array, Binding
from symopt.model.evaluation import Evaluation
from symopt.model.graph import REDUCTIONS, Node, walk


def values_by_row(
    node: Node, binding: Binding, layout: Layout, rows: Array, x: Array | None = None
) -> Array:
    """The node's values, flat, for each row. Data that decide sizes stay the binding's own."""
    values = np.asarray(_AllRows(node, binding, layout.split(rows), x)(node))
    depth = _depth(node)
    values = values.reshape(len(rows), -1) if values.ndim > depth else values.reshape(1, -1)
    return np.broadcast_to(values, (len(rows), values.shape[1]))


def _depth(node: Node) -> int:
    return int(max((part.payload for part in walk([node]) if part.op == "index"), default=0))


class _AllRows(Evaluation):
    """The rows run along an axis in front of those of the indices."""

    def __init__(
        self, root: Node, binding: Binding, varied: dict[str, Array], x: Array | None
    ) -> None:
        super().__init__(binding.arrays | ({} if x is None else binding.split(x)), binding.lengths)
        self.varied = {n: rows for n, rows in varied.items() if n not in binding.model.structural}
        self.column = (-1, *[1] * _depth(root))

    def _compute(self, node: Node, args: list[Any]) -> Any:
        compute = super()._compute
        if node.op in REDUCTIONS and not node.free and np.ndim(args[1]) == len(self.column):
            return np.reshape([compute(node, [args[0], body]) for body in args[1]], self.column)
        if node.op != "data" or node.payload not in self.varied:
            return compute(node, args)
        rows = self.varied[node.payload]
        rows = rows.reshape(len(rows), -1) if len(args) == 1 else rows
        inside = (np.clip(a, 0, n - 1) for a, n in zip(args, rows.shape[1:], strict=True))
        return rows[np.arange(len(rows)).reshape(self.column), *inside]
