"""Derivatives as graphs, simplified as on paper: for enclosing them, and for showing them.

They hold wherever the formula is differentiable. Kernels get theirs from `calculus` instead.
"""

from collections.abc import Hashable
from fractions import Fraction
from functools import cache

from symopt.analysis.enclosure import algebra
from symopt.analysis.enclosure.algebra import (
    Algebra,
    Form,
    Monomial,
    base,
    constant,
    plus,
    product,
    to_node,
)
from symopt.analysis.enclosure.ranges import port, rounded
from symopt.calculus.slopes import partials
from symopt.intervals.rounding import is_short
from symopt.model import build, integers
from symopt.model.atoms import ATOMS
from symopt.model.evaluation import Evaluation, with_levels
from symopt.model.graph import CONDITIONS, REDUCTIONS, Node, intern, walk

_MOST_DISTRIBUTED_TERMS, _MOST_OPEN_TERMS = 6, 8


@cache
def _slopes(op: str, textbook: bool) -> dict[Node, Node]:
    """An atom's partial derivatives, in terms of ports."""
    ports = [port(k) for k in range(ATOMS[op].arity)]
    rules = ATOMS[op].textbook_slopes if textbook else None
    if rules is None:
        slopes = dict(partials(intern(op, tuple(ports))))
    else:
        slopes = {u: build.from_rule(rule, ports) for u, rule in zip(ports, rules, strict=True)}
    # Such as log(2), which the rule had only as a float.
    long = [u for u in walk(slopes.values()) if u.op == "const" and not is_short(u.payload)]
    vague = {u: rounded(u.payload) for u in long}
    return {u: algebra.replaced(slope, vague) if vague else slope for u, slope in slopes.items()}


class Derivatives:
    def __init__(self, sizes: Evaluation, textbook: bool = False) -> None:
        self.sizes, self.textbook = sizes, textbook
        self.algebra = Algebra()
        self._names: dict[Node, frozenset[Hashable]] = {}
        self._known: dict[Node, dict[Node, Form]] = {}

    def __call__(self, root: Node, variable: Node) -> Node:
        """The derivative in a variable, or in the element of one that its subscripts name."""
        known = self._known.setdefault(variable, {})
        if variable.payload in self.names(root):
            for node in walk([root], lambda u: u not in known and self._passes(u, variable)):
                changes = [known.get(arg, {}) for arg in node.args]
                if node.op == "variable":
                    known[node] = _same_element(node, variable)
                elif node.op == "log" and node.args[0].op == "cosh":
                    # As sinh/cosh, this would be inf/inf far out.
                    inner = node.args[0].args
                    known[node] = _chained(base(intern("tanh", inner)), known.get(inner[0], {}))
                else:
                    known[node] = _kept_short(self._change(node, changes)) if any(changes) else {}
        return to_node(self.algebra.opened(known.get(root, {})))

    def names(self, root: Node) -> frozenset[Hashable]:
        """The variables that a node reads."""
        names = self._names
        for node in walk([root], lambda node: node.active and node not in names):
            own = [node.payload] if node.op == "variable" else []
            names[node] = frozenset(own).union(*(names.get(arg, ()) for arg in node.args))
        return names.get(root, frozenset())

    def _passes(self, node: Node, variable: Node) -> bool:
        return node.op not in CONDITIONS and variable.payload in self._names.get(node, ())

    def _change(self, node: Node, changes: list[Form]) -> Form:
        op, args, read = node.op, node.args, self.algebra
        if op == "add":
            return plus(*changes)
        if op == "where":
            return _by_cases(args[0], changes[1], changes[2])
        if op in ("max", "min"):
            change = changes[0]
            for k in range(1, len(args)):
                best = args[0] if k == 1 else intern(op, args[:k])
                keeps = intern("le", (args[k], best) if op == "max" else (best, args[k]))
                change = _by_cases(keeps, change, changes[k])
            return change
        if op in REDUCTIONS:
            return self._of_reduction(node, changes[1])
        if (exponent := algebra.fixed_exponent(node)) is not None:
            slopes = [product(constant(exponent), read.power(args[0], exponent - 1)), {}]
        elif op in ("mul", "chain"):
            slopes = [read.factors(args[1]), read.factors(args[0])]
        elif op == "div":
            top = product(constant(-1), read.factors(args[0]))
            inverse, squared = (read.power(args[1], Fraction(p)) for p in (-1, -2))
            slopes = [inverse, product(top, squared)]
        else:
            ports = {port(k): arg for k, arg in enumerate(args)}
            rules = _slopes(op, self.textbook)
            slopes = [
                read.factors(algebra.replaced(rules.get(u, build.ZERO), ports)) for u in ports
            ]
        return plus(*map(_chained, slopes, changes))

    def _of_reduction(self, node: Node, change: Form) -> Form:
        op, (index, body) = node.op, node.args
        if op == "logsumexp":
            gap = algebra.summed([body, algebra.times(build.MINUS_ONE, node)])
            change = _chained(base(intern("exp", (gap,))), change)
        elif op == "prod":
            level = max([node.height, *(outer.payload for outer in node.free)]) + 1
            other = intern("index", index.args, level)
            left_out = intern("eq", (build.real(other), build.real(index)))
            factor = intern("where", (left_out, build.ONE, algebra.replaced(body, {index: other})))
            change = _chained(base(intern("prod", (other, factor))), change)
        elif op != "sum" and self.textbook:
            change = _by_cases(intern("eq", (body, node)), change, {})
        elif op != "sum":
            tie = intern("tie", (body, node))
            change = _chained(base(intern("share", (tie, intern("sum", (index, tie))))), change)
        groups = algebra.by_conditions(change).items()
        return plus(*(self._summed(index, conditions, rest) for conditions, rest in groups))

    def _summed(self, index: Node, conditions: Monomial, rest: Form) -> Form:
        """A sum with a condition such as i + 1 == k has just one term."""
        ordered = sorted(conditions, key=lambda factor: factor[0].digest)
        for condition, exponent in ordered:
            if (solution := _solved(condition, index)) is not None:
                others = {conditions - {(condition, exponent)}: Fraction(1)}
                term = self._at(product(others, rest), index, solution)
                for gap in (solution, integers.minus(integers.plus(index.args[0], -1), solution)):
                    term = product(term, self._not_negative(gap, solution))
                return term
        outer = frozenset(factor for factor in conditions if index not in factor[0].free)
        inner = to_node(product({conditions - outer: Fraction(1)}, rest))
        return product({outer: Fraction(1)}, base(intern("sum", (index, inner))))

    def _at(self, form: Form, index: Node, value: Node) -> Form:
        terms = []
        for monomial, coefficient in form.items():
            term = constant(coefficient)
            for node, exponent in monomial:
                term = product(term, base(algebra.replaced(node, {index: value}), exponent))
            terms.append(term)
        return plus(*terms)

    def _not_negative(self, gap: Node, solution: Node) -> Form:
        low, high = self.sizes.span(with_levels(gap)) or (0, 0)
        if low >= 0 or high < 0:
            return constant(int(low >= 0))
        offset = integers.parts(solution)[0]
        moving = integers.plus(solution, -offset)
        if gap is solution:
            return base(intern("le", (build.const(-offset), build.real(moving))))
        return base(intern("le", (build.real(moving), build.real(integers.plus(gap, moving)))))


