"""The rules by which one operation keeps convexity.

A claim (node, sign) says that sign*node is convex on its domain within the region, and that this
set is convex. A rule turns a claim into others that imply it, or gives None if it cannot.

They are those of disciplined convex programming (Grant, Boyd and Ye, 2006), with signs taken from
intervals, and with rules for some patterns and for cases.
"""

from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

from symopt.analysis.convexity.quadratic_forms import is_quadratic_form
from symopt.analysis.enclosure import seams
from symopt.analysis.enclosure.algebra import times
from symopt.analysis.enclosure.elements import as_norm, open_sum
from symopt.analysis.enclosure.region import Region
from symopt.codegen.interval_guards import Faults, Regularity, requirements
from symopt.codegen.interval_rules import lowest_place
from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.graph import Node, intern

CONVEX, CONCAVE = 1, -1

Claims = list[tuple[Node, int]] | None

_EXTREMES = {
    **dict.fromkeys(("max", "maxof", "logsumexp", "logaddexp"), CONVEX),
    **dict.fromkeys(("min", "minof"), CONCAVE),
}


class Shape(NamedTuple):
    """Of a function of one argument, on the values that the argument takes."""

    curvature: int
    lowest_at: float  # for a concave function, where it is highest
    # Where the function has an end to its domain that the argument may reach.
    low_end: bool = False
    high_end: bool = False


def claims_for(region: Region, node: Node, sign: int) -> Claims:
    if _EXTREMES.get(node.op) == sign:
        return [(arg, sign) for arg in node.args]
    if node.op == "where":
        return _of_cases(region, node, sign)
    for rule in _PATTERNS:
        if (claims := rule(region, node, sign)) is not None:
            return claims
    moving = [arg for arg in node.args if arg.active]
    shape = _shape(region, node) if len(moving) == 1 else None
    return None if shape is None else _composed(region, shape, moving[0], sign)


def _composed(region: Region, shape: Shape, inner: Node, sign: int) -> Claims:
    if shape.curvature != sign:
        return None
    if region.is_affine(inner):
        return []
    # Times its sign, the function is convex: it rises to the right of `lowest_at`.
    if abs(shape.lowest_at) == inf:
        needed = CONVEX if shape.lowest_at < 0 else CONCAVE
    else:
        values = region.ranges.hull(inner)
        if values.real < shape.lowest_at < values.imag:
            return None
        needed = CONVEX if values.real >= shape.lowest_at else CONCAVE
    ends = [(inner, CONCAVE)] * shape.low_end + [(inner, CONVEX)] * shape.high_end
    return [(inner, needed), *ends]


def _shape(region: Region, node: Node) -> Shape | None:
    op, args = node.op, node.args
    if op == "powi":
        return _of_power(region, args[0], complex(node.payload, node.payload))
    if op == "pow" and args[0].active:
        return _of_power(region, args[0], region.ranges.hull(args[1]))
    if op == "pow":
        bases = region.ranges.hull(args[0])
        one_way = bases.real >= 1 or (bases.real > 0 and bases.imag <= 1)
        return Shape(CONVEX, -inf if bases.real >= 1 else inf) if one_way else None
    if op == "huber" and args[0].active:
        return Shape(CONVEX, 0.0)
    atom = ATOMS.get(op)
    if atom is None or atom.arity > 1 or atom.curvature is None or atom.monotony is None:
        return None
    bends = [CONVEX if word == "convex" else CONCAVE for word in atom.curvature.split("-")]
    side = region.sign(args[0]) if len(bends) > 1 else 1
    if not side:
        return None
    curvature, turn = bends[-1 if side > 0 else 0], lowest_place(atom)
    low_end, high_end = (abs(end) < inf for end in atom.domain[:2])
    if (low_end or high_end) and not region.is_affine(args[0]) and _is_safe(region, node):
        low_end = high_end = False
    return Shape(curvature, turn if curvature == CONVEX else -turn, low_end, high_end)


def _is_safe(region: Region, node: Node) -> bool:
    return all(map(region.ranges.holds, requirements(node)))


def _of_power(region: Region, base: Node, exponent: complex) -> Shape | None:
    low, high = exponent.real, exponent.imag
    whole = low == high and low % 1 == 0
    if whole and low > 0 and low % 2 == 0:
        return Shape(CONVEX, 0.0)
    # With no whole exponent, the domain ends at 0 of itself.
    side = 1 if high // 1 < low else region.sign(base)
    if side < 0 and whole:
        if low > 0:
            return Shape(CONCAVE, inf)
        return Shape(CONVEX if low % 2 == 0 else CONCAVE, -inf)
    if side <= 0:
        return None
    cut = not whole and not region.is_affine(base) and region.sign(base) <= 0
    if low >= 1:
        return Shape(CONVEX, -inf, cut)
    if high < 0:
        return Shape(CONVEX, inf)
    return Shape(CONCAVE, inf) if low > 0 and high <= 1 else None


