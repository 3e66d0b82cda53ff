"""Sums of monomials with exact coefficients, in which like terms and like factors cancel.

Cancelling may widen a formula's domain, so what comes out holds only where the original is
defined. Nodes are made here without `build`, which would combine constants in floating point.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import reduce

from symopt.analysis.enclosure.ranges import rounded
from symopt.model import build, integers
from symopt.model.graph import CONDITIONS, Node, intern, walk

# Pairs of a base and its exponent. A condition as a base is 1 where it holds, and else 0.
Monomial = frozenset[tuple[Node, Fraction]]
Form = dict[Monomial, Fraction]

UNIT: Monomial = frozenset()
_ONE = Fraction(1)
# Nested powers would otherwise make numbers of any length.
_MOST_BITS, _LARGEST_EXPONENT = 4096, 1024
_MOST_EXPANDED_TERMS = 64


def times(a: Node, b: Node) -> Node:
    return b if a is build.ONE else a if b is build.ONE else intern("mul", (a, b))


def summed(nodes: Iterable[Node]) -> Node:
    kept = tuple(node for node in nodes if node is not build.ZERO)
    return intern("add", kept) if len(kept) > 1 else kept[0] if kept else build.ZERO


def replaced(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """The graph with some nodes, or some free indices, replaced."""
    of_indices = all(node.op == "index" for node in replacements)

    def is_open(node: Node) -> bool:
        return node not in done and not (of_indices and node.free.isdisjoint(replacements))

    done = dict(replacements)
    for node in walk([root], is_open):
        args = tuple(done.get(arg, arg) for arg in node.args)
        is_integer = node.op in integers.INTEGERS or node.op == "real"
        done[node] = (
            build.rebuild(node, args) if is_integer else intern(node.op, args, node.payload)
        )
    return done.get(root, root)


def constant(number: Fraction | int) -> Form:
    return {UNIT: Fraction(number)} if number else {}


def base(node: Node, exponent: Fraction = _ONE) -> Form:
    return {frozenset([(node, exponent)] if exponent else []): _ONE}


def plus(*forms: Form) -> Form:
    result: Form = {}
    for form in forms:
        for monomial, coefficient in form.items():
            result[monomial] = result.get(monomial, 0) + coefficient
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


def product(a: Form, b: Form) -> Form:
    return plus(*({_joined(u, v): c * d} for u, c in a.items() for v, d in b.items()))


def _joined(u: Monomial, v: Monomial) -> Monomial:
    if not u or not v:
        return u or v
    exponents = dict(u)
    for node, exponent in v:
        exponents[node] = _ONE if node.op in CONDITIONS else exponents.get(node, 0) + exponent
    return frozenset(factor for factor in exponents.items() if factor[1])


def by_conditions(form: Form) -> dict[Monomial, Form]:
    """The form's terms, gathered by their conditions and freed of them."""
    groups: dict[Monomial, Form] = {}
    for monomial, coefficient in form.items():
        conditions = frozenset(factor for factor in monomial if factor[0].op in CONDITIONS)
        groups.setdefault(conditions, {})[monomial - conditions] = coefficient
    return groups


def number(value: Fraction) -> Node:
    try:
        nearest = float(value)
    except OverflowError:
        return rounded(math.inf if value > 0 else -math.inf)
    return build.const(nearest) if nearest == value else rounded(nearest)


def to_node(form: Form) -> Node:
    terms: list[Node] = []
    for conditions, rest in by_conditions(form).items():
        value = summed(_term(monomial, coefficient) for monomial, coefficient in rest.items())
        if conditions:
            test = reduce(lambda a, b: intern("and", (a, b)), (c for c, _ in _ordered(conditions)))
            value = intern("where", (test, value, build.ZERO))
        terms += value.args if value.op == "add" else [value]
    return summed(terms)


def _ordered(monomial: Monomial) -> list[tuple[Node, Fraction]]:
    return sorted(monomial, key=lambda factor: factor[0].digest)


