"""Predictions from a model that looks across its rows, as a*(t - mean(t)) does."""

from collections.abc import Collection
from dataclasses import replace

from symopt.fitting.columns import Columns
from symopt.model import build, integers
from symopt.model.graph import Node, intern
from symopt.model.model import Model


def with_fitted_rows(model: Model, fitted: Columns, names: Collection[str]) -> Model:
    """The model with each use of the columns `names`, beyond its own row, tied to `fitted`."""

    def as_fitted(node: Node, args: list[Node]) -> Node:
        if node.op in ("data", "lookup") and node.payload in names:
            return intern(node.op, tuple(args), f"`fitted {node.payload}")
        if node.op == "dim" and node.payload[0] in names and node.payload[1] == 0:
            return integers.dim(f"`fitted {node.payload[0]}", 0)
        if node.op == "whole":
            return intern("whole", (), build.transform([node.payload], as_fitted)[node.payload])
        return build.rebuild(node, args)

    frozen = build.transform([model.root], as_fitted)

    def by_row(node: Node, args: list[Node]) -> Node:
        if node in model.space:
            return node
        return frozen[node] if node.free.isdisjoint(model.space) else build.rebuild(node, args)

    root = build.transform([model.root], by_row)[model.root]
    if root is model.root:
        return model
    tables = model.tables | {f"`fitted {name}": fitted[name] for name in names}
    # A fixed subscript, as in t[5], now reads the fitted rows, where it was in range.
    accesses = tuple(access for access in model.accesses if access.subscript.free)
    return replace(model, root=root, tables=tables, accesses=accesses)
