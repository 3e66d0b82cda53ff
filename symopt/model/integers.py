"""Integer nodes: subscripts, counts and addresses. Sums are kept in one affine normal form.

affine   payload (constant, coefficients) over args; a plain constant has no args
index    payload: its level, 1 for an innermost reduction, or below 0 for a placeholder
dim      payload (name, axis): a length of a variable or of data
whole    payload: a number node of data alone, which must come out whole
extent   payload: an index; the largest value that its count takes, or 0
nonzeros payload: an element of a sparse matrix, over two indices; at how many points it is not 0
lookup   payload: the name of integer data; args: subscripts
imul, idiv, imod, imin, imax, iwhere
"""

import itertools
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from symopt.model.graph import Node, intern

SIZES = frozenset(("dim", "whole", "extent", "nonzeros"))
BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "imul": operator.mul,
    "idiv": operator.floordiv,
    "imod": operator.mod,
    "imin": np.minimum,
    "imax": np.maximum,
}
INTEGERS = frozenset(("affine", "index", "lookup", "iwhere", *SIZES, *BINARY))

_placeholder_levels = itertools.count(-1, -1)


def integer(value: int) -> Node:
    return intern("affine", (), (int(value), ()))


def as_int(node: Node) -> int | None:
    return int(node.payload[0]) if node.op == "affine" and not node.args else None


def parts(node: Node) -> tuple[int, dict[Node, int]]:
    """The constant and the coefficients of an integer node."""
    if node.op != "affine":
        return 0, {node: 1}
    return node.payload[0], dict(zip(node.args, node.payload[1], strict=True))


def affine(terms: Iterable[tuple[int, Node]], constant: int = 0) -> Node:
    merged: dict[Node, int] = {}
    for factor, term in terms:
        offset, coefficients = parts(term)
        constant += factor * offset
        for base, coefficient in coefficients.items():
            merged[base] = merged.get(base, 0) + factor * coefficient
    bases = sorted((base for base in merged if merged[base]), key=lambda base: base.digest)
    if len(bases) == 1 and merged[bases[0]] == 1 and constant == 0:
        return bases[0]
    return intern("affine", tuple(bases), (constant, tuple(merged[base] for base in bases)))


def plus(a: Node, b: Node | int) -> Node:
    return affine([(1, a)], b) if isinstance(b, int) else affine([(1, a), (1, b)])


def minus(a: Node, b: Node) -> Node:
    return affine([(1, a), (-1, b)])


def times(a: Node, b: Node) -> Node:
    """Multiplied out, so that the shift in (i + 1)*n + j stays in sight."""
    (a_constant, a_terms), (b_constant, b_terms) = parts(a), parts(b)
    if len(a_terms) * len(b_terms) > 16:
        return intern("imul", (a, b))
    terms = [(a_constant, b)] + [(b_constant * c, base) for base, c in a_terms.items()]
    for (u, c), (v, d) in itertools.product(a_terms.items(), b_terms.items()):
        terms.append((c * d, intern("imul", (u, v) if u.digest <= v.digest else (v, u))))
    return affine(terms)


def binary(op: str, a: Node, b: Node) -> Node:
    if op == "imul":
        return times(a, b)
    left, right = as_int(a), as_int(b)
    if left is not None and right is not None and (right or op in ("imin", "imax")):
        return integer(BINARY[op](left, right))
    if (op == "idiv" and right == 1) or (op in ("imin", "imax") and a is b):
        return a
    return intern(op, (a, b))


def dim(name: str, axis: int) -> Node:
    return intern("dim", (), (name, axis))


def extent(index: Node) -> Node:
    known = as_int(index.args[0])
    return intern("extent", (), index) if known is None else integer(max(known, 0))


def placeholder(count: Node) -> Node:
    """An index unlike any other, until a reduction binds it and gives it its level."""
    return intern("index", (count,), next(_placeholder_levels))


def flat_address(subscripts: Iterable[Node], lengths: Iterable[Node]) -> Node:
    """The row-major position of an element."""
    address = integer(0)
    for subscript, length in zip(subscripts, lengths, strict=True):
        address = plus(times(address, length), subscript)
    return address


def product(lengths: Iterable[Node]) -> Node:
    return reduce(times, lengths, integer(1))
