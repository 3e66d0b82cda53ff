"""A formula as a sum of small functions, each of a few ports, over index spaces.

The elements are those of partial separability (Griewank and Toint, 1982), and the ports their
internal variables. A port is an affine expression, such as x[i] or (A @ x)[i] - b[i], or a whole
inner reduction. However large the problem, an element can then be differentiated and subdivided.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from symopt.analysis.enclosure import seams
from symopt.analysis.enclosure.algebra import fixed_exponent, replaced, summed, times
from symopt.analysis.enclosure.ranges import MOST_POINTS, Ranges, or_entire, port, span
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.subdivision import Search
from symopt.codegen.cost import points
from symopt.codegen.interval_guards import Regularity
from symopt.intervals.inverses import meet
from symopt.intervals.rounding import ENTIRE, Interval, choose
from symopt.model import build
from symopt.model.graph import REDUCTIONS, Node, Space, intern, walk
from symopt.model.structure import Term, opened, summed_over

MOST_PORTS = 3

_MOST_TERMS = 50_000


def open_sum(region: Region, root: Node, affine: bool = True) -> list[Term]:
    """As `structure.terms`, but no weight is rounded. Without `affine`, such terms are left out."""
    found: list[Term] = []
    pending = [Term((), build.ONE, root)]
    while pending:
        space, weight, node = term = pending.pop()
        if len(found) + len(pending) > _MOST_TERMS:
            raise TooLargeError
        if not affine and region.is_affine(node):
            continue
        if node.active and node.op == "where" and region.is_affine(node):
            for k, weights in ((1, (weight, build.ZERO)), (2, (build.ZERO, weight))):
                pending.append(Term(space, intern("where", (node.args[0], *weights)), node.args[k]))
        elif (parts := opened(term, _unrounded)) is None:
            found.append(term)
        elif node.op != "sum" or points(node.args[:1], region.binding.sizes):
            pending += reversed(parts)
    return found


def _unrounded(op: str, weight: Node, factor: Node) -> Node:
    return times(weight, factor) if op == "mul" else intern(op, (weight, factor))


def as_node(terms: Iterable[Term]) -> Node:
    """The sum of the terms."""
    return summed(summed_over(space, times(weight, body)) for space, weight, body in terms)


class Element(NamedTuple):
    """weight*function(ports), summed over `space`. In `function`, port k is `ranges.port(k)`."""

    space: Space
    weight: Node
    function: Node
    ports: tuple[Node, ...]
    terms: tuple[Term, ...]

    @property
    def source(self) -> Node:
        return summed(times(weight, body) for _, weight, body in self.terms)


def _frontier(root: Node, stops: Callable[[Node], bool]) -> tuple[Node, ...]:
    found: list[Node] = []

    def is_open(node: Node) -> bool:
        if node.active and stops(node):
            found.append(node)
            return False
        return node.active

    walk([root], is_open)
    return tuple(found)


def elements(
    region: Region, terms: Iterable[Term], is_whole: Callable[[Node], bool] | None = None
) -> list[Element]:
    """Terms in the same few variables are taken together. Nodes that `is_whole` are ports too."""

    def is_leaf(node: Node) -> bool:
        return node.op == "variable" or node.op in REDUCTIONS or bool(is_whole and is_whole(node))

    read = [(term, frozenset(_frontier(term.body, is_leaf))) for term in terms if term.body.active]
    groups: list[list[Term]] = []
    homes: dict[tuple[tuple[Node, ...], Node], list[tuple[frozenset[Node], list[Term]]]] = {}
    for term, leaves in sorted(read, key=lambda pair: -len(pair[1])):
        candidates = min((homes.get((term.space, leaf), []) for leaf in leaves), key=len)
        group = next((group for held, group in candidates if leaves <= held), None)
        if group is None:
            groups.append(group := [])
            for leaf in leaves if len(leaves) <= MOST_PORTS else ():
                homes.setdefault((term.space, leaf), []).append((leaves, group))
        group.append(term)

    found = []
    for group in groups:
        space, weight, body = group[0]
        if len(group) > 1:
            weight, body = build.ONE, summed(times(term.weight, term.body) for term in group)
        affine = _frontier(body, lambda node: is_leaf(node) or region.is_affine(node))
        ports = min(affine, _frontier(body, is_leaf), key=len)
        function = replaced(body, {node: port(k) for k, node in enumerate(ports)})
        found.append(Element(space, weight, function, ports, tuple(group)))
    return found


def port_box(region: Region, element: Element) -> tuple[Interval, ...]:
    return tuple(region.ranges.hull(node) for node in element.ports)


def enclose(region: Region, element: Element, node: Node, regular: Node) -> Interval:
    """The intervals of a function of the ports, unbounded where it is not proved `regular`."""
    if not node.active and regular is build.ONE:
        return or_entire(region.ranges(node))
    indices = node.free.union(regular.free, *(u.free for u in element.ports))
    fine = points(indices, region.binding.sizes) <= MOST_POINTS
    values = [region.ranges(u) if fine else region.ranges.hull(u) for u in element.ports]
    given = {port(k): value for k, value in enumerate(values)}
    ranges = Ranges(region.binding, region.lower, region.upper, MOST_POINTS * fine, given=given)
    found = choose(ranges(regular).real > 0, or_entire(ranges(node)), ENTIRE)
    if len(element.ports) > MOST_PORTS or (_reads_once(node) and ranges.holds(regular)):
        return found
    box = tuple(or_entire(span(value)) for value in values)
    if (key := ("span", node, regular, box)) not in region.known:
        region.known[key] = Search(region, [node, regular], box).span(node, regular)
    with np.errstate(all="ignore"):
        return or_entire(meet(found, region.known[key]))


def port_slopes(region: Region, element: Element) -> Iterator[tuple[Node, Interval]]:
    """Each port, with the intervals of the function's slope in it."""
    regular = seams.regular(region, element.function, Regularity.CONTINUOUS)
    for k, node in enumerate(element.ports):
        yield node, enclose(region, element, region.derivatives(element.function, port(k)), regular)


