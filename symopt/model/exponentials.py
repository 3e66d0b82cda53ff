"""Products and quotients of exponentials, joined so that they overflow only if the result does.

Each factor is read as mantissa*exp(exponent), with a mantissa of modest size, and the exponents
are added before anything is raised.
"""

import math
from functools import reduce
from typing import NamedTuple

from symopt.model import build, integers
from symopt.model.build import ONE, ZERO, apply
from symopt.model.graph import Node, intern, walk

# A sum of nodes, each with its coefficient.
Exponent = dict[Node, float]

# Positive functions that leave the range of floats, and the atoms for their logarithms.
LOGARITHMS = {
    "erfc": "log_erfc",
    "erfcx": "log_erfcx",
    "normal_cdf": "log_normal_cdf",
    "gamma": "lgamma",
}

_OPENED = ("add", "mul", "div", "powi", "sum")
_BOUNDED = ("sigmoid", "erfc", "normal_cdf")
_DEEPEST, _MOST_TERMS = 12, 8
# A lower power overflows only past 65,000, and is left plain for the sake of speed and analysis.
_HIGH_POWER = 64


class _Scaled(NamedTuple):
    mantissa: Node
    exponent: Exponent
    arguments: frozenset[Node] = frozenset()  # of the exponentials; none if the node is plain
    grows: bool = False  # whether it can overflow
    is_sum: bool = False  # as in 1 - exp(-t), which is no danger to a product


def joined(node: Node, top_level: int | None) -> Node | None:
    """A safe form of a product or quotient, if its two sides can overflow and underflow at once.

    No index of the formula lies above `top_level`. Without it, no sum is made to nest deeper.
    """
    if not all(arg.args for arg in node.args):
        return None
    known: dict[Node, _Scaled] = {}
    totals: dict[Node, Node] = {}

    def scaled(part: Node, depth: int = 0) -> _Scaled:
        if part not in known:
            is_open = part.op in _OPENED and len(part.args) <= _MOST_TERMS and depth < _DEEPEST
            args = [scaled(u, depth + 1) for u in part.args if is_open]
            if not any(u.arguments for u in args):
                found = _of_function(part)
            elif part.op == "sum":
                found = _summed(part, args[1], top_level, totals)
            else:
                found = _combined(part, args)
            known[part] = found or _Scaled(part, {})
        return known[part]

    sides = []
    for arg in reversed(node.args):
        sides.append(scaled(arg))
        if not sides[-1].arguments:
            return None
    b, a = sides
    whole = scaled(node)
    # Two reductions may hold the same terms under different indices.
    are_totals = all(any(u.op == "logsumexp" for u in side.exponent) for side in sides)
    are_related = (are_totals and node.op == "div") or not a.arguments.isdisjoint(b.arguments)
    if not whole.grows or (whole.is_sum and not are_related):
        return None
    exponent = _written(_cancelled(whole.exponent))
    result = build.mul(whole.mantissa, apply("exp", exponent))
    if node.op == "div" and node.args[1].op == "add":
        result = _share(a, [scaled(term, 1) for term in node.args[1].args]) or result
    # An argument that has cancelled would take its domain with it.
    kept = set(walk([result]))
    return result if all(u in kept or u.op == "const" for u in whole.arguments) else None


def log_of_sum(u: Node, v: Node) -> Node:
    """log(exp(u) + exp(v))."""
    return apply("softplus", build.add(u, v)) if ZERO in (u, v) else apply("logaddexp", u, v)


def _share(top: _Scaled, terms: list[_Scaled]) -> Node | None:
    """exp(u)/(k + exp(u)) as 1/(k*exp(-u) + 1), which reads better and needs one exponential."""
    if len(terms) != 2 or top.is_sum or any(term.is_sum for term in terms):
        return None
    exponents = [_written(_plus(term.exponent, top.exponent, -1)) for term in terms]
    parts = (build.mul(t.mantissa, apply("exp", u)) for t, u in zip(terms, exponents, strict=True))
    return build.div(top.mantissa, build.add(*parts)) if ZERO in exponents else None


def _of_function(node: Node) -> _Scaled | None:
    op, factor = node.op, 1.0
    if op == "pow" and node.args[0].op == "const" and 0 < node.args[0].payload < math.inf:
        op, factor = "exp", math.log(node.args[0].payload)
    elif op == "pow" and node.args[1].op == "const" and node.args[1].payload > _HIGH_POWER:
        # Dividing by a size that is never 0 keeps the power's sign, zero and domain.
        base, size = node.args[0], apply("hypot", ONE, node.args[0])
        mantissa = build.power(build.div(base, size), node.args[1])
        return _Scaled(
            mantissa, {apply("log", size): node.args[1].payload}, frozenset([base]), True
        )
    if op not in ("exp", "expm1", "cosh", "sinh", "sigmoid", *LOGARITHMS):
        return None
    u = node.args[-1]
    is_negated = u.op == "mul" and u.args[0] is build.MINUS_ONE
    core, half = u.args[1] if is_negated else u, build.const(0.5)
    if op == "exp":
        mantissa, exponent = ONE, {core: -factor if is_negated else factor}
    elif op == "expm1":
        mantissa, exponent = apply("tanh", build.mul(half, u)), {apply("softplus", u): 1.0}
    elif op == "sigmoid":
        mantissa, exponent = ONE, {apply("softplus", build.neg(u)): -1.0}
    elif op in LOGARITHMS:
        mantissa, exponent = ONE, {apply(LOGARITHMS[op], u): 1.0}
    else:
        mantissa = half if op == "cosh" else build.mul(half, apply("tanh", u))
        exponent = {apply("logaddexp", u, build.neg(u)): 1.0}
    core = core.args[1] if core.op == "mul" and core.args[0].op == "const" else core
    arguments = frozenset([core])
    return _Scaled(mantissa, exponent, arguments, op not in _BOUNDED, op == "expm1")