def _sizes_convex(region: Region, nodes: Iterable[Node]) -> Claims:
    """That the absolute value of each is convex."""
    claims = [(node, region.sign(node)) for node in nodes if not region.is_affine(node)]
    return claims if all(sign for _, sign in claims) else None


def _norm(region: Region, node: Node, sign: int) -> Claims:
    norm = as_norm(region, node) if sign == CONVEX else None
    return None if norm is None else _sizes_convex(region, (term.body for term in norm.terms))


def _root_of_quadratic_form(region: Region, node: Node, sign: int) -> Claims:
    """sqrt((x - b)'Q(x - b) + c) is a norm too, for a semidefinite Q."""
    fits = node.op == "sqrt" and sign == CONVEX and is_quadratic_form(region, node.args[0])
    return [(node.args[0], CONVEX)] if fits else None


def _quotient(region: Region, node: Node, sign: int) -> Claims:
    """c/v, and the squares over v."""
    if node.op != "div" or not node.args[1].active:
        return None
    top, bottom = node.args
    if not top.active:
        side = region.sign(top)
        return [(intern("powi", (bottom,), -1), sign * side)] if side else None
    if sign != CONVEX:
        return None
    roots: list[Node] = []
    for _, weight, body in open_sum(region, top):
        if body.active and (body.op, body.payload) != ("powi", 2):
            return None
        if region.sign(weight if body.active else times(weight, body)) <= 0:
            return None
        roots += body.args if body.active else ()
    claims = _sizes_convex(region, roots) if region.sign(bottom) > 0 else None
    return None if claims is None else [*claims, (bottom, CONCAVE)]


def _entropy(region: Region, node: Node, sign: int) -> Claims:
    """u*log(u), u*log(u/v), and xlogy with a constant first argument."""
    if node.op == "xlogy":
        pairs = [node.args]
        if not node.args[0].active and (side := region.sign(node.args[0])):
            return [(intern("log", node.args[1:]), sign * side)] if _is_firm(region, node) else None
    elif node.op == "mul":
        pairs = [(u, v.args[0]) for u, v in (node.args, node.args[::-1]) if v.op == "log"]
    else:
        return None
    for u, inner in pairs if sign == CONVEX else ():
        if region.is_affine(u) and inner is u:
            return []
        if region.is_affine(u) and inner.op == "div" and inner.args[0] is u:
            below = inner.args[1]
            if region.is_affine(below) and region.sign(below) > 0:
                return []
    return None


def _is_firm(region: Region, node: Node) -> bool:
    """A factor of 0 frees xlogy's second argument, which matters only if that is not affine."""
    return region.is_affine(node.args[1]) or _is_safe(region, node)


def _geometric_mean(region: Region, node: Node, sign: int) -> Claims:
    if node.op == "sqrt" and node.args[0].op == "mul":
        factors = node.args[0].args
        if not all(factor.active for factor in factors):
            return None
    elif node.op == "mul" and all(arg.op == "sqrt" for arg in node.args):
        factors = tuple(arg.args[0] for arg in node.args)
    else:
        return None
    if sign == CONVEX or (node.op == "sqrt" and any(region.sign(u) <= 0 for u in factors)):
        return None
    return [(factor, CONCAVE) for factor in factors]


def _of_cases(region: Region, node: Node, sign: int) -> Claims:
    """Convex branches that meet along parallel planes, where the slope does not fall."""
    condition, first, second = node.args
    claims = [(first, sign), (second, sign)]
    if not condition.active:
        return claims
    for side, decided in enumerate((condition, build.apply("not", condition))):
        if region.ranges.holds(decided):
            return [claims[side]]
    joints = seams.seams(region, node) if condition.op in ("lt", "le") else None
    if not joints or not region.ranges.holds(Faults(Regularity.DEFINED).absent(first, second)):
        return None
    left, right = condition.args
    for k, seam in enumerate(joints):
        if seam.gap != 0 or not (region.is_affine(seam.switch) and region.is_affine(seam.level)):
            return None
        # The first branch lies below the level if the switch is on the left; under abs(), the
        # second seam is the mirror image.
        on_left = left is seam.switch or (left.op == "abs" and not right.active)
        falls = (on_left == (k == 0)) == (sign == CONVEX)
        if not (seam.slope_gap.imag <= 0 if falls else seam.slope_gap.real >= 0):
            return None
    return claims


_PATTERNS: tuple[Callable[[Region, Node, int], Claims], ...] = (
    _norm,
    _root_of_quadratic_form,
    _quotient,
    _entropy,
    _geometric_mean,
)
