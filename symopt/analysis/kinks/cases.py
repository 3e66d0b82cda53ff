"""Case splits: for each term with a kink, its regions and the set of gradients in each."""

from collections.abc import Iterator, Mapping
from itertools import combinations, count, islice, pairwise, product
from math import inf, isclose
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.enclosure import seams
from symopt.analysis.enclosure.algebra import replaced, summed, times, to_node
from symopt.analysis.enclosure.derivatives import Derivatives
from symopt.analysis.enclosure.elements import as_norm, open_sum
from symopt.analysis.enclosure.ranges import port
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.formulas import general_elements
from symopt.model import build, integers
from symopt.model.build import MINUS_ONE, ZERO, const
from symopt.model.evaluation import Evaluation
from symopt.model.graph import CONDITIONS, REDUCTIONS, Node, Space, intern, space_of, walk
from symopt.model.structure import Term, kinks, summed_over
from symopt.model.symbolic import written_size

_MOST_PIECES, _MOST_BRANCHES_COMPARED, _MOST_BRANCHES_LISTED = 30, 3, 60
_LONGEST_KINK = 5000
_MOST_KINKS_ON_A_LINE, _HIGHEST_DEGREE = 12, 12
# Breaks are roots of polynomials, and good to fewer digits than a float has.
_SAME_VALUE: dict[str, Any] = {"rtol": 1e-9, "atol": 1e-12}
_BALLS = ("u", "v", "w", *(f"u{k}" for k in range(99)))  # names for vectors of the unit ball

TIED = "the convex hull of the gradients of the tied branches"
JUMPS = "none: f jumps here"
MAY_JUMP = "f may jump here; if not, within the convex hull of the gradients on each side"


class Piece(NamedTuple):
    """Where all `conditions` hold, the set is the hull of `gradients`, or as `remark` says."""

    conditions: tuple[Node | str, ...]
    gradients: tuple[tuple[Node, ...], ...]
    remark: str = ""
    balls: tuple[str, ...] = ()  # vectors in the gradients that run through the unit ball
    encloses: bool = False  # whether the set may be larger than Clarke's


class Split(NamedTuple):
    term: Node
    space: Space  # the term stands for one at each point of this
    variables: list[Node]  # what the gradients are taken in
    pieces: list[Piece]


class _Side(NamedTuple):
    """A kink's state: where it is so, and the smooth nodes that may stand in for it there."""

    conditions: tuple[Node | str, ...]
    choices: tuple[Node, ...]
    remark: str = ""
    ball: str = ""


def splits(region: Region, root: Node) -> Iterator[Split]:
    splitter = _Splitter(region, root)
    try:
        terms = open_sum(region, root, affine=False)
    except TooLargeError:
        terms = [Term((), build.ONE, root)]
    alone: set[Node] = set()
    for space, weight, body in terms:
        if not (corners := _corners(body)):
            continue
        split = splitter.of_term(times(weight, body), space)
        if split is not None:
            yield split
        else:
            yield from (splitter.of_one_kink(kink) for kink in corners if kink not in alone)
            alone.update(corners)


def _corners(root: Node) -> list[Node]:
    """The kinks, innermost first, less those that only conditions read."""
    read = set(walk([root], lambda node: node.active and node.op not in CONDITIONS))
    return [node for node in kinks(root) if node in read]


def _below(a: Node, b: Node) -> Node:
    return intern("lt", (a, b))