def _summed(
    node: Node, term: _Scaled, top_level: int | None, totals: dict[Node, Node]
) -> _Scaled | None:
    """`totals` are the log-sum-exps met so far, by their first terms."""
    if term.is_sum:
        return None
    index, exponent, mantissa = node.args[0], _written(term.exponent), term.mantissa
    total = intern("logsumexp", (index, exponent))
    first = build.substitute(exponent, {index: integers.integer(0)})
    alike = total if node.free else totals.setdefault(first, total)
    if index not in mantissa.free:
        return _Scaled(mantissa, {total: 1.0}, term.arguments, term.grows, True)
    if top_level is None or node.free:
        return None
    # A weighted sum may be scaled by any total, and by its divisor's the two cancel.
    outer = {index: intern("index", index.args, max(top_level, node.height, alike.height) + 1)}
    shifted = build.sub(build.substitute(exponent, outer), alike)
    share = build.mul(build.substitute(mantissa, outer), apply("exp", shifted))
    arguments = frozenset(build.substitute(u, outer) for u in term.arguments)
    return _Scaled(intern("sum", (outer[index], share)), {alike: 1.0}, arguments, term.grows, True)


def _combined(node: Node, args: list[_Scaled]) -> _Scaled | None:
    op, first, last = node.op, args[0], args[-1]
    arguments = frozenset().union(*(arg.arguments for arg in args))
    grows, is_sum = any(arg.grows for arg in args), any(arg.is_sum for arg in args)
    if op == "add":
        return _Scaled(*reduce(_added, args)[:2], arguments, grows, True) if grows else None
    if op == "powi":
        exponent, inverts = _plus({}, first.exponent, node.payload), node.payload < 0
        mantissa = build.powi(first.mantissa, node.payload)
        return _Scaled(mantissa, exponent, arguments, grows or inverts, is_sum and not inverts)
    if op == "mul":
        mantissa, exponent = build.mul(first.mantissa, last.mantissa), _plus(first[1], last[1], 1)
        return _Scaled(mantissa, exponent, arguments, grows, is_sum)
    mantissa, exponent = build.div(first.mantissa, last.mantissa), _plus(first[1], last[1], -1)
    grows = first.grows or bool(last.arguments and not last.is_sum)
    return _Scaled(mantissa, exponent, arguments, grows, first.is_sum)


def _added(a: _Scaled, b: _Scaled) -> _Scaled:
    if a.exponent == b.exponent:
        return _Scaled(build.add(a.mantissa, b.mantissa), a.exponent)
    total = log_of_sum(_written(a.exponent), _written(b.exponent))
    lead = _written(_plus(a.exponent, b.exponent, -1))
    shares = apply("sigmoid", lead), apply("sigmoid", build.neg(lead))
    mixed = build.add(*map(build.mul, (a.mantissa, b.mantissa), shares))
    return _Scaled(a.mantissa if a.mantissa is b.mantissa else mixed, {total: 1.0})


def _plus(a: Exponent, b: Exponent, factor: float) -> Exponent:
    total = a | {node: a.get(node, 0.0) + factor * weight for node, weight in b.items()}
    return {node: weight for node, weight in total.items() if weight}


def _cancelled(exponent: Exponent) -> Exponent:
    """u - log(exp(u) + exp(v)) as -softplus(v - u), which keeps its digits for a large u."""
    for node, weight in list(exponent.items()):
        if weight < 0 and node.op in ("softplus", "logaddexp"):
            u, v = (*node.args, ZERO)[:2]
            for mine, other in ((u, v), (v, u)):
                is_scaled = mine.op == "mul" and mine.args[0].op == "const" and mine not in exponent
                core, factor = (mine.args[1], mine.args[0].payload) if is_scaled else (mine, 1.0)
                if exponent.get(core, 0.0) * factor > 0 and node in exponent:
                    rest = apply("softplus", build.sub(other, mine))
                    exponent = _plus(exponent, {node: -1.0, core: factor}, weight)
                    exponent = _plus(exponent, {rest: 1.0}, weight)
    return exponent


def _written(exponent: Exponent) -> Node:
    return build.add(*(build.mul(build.const(weight), node) for node, weight in exponent.items()))
