"""Arrays as a scalar body over placeholder indices, with numpy's rules for combining them."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from symopt.errors import SymoptError, error_at
from symopt.model import build, integers
from symopt.model.graph import CONDITIONS, NEUTRAL, Node, intern, walk
from symopt.model.model import Access, Match, Positive

MAX_LOOP_DEPTH = 10

ONE = integers.integer(1)
ZERO = integers.integer(0)

_UNROLLED: dict[str, Callable[..., Node]] = {
    "sum": build.add,
    "maxof": partial(build.apply, "max"),
    "minof": partial(build.apply, "min"),
    "prod": lambda *items: reduce(build.mul, items),
    "logsumexp": lambda *items: reduce(partial(build.apply, "logaddexp"), items),
}
_MOST_FACTOR = 2**16  # keeps products of integers far from overflow
_INTEGER_FORMS = {"mul": "imul", "max": "imax", "min": "imin"}


class Array(NamedTuple):
    """A scalar has no axes. `keep` is the condition of a generator's `if` clauses."""

    body: Node
    axes: tuple[Node, ...] = ()
    keep: Node | None = None
    clauses: int | None = None  # of a generator: a reduction runs over just these first axes

    @property
    def shape(self) -> tuple[Node, ...]:
        return tuple(axis.args[0] for axis in self.axes)

    @property
    def is_rectangular(self) -> bool:
        return self.keep is None and all(n.free.isdisjoint(self.axes) for n in self.shape)

    def at(self, subscripts: Sequence[Node]) -> Node:
        return build.substitute(self.body, dict(zip(self.axes, subscripts, strict=True)))


def stored(op: str, name: str, shape: Sequence[Node]) -> Array:
    """A variable or a piece of data."""
    axes = tuple(map(integers.placeholder, shape))
    return Array(intern(op, axes, name), axes)


def as_number(node: Node) -> Node:
    return build.where(node, build.ONE, build.ZERO) if node.op in CONDITIONS else node


def as_condition(node: Node) -> Node:
    return node if node.op in CONDITIONS else build.apply("ne", node, build.ZERO)


