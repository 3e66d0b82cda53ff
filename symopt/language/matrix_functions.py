"""Determinants, inverses and solutions of linear systems."""

from collections.abc import Callable

from symopt.language.arrays import Array, ArrayRules
from symopt.model import build, integers, matrices
from symopt.model.graph import Node, intern

# Up to this size, a determinant whose size is written in the formula is a short polynomial. That
# has derivatives where the matrix is singular too, and intervals know it.
_LARGEST_WRITTEN_OUT = 3


def _size(rules: ArrayRules, array: Array, position: int) -> Node:
    if len(array.axes) != 2 or any(length.free for length in array.shape):
        raise rules.error(position, "A square matrix of one size is needed here.")
    size = rules.common_length(array.shape[0], array.shape[1], position)
    rules.require_positive(size, "This matrix is empty.", position)
    return size


def _matrix(rules: ArrayRules, array: Array, position: int) -> Node:
    return matrices.matrix(_size(rules, array, position), lambda *place: array.at(place))


def symmetric_part(rules: ArrayRules, array: Array, position: int) -> Array:
    axes = tuple(map(integers.placeholder, [_size(rules, array, position)] * 2))
    return Array(build.mul(build.const(0.5), build.add(array.at(axes), array.at(axes[::-1]))), axes)


def _det(rules: ArrayRules, position: int, array: Array) -> Array:
    count = integers.as_int(_size(rules, array, position))
    if count is None or count > _LARGEST_WRITTEN_OUT:
        return Array(intern("det", (_matrix(rules, array, position),)))
    places = list(map(integers.integer, range(count)))
    return Array(_by_minors([[array.at((i, j)) for j in places] for i in places]))


def _by_minors(rows: list[list[Node]]) -> Node:
    if not rows:
        return build.ONE
    terms = (
        build.mul(element, _by_minors([row[:k] + row[k + 1 :] for row in rows[1:]]))
        for k, element in enumerate(rows[0])
    )
    return build.add(*(build.neg(term) if k % 2 else term for k, term in enumerate(terms)))


def _logdet(rules: ArrayRules, position: int, array: Array) -> Array:
    return Array(intern("logdet", (_matrix(rules, array, position),)))


def _inv(rules: ArrayRules, position: int, array: Array) -> Array:
    matrix = _matrix(rules, array, position)
    axes = tuple(integers.placeholder(index.args[0]) for index in matrix.args[:2])
    return Array(intern("inv", (matrix, *axes)), axes)


def _solve(rules: ArrayRules, position: int, array: Array, right_side: Array) -> Array:
    return rules.matmul(_inv(rules, position, array), right_side, position)


OF_MATRICES: dict[str, Callable[..., Array]] = {
    "det": _det,
    "logdet": _logdet,
    "inv": _inv,
    "solve": _solve,
}
