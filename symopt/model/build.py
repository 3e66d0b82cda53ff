"""Constructors of number nodes. They tidy only in ways that keep a formula's domain."""

import ast
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from symopt.model import integers
from symopt.model.atoms import ARGUMENTS, ATOMS
from symopt.model.graph import REDUCTIONS, Node, intern, walk
from symopt.model.primitives import PRIMITIVES

# Repeated multiplication loses a little with each doubling; beyond this, pow is the better way.
_LARGEST_INTEGER_POWER = 64


def const(value: float) -> Node:
    return intern("const", (), math.nan if value != value else float(value) + 0.0)


ZERO, ONE, MINUS_ONE = const(0), const(1), const(-1)


def real(node: Node) -> Node:
    known = integers.as_int(node)
    return intern("real", (node,)) if known is None else const(known)


def add(*terms: Node) -> Node:
    kept = [term for term in terms if term is not ZERO]
    return _folded("add", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def mul(a: Node, b: Node) -> Node:
    """A constant factor comes first. 0*u stays, since u may be undefined."""
    if b.op == "const":
        a, b = b, a
    if a is ONE:
        return b
    if a.op == "const" and b.op == "mul" and _exact_product(a, b.args[0]):
        return mul(const(a.payload * b.args[0].payload), b.args[1])
    return powi(a, 2) if a is b else _folded("mul", (a, b))


def neg(a: Node) -> Node:
    return mul(MINUS_ONE, a)


def sub(a: Node, b: Node) -> Node:
    return add(a, neg(b))


def div(a: Node, b: Node) -> Node:
    if b.op == "const" and a.op != "const" and _is_power_of_two(b.payload):
        return mul(const(1 / b.payload), a)
    return _folded("div", (a, b))


def powi(base: Node, exponent: int) -> Node:
    if exponent == 1:
        return base
    if base.op == "const":
        return _folded("pow", (base, const(exponent)))
    if exponent % 2 == 0 and exponent > 0:
        if base.op == "abs":
            return powi(base.args[0], exponent)
        if base.op == "norm":
            return powi(base.args[0], exponent // 2)
    return intern("powi", (base,), exponent)


def power(base: Node, exponent: Node) -> Node:
    if exponent.op == "const":
        if exponent.payload.is_integer() and abs(exponent.payload) <= _LARGEST_INTEGER_POWER:
            return powi(base, int(exponent.payload))
        if exponent.payload == 0.5:
            return apply("sqrt", base)
    if base.op == "const" and base.payload == math.e:
        return apply("exp", exponent)
    return _folded("pow", (base, exponent))


def where(condition: Node, a: Node, b: Node, op: str = "where") -> Node:
    if condition.op == "const":
        return a if condition.payload else b
    return intern(op, (condition, a, b))


def apply(op: str, *args: Node) -> Node:
    """An atom, a condition, max or min."""
    if op in ("max", "min") and len(args) == 1:
        return args[0]
    if op in ("and", "or"):
        for known, other in (args, args[::-1]):
            if known.op == "const":
                return other if bool(known.payload) == (op == "and") else known
    if op == "abs" and args[0].op == "mul" and args[0].args[0] is MINUS_ONE:
        args = args[0].args[1:]
    return _folded(op, args)


def reduction(op: str, index: Node, body: Node) -> Node:
    """Bind a placeholder. Its level follows from the body, so equal reductions are one node."""
    bound = intern("index", index.args, body.height + 1)
    return intern(op, (bound, substitute(body, {index: bound})))


def levelled(placeholders: Sequence[Node], height: int) -> dict[Node, Node]:
    """An index for each, outermost first, at the levels of reductions around a body that high."""
    indices: dict[Node, Node] = {}
    for depth, index in enumerate(placeholders):
        level = height + len(placeholders) - depth
        indices[index] = intern("index", (substitute(index.args[0], indices),), level)
    return indices


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """A node like this one, on other arguments."""
    op = node.op
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if op in _CONSTRUCTORS:
        return _CONSTRUCTORS[op](*args)
    if op == "affine":
        return integers.affine(zip(node.payload[1], args, strict=True), node.payload[0])
    if op in integers.BINARY:
        return integers.binary(op, *args)
    if op == "powi":
        return powi(args[0], node.payload)
    if node.payload is not None or op in REDUCTIONS:
        return intern(op, tuple(args), node.payload)
    return apply(op, *args)


def transform(roots: Iterable[Node], rule: Callable[[Node, list[Node]], Node]) -> dict[Node, Node]:
    """Rewrite from the leaves up: `rule` gets each node with its rewritten arguments."""
    done: dict[Node, Node] = {}
    for node in walk(roots):
        done[node] = rule(node, [done[arg] for arg in node.args])
    return done


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Replace free indices by integer nodes."""
    done = dict(replacements)
    for node in walk([root], lambda n: n not in done and not n.free.isdisjoint(replacements)):
        done[node] = rebuild(node, [done.get(arg, arg) for arg in node.args])
    return done.get(root, root)


def from_rule(rule: str, args: Sequence[Node]) -> Node:
    """The graph of one of the atom table's rules, with `args` for u, v and so on."""
    names = {name: const(getattr(math, name)) for name in ("pi", "inf", "nan")}
    names.update(zip(ARGUMENTS, args, strict=False))
    return read_rule(rule, names, const, _rule_operation)


def read_rule(
    rule: str,
    names: Mapping[str, Any],
    number: Callable[[Any], Any],
    operation: Callable[..., Any],
) -> Any:
    """Interpret a rule; `operation` gets a function's or an `ast` operator's name and operands."""

    def visit(tree: Any) -> Any:
        match tree:
            case ast.Constant(value):
                return number(value)
            case ast.Name(name):
                return names[name]
            case ast.Tuple(items):
                return tuple(map(visit, items))
            case ast.Call(ast.Name(name), operands):
                return operation(name, *map(visit, operands))
            case ast.UnaryOp(operator, operand):
                return operation(type(operator).__name__, visit(operand))
            case ast.BoolOp(operator, operands):
                return operation(type(operator).__name__, *map(visit, operands))
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return operation(type(operator).__name__, visit(left), visit(right))
        raise ValueError(f"cannot read the rule {rule!r}")

    return visit(_parsed(rule))


@cache
def _parsed(rule: str) -> ast.expr:
    return ast.parse(rule, mode="eval").body


def _rule_operation(name: str, *args: Node) -> Node:
    if name in ("Gt", "GtE"):
        name, args = name.replace("G", "L"), args[::-1]
    op = _RULE_OPERATORS.get(name, name)
    return _CONSTRUCTORS[op](*args) if op in _CONSTRUCTORS else apply(op, *args)


def _folded(op: str, args: Sequence[Node]) -> Node:
    if any(arg.op != "const" for arg in args):
        return intern(op, tuple(args))
    if op not in PRIMITIVES:
        return from_rule(str(ATOMS[op].value), args)
    with np.errstate(all="ignore"):
        return const(PRIMITIVES[op](*(np.float64(arg.payload) for arg in args)))


def _is_power_of_two(number: float) -> bool:
    mantissa, exponent = math.frexp(number)
    return abs(mantissa) == 0.5 and abs(exponent) < 64


def _exact_product(a: Node, b: Node) -> bool:
    if b.op != "const" or not all(1e-100 < abs(factor.payload) < 1e100 for factor in (a, b)):
        return False
    whole = a.payload.is_integer() and b.payload.is_integer() and abs(a.payload * b.payload) < 2**53
    return whole or _is_power_of_two(a.payload) or _is_power_of_two(b.payload)


_CONSTRUCTORS: dict[str, Callable[..., Node]] = {
    "add": add,
    "sub": sub,
    "neg": neg,
    "mul": mul,
    "div": div,
    "pow": power,
    "real": real,
    "where": where,
    "iwhere": lambda condition, a, b: where(condition, a, b, "iwhere"),
}
_RULE_OPERATORS = {
    **{"Add": "add", "Sub": "sub", "USub": "neg", "Mult": "mul", "Div": "div", "Pow": "pow"},
    **{"Lt": "lt", "LtE": "le", "Eq": "eq", "And": "and", "Or": "or"},
}