def _same_element(leaf: Node, variable: Node) -> Form:
    same = constant(1)
    for a, b in zip(leaf.args, variable.args, strict=True):
        gap = integers.as_int(integers.minus(a, b))
        test = intern("eq", (build.real(a), build.real(b)))
        same = product(same, base(test) if gap is None else constant(int(gap == 0)))
    return same


def _solved(condition: Node, index: Node) -> Node | None:
    """The value of the index, if the condition is an equation that has it just once."""
    if condition.op != "eq" or any(side.op not in ("real", "const") for side in condition.args):
        return None
    if any(side.op == "const" and not side.payload.is_integer() for side in condition.args):
        return None
    a, b = (u.args[0] if u.args else integers.integer(u.payload) for u in condition.args)
    gap = integers.minus(a, b)
    slope = integers.parts(gap)[1].get(index, 0)
    solution = integers.affine([(1, index), (-slope, gap)])
    return solution if abs(slope) == 1 and index not in solution.free else None


def _kept_short(form: Form) -> Form:
    """Long sums go into brackets, or each step of a deep nest would copy all of them."""
    if len(form) <= _MOST_OPEN_TERMS:
        return form
    groups = algebra.by_conditions(form).items()
    return plus(*(product({tests: Fraction(1)}, base(to_node(rest))) for tests, rest in groups))


def _chained(slope: Form, change: Form) -> Form:
    """slope*change. A sum stays in brackets, unless something in it may cancel."""
    bases = {node for monomial in slope for node, _ in monomial}
    if not bases:
        return product(slope, change)
    terms = []
    for conditions, rest in algebra.by_conditions(change).items():
        cancels = any(node in bases for monomial in rest for node, _ in monomial)
        if len(rest) > (_MOST_DISTRIBUTED_TERMS if cancels else 1):
            rest = base(to_node(rest))
        terms.append(product(product(slope, {conditions: Fraction(1)}), rest))
    return plus(*terms)


def _by_cases(condition: Node, a: Form, b: Form) -> Form:
    if not condition.active and not (a and b):
        return product(base(condition if a else intern("not", (condition,))), a or b)
    first, second = algebra.by_conditions(a), algebra.by_conditions(b)
    terms = []
    for conditions in first | second:
        u, v = first.get(conditions, {}), second.get(conditions, {})
        value = u if u == v else base(intern("where", (condition, to_node(u), to_node(v))))
        terms.append(product({conditions: Fraction(1)}, value))
    return plus(*terms)
