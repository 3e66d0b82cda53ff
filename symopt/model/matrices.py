"""Determinants and inverses: their nodes, and their values by numpy's LAPACK."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from symopt.errors import SymoptError
from symopt.model import integers
from symopt.model.graph import Node, intern, walk

# With what each needs to have a finite value.
MATRIX_FUNCTIONS = {
    "det": "a matrix whose determinant is a finite number",
    "logdet": "a positive definite matrix, or an unsymmetric one with a positive determinant",
    "inv": "a matrix that is not singular",
}


def matrix(size: Node, element: Callable[[Node, Node], Node]) -> Node:
    """Its indices leave a level free below them, for the products in its derivatives."""
    height = element(integers.placeholder(size), integers.placeholder(size)).height
    row, column = (intern("index", (size,), height + level) for level in (3, 2))
    return intern("matrix", (row, column, element(row, column)))


def matrix_functions(roots: Iterable[Node]) -> list[Node]:
    return [node for node in walk(roots, lambda node: node.height) if node.op in MATRIX_FUNCTIONS]


def refuse_matrix_functions(roots: Iterable[Node], refuser: str, instead: str) -> None:
    if matrix_functions(roots):
        raise SymoptError(f"{refuser} has no rules for det, logdet, inv and solve. {instead}")


def inverted(matrix: Any, op: str) -> tuple[float, Any]:
    """The determinant, or for logdet its logarithm, and the inverse. Each is nan if undefined."""
    undefined = np.full(matrix.shape, np.nan)
    if not np.isfinite(matrix).all():
        return np.nan, undefined
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    # Rounding leaves a product such as A.T @ D @ A symmetric to far better than this.
    is_symmetric = (np.abs(matrix - matrix.T) <= 1e-10 * np.outer(sizes, sizes)).all()
    try:
        if op == "logdet" and is_symmetric:
            factor = np.linalg.cholesky(matrix / 2 + matrix.T / 2)
            half = np.linalg.inv(factor)
            sign, logarithm, inverse = 1.0, 2 * np.log(factor.diagonal()).sum(), half.T @ half
        else:
            (sign, logarithm), inverse = np.linalg.slogdet(matrix), np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return 0.0 if op == "det" else np.nan, undefined
    if op == "det":
        return sign * np.exp(logarithm), inverse
    # Where the ones of matrix @ inverse come of terms this large, rounding hides a singular matrix.
    is_regular = np.abs(matrix * inverse.T).sum(axis=1).max() < 1e15
    return (logarithm, inverse) if is_regular and (sign > 0 or op == "inv") else (np.nan, undefined)


def invert_into(source: Any, start: Any, target: Any, place: Any, n: int, op: str) -> float:
    """Within flat buffers: the value goes after `place`, and the inverse after the value."""
    for first, at in np.broadcast(start, place):
        value, inverse = inverted(source[first : first + n * n].reshape(n, n), op)
        target[at + 1], target[at + 2 : at + 2 + n * n] = value, inverse.ravel()
    return 1.0


def stacked(node: Node, row: Any, column: Any, body: Any) -> Any:
    """The value of a matrix node: its elements on two further axes, after those of the indices."""
    whole = np.broadcast_arrays(row, column, body)[2][..., None, None]
    return whole.swapaxes(-node.args[0].payload - 2, -2).swapaxes(-node.args[1].payload - 2, -1)


def function_of(op: str, stack: Any, *subscripts: Any) -> Any:
    """The value of a matrix function, from those of its arguments."""
    outer, n = stack.shape[:-2], stack.shape[-1]
    values, inverses = zip(*(inverted(m, op) for m in stack.reshape(-1, n, n)), strict=True)
    if op != "inv":
        return np.reshape(values, outer)
    each = np.arange(len(values)).reshape(outer)
    return np.array(inverses)[each, *(np.clip(place, 0, n - 1) for place in subscripts)]