class ArrayRules:
    """Operations on arrays, and the conditions on sizes under which they make sense."""

    def __init__(self, text: str, data: Sequence[str]) -> None:
        self.text = text
        self.data = data
        self.accesses: list[Access] = []
        self.matches: list[Match] = []
        self.positives: list[Positive] = []
        self.slice_ends: list[tuple[Node, Node]] = []
        # Lengths of lists like [x, y], over which reductions are written out.
        self.listed_lengths: set[Node] = set()

    def error(self, position: int, message: str) -> SymoptError:
        return error_at(self.text, position, message)

    def common_length(self, a: Node, b: Node, position: int) -> Node:
        if a is b:
            return a
        if a.free or b.free:
            if integers.minus(a, b).free:
                raise self.error(position, "These lengths vary with an index, and differently.")
            self.matches.append(Match(integers.plus(integers.minus(a, b), 1), ONE, position))
            return a
        self.matches.append(Match(a, b, position))
        # A length that is known from the start lets a variable's own be worked out.
        waits = any(n.op == "dim" and n.payload[0] not in self.data for n in walk([a]))
        return b if waits or integers.as_int(b) is not None else a

    def elementwise(
        self, function: Callable[..., Node], operands: Sequence[Array], position: int
    ) -> Array:
        rank = max(len(operand.axes) for operand in operands)
        if rank == 0:
            return Array(function(*(operand.body for operand in operands)))
        lengths = [ONE] * rank
        for operand in operands:
            for place, length in enumerate(operand.shape, rank - len(operand.axes)):
                if lengths[place] is ONE:
                    lengths[place] = length
                elif length is not ONE:
                    lengths[place] = self.common_length(lengths[place], length, position)
        reusable = (operand.axes for operand in operands if operand.shape == tuple(lengths))
        axes = next(reusable, None) or tuple(map(integers.placeholder, lengths))
        bodies = []
        for operand in operands:
            aligned = zip(operand.shape, axes[rank - len(operand.axes) :], strict=True)
            own = tuple(ZERO if length is ONE else axis for length, axis in aligned)
            bodies.append(operand.body if own == operand.axes else operand.at(own))
        return Array(function(*bodies), axes)

    def on_numbers(
        self, function: Callable[..., Node], operands: Sequence[Array], position: int
    ) -> Array:
        """As `elementwise`, with each condition taken as 0 or 1."""
        return self.elementwise(lambda *u: function(*map(as_number, u)), operands, position)

    def reduce(self, op: str, array: Array, position: int, axis: int | None = None) -> Array:
        body = as_number(array.body)
        if array.keep is not None:
            body = build.where(array.keep, body, build.const(NEUTRAL[op]))
        reduced = array.axes[: array.clauses] if axis is None else (array.axes[axis],)
        if op in ("maxof", "minof") and array.is_rectangular:
            for index in reduced:
                self.require_positive(index.args[0], "There is nothing to compare here.", position)
        for index in reversed(reduced):
            body = self._reduce_index(op, index, body)
            if body.height + len(body.free) > MAX_LOOP_DEPTH:
                raise self.error(position, f"Loops nest more than {MAX_LOOP_DEPTH} deep here.")
        return Array(body, tuple(index for index in array.axes if index not in reduced))

    def _reduce_index(self, op: str, index: Node, body: Node) -> Node:
        count = integers.as_int(index.args[0])
        if count is None or index.args[0] not in self.listed_lengths:
            return build.reduction(op, index, body)
        items = [build.substitute(body, {index: integers.integer(k)}) for k in range(count)]
        return _UNROLLED[op](*items)

    def require_positive(self, number: Node, complaint: str, position: int) -> None:
        self.positives.append(Positive(number, complaint, position))

    def matmul(self, a: Array, b: Array, position: int) -> Array:
        if not (1 <= len(a.axes) <= 2 and 1 <= len(b.axes) <= 2):
            raise self.error(
                position, "@ needs a vector or matrix on each side; for numbers use *."
            )
        inner = integers.placeholder(self.common_length(a.shape[-1], b.shape[0], position))
        rows = tuple(map(integers.placeholder, a.shape[:-1]))
        columns = tuple(map(integers.placeholder, b.shape[1:]))
        body = build.mul(as_number(a.at((*rows, inner))), as_number(b.at((inner, *columns))))
        return self.reduce("sum", Array(body, (*rows, *columns, inner)), position, -1)

    def as_integer(self, root: Node, position: int) -> Node:
        """The integer node that equals a number node."""
        if root.active:
            name = next(node.payload for node in walk([root]) if node.op == "variable")
            raise self.error(
                position,
                f"An index or size needs a value for {name}. Give one (--set {name}=10, or data=), "
                f"or, if it is an index, a clause `for {name} in range(...)`.",
            )
        done: dict[Node, Node | None] = {}
        remainders: dict[Node | None, Node] = {}
        for node in walk(
            [root], lambda n: n.op not in integers.INTEGERS and n.op not in CONDITIONS
        ):
            form = _integer_form(node, [done.get(arg) for arg in node.args])
            done[node] = remainders.get(form, form)
            if node.op == "floor" and node.free and (ratio := _ratio(node.args[0], done)):
                self.require_positive(ratio[1], "// and % need a positive divisor.", position)
                quotient = done[node] = integers.binary("idiv", *ratio)
                rest = integers.minus(ratio[0], integers.times(ratio[1], quotient))
                remainders[rest] = integers.binary("imod", *ratio) if rest.free else rest
        found = done.get(root)
        if found is None:
            raise self.error(
                position, "An index or size must be a whole number: use +, -, *, // and %."
            )
        return found


def _ratio(node: Node, done: dict[Node, Node | None]) -> tuple[Node, Node] | None:
    """Integer nodes whose quotient is the number node. `done` holds its parts' integer forms."""
    if (whole := done.get(node)) is not None:
        return whole, ONE
    if node.op == "div":
        top, bottom = map(done.get, node.args)
        return None if top is None or bottom is None else (top, bottom)
    # Division by a power of two has become a factor.
    if node.op == "mul" and node.args[0].op == "const" and abs(node.args[0].payload) < _MOST_FACTOR:
        above, below = node.args[0].payload.as_integer_ratio()
        if below < _MOST_FACTOR and (rest := _ratio(node.args[1], done)):
            return integers.affine([(above, rest[0])]), integers.affine([(below, rest[1])])
    return None


def _integer_form(node: Node, args: list[Node | None]) -> Node | None:
    op, known = node.op, [arg for arg in args if arg is not None]
    if op == "const":
        whole = node.payload.is_integer() and abs(node.payload) < 2**53
        return integers.integer(node.payload) if whole else None
    if op == "real":
        return node.args[0]
    if op == "data" and node.args:
        return intern("lookup", node.args, node.payload)
    if not node.free:
        return intern("whole", (), node)
    if op == "where" and len(known) == 2:
        return build.where(node.args[0], known[0], known[1], "iwhere")
    if len(known) < len(args):
        return None
    if op == "add":
        return integers.affine((1, arg) for arg in known)
    if op == "abs":
        return integers.binary("imax", known[0], integers.affine([(-1, known[0])]))
    if op == "powi" and 0 < node.payload <= 4:
        return integers.product(known * node.payload)
    if op in _INTEGER_FORMS:
        return reduce(partial(integers.binary, _INTEGER_FORMS[op]), known)
    return None
