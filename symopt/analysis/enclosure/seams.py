"""Whether the branches of a case meet where its condition turns, and so do no harm."""

from collections.abc import Iterator
from typing import NamedTuple

from symopt.analysis.enclosure.algebra import replaced, summed, times, to_node
from symopt.analysis.enclosure.ranges import Ranges, port
from symopt.analysis.enclosure.region import Region
from symopt.codegen.interval_guards import Faults, Regularity
from symopt.intervals.rounding import ENTIRE, Interval
from symopt.model import build
from symopt.model.graph import CONDITIONS, Node, walk
from symopt.model.structure import kinks

# The ports of elements count up from 0.
_ACROSS = port(-1)


class Seam(NamedTuple):
    """A case's condition may turn where `switch` equals `level`."""

    switch: Node
    level: Node
    gap: Interval  # the first branch less the second, there
    slope_gap: Interval  # the derivative of that in `switch`


def seams(region: Region, case: Node) -> list[Seam] | None:
    """None if the condition is of a kind that is not understood."""
    condition, first, second = case.args
    gap = summed([first, times(build.MINUS_ONE, second)])
    found = []
    for test in walk([condition], lambda node: node.active and node.op in CONDITIONS):
        if test.op in ("and", "or", "not"):
            continue
        if not _is_everywhere_continuous(region, test):
            return None
        for switch, level in _turning_points(region, *test.args):
            if switch in walk([level]):
                return None
            apart = replaced(gap, {switch: _ACROSS})
            values = (apart, region.derivatives(apart, _ACROSS))
            gaps = (_everywhere(region, replaced(node, {_ACROSS: level})) for node in values)
            seam = Seam(switch, level, *gaps)
            # A kink of a branch along the seam would leave its slope there undefined.
            smooth = replaced(Faults(Regularity.SMOOTH).absent(apart), {_ACROSS: level})
            is_smooth = _everywhere(region, smooth).real > 0
            found.append(seam if is_smooth else seam._replace(slope_gap=ENTIRE))
    return found


def _turning_points(region: Region, a: Node, b: Node) -> Iterator[tuple[Node, Node]]:
    a, b = sorted((a, b), key=lambda side: (not side.active, side.op != "variable"))
    if a.op == "abs" and not b.active:
        yield from ((a.args[0], b), (a.args[0], times(build.MINUS_ONE, b)))
    else:
        yield a, b


def _is_everywhere_continuous(region: Region, test: Node) -> bool:
    regular = Faults(Regularity.CONTINUOUS).absent(*test.args)
    return bool(_everywhere(region, regular).real > 0)


def _everywhere(region: Region, node: Node) -> Interval:
    """The interval of a node, after cancelling, for any values of the variables."""
    if node.op not in CONDITIONS:
        node = to_node(region.derivatives.algebra.expanded(_without_plain_signs(region, node)))
    free = {leaf: ENTIRE for leaf in walk([node]) if leaf.op == "variable"}
    return Ranges(region.binding, region.lower, region.upper, given=free).hull(node)


def _without_plain_signs(region: Region, root: Node) -> Node:
    plain = {}
    for node in walk([root]):
        if node.op in ("abs", "sign") and not node.active:
            values = region.ranges.hull(node.args[0])
            if values.real > 0 or values.imag < 0:
                sign = build.ONE if values.real > 0 else build.MINUS_ONE
                plain[node] = times(sign, node.args[0]) if node.op == "abs" else sign
    return replaced(root, plain) if plain else root


def harmless(region: Region, root: Node, level: Regularity) -> set[Node]:
    """The operations that leave the root continuous, or differentiable, though they are not.

    Bounds on derivatives that hold on each side of these hold across them too.
    """
    nodes = walk([root], lambda node: node.active)
    found = set()
    for node in nodes:
        if node.op == "where" and node.args[0].active:
            joints = seams(region, node)
            if joints is not None and all(
                seam.gap == 0 and (level < Regularity.SMOOTH or seam.slope_gap == 0)
                for seam in joints
            ):
                found.add(node)
    if level < Regularity.SMOOTH:
        return found | {node for node in nodes if node.op in ("norm", "hypot")}
    # u*abs(u) is as smooth as abs(u)**2.
    signed_squares = {
        node: build.powi(size, 2)
        for node in nodes
        if node.op == "mul"
        for size, other in (node.args, node.args[::-1])
        if size.op == "abs" and size.args[0] is other
    }
    exposed = set(kinks(replaced(root, signed_squares) if signed_squares else root))
    if signed_squares and not exposed <= set(nodes):
        return found
    kinked = ("abs", "max", "min", "norm", "hypot")
    return found | {node for node in nodes if node.op in kinked and node not in exposed}


def regular(region: Region, root: Node, level: Regularity) -> Node:
    """The condition under which the root's derivatives of that order bound its changes."""
    return Faults(level, harmless(region, root, level)).absent(root)
