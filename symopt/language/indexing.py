"""Subscripts, slices and ranges."""

from collections.abc import Sequence
from typing import NamedTuple

from symopt.language.arrays import ONE, ZERO, Array, ArrayRules
from symopt.model import build, integers
from symopt.model.graph import Node, walk
from symopt.model.model import Access


class Slice(NamedTuple):
    start: Node | None
    stop: Node | None
    step: Node | None


class Subscript(NamedTuple):
    """What stands between two commas in square brackets; None adds an axis."""

    value: Array | Slice | None
    position: int
    from_end: bool = False


def counted_range(
    rules: ArrayRules, start: Node, stop: Node, step: Node, position: int
) -> tuple[Node, Node]:
    """A new index from 0, and the member of range(start, stop, step) that it stands for."""
    distance, stride = integers.minus(stop, start), step
    if (integers.as_int(step) or 0) < 0:
        distance, stride = integers.minus(start, stop), integers.minus(ZERO, step)
    if stride is not ONE:
        rules.require_positive(stride, "A step must be positive, or a negative literal.", position)
    rounded_up = integers.plus(integers.plus(distance, stride), -1)
    index = integers.placeholder(integers.binary("idiv", rounded_up, stride))
    return index, integers.plus(start, integers.times(step, index))


def select(
    rules: ArrayRules, array: Array, name: str, subscripts: Sequence[Subscript], guard: Node | None
) -> Array:
    """array[subscripts]. Where `guard` is false the result is not used, so 0 is read instead."""
    given = [subscript for subscript in subscripts if subscript.value is not None]
    if len(given) > len(array.axes):
        rank = len(array.axes)
        kind = f"has {rank} ax{'is' if rank == 1 else 'es'}" if rank else "is a single number"
        raise rules.error(given[-1].position, f"Too many indices: {name} {kind}.")
    lengths = iter(array.shape)
    axes: list[Node] = []
    chosen = []
    gathered: tuple[Node, ...] = ()
    for value, position, from_end in subscripts:
        if value is None:
            axes.append(integers.placeholder(ONE))
            continue
        length = next(lengths)
        if isinstance(value, Slice):
            index, member = _sliced(rules, value, length, position)
            axes.append(index)
            chosen.append(member)
            continue
        if value.axes and gathered:
            if len(value.axes) != len(gathered) or axes[-1] is not gathered[-1]:
                raise rules.error(position, "Index arrays must be adjacent and of one shape.")
            for index, other in zip(gathered, value.shape, strict=True):
                rules.common_length(index.args[0], other, position)
            value = Array(value.at(gathered))
        elif value.axes:
            gathered = tuple(map(integers.placeholder, value.shape))
            axes += gathered
            value = Array(value.at(gathered))
        member = rules.as_integer(value.body, position)
        if from_end:
            member = integers.plus(length, member)
        if guard is not None and _may_protect(guard, member):
            member = build.where(guard, member, ZERO, "iwhere")
        _record_access(rules, member, length, name, position)
        chosen.append(member)
    rest = tuple(map(integers.placeholder, lengths))
    return Array(array.at((*chosen, *rest)), (*axes, *rest))


def _record_access(rules: ArrayRules, member: Node, length: Node, name: str, position: int) -> None:
    if length.free:
        complaint = f"Index out of range: it leaves {name}."
        rules.require_positive(integers.plus(member, 1), complaint, position)
        rules.require_positive(integers.minus(length, member), complaint, position)
    else:
        rules.accesses.append(Access(member, length, name, position))


def _may_protect(guard: Node, member: Node) -> bool:
    """Whether a condition on indices may be what keeps this subscript in range."""
    if member.op == "index" or guard.free.isdisjoint(member.free):
        return False
    data = {node.payload for node in walk([guard]) if node.op == "data" and node.args}
    return data <= {node.payload for node in walk([member]) if node.op == "lookup"}


def _sliced(rules: ArrayRules, part: Slice, length: Node, position: int) -> tuple[Node, Node]:
    step = part.step or ONE
    backwards = (integers.as_int(step) or 0) < 0
    first, last = (integers.integer(-1), integers.plus(length, -1)) if backwards else (ZERO, length)

    def place(end: Node, is_start: bool) -> Node:
        literal = integers.as_int(end)
        if literal is not None and literal < 0:
            end = integers.plus(length, literal)
            # Where the other end makes the slice empty anyway, clamping would only hide a shift.
            return end if is_start == backwards else integers.binary("imax", end, first)
        if literal is None:
            complaint = "A computed end of a slice is negative; only literals count from the end."
            rules.require_positive(integers.plus(end, 1), complaint, position)
        if is_start != backwards:
            return end
        return _clamped(rules, end, last, position)

    start, stop = (last, first) if backwards else (first, last)
    start = start if part.start is None else place(part.start, True)
    stop = stop if part.stop is None else place(part.stop, False)
    return counted_range(rules, start, stop, step, position)


def _clamped(rules: ArrayRules, end: Node, last: Node, position: int) -> Node:
    rules.slice_ends.append((last, end))
    if not end.free:
        return integers.binary("imin", end, last)
    rules.require_positive(
        integers.plus(integers.minus(last, end), 1), "This slice runs past the end.", position
    )
    return end
