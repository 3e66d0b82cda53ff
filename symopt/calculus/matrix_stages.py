"""Matrix functions as stages, whose first and second derivatives the usual sweeps can take.

LAPACK gives the value and the inverse W at the current matrix, and no derivative passes through
those. With Z = W dM, which is 0 but moves with the matrix, they pass through the series

    logdet(M + dM) = logdet(M) + tr Z - tr(Z Z)/2 + ...
    inv(M + dM) = W - (Z - Z Z) W + ...

instead. Two terms make both orders exact, and their products of matrices go to BLAS.
"""

from collections.abc import Callable
from functools import cached_property

from symopt.calculus.program import FIRST, Buffer, Program, Store, address_in, load
from symopt.model import build, integers
from symopt.model.graph import Node, Space, intern, space_of
from symopt.runtime.inverse_layout import INVERSE, VALUE, WORK_PER_ROW

_HALF = build.const(0.5)


class MatrixStages:
    """For one function of a matrix node whose body is staged. `reduce` adds a stage."""

    def __init__(
        self,
        program: Program,
        reduce: Callable[[Space, Space, Node, str], Node],
        matrix: Node,
        op: str,
    ) -> None:
        self.program, self.reduce = program, reduce
        self.outer, self.is_active = space_of(matrix), matrix.active
        self.row, self.column, body = matrix.args
        self.inner = intern("index", self.row.args, self.column.payload - 1)
        self.matrix = self._stage(body)
        n = integers.extent(self.row)
        width = integers.affine([(2, integers.times(n, n)), (WORK_PER_ROW, n)], INVERSE)
        name, place = f"s{len(program.buffers)}", integers.times(address_in(self.outer), width)
        program.buffers[name] = Buffer(self.outer, width)
        (start,) = self._at(self.matrix, FIRST, FIRST).args
        source = load(self.matrix.payload, start, active=False)
        call = intern("invert", (source, start, place, n), (name, op))
        program.stores.append(Store(self.outer, name, place, call, "set"))
        element = integers.plus(address_in((self.row, self.column)), INVERSE)
        self.value = load(name, integers.plus(place, VALUE), active=False)
        self.inverse = load(name, integers.plus(place, element), active=False)

    def logdet(self) -> Node:
        return _moving(self.value, self._change_of_logdet) if self.is_active else self.value

    def det(self) -> Node:
        if not self.is_active:
            return self.value
        change = _moving(build.ZERO, self._change_of_logdet)
        series = build.add(change, build.mul(_HALF, build.powi(change, 2)))
        return _moving(self.value, build.mul(self.value, series))

    def inv(self, row: Node, column: Node) -> Node:
        whole = _moving(self.inverse, self._change_of_inverse) if self.is_active else self.inverse
        return self._at(whole, row, column)

    @cached_property
    def _z(self) -> Node:
        return _moving(build.ZERO, self._product(self.inverse, self.matrix))

    @cached_property
    def _change_of_logdet(self) -> Node:
        z, row, column = self._z, self.row, self.column
        trace = self.reduce(self.outer, (row,), self._at(z, row, row), "add")
        square = self.reduce(
            self.outer, (row, column), build.mul(z, self._at(z, column, row)), "add"
        )
        return build.sub(trace, build.mul(_HALF, square))

    @cached_property
    def _change_of_inverse(self) -> Node:
        z = self._stage(self._z)
        series = _moving(build.ZERO, build.sub(self._product(z, z), z))
        return self._product(self._stage(series), self.inverse)

    def _at(self, element: Node, row: Node, column: Node) -> Node:
        return build.substitute(element, {self.row: row, self.column: column})

    def _product(self, left: Node, right: Node) -> Node:
        factors = self._at(left, self.row, self.inner), self._at(right, self.inner, self.column)
        return self._stage(build.mul(*factors), (self.inner,))

    def _stage(self, body: Node, inner: Space = ()) -> Node:
        space = (*self.outer, self.row, self.column)
        element = self.reduce(space, inner, body, "add" if inner else "set")
        # It is read across its rows, so no loop may take a row of it for its own.
        self.program.buffers[element.payload] = Buffer(self.outer, Buffer(space[-2:]).length)
        return element


def _moving(value: Node, change: Node) -> Node:
    return build.apply("surrogate", value, change)