class _Splitter:
    def __init__(self, region: Region, root: Node) -> None:
        self.region = region
        self.derivative = Derivatives(region.binding.sizes, textbook=True)
        self._taken = {node.payload for node in walk([root]) if node.op in ("variable", "data")}

    def of_term(self, term: Node, space: Space) -> Split | None:
        variables = self._variables(term)
        pieces = _Line(self, term, variables[0]).pieces() if _is_on_a_line(term) else None
        corners = _corners(term)
        inner = any(not kink.free <= set(space) for kink in corners)
        if pieces is None and not inner and len(corners) <= _MOST_PIECES:
            names = (name for name in _BALLS if name not in self._taken)
            sides = {
                kink: self._sides(kink, next(names) if kink.op in ("norm", "hypot") else "")
                for kink in corners
            }
            states = list(islice(self._states(term, sides, {}), _MOST_PIECES + 1))
            if len(states) <= _MOST_PIECES:
                pieces = [self._piece(term, state, variables) for state in states]
        return None if pieces is None else Split(term, space, variables, pieces)

    def of_one_kink(self, kink: Node) -> Split:
        variables = self._variables(kink)
        if written_size(kink) > _LONGEST_KINK:
            return Split(kink, space_of(kink), variables, [Piece((), (), "too long to write out")])
        name = next(name for name in (f"u{k or ''}" for k in count()) if name not in self._taken)
        pieces = [self._piece(kink, {kink: side}, variables) for side in self._sides(kink, name)]
        return Split(kink, space_of(kink), variables, pieces)

    def _variables(self, term: Node) -> list[Node]:
        nodes = walk([term], lambda node: node.active)
        leaves, order = [u for u in nodes if u.op == "variable"], list(self.region.binding.shapes)
        if any(node.op in REDUCTIONS for node in nodes):
            names = {leaf.payload for leaf in leaves}
            return general_elements(self.region.instance, (u for u in order if u in names))
        offsets = {leaf: [integers.parts(arg)[0] for arg in leaf.args] for leaf in leaves}
        return sorted(leaves, key=lambda leaf: (order.index(leaf.payload), offsets[leaf]))

    def gradient(self, node: Node, variables: list[Node]) -> tuple[Node, ...]:
        """Elements such as x[i] and x[j] count as different variables."""
        if any(index.payload < 0 for variable in variables for index in variable.free):
            return tuple(self.derivative(node, variable) for variable in variables)
        ports = {variable: port(k) for k, variable in enumerate(variables)}
        apart, back = replaced(node, ports), {u: variable for variable, u in ports.items()}
        return tuple(replaced(self.derivative(apart, u), back) for u in back)

    def _states(
        self, term: Node, sides: Mapping[Node, list[_Side]], state: dict[Node, _Side]
    ) -> Iterator[dict[Node, _Side]]:
        """Each way to settle the kinks, from the outside in. A branch not taken needs no split."""
        pending, seen = [term], set()
        while pending:
            node = pending.pop()
            if node in sides and node not in state:
                for side in sides[node]:
                    yield from self._states(term, sides, state | {node: side})
                return
            if node not in seen and node.active and node.op not in CONDITIONS:
                seen.add(node)
                pending += reversed(state[node].choices if node in state else node.args)
        yield state

    def _piece(self, term: Node, state: Mapping[Node, _Side], variables: list[Node]) -> Piece:
        conditions = tuple(
            dict.fromkeys(test for side in state.values() for test in side.conditions)
        )
        if remark := next((side.remark for side in state.values() if side.remark), ""):
            return Piece(conditions, (), remark)
        gradients = []
        for choice in product(*(side.choices for side in state.values())):
            smooth = _settled(term, dict(zip(state, choice, strict=True)))
            gradients.append(self.gradient(smooth, variables))
        balls = tuple(side.ball for side in state.values() if side.ball)
        meeting = sum(len(side.choices) > 1 or bool(side.ball) for side in state.values())
        return Piece(conditions, tuple(dict.fromkeys(gradients)), "", balls, meeting > 1)

    def _sides(self, kink: Node, ball: str) -> list[_Side]:
        op, args = kink.op, kink.args
        if op == "abs":
            u, flipped = args[0], times(MINUS_ONE, args[0])
            tip = _Side((intern("eq", (u, ZERO)),), (flipped, u))
            return [_Side((_below(u, ZERO),), (flipped,)), tip, _Side((_below(ZERO, u),), (u,))]
        if op == "where":
            return self._sides_of_case(kink)
        if op in ("norm", "hypot"):
            tip = _Side((intern("eq", (kink, ZERO)),), (self._cone(kink, ball),), ball=ball)
            return [_Side((_below(ZERO, kink),), (kink,)), tip]
        word = "largest" if op.startswith("max") else "smallest"
        extreme, alone = intern("data", (), op[:3]), f"no other branch is {word}"
        tie = _Side((f"several branches are {word}",), (), TIED)
        if op in REDUCTIONS:
            branch = replaced(args[1], {args[0]: integers.placeholder(args[0].args[0])})
            return [_Side((intern("eq", (branch, extreme)), alone), (branch,)), tie]
        if len(args) > _MOST_BRANCHES_LISTED:
            return [_Side((f"one branch is {word}",), (), "the gradient of that branch"), tie]
        if len(args) > _MOST_BRANCHES_COMPARED:
            return [*(_Side((intern("eq", (arg, extreme)), alone), (arg,)) for arg in args), tie]
        sides = []
        for winners in (c for size in range(len(args)) for c in combinations(args, size + 1)):
            best = winners[0]
            tests = [intern("eq", (best, other)) for other in winners[1:]]
            losers = (arg for arg in args if arg not in winners)
            tests += [_below(u, best) if op == "max" else _below(best, u) for u in losers]
            sides.append(_Side(tuple(tests), winners))
        return sides

    def _sides_of_case(self, case: Node) -> list[_Side]:
        condition, first, second = case.args
        joints = seams.seams(self.region, case)
        remark = "" if joints and all(seam.gap == 0 for seam in joints) else MAY_JUMP
        if condition.op in ("lt", "le"):
            a, b = condition.args
            edge = _Side((intern("eq", (a, b)),), (first, second), remark)
            return [_Side((_below(a, b),), (first,)), edge, _Side((_below(b, a),), (second,))]
        edge = _Side(("on the boundary of the two",), (first, second), remark)
        otherwise = intern("not", (condition,))
        return [_Side((condition,), (first,)), _Side((otherwise,), (second,)), edge]

    def _cone(self, kink: Node, name: str) -> Node:
        """At 0, a norm is the largest product of its vector with one of the unit ball."""
        norm = as_norm(self.region, kink)
        parts = []
        for k, (space, weight, body) in enumerate(norm.terms if norm else ()):
            number = (integers.integer(k),) if norm and len(norm.terms) > 1 else ()
            size = weight if weight is build.ONE else build.apply("sqrt", weight)
            direction = intern("data", number + space, name)
            parts.append(summed_over(space, times(direction, times(size, body))))
        return summed(parts)


