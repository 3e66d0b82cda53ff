"""The yes-or-no facts of a formula. Each is proved, disproved with a witness, or left unknown."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import compress, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.convexity import witnesses
from symopt.analysis.convexity.coercivity import is_coercive
from symopt.analysis.convexity.proofs import Convexity
from symopt.analysis.enclosure import seams
from symopt.analysis.enclosure.algebra import times
from symopt.analysis.enclosure.elements import open_sum
from symopt.analysis.enclosure.ranges import Ranges
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.sampling import affordable, sample_points, value_at
from symopt.analysis.enclosure.subdivision import MOST_DIMENSIONS, Search, elements_of_x
from symopt.analysis.kinks.subdifferential import subdifferential
from symopt.analysis.kinks.sweep import NotLipschitzError
from symopt.codegen.cost import points
from symopt.codegen.interval_guards import Faults, Regularity, requirements
from symopt.errors import SymoptError
from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.binding import Array
from symopt.model.graph import REDUCTIONS, Node, walk
from symopt.model.structure import kinks

_SEARCH_WORK = 150_000
_MOST_KINKS_TRIED, _BISECTIONS = 4, 80
_BISECTED_ZERO = 2.0**-60  # bisection only ever approaches a kink at 0
_LEAST_JUMP = 1e-6  # far more than a continuous f changes between neighbouring floats


class Fact(NamedTuple):
    value: bool | None
    reason: str
    witness: dict[str, Any] | None = None  # points are flat arrays
    obstacle: Node | None = None  # the part at which the proof stopped


def convexity(region: Region, root: Node, sign: int = 1) -> Fact:
    """With a sign of -1, concavity."""
    prover = Convexity(region, by_hessian=False)
    if prover.proves(root, sign):
        return Fact(True, "by the rules of composition")
    corners = (x for x, _ in _on_kinks(region, root))
    chord = witnesses.chord_below(region, root, sign, _SEARCH_WORK, corners)
    if chord is None:
        prover = Convexity(region)
        if prover.proves(root, sign):
            return Fact(True, "by bounds on the Hessian's eigenvalues")
        part, wanted = prover.obstacle(root, sign)
        shape = "convex" if wanted > 0 else "concave"
        return Fact(None, f"no rule shows this to be {shape}", None, part)
    side = "above" if sign > 0 else "below"
    how = f"lies {side} the chord" if np.isfinite(chord.values[1]) else "is undefined"
    witness = {"a": chord.first, "b": chord.last, "f(a), f(middle), f(b)": list(chord.values)}
    return Fact(False, f"halfway from a to b, f {how}", witness)


def coercivity(region: Region, root: Node) -> Fact:
    if region.is_finite:
        return Fact(True, "the region is bounded")
    ray = witnesses.bounded_ray(region, root, _SEARCH_WORK)
    if ray is not None:
        witness = {"from": ray[0], "direction": ray[1]}
        return Fact(False, "f stays below some number all the way along a ray", witness)
    if is_coercive(region, root):
        return Fact(True, "every level set is bounded")
    rows = _affine_rows(region, root)
    free = not region.instance.bounded and rows < region.binding.size
    if free and region.ranges.holds(Faults(Regularity.DEFINED).absent(root)):
        reason = f"f reads only {rows:,} combinations of the variables, so it is constant on a line"
        return Fact(False, reason)
    terms = []
    with suppress(TooLargeError):
        terms = [times(weight, body) for _, weight, body in open_sum(region, root)]
    loose = next((term for term in terms if region.ranges.hull(term).real == -np.inf), None)
    if loose is None:
        return Fact(None, "this is not shown to grow in every direction", None, root)
    return Fact(None, "nothing is shown to outgrow this, which has no lower bound", None, loose)


def _affine_rows(region: Region, root: Node) -> int:
    curved = walk([root], lambda node: not region.is_affine(node))
    parts = {arg for node in curved for arg in node.args if arg.active and region.is_affine(arg)}
    return sum(points(part.free, region.binding.sizes) for part in parts) if curved else 1


def strong_convexity(
    region: Region, root: Node, convex: Fact, coercive: Fact
) -> tuple[Fact, float | None]:
    if not convex.value:
        return Fact(convex.value, "that needs convexity"), None
    if coercive.value is False:
        return Fact(False, "that needs coercivity"), None
    modulus = Convexity(region).modulus(root)
    if modulus > 0:
        return Fact(True, "by a lower bound on the Hessian's eigenvalues"), modulus
    flat = _flat_point(region, root)
    if flat is not None:
        return Fact(False, "a second derivative is 0 at a point", {"x": flat}), None
    reason = "the Hessian's eigenvalues are not shown to keep away from 0"
    return Fact(None, reason, None, root), None


def _flat_point(region: Region, root: Node) -> Array | None:
    if region.binding.size > MOST_DIMENSIONS:
        return None
    smooth, derivative = Faults(Regularity.SMOOTH).absent(root), region.derivatives
    free = compress(elements_of_x(region), region.lower < region.upper)
    bends = [derivative(derivative(root, variable), variable) for variable in free]
    for x, _ in islice(sample_points(region.as_instance), 12):
        ranges = Ranges(region.binding, x, x)
        if ranges.holds(smooth) and any(ranges(bend) == 0 for bend in bends):
            return x
    return None


def _holds_throughout(region: Region, condition: Node) -> bool:
    if region.ranges.holds(condition):
        return True
    if condition.free or region.binding.size > MOST_DIMENSIONS:
        return False
    search = Search(region, [condition])
    return search.greatest(lambda cells: 1 - cells(condition).real, 0.0, 0.0) <= 0


def domain(region: Region, root: Node) -> tuple[Fact, list[Node]]:
    """Whether the formula is defined on the whole region, and the conditions left open if not."""
    if _holds_throughout(region, Faults(Regularity.DEFINED).absent(root)):
        return Fact(True, "every argument stays in its function's domain"), []
    nodes = walk([root], lambda node: node.active)
    tests = {test: node for node in nodes for test in requirements(node)}
    open_ = [test for test in tests if not _holds_throughout(region, test)]
    x = witnesses.undefined_point(region, root, _SEARCH_WORK)
    if x is not None:
        return Fact(False, "f is undefined at a point", {"x": x}), open_
    part = tests[open_[0]] if open_ else root
    return Fact(None, "this may leave its domain", None, part), open_


def smoothness(region: Region, root: Node) -> Fact:
    """Whether the formula has a continuous gradient wherever it is defined in the region."""
    nodes = walk([root], lambda node: node.active)
    allowed = seams.harmless(region, root, Regularity.SMOOTH)
    allowed |= {node for node in nodes if _is_smooth_on_its_domain(node)}
    if _holds_throughout(region, Faults(Regularity.SMOOTH, allowed).absent(root)):
        return Fact(True, "no kink or jump lies in the region")
    for x, crossed in _on_kinks(region, root):
        if (region.lower < x).all() and (x < region.upper).all():
            try:
                found = subdifferential(region.instance, x)
            except NotLipschitzError as error:
                if error.jumps and crossed:
                    return Fact(False, "f jumps at a point", {"x": x})
            except SymoptError:
                continue
            else:
                if found.exact and not found.is_single:
                    return Fact(False, "there is more than one subgradient at a point", {"x": x})
    part = next((u for u in nodes if u not in allowed and requirements(u, Regularity.SMOOTH)), root)
    return Fact(None, "this may have no derivative somewhere", None, part)


def _is_smooth_on_its_domain(node: Node) -> bool:
    if node.op == "pow":
        exponent = node.args[1]
        return exponent.op == "const" and not 0 < exponent.payload <= 1
    atom = ATOMS.get(node.op)
    return node.op in ("div", "powi", "tan") or bool(atom and not atom.domain.closed)


def _on_kinks(region: Region, root: Node) -> Iterator[tuple[Array, bool]]:
    """Likely points, each with whether f changes by much between it and a neighbouring float."""
    tries = min(affordable(region.instance, root, _SEARCH_WORK) // 20, 12)
    samples = [x for x, _ in islice(sample_points(region.as_instance), max(tries, 1))]
    corners = kinks(root)
    if corners:
        yield from ((x, False) for x in (*samples, np.clip(1.0, region.lower, region.upper)))
    seamed = [kink for kink in corners if kink.op not in ("norm", "hypot")]
    for kink in seamed[: _MOST_KINKS_TRIED * (tries > 4)]:
        states = [_state(region, kink, x) for x in samples]
        pairs = pairwise(zip(samples, states, strict=True))
        for (a, state), (b, _) in islice((pair for pair in pairs if pair[0][1] != pair[1][1]), 2):
            for _ in range(_BISECTIONS):
                middle = a / 2 + b / 2
                a, b = (middle, b) if _state(region, kink, middle) == state else (a, middle)
            b = np.where(np.abs(b) < _BISECTED_ZERO, 0.0, b)
            values = [value_at(region.instance, root, x) for x in (a, b, 2 * b - a)]
            yield b, bool(np.ptp(values) > _LEAST_JUMP * (1 + np.abs(values).max()))


def _state(region: Region, kink: Node, x: Array) -> bytes:
    """Tells on which side of the kink a point is."""
    if kink.op == "where":
        test = kink.args[0]
    elif kink.op == "abs":
        test = build.apply("lt", kink.args[0], build.ZERO)
    else:
        test = build.apply("eq", kink.args[1 if kink.op in REDUCTIONS else 0], kink)
    return np.asarray(region.binding.evaluation(x)(test)).tobytes()
