"""Recognises typed-out norms, log-sum-exps and logistic functions, to give them safe forms."""

from collections.abc import Callable
from functools import reduce

from symopt.model import build
from symopt.model.exponentials import LOGARITHMS, joined, log_of_sum
from symopt.model.graph import Node, intern
from symopt.model.structure import is_plainly_non_negative, square_root, summed_over, terms

_DEEPEST = 20


def stabilise(root: Node) -> Node:
    def rule(node: Node, args: list[Node]) -> Node:
        if node.active and (node.op in ("sqrt", "norm") or 0 < _power(node) < 1):
            args[0] = _with_filters_inside(args[0]) or args[0]
        node = build.rebuild(node, args)
        safer = _RULES[node.op](*node.args) if node.op in _RULES and _is_at_risk(node) else None
        if node.op == "powi" and node.payload == -1:
            safer = _quotient(build.ONE, node.args[0])
        node = safer or node
        is_product = node.op in ("mul", "div") and _is_at_risk(node)
        return (is_product and joined(node, None if root.free else root.height)) or node

    return build.transform([root], rule)[root]


def _is_at_risk(node: Node) -> bool:
    """Parts without variables stay as typed, unless modest data can take them out of range."""
    if node.active or (node.op == "log" and node.args[0].op == "exp"):
        return True
    near = (*node.args, *(part for arg in node.args for part in arg.args[:2]))
    return any(part.op in ("gamma", "normal_cdf", "erfcx") for part in near)


def _logarithm(u: Node) -> Node | None:
    if u.op == "sigmoid":
        return build.neg(build.apply("softplus", build.neg(u.args[0])))
    return _exponent(u, {}, 0)


def _exponent(u: Node, known: dict[Node, Node | None], depth: int) -> Node | None:
    """log(u), with no exp in it, if u is made of exponentials and positive constants."""
    if u in known or depth > _DEEPEST:
        return known.get(u)
    found = None
    if u.op == "exp":
        found = u.args[0]
    elif u.op in LOGARITHMS:
        found = build.apply(LOGARITHMS[u.op], *u.args)
    elif u.op == "const" and u.payload > 0:
        found = build.apply("log", u)
    elif u.op == "div" and u.args[1].op == "real":
        total = _exponent(u.args[0], known, depth + 1)
        found = total and build.sub(total, build.apply("log", u.args[1]))
    elif u.op == "sum":
        body = _exponent(u.args[1], known, depth + 1)
        found = body and intern("logsumexp", (u.args[0], body))
    elif u.op in ("add", "mul", "div"):
        logs = [log for arg in u.args if (log := _exponent(arg, known, depth + 1))]
        if len(logs) == len(u.args):
            found = reduce(_LOG_OF[u.op], logs)
    known[u] = found
    return found


def _beside_one(args: tuple[Node, ...]) -> Node | None:
    """u, if the terms are 1 and u."""
    return args[args[0] is build.ONE] if len(args) == 2 and build.ONE in args else None


def _quotient(top: Node, bottom: Node) -> Node | None:
    growth = _beside_one(bottom.args) if bottom.op == "add" else None
    if growth is None or growth.op != "exp":
        return None
    if top is growth:
        return build.apply("sigmoid", growth.args[0])
    if top.op == "mul" and growth in top.args:
        return build.mul(top.args[top.args[0] is growth], build.apply("sigmoid", growth.args[0]))
    return build.mul(top, build.apply("sigmoid", build.neg(growth.args[0])))


def _complement(*args: Node) -> Node | None:
    other = _beside_one(args)
    if other is not None and (chance := build.neg(other)).op in ("sigmoid", "normal_cdf"):
        return build.apply(chance.op, build.neg(chance.args[0]))
    return None


def _power(node: Node) -> float:
    """The constant exponent of a power, or else 1."""
    if node.op == "pow" and node.args[1].op == "const":
        return float(node.args[1].payload)
    return node.payload if node.op == "powi" else 1


def _with_filters_inside(total: Node, keep: Node = build.ONE) -> Node | None:
    """A sum of powers with each where(c, u**p, 0) as where(c, u, 0)**p, so that a norm shows."""
    parts, is_filtered = [], keep is not build.ONE
    for space, weight, body in terms(total):
        part: Node | None = None
        if body.op == "where" and body.args[2] is build.ZERO and not body.args[0].active:
            part = _with_filters_inside(body.args[1], build.apply("and", keep, body.args[0]))
            is_filtered = True
        elif not body.active:
            part = build.where(keep, body, build.ZERO)
        elif _power(body) > 1 and (square_root(body) or body.args[0].op == "abs"):
            base, *exponent = body.args
            kept = build.where(keep, base.args[0] if base.op == "abs" else base, build.ZERO)
            base = build.apply("abs", kept) if base.op == "abs" else kept
            part = build.rebuild(body, [base, *exponent])
        # A reduction within the condition may have the level of one around it.
        if part is None or (space and keep.height):
            return None
        weight = weight if weight.op == "const" else build.where(keep, weight, build.ZERO)
        parts.append(summed_over(space, build.mul(weight, part)))
    return build.add(*parts) if is_filtered else None


def _root(u: Node) -> Node | None:
    if all(
        body.active and square_root(body) and is_plainly_non_negative(weight)
        for _, weight, body in terms(u)
    ):
        return build.apply("norm", u)
    if u.op not in ("mul", "div"):
        return None
    # A root mean square: the factor's sign is not known here, so it gets a root of its own.
    inner, factor = u.args[::-1] if u.op == "mul" and u.args[1].active else u.args
    norm = None if factor.active or inner.op not in ("add", "sum") else _root(inner)
    scale = build.mul if u.op == "mul" else build.div
    return norm and scale(norm, build.apply("sqrt", factor))


_LOG_OF: dict[str, Callable[..., Node]] = {"add": log_of_sum, "mul": build.add, "div": build.sub}
_RULES: dict[str, Callable[..., Node | None]] = {
    "log": _logarithm,
    "log1p": lambda u: _logarithm(build.add(build.ONE, u)),
    "div": _quotient,
    "add": _complement,
    "sqrt": _root,
}