def _settled(root: Node, choices: Mapping[Node, Node]) -> Node:
    """The graph with each kink replaced by its choice, which may hold further kinks."""
    done: dict[Node, Node] = {}
    for node in walk([root], lambda node: node.active):
        choice = choices.get(node, node)
        if choice is node:
            done[node] = intern(
                node.op, tuple(done.get(arg, arg) for arg in node.args), node.payload
            )
        else:
            done[node] = replaced(choice, done)
    return done.get(root, root)


def _is_on_a_line(term: Node) -> bool:
    nodes = walk([term], lambda node: node.op not in integers.INTEGERS)
    plain = all(node.op not in ("data", "real", *REDUCTIONS) for node in nodes)
    one = sum(node.op == "variable" for node in nodes) == 1
    return plain and one and len(kinks(term)) <= _MOST_KINKS_ON_A_LINE


class _Line:
    """A term in one variable. If polynomials decide its kinks, its regions are intervals."""

    def __init__(self, splitter: _Splitter, term: Node, variable: Node) -> None:
        self.splitter, self.variable = splitter, variable
        self.term = replaced(term, {variable: port(0)})
        self.kinks = kinks(self.term)

    def pieces(self) -> list[Piece] | None:
        breaks: list[float] = []
        for node in walk([self.term], lambda node: node.active):
            if node in self.kinks or node.op in ("lt", "le", "eq", "ne"):
                for low, high in pairwise([-inf, *breaks, inf]):
                    for switch in _switches(node):
                        roots = self._roots(self._near(switch, _inside(low, high)))
                        if roots is None:
                            return None
                        inside = [r for r in roots if low < r < high]
                        breaks += [r for r in inside if not any(isclose(r, b) for b in breaks)]
                breaks.sort()
        forms = [self._near(self.term, _inside(*ends)) for ends in pairwise([-inf, *breaks, inf])]
        if any(kinks(form) for form in forms):
            return None
        slopes = [self.splitter.derivative(form, port(0)) for form in forms]
        pieces, low = [], -inf
        for k, high in enumerate([*breaks, inf]):
            joint = self._joint(high, forms[k : k + 2], slopes[k : k + 2]) if high < inf else None
            if joint is not None and slopes[k] is slopes[k + 1] and not joint.remark:
                continue
            tests = [_below(const(low), self.variable)] * (low > -inf)
            tests += [_below(self.variable, const(high))] * (high < inf)
            if len(tests) == 2:
                tests = [intern("between", (const(low), self.variable, const(high)))]
            slope = replaced(slopes[k], {port(0): self.variable})
            pieces += [Piece(tuple(tests), ((slope,),)), joint]
            low = high
        return [piece for piece in pieces if piece is not None]

    def _joint(self, place: float, forms: list[Node], slopes: list[Node]) -> Piece:
        there = (intern("eq", (self.variable, const(place))),)
        values = [_value(node, place) for node in (self.term, *forms)]
        if not np.isfinite(values[0]):
            return Piece(there, (), "none: f is undefined here")
        if not np.allclose(values, values[0], **_SAME_VALUE):
            return Piece(there, (), JUMPS)
        limits = sorted({_tidied(_value(slope, place)) for slope in slopes})
        if not np.isfinite(limits).all():
            return Piece(there, (), "none: the slope has no finite value here")
        return Piece(there, tuple((const(limit),) for limit in limits))

    def _near(self, root: Node, place: float) -> Node:
        """The smooth formula that the root follows around a point that is on no kink."""
        choices = {}
        for node in self.kinks:
            values = [_value(arg, place) for arg in node.args]
            if node.op == "where":
                choices[node] = node.args[1 if values[0] else 2]
            elif node.op == "abs":
                choices[node] = times(const(-1 if values[0] < 0 else 1), node.args[0])
            elif node.op in ("max", "min"):
                best = np.argmax(values) if node.op == "max" else np.argmin(values)
                choices[node] = node.args[best]
        return _settled(root, choices)

    def _roots(self, node: Node) -> list[float] | None:
        coefficients = np.zeros(_HIGHEST_DEGREE + 1)
        for monomial, coefficient in self.splitter.derivative.algebra.expanded(node).items():
            powers = dict(monomial)
            degree = powers.pop(port(0), 0)
            if powers or degree not in range(_HIGHEST_DEGREE + 1):
                return None
            coefficients[int(degree)] = _value(to_node({frozenset(): coefficient}), 0.0)
        if not np.isfinite(coefficients).all():
            return None
        roots = np.roots(coefficients[::-1])
        return sorted({_tidied(root.real) for root in roots if root.imag == 0})


def _tidied(number: float) -> float:
    """Without its round-off, if it is that close to a short decimal."""
    short = float(f"{number:.10g}")
    return (short if isclose(short, number, rel_tol=1e-13) else float(number)) + 0.0


def _switches(node: Node) -> list[Node]:
    if node.op in ("abs", "where", "norm", "hypot"):
        return [node.args[0]] * (node.op == "abs")
    return [summed([a, times(MINUS_ONE, b)]) for a, b in combinations(node.args, 2)]


def _inside(low: float, high: float) -> float:
    """A point that is unlikely to be special."""
    if low == -inf:
        return 0.618 if high == inf else high - 0.618 * (1 + abs(high))
    return low + 0.618 * (1 + abs(low) if high == inf else high - low)


def _value(node: Node, place: float) -> float:
    numbers = {u: const(u.payload) for u in walk([node]) if u.op == "rounded"}
    return float(Evaluation({}, {})(replaced(node, {port(0): const(place), **numbers})))
