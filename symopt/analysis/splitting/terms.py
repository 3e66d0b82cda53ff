"""The kinds of term whose prox is known, and how each is recognised.

Only signs of data are consulted. The numbers stay formulas, for a solver to evaluate as it starts.
"""

from typing import NamedTuple

from symopt.analysis.splitting.pieces import (
    MINIMA,
    NORMS,
    Piece,
    affine_form,
    branches,
    components,
    only_element,
)
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.graph import Node, Space
from symopt.model.structure import Term


class Hinge(NamedTuple):
    """A function of one element, with the slope `left` up to `place` and `right` from there."""

    term: Term
    element: Node
    place: Node
    left: Node
    right: Node


class Scalar(NamedTuple):
    """Any other convex function of one element."""

    term: Term
    element: Node


class Member(NamedTuple):
    """scale·(element − centre), for each point of the inner space."""

    inner: Space
    element: Node
    scale: Node
    centre: Node


class Group(NamedTuple):
    """The term's weight times the Euclidean norm, or the ∞-norm, of its members."""

    term: Term
    members: tuple[Member, ...]
    is_euclidean: bool


class Difference(NamedTuple):
    """weight·|first − second|."""

    term: Term
    first: Node
    second: Node
    weight: Node


Known = Hinge | Scalar | Group | Difference


class NoSplitError(Exception):
    """A term that stands in the way, and what is wrong with it."""

    def __init__(self, term: Term, fault: str) -> None:
        super().__init__(term, fault)
        self.term, self.fault = term, fault


def recognise(term: Term, instance: Instance) -> Known:
    body = term.body
    if any(index.args[0].free for index in term.space):
        raise NoSplitError(term, "is summed over a range that varies")
    known: Known | None = None
    if body.op in NORMS:
        known = _group(term, components(body), is_euclidean=True)
    elif body.op in ("abs", "max", "maxof", *MINIMA):
        known = _from_branches(term, branches(body), instance)
    if known is not None:
        least, greatest = instance.binding.sign_range(term.weight)
        if greatest > 0 if body.op in MINIMA else least < 0:
            raise NoSplitError(term, "has a weight that makes it concave")
        return known
    element = only_element(term)
    if element is None:
        raise NoSplitError(term, "couples several variables in a way that has no known prox")
    from symopt.analysis.convexity.verdict import is_convex

    if not is_convex(instance, build.mul(term.weight, body)):
        raise NoSplitError(term, "is not known to be convex")
    return Scalar(term, element)


def _from_branches(term: Term, pieces: list[Piece], instance: Instance) -> Known | None:
    is_pair = len(pieces) == 2 and not (pieces[0].inner or pieces[1].inner)
    if is_pair and (hinge := _hinge(term, pieces[0].value, pieces[1].value)):
        return hinge
    halves = pieces[::2]
    mirrored = [Piece(inner, build.neg(value)) for inner, value in halves]
    if term.body.op in MINIMA or mirrored != pieces[1::2]:
        return None
    if is_pair:
        return _difference(term, halves[0].value, instance)
    return _group(term, halves, is_euclidean=False)


def _slopes(node: Node) -> tuple[dict[Node, Node], Node] | None:
    """The slope in each element and the offset, of an affine node with no sum over variables."""
    form = affine_form(node)
    if form is None or any(term.space for term in form.terms):
        return None
    slopes: dict[Node, Node] = {}
    for _, weight, element in form.terms:
        slopes[element] = build.add(slopes.get(element, build.ZERO), weight)
    return slopes, form.offset


def _root(slope: Node, offset: Node) -> Node:
    """Where slope·x + offset is 0, or 0 if the slope is."""
    if offset is build.ZERO:
        return offset
    is_level = build.apply("eq", slope, build.ZERO)
    return build.where(is_level, build.ZERO, build.div(build.neg(offset), slope))


def _hinge(term: Term, first: Node, second: Node) -> Hinge | None:
    lines = _slopes(first), _slopes(second)
    if lines[0] is None or lines[1] is None or len(elements := {*lines[0][0], *lines[1][0]}) != 1:
        return None
    (element,) = elements
    a, b = lines[0][0].get(element, build.ZERO), lines[1][0].get(element, build.ZERO)
    if second is build.neg(first):
        place = _root(a, lines[0][1])
    else:
        place = _root(build.sub(a, b), build.sub(lines[0][1], lines[1][1]))
    weight = build.neg(term.weight) if term.body.op in MINIMA else term.weight
    left, right = (build.mul(weight, build.apply(side, a, b)) for side in ("min", "max"))
    return Hinge(term, element, place, left, right)


def _difference(term: Term, node: Node, instance: Instance) -> Difference | None:
    line = _slopes(node)
    if line is None or len(line[0]) != 2 or line[1] is not build.ZERO:
        return None
    (first, a), (second, b) = line[0].items()
    if instance.binding.sign_range(build.add(a, b)) != (0, 0):
        return None
    return Difference(term, first, second, build.mul(term.weight, build.apply("abs", a)))


def _group(term: Term, pieces: list[Piece], is_euclidean: bool) -> Group | None:
    members = []
    for inner, value in pieces:
        line = _slopes(value)
        if line is None or len(line[0]) != 1 or any(index.args[0].free for index in inner):
            return None
        ((element, slope),) = line[0].items()
        # Data could make a slope 0 and leave its offset, a constant that the norm has no room for.
        if line[1] is not build.ZERO and slope.op != "const" and not _is_shift(value):
            return None
        members.append(Member(inner, element, build.apply("abs", slope), _root(slope, line[1])))
    return Group(term, tuple(members), is_euclidean)


def _is_shift(node: Node) -> bool:
    """Whether an affine node has the form c·(x + b)."""
    while node.op in ("mul", "div"):
        node = max(node.args, key=lambda arg: arg.active)
    line = _slopes(node)
    return line is not None and all(s.op == "const" and s.payload for s in line[0].values())
