"""Functions that rearrange arrays, each written as the subscripts and sums that it stands for."""

from collections.abc import Callable

from symopt.language.arrays import ONE, Array, ArrayRules, as_number
from symopt.language.indexing import Slice, Subscript, select
from symopt.language.matrix_functions import OF_MATRICES
from symopt.model import build, integers

_HIGHEST_DIFFERENCE = 8


def rearranged(
    rules: ArrayRules, function: str, args: list[Array], keywords: dict[str, Array], position: int
) -> Array:
    args = [Array(as_number(array.body), array.axes) for array in args]
    if not all(array.axes for array in args):
        raise rules.error(position, f"{function} needs an array.")
    settings = {}
    for name, given in keywords.items():
        known = given.body.op == "const" and not given.axes and given.body.payload.is_integer()
        if not known:
            raise rules.error(position, f"{name} must be a whole constant in {function}.")
        settings[name] = int(given.body.payload)
    rank = len(args[0].axes)
    if not -rank <= settings.get("axis", 0) < rank:
        raise rules.error(position, f"axis must name one of this array's {rank} axes.")
    return ARRAY_FUNCTIONS[function](rules, position, *args, **settings)


def _diff(rules: ArrayRules, position: int, array: Array, n: int = 1, axis: int = -1) -> Array:
    if not 0 <= n <= _HIGHEST_DIFFERENCE:
        raise rules.error(position, f"diff takes an order from 0 to {_HIGHEST_DIFFERENCE}.")
    before = [Slice(None, None, None)] * (axis % len(array.axes))
    ends = Slice(ONE, None, None), Slice(None, integers.integer(-1), None)
    for _ in range(n):
        parts = ([Subscript(part, position) for part in (*before, end)] for end in ends)
        sides = [select(rules, array, "this array", subscripts, None) for subscripts in parts]
        array = rules.elementwise(build.sub, sides, position)
    return array


def _cumsum(rules: ArrayRules, position: int, array: Array, axis: int | None = None) -> Array:
    if axis is None and len(array.axes) > 1:
        raise rules.error(position, "cumsum of a matrix needs an axis: cumsum(M, axis=0).")
    axes = tuple(map(integers.placeholder, array.shape))
    inner = list(axes)
    inner[axis or 0] = earlier = integers.placeholder(integers.plus(axes[axis or 0], 1))
    return rules.reduce("sum", Array(array.at(inner), (*axes, earlier)), position, -1)


def _outer(rules: ArrayRules, position: int, a: Array, b: Array) -> Array:
    if len(a.axes) > 1 or len(b.axes) > 1:
        raise rules.error(position, "outer needs two vectors.")
    row, column = map(integers.placeholder, (*a.shape, *b.shape))
    return Array(build.mul(a.at([row]), b.at([column])), (row, column))


def _diag(rules: ArrayRules, position: int, array: Array) -> Array:
    if len(array.axes) > 1:
        return _diagonal(rules, position, array)
    row, column = map(integers.placeholder, array.shape * 2)
    on_diagonal = build.apply("eq", build.real(row), build.real(column))
    return Array(build.where(on_diagonal, array.at([row]), build.ZERO), (row, column))


def _diagonal(rules: ArrayRules, position: int, matrix: Array) -> Array:
    if len(matrix.axes) != 2:
        raise rules.error(position, "A square matrix is needed here.")
    index = integers.placeholder(rules.common_length(matrix.shape[0], matrix.shape[1], position))
    return Array(matrix.at((index, index)), (index,))


def _trace(rules: ArrayRules, position: int, matrix: Array) -> Array:
    return rules.reduce("sum", _diagonal(rules, position, matrix), position)


def identity(rules: ArrayRules, position: int, size: Array) -> Array:
    if size.axes:
        raise rules.error(position, "eye needs a size, as in eye(len(y)).")
    length = rules.as_integer(size.body, position)
    return _diag(rules, position, Array(build.ONE, (integers.placeholder(length),)))


ARRAY_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "diff": _diff,
    "cumsum": _cumsum,
    "outer": _outer,
    "diag": _diag,
    "trace": _trace,
    **OF_MATRICES,
}