def _term(monomial: Monomial, coefficient: Fraction) -> Node:
    above, below = (
        reduce(times, (_power(u, abs(p)) for u, p in _ordered(monomial) if p * sign > 0), build.ONE)
        for sign in (1, -1)
    )
    above = times(number(coefficient), above)
    return above if below is build.ONE else intern("div", (above, below))


def _power(node: Node, exponent: Fraction) -> Node:
    if exponent.denominator == 2:
        node, exponent = intern("sqrt", (node,)), 2 * exponent
    if exponent.denominator > 1 or exponent > _LARGEST_EXPONENT:
        return intern("pow", (node, number(exponent)))
    return node if exponent == 1 else intern("powi", (node,), int(exponent))


def fixed_exponent(node: Node) -> Fraction | None:
    """p, if the node is its first argument to the constant power p."""
    if node.op == "powi":
        return Fraction(node.payload)
    if node.op in ("sqrt", "norm"):
        return Fraction(1, 2)
    if node.op == "pow" and node.args[1].op == "const" and math.isfinite(node.args[1].payload):
        return Fraction(node.args[1].payload)
    return None


class Algebra:
    """Reads nodes as forms, and remembers them."""

    def __init__(self) -> None:
        self._factors: dict[Node, Form] = {}
        self._expanded: dict[Node, Form] = {}

    def factors(self, root: Node) -> Form:
        """At most one monomial. Sums stay whole, as bases."""
        return self._read(root, self._factors, lambda node: node.op != "add")

    def expanded(self, root: Node) -> Form:
        """With sums multiplied out, as far as that stays short."""
        return self._read(root, self._expanded, lambda node: True)

    def power(self, node: Node, exponent: Fraction) -> Form:
        return _raised(node, self.factors(node), exponent)

    def opened(self, form: Form) -> Form:
        """With each term that is just a multiple of a sum replaced by that sum's terms."""
        parts = []
        for monomial, coefficient in form.items():
            (node, exponent), *others = monomial or [(build.ONE, _ONE)]
            if node.op == "add" and exponent == 1 and not others:
                parts += [product(constant(coefficient), self.factors(u)) for u in node.args]
            else:
                parts.append({monomial: coefficient})
        return plus(*parts)

    def _read(self, root: Node, known: dict[Node, Form], opens: Callable[[Node], bool]) -> Form:
        def is_open(node: Node) -> bool:
            arithmetic = node.op in ("add", "mul", "chain", "div", "const")
            wanted = node not in known and opens(node)
            return wanted and (arithmetic or fixed_exponent(node) is not None)

        for node in walk([root], is_open):
            form = _combined(node, [known[u] if u in known else base(u) for u in node.args])
            known[node] = form if _is_modest(form) else base(node)
        return known[root] if root in known else base(root)


def _combined(node: Node, args: list[Form]) -> Form:
    if node.op == "const":
        return constant(Fraction(node.payload)) if math.isfinite(node.payload) else base(node)
    if node.op == "add":
        return plus(*args)
    if node.op == "div":
        return product(args[0], _raised(node.args[1], args[1], -_ONE))
    exponent = fixed_exponent(node)
    return product(*args) if exponent is None else _raised(node.args[0], args[0], exponent)


def _raised(node: Node, form: Form, exponent: Fraction) -> Form:
    """A fractional power does not distribute: sqrt(x**2) is not x."""
    if exponent.denominator > 1 or abs(exponent) > _LARGEST_EXPONENT:
        return base(node, exponent)
    if len(form) == 1:
        ((monomial, coefficient),) = form.items()
        scaled = frozenset((u, p * exponent) for u, p in monomial if exponent)
        return {scaled: coefficient ** int(exponent)}
    if exponent > 0 and len(form) ** exponent <= _MOST_EXPANDED_TERMS:
        return reduce(product, [form] * int(exponent))
    return base(node, exponent)


def _is_modest(form: Form) -> bool:
    return len(form) <= _MOST_EXPANDED_TERMS and all(
        max(abs(c.numerator), c.denominator).bit_length() <= _MOST_BITS
        and all(abs(p) <= _LARGEST_EXPONENT for _, p in monomial)
        for monomial, c in form.items()
    )
