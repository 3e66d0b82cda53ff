"""Stores that are products of two matrices, which BLAS does several times faster than a loop.

Products with a vector stay loops: they are bound by memory, and fusing them saves a pass over it.
"""

from typing import NamedTuple

from symopt.calculus.program import FIRST, SINGLE, Store
from symopt.model import build, integers
from symopt.model.graph import Node


class MatrixProduct(NamedTuple):
    """target[row, column] += left[row, inner]*right[inner, column], for two elements' nodes."""

    row: Node
    column: Node
    inner: Node
    left: Node
    right: Node


def stride(address: Node, index: Node) -> Node:
    at_first, at_second = (build.substitute(address, {index: at}) for at in (FIRST, SINGLE))
    return integers.minus(at_second, at_first)


def as_matrix_product(store: Store) -> MatrixProduct | None:
    if len(store.space) != 3 or store.mode != "add" or store.order or store.value.op != "mul":
        return None
    if any(index.args[0].free for index in store.space):
        return None
    if any(factor.op not in ("load", "read", "data") for factor in store.value.args):
        return None
    left, right = store.value.args
    addresses = (left.args[0], right.args[0], store.address)
    if len({address.free for address in addresses if len(address.free) == 2}) < 3:
        return None
    if not all(map(_is_linear, addresses)):
        return None
    (row,), (column,) = left.free - right.free, right.free - left.free
    (inner,) = left.free & right.free
    return MatrixProduct(row, column, inner, left, right)


def _is_linear(node: Node) -> bool:
    if node.op == "imul" and not all(arg.free for arg in node.args):
        return all(map(_is_linear, node.args))
    return (
        not node.free
        or node.op == "index"
        or (node.op == "affine" and all(map(_is_linear, node.args)))
    )