def _reads_once(root: Node) -> bool:
    """Then plain interval arithmetic is already as tight as can be."""
    nodes: Sequence[Node] = walk([root], lambda node: node.active)
    uses = Counter(arg for node in nodes for arg in node.args if arg.active)
    return all(count == 1 for count in uses.values())


class Norm(NamedTuple):
    """(floor + sum of weight*|body|**order over the terms)**(1/order)."""

    order: float
    terms: list[Term]
    has_floor: bool


def as_norm(region: Region, node: Node) -> Norm | None:
    if node.op == "hypot":
        moving = [Term((), build.ONE, arg) for arg in node.args if arg.active]
        return Norm(2.0, moving, len(moving) < 2)
    if node.op == "pow" and node.args[1].op == "const" and 0 < node.args[1].payload < 1:
        root = node.args[1].payload
    elif node.op in ("sqrt", "norm"):
        root = 0.5
    else:
        return None
    found, orders, has_floor = [], set(), False
    for space, weight, body in open_sum(region, node.args[0]):
        if not body.active:
            has_floor, weight = True, times(weight, body)
        elif (power := _power_of_size(body, root)) is None:
            return None
        else:
            orders.add(power[0])
            found.append(Term(space, weight, power[1]))
        if region.sign(weight) <= 0:
            return None
    return Norm(orders.pop(), found, has_floor) if len(orders) == 1 else None


def is_length(region: Region, node: Node) -> bool:
    """Whether the node is a Euclidean norm."""
    norm = as_norm(region, node)
    return norm is not None and norm.order == 2


def _power_of_size(node: Node, root: float) -> tuple[float, Node] | None:
    """p and r, if the node is |r|**p and 1/p is `root`."""
    if node.op not in ("powi", "pow") or (exponent := fixed_exponent(node)) is None:
        return None
    inner = node.args[0]
    if root == 0.5 and node.op == "powi" and exponent > 0 and exponent % 2 == 0:
        return 2.0, build.powi(inner, node.payload // 2)
    if exponent > 1 and 1 / float(exponent) == root and (inner.op == "abs" or exponent % 2 == 0):
        return float(exponent), inner.args[0] if inner.op == "abs" else inner
    return None
